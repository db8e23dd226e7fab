"""Many episodes as arrays: what the vector env and the SB3 env share."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from battery_env.arrays import (
    ActionMask,
    AnyArray,
    BoolArray,
    FloatArray,
    IntArray,
    Observation,
    read_only,
)
from battery_env.core.showing import chosen, masks, observe
from battery_env.core.state import (
    CLOCK,
    LOST,
    NODE,
    Day,
    State,
    begin,
    begin_drawn,
    close_day,
    moved_to,
    open_day,
)
from battery_env.core.step import step
from battery_env.core.tables import ByTake, Tables
from battery_env.errors import BatteryEnvError, warn, whole_number
from battery_env.scenario import Scenario
from battery_env.scenario.blocks import Decoded
from battery_env.scenario.game import Budget
from battery_env.scenario.mixture import Mixture
from battery_env.scenario.starts import WORD, Draws, next_draws

MAX_ENVS = 2**20
Info = dict[str, Any]


class Batch:
    """Episodes that step together. A value of the state that all of them share is one number.

    Attributes:
        scenario: the first of the mixture. Read from it only what all its scenarios share.
        ended: (envs,) whose episode is over; None while all are running.
        missed: (envs,) whose episode has had a cost.
        truncates: whether episodes end as truncated, so that a learner should bootstrap.
    """

    def __init__(self, mixture: Mixture, size: int) -> None:
        self.size = whole_number("num_envs", size, 1, MAX_ENVS)
        self.tables = Tables(mixture).held_as(ByTake if size >= 500 else np.asarray)
        self.scenario = mixture[0]
        if self.scenario.settings.season is True and size > len(mixture):
            warn(
                f"A season of all days starts on the first, so these {size:,} envs play the same "
                "days at the same time. To learn from different days, give season=30."
            )
        self.truncates = self.scenario.settings.days > 1
        self.everyone, self._dates = np.ones(size, dtype=bool), mixture.dates().astype(object)
        self._streams = np.random.default_rng().integers(2**63, size=size, dtype=np.uint64)
        self.day, self.state = begin(self.tables, *np.zeros((2, size), dtype=np.int64))
        self.ended: BoolArray | None = None
        self.missed = ~self.everyone
        self.dates: AnyArray | None = None
        self._goes_on, self._lost_before = ~self.everyone, np.zeros(size, dtype=np.int64)

    @property
    def days_lost(self) -> IntArray:
        """(envs,) the days so far that have missed the band, or are now certain to."""
        return np.asarray(self._lost_before + self.state[LOST])

    def use(self, mixture: Mixture) -> None:
        """Continue the running episodes in scenarios with the same days, limits and moves."""
        socs, drawn = self.socs(), self.drawn()
        self.tables, self.scenario = self.tables.changed_to(mixture), mixture[0]
        levels = np.array([each.lattice.nearest_level(socs)[0] for each in mixture])
        level = levels[drawn, np.arange(self.size)] + self.tables.first_level[drawn]
        self.day, self.state = moved_to(self.tables, self.day, self.state, level)

    def drawn(self) -> IntArray:
        """Return (envs,) which of the mixture's scenarios each episode is of."""
        return np.asarray(self.tables.scenario[self.day.number])

    def episode_of(self, env: int) -> tuple[Scenario, int]:
        """Return an env's scenario, and its day's index into that split."""
        return self.tables.locate(self.day.number[env])

    def seed(self, seed: int | Sequence[int | None], which: BoolArray) -> None:
        """Seed these envs with seed, seed + 1, ..., or each with its own."""
        if isinstance(seed, int | np.integer):
            first = whole_number("seed", seed, 0) & WORD
            streams = np.arange(self.size, dtype=np.uint64) + np.uint64(first)
        elif len(seed) == self.size:
            streams = self._streams.copy()
            for env, own in enumerate(seed):
                if own is not None:
                    streams[env] = whole_number("seed", own, 0) & WORD
        else:
            raise BatteryEnvError(f"Give one seed, or {self.size} for the envs; got {len(seed)}.")
        self._streams = np.where(which, streams, self._streams)
        self._goes_on = self._goes_on & ~which  # a seed starts a new season

    def reset(self, options: Mapping[str, Any], which: BoolArray) -> None:
        """Start these episodes as the options of `reset` say."""
        day, soc = self.tables.mixture.read_options(options)
        if soc is not None:
            self.use(Mixture([self.scenario.holding(soc, keep_levels=not which.all())]))
        self.start(which, day, None if soc is None else self.scenario.lattice.level_of(soc))

    def start(self, which: BoolArray, day: Any = None, level: Any = None) -> None:
        """Start these episodes, on a drawn day and level unless given. A shaped season goes on."""
        going_on = which & self._goes_on & (day is None and level is None)
        if going_on.any():
            self._open_day(going_on)
        if (new := which & ~going_on).any():
            given = (None if each is None else self.everyone * each for each in (day, level))
            self.missed = self.missed & ~new
            self._move(new, *begin_drawn(self.tables, self._draw(new), *given))
        self._goes_on = self._goes_on & ~which
        if self.ended is not None:
            self.ended = _unless_empty(self.ended & ~which)

    def _draw(self, which: BoolArray) -> Draws:
        streams, draws = next_draws(self._streams, *self.tables.more_draws)
        self._streams = np.where(which, streams, self._streams)
        return draws

    def _open_day(self, which: BoolArray) -> None:
        draws = Draws() if self.tables.carries_over else self._draw(which)
        self._move(which, *open_day(self.tables, self.day, self.state, draws))

    def _move(self, which: BoolArray, day: Day, state: State) -> None:
        """Put these episodes on a new morning."""
        self._lost_before = self._lost_before + (which & self.state[LOST])
        self.day, self.state = _where(which, (day, state), (self.day, self.state))
        self.dates = read_only(self._dates[self.day.number])

    def step(self, actions: Any, resting: BoolArray | None = None) -> tuple[FloatArray, Info]:
        """Return the rewards and the infos of one step. Envs that are `resting` do not take it."""
        self.require_started()
        tables, before = self.tables, self.state
        action = chosen(tables, self.day, before, actions)
        self.state, (reward, cost, *earned) = step(tables, self.day, before, action)
        if resting is not None:
            self.state, cost = _where(resting, before, self.state), cost & ~resting
        self.missed = self.missed | cost
        info = self._info(cost, *earned)
        if np.ndim(over := self.state[CLOCK] == self.scenario.steps) or over:
            info |= self._end_day(over & self.everyone)
        if resting is not None:
            return np.where(resting, 0.0, reward), self.restarted_info(info, resting)
        return reward, info

    def _end_day(self, over: BoolArray) -> Info:
        """Close the days that are over, open the next ones, and return what changes in `info`."""
        if not over.any():
            return {}
        tables = self.tables
        if not (tables.season or self.truncates):
            self.ended = over
            return {}
        self.day = _where(over, close_day(tables, self.day, self.state), self.day)
        going_on = over & (self.day.budget.days_left > 0)
        if tables.shaped:
            self._goes_on, going_on = going_on, ~self.everyone
        elif going_on.any():
            self._open_day(going_on)
        self.ended = _unless_empty(over & ~going_on)
        if tables.season:
            return {"action_mask": self.masks(), "is_success": self.day.budget.balance >= 0}
        return {"action_mask": self.masks()} | ({"day": self.dates} if tables.settles else {})

    def cut_short(self, which: BoolArray) -> None:
        """End these episodes where they are."""
        self.ended = _unless_empty(which if self.ended is None else which | self.ended)

    def first_info(self) -> Info:
        """Return the info of episodes that have just started. Its price is the observed one."""
        price = self.tables.shown_price[self.day.midnight + self.state[CLOCK]]
        profit, money = np.zeros((2, self.size))
        return self._info(~self.everyone, self.socs(), price, profit, money, False)

    def restarted_info(self, info: Info, started: BoolArray) -> Info:
        """Return a step's info, with the first info in the envs that have just started."""
        return {name: _where(started, own, info[name]) for name, own in self.first_info().items()}

    def _info(
        self, cost: Any, soc: Any, price: Any, profit: Any, money: Any, shielded: Any
    ) -> Info:
        info = {"soc": soc, "price": price, "profit": profit}
        info["cost"], info["action_mask"] = cost.astype(np.float64), self.masks()
        if self.tables.season:
            info["settled_profit"], info["shielded"] = money, shielded & self.everyone
            info["day"], info["is_success"] = self.dates, self.day.budget.balance >= 0
        elif self.tables.settles:
            info["day"], info["is_success"] = self.dates, ~self.missed
        return info

    def require_started(self) -> None:
        """Refuse to go on before the first reset."""
        if self.dates is None:
            raise ResetNeeded("No day has started. Call reset() first.")

    def observe(self) -> Observation:
        """Return (envs, size) what each agent sees now."""
        now = self.day, self.state
        if self.truncates and self.ended is not None:  # a learner bootstraps from the next morning
            now = _where(self.day.budget.days_left == 0, open_day(self.tables, *now, Draws()), now)
        return observe(self.tables, *now)

    def decode(self, observations: Observation) -> Decoded:
        """Read observations. In a mixture, each row's MWh are those of its env's battery now."""
        seen, mixture = self.scenario.decode(observations), self.tables.mixture
        if len(mixture) > 1 and seen.soc.shape != (self.size,):
            raise BatteryEnvError("Give a row for each env, or decode by one of the `scenarios`.")
        for drawn, scenario in enumerate(mixture[1:], 1):
            rows = self.drawn() == drawn
            own = scenario.decode(observations[rows])
            seen.soc[rows], seen.band[rows] = own.soc, own.band
        return seen

    def socs(self) -> FloatArray:
        """Return (envs,) MWh."""
        return np.asarray(self.tables.soc[self.state[NODE]])

    def masks(self) -> ActionMask:
        """Return (envs, 3) the actions on offer."""
        return masks(self.tables, self.state)


def _where(which: BoolArray, new: Any, old: Any) -> Any:
    """Take `new` in these envs and `old` in the others, through any tuples and records."""
    if which.all():
        return new
    if isinstance(new, tuple):
        return tuple(_where(which, *pair) for pair in zip(new, old, strict=True))
    if isinstance(new, Day | Budget):
        merged = copy.copy(new)
        for name, value in vars(new).items():
            setattr(merged, name, _where(which, value, getattr(old, name)))
        return merged
    return np.where(which, np.transpose(new), np.transpose(old)).T


def _unless_empty(envs: BoolArray) -> BoolArray | None:
    return envs if envs.any() else None
