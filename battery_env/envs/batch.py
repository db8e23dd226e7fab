"""Many episodes as arrays: the core of the vector env, the SB3 env and the evaluators."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike

from battery_env.arrays import (
    ActionMask,
    AnyArray,
    BoolArray,
    FloatArray,
    IntArray,
    Observation,
    read_only,
)
from battery_env.battery.model import IDLE
from battery_env.envs.rows import Rows
from battery_env.envs.tables import FlatTables
from battery_env.errors import BatteryEnvError, whole_number
from battery_env.scenario import Scenario
from battery_env.scenario.bids import Bids, clear
from battery_env.scenario.mixture import Mixture
from battery_env.scenario.observation import PENALTY, SOC, Decoded
from battery_env.scenario.starts import WORD, next_start, penalty_draw, scenario_draw

MAX_ENVS = 2**20
EVERY_ENV = slice(None)
_SMALL_IDLE = np.int8(IDLE)
Selection = slice | BoolArray | IntArray


class Trade(NamedTuple):
    """One step of each episode, as fresh (envs,) arrays."""

    price: FloatArray
    profit: FloatArray
    cost: FloatArray
    reward: FloatArray


class Batch:
    """Episodes that step together. One that has ended stands still until it is started again.

    Most steps are calm: no episode comes to a target, to a penalty or to the end of its day. On
    those the clocks are not updated. `_ticks` counts them instead, and shifts where the tables are
    read: an episode is at `_step + _ticks`. `_calm_steps` says when the next eventful step comes.

    Attributes:
        scenario: the first of the `mixture`, which has all that its scenarios share.
        drawn: (envs,) which of those each episode is of.
        day: (envs,) each episode's index into the split, or into the days of a mixture.
        missed: (envs,) whether it has missed a target.
        lost, days_lost: (envs,) whether today's miss is certain, and on how many days so far it
            was. They are kept in a season, with `context`, and after `watch_losses`.
        ended: (envs,) whether it is over; None while all are running.
        truncates: whether an episode's end is a cut, from which a learner should bootstrap.
    """

    is_season = False

    def __init__(self, played: Scenario | Mixture, size: int, *, day_by_day: bool = False) -> None:
        """`day_by_day` is for evaluators: episodes of one day, and no reward but the cash."""
        self.size = whole_number("num_envs", size, 1, MAX_ENVS)
        self.mixture = mixture = Mixture.of(played)
        self.scenario = scenario = mixture[0]
        self._lengths = np.array([1 if day_by_day else each.episode_days for each in mixture])
        self.days = int(self._lengths.max())
        self.truncates = self.days > 1 and not self.is_season
        self.settles = self.is_season or (scenario.settings.reward == "settled" and not day_by_day)
        firsts = [len(each.days) if day_by_day else each.first_days for each in mixture]
        self._first_days = np.array(firsts, dtype=np.uint64)
        self._watches = self.is_season or scenario.settings.context
        self._tables = FlatTables(mixture, self.settles, self.is_season, self._watches)
        self._day_count = self._tables.prices.shape[1]
        self.drawn, self.days_lost, self._market_day, self._promise = np.zeros((4, size), np.int64)
        self.lost: BoolArray = np.zeros(size, dtype=bool)
        self._days_left: IntArray = np.zeros(size, dtype=np.int64)
        self._dates: AnyArray | None = None
        # The settled reward's state: each day's first SoC, its factor, and the stock's last worth.
        self._first_soc, self._factor, self._stock = np.zeros((3, size))
        # With `penalty_spread`: each episode's draw, and the factor that it puts on the penalty.
        self._spread = None if day_by_day else scenario.settings.penalty_spread
        self._draw, self._markup = np.zeros(size), np.ones(size)
        self._streams = np.random.default_rng().integers(2**63, size=size, dtype=np.uint64)
        self.day: IntArray = np.zeros(size, dtype=np.int64)
        self._outcome: AnyArray
        self.place(np.zeros(size, dtype=np.int64))
        self.missed: BoolArray = np.zeros(size, dtype=bool)
        self.ended: BoolArray | None = np.ones(size, dtype=bool)
        self._step: IntArray = np.full(size, scenario.steps)
        self._row: IntArray = self._step * self._day_count
        self._ticks = 0
        self._calm_steps = 0
        self._coming_price: FloatArray | None = None
        self._started = False

    @property
    def step_index(self) -> IntArray:
        """(envs,) steps since midnight."""
        return self._step + self._ticks

    @cached_property
    def _rows(self) -> Rows:
        return Rows(self.mixture, self._tables.markets)

    @cached_property
    def _fines(self) -> FloatArray:
        return np.concatenate([each.fines for each in self.mixture])

    @property
    def level(self) -> IntArray:
        """(envs,) each SoC's level on the lattice."""
        return self._outcome["level"]

    def use(self, played: Scenario | Mixture) -> None:
        """Go on, mid-episode, in scenarios that have the same days, limits and moves."""
        old, self.mixture = self.mixture, Mixture.of(played)
        self.scenario = self.mixture[0]
        if self.scenario.lattice is not old[0].lattice:
            self._tables = FlatTables(self.mixture, self.settles, self.is_season, self._watches)
            levels = [each.lattice.nearest_level(self.socs())[0] for each in self.mixture]
            own = np.array(levels)[self.drawn, np.arange(self.size)]
            self.place(own + self._tables.first_level[self.drawn])
            self._set_clocks(self.step_index)
        vars(self).pop("_fines", None)
        if self.scenario.rows is not old[0].rows:
            vars(self).pop("_rows", None)

    def watch_losses(self) -> None:
        """Keep `lost` and `days_lost` from now on."""
        self._watches = True
        self._tables = FlatTables(self.mixture, self.settles, self.is_season, self._watches)
        self._set_clocks(self.step_index)

    def episode_of(self, env: int) -> tuple[Scenario, int]:
        """Return an env's scenario, and its day's index into that split."""
        drawn = self.drawn[env]
        return self.mixture[drawn], int(self.day[env] - self._tables.first_day[drawn])

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_rows"}

    def seed(self, seed: int | Sequence[int | None], which: Selection = EVERY_ENV) -> None:
        """Seed the envs with seed, seed + 1, ..., or each with its own."""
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
        self._streams[which] = streams[which]

    def reset(self, options: Mapping[str, Any], which: Selection = EVERY_ENV) -> None:
        """Start these episodes as the options of `reset` say."""
        self.mixture.require_no_options(options)
        day, soc = self.scenario.read_reset_options(options)
        if soc is not None:
            others_run = len(self.level[which]) < self.size
            self.use(self.scenario.holding(soc, keep_levels=others_run))
        self.start(which, day, None if soc is None else self.scenario.lattice.level_of(soc))

    def start(
        self,
        which: Selection = EVERY_ENV,
        day: ArrayLike | None = None,
        level: ArrayLike | None = None,
    ) -> None:
        """Start these episodes, drawing the day or the level where it is None."""
        drawn: Any = 0
        if len(self.mixture) > 1:
            drawn = self.drawn[which] = scenario_draw(self._streams[which], len(self.mixture))
        drawn_day, drawn_level = self._draw_start(which, drawn)
        if self._spread is not None:
            self._draw[which] = penalty_draw(self._streams[which])
            self._markup[which] = [self._spread**draw for draw in self._draw[which].tolist()]
        self.day[which] = drawn_day if day is None else day
        levels = self.level.copy()
        levels[which] = drawn_level if level is None else level
        self.place(levels)
        self.missed[which] = False
        self._days_left[which] = self._lengths[drawn] - 1
        self._start_day(which)
        self._started = True

    def _draw_start(self, which: Selection, drawn: Any) -> tuple[IntArray, IntArray]:
        """Return a first day and an initial level for these envs, in the scenarios `drawn`."""
        tables = self._tables
        socs = np.diff(tables.first_initial).view(np.uint64)
        self._streams[which], day, soc = next_start(
            self._streams[which], self._first_days[drawn], socs[drawn]
        )
        level = tables.initial_levels.take(soc.view(np.int64) + tables.first_initial[drawn])
        return day.view(np.int64) + tables.first_day[drawn], level

    def stop(self, which: BoolArray) -> None:
        """End these episodes where they are."""
        self._days_left[which], self._stock[which] = 0, 0.0
        self._first_soc[which] = self.socs()[which]  # so that nothing is left to settle
        self._set_clocks(np.where(which, self.scenario.steps, self.step_index))

    def _go_to_morning(self, which: Selection) -> None:
        steps = self.step_index
        steps[which] = self.scenario.start_step
        self._market_day, self._promise = self._tables.places_of(self.day)
        self._set_clocks(steps)
        self._dates, self.lost[which] = None, False

    def _start_day(self, which: Selection) -> None:
        self._go_to_morning(which)
        if self.settles:
            self._first_soc[which], self._stock[which] = self.socs()[which], 0.0
            self._factor[which] = self._tables.factors.take(self.day[which])

    def step(self, actions: ArrayLike) -> Trade:
        """Carry out one action in each running episode."""
        return self.trade(self.chosen(actions))

    def trade(self, chosen: IntArray) -> Trade:
        """Carry out the actions that have these indices."""
        tables, resting, calm = self._tables, self.ended, self._ticks + 1 < self._calm_steps
        price = self.prices() if self._coming_price is None else self._coming_price
        move, nodes = self.level * tables.actions, None
        move += chosen if resting is None else np.where(resting, self.scenario.lattice.idle, chosen)
        if not calm:
            steps = self.step_index
            nodes = self._nodes(steps)
            if tables.kind_offsets is not None:
                move += tables.kind_offsets.take(steps)
        self._coming_price = None
        self._outcome = tables.outcomes.take(move)
        profit = price * self._outcome["sold"]
        if tables.wear is not None:
            profit -= tables.wear.take(move)
        self._ticks += 1
        if nodes is None:
            reward = self._settled(profit, price) if self.settles else profit.copy()
            return Trade(price, profit, np.zeros(self.size), reward)

        self._set_clocks(steps + (1 if resting is None else ~resting))
        return Trade(price, profit, *self._after_eventful_step(profit, price, nodes, resting))

    def chosen(self, actions: ArrayLike) -> IntArray:
        """Return the index of each action, or of the one that a bid comes to at its price."""
        self.require_started()
        space = self.scenario.actions
        if not isinstance(space, Bids):
            return space.indices(actions, (self.size,))
        pairs, in_money = space.read(actions, (self.size,))
        price = self.prices() if in_money else self.prices_as_actions()
        chosen: IntArray = clear(price, pairs[:, 0], pairs[:, 1], _SMALL_IDLE)
        return chosen

    def _after_eventful_step(
        self, profit: FloatArray, price: FloatArray, before: IntArray, resting: BoolArray | None
    ) -> tuple[FloatArray, FloatArray]:
        """Return the cost and the reward, and move on to the next day where there is one."""
        tables, nodes = self._tables, self._nodes(self._step)
        miss, bound = tables.misses.take(nodes), self._bound(resting)
        if bound is not None:
            miss &= bound
        self.missed |= miss
        if self._watches:
            self._note_losses(nodes, bound)
        cost = miss.astype(np.float64)
        reward = profit
        if not self.settles or self.scenario.settings.penalty_per_mwh:
            reward = profit - cost * self._fines.take(self.level)
        if self._spread is not None and not self.settles:
            reward = reward - cost * self.scenario.settings.penalty * (self._markup - 1)
        if self.settles:
            owed = tables.due.take(nodes) - tables.charged.take(before)
            owed *= self.scenario.settings.penalty
            if self._spread is not None:
                owed *= self._markup
            reward = self._settled(reward, price) - (owed if bound is None else owed * bound)
        if self.days > 1 and self.ended is not None:
            going_on = self.ended & (self._days_left > 0)
            self._days_left -= going_on
            self.day += going_on
            self._start_day(going_on)
        return cost, reward

    def _note_losses(self, nodes: IntArray, bound: BoolArray | None) -> BoolArray:
        """Count the days whose miss has just become certain, and return in which envs."""
        lost: BoolArray = self._tables.lost.take(nodes) & ~self.lost
        if bound is not None:
            lost &= bound
        self.lost |= lost
        self.days_lost += lost
        return lost

    def _bound(self, resting: BoolArray | None = None) -> BoolArray | None:
        """Return (envs,) which are running on a called day; None if all are."""
        called = None if self._tables.called is None else self._tables.called.take(self.day)
        return called if resting is None else ~resting if called is None else called & ~resting

    def _settled(self, cash: FloatArray, price: FloatArray) -> FloatArray:
        tables, stock = self._tables, self._outcome["soc"] - self._first_soc
        if not self.scenario.settings.price_lag:
            price = self._coming_price = self.prices()  # which spares the next step a look-up
        if tables.stock_shares is None:
            stock *= price
        else:
            side = stock.view(np.int64) >> 63  # the sign bit: 0 for a gain, and -1 for a loss
            if len(self.mixture) > 1:
                side += 2 * self.drawn
            worth = tables.stock_shares[side]
            worth *= price
            if tables.stock_costs is not None:
                worth -= tables.stock_costs[side]
            stock *= worth
        money: FloatArray = cash + stock
        money -= self._stock
        self._stock = stock
        return self._scaled(money)

    def reward_to_come(self, money: FloatArray) -> FloatArray:
        """Return the settled reward for the rest of a day whose cash and settlement bring this."""
        return (money - self._stock) * self._factor

    def _scaled(self, money: FloatArray) -> FloatArray:
        money *= self._factor
        return money

    def info(self, price: FloatArray, profit: FloatArray, cost: FloatArray) -> dict[str, AnyArray]:
        """Return the single env's `info` as arrays, after a step with these results."""
        info: dict[str, AnyArray] = {"price": price, "profit": profit, "cost": cost}
        info["soc"], info["action_mask"] = self.socs(), self.masks()
        if self.settles:
            info["day"], info["is_success"] = self.dates(), ~self.missed
        return info

    def require_started(self) -> None:
        """Refuse to go on before the first reset."""
        if not self._started:
            raise ResetNeeded("No day has started. Call reset() first.")

    def observe(self) -> Observation:
        """Return (envs, size) what each agent sees now."""
        observations = self._rows.take(self._row, self._step, self._promise, self._ticks)
        if self.truncates and self.ended is not None:  # a learner bootstraps from the next morning
            following = np.minimum(self.day + 1, self._tables.first_day[self.drawn + 1] - 1)
            day, promise = self._tables.places_of(following[self.ended])
            observations[self.ended] = self._rows.take(day, 0, promise, self.scenario.start_step)
        observations[:, SOC] = self._outcome["shown_soc"]
        if (column := self.scenario.observer.missed_column) is not None:
            observations[:, column] = self.lost
            if self.truncates and self.ended is not None:
                observations[self.ended, column] = 0
        if self._spread is not None:
            observations[:, PENALTY] = self._draw
        return observations

    def decode(self, observations: Observation) -> Decoded:
        """Read observations. In a mixture, each row's MWh are those of its env's battery now."""
        seen = self.scenario.decode(observations)
        if len(self.mixture) > 1 and seen.soc.shape != (self.size,):
            raise BatteryEnvError("Give a row for each env, or decode by one of the `scenarios`.")
        for drawn, scenario in enumerate(self.mixture[1:], 1):
            own = scenario.decode(observations[rows := self.drawn == drawn])
            seen.soc[rows], seen.band[rows] = own.soc, own.band
        return seen

    def prices(self) -> FloatArray:
        """Return (envs,) the price that the next action trades at."""
        return self._tables.prices[self._ticks :].take(self._row)

    def prices_as_actions(self) -> FloatArray:
        """Return (envs,) the action of `bids` that stands for that price."""
        return self._tables.prices_as_actions[self._ticks :].take(self._row)

    def shown_prices(self) -> FloatArray:
        """Return (envs,) the price in the observation."""
        return self._tables.shown_prices[self._ticks :].take(self._row)

    def socs(self) -> FloatArray:
        """Return (envs,) MWh. Like `masks`, it is a view that no later step changes."""
        return self._outcome["soc"]

    def dates(self) -> AnyArray:
        """Return (envs,) ISO dates, as an array that is locked and that no later step changes."""
        if self._dates is None:
            self._dates = read_only(self._tables.dates.take(self.day))
        return self._dates

    def masks(self) -> ActionMask:
        """Return (envs, 3) the actions on offer."""
        if not self.scenario.settings.reachable_mask:
            return self._outcome["mask"][:, :3]
        safe, called = self._tables.safe.take(self._nodes(self.step_index), axis=0), self._bound()
        if called is not None:
            safe[~called] = self._outcome["mask"][~called]
        return safe[:, :3]

    def place(self, levels: IntArray) -> None:
        """Put each episode on a level, at no cost."""
        self._outcome = self._tables.outcomes.take(
            levels * self._tables.actions + self.scenario.lattice.idle
        )

    def _nodes(self, steps: IntArray) -> IntArray:
        return steps * self._tables.levels + self.level

    def _set_clocks(self, steps: IntArray) -> None:
        self._step, self._ticks, self._coming_price = steps, 0, None
        self._row = steps * self._day_count + self._market_day
        calm_steps = self._tables.calm_steps.take(steps)
        self._calm_steps = int(calm_steps[calm_steps.argmin()])  # which is quicker than min
        self.ended = steps == self.scenario.steps if self._calm_steps == 0 else None
