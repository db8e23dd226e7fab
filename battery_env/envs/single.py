"""The single env behind every id."""

import operator
import textwrap
from collections.abc import Callable, Mapping
from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from battery_env.arguments import argument_table
from battery_env.arrays import BoolArray, Observation
from battery_env.core.showing import cleared, masks, observe, write_decided
from battery_env.core.state import (
    LOST,
    NODE,
    Day,
    State,
    begin,
    begin_drawn,
    close_day,
    level_of,
    moved_to,
    open_day,
)
from battery_env.core.step import step
from battery_env.core.tables import MASKS, Tables, as_numbers
from battery_env.envs.rendering import METADATA, Frame, Renderer
from battery_env.scenario import Scenario
from battery_env.scenario.actions import Shares
from battery_env.scenario.bids import Bids
from battery_env.scenario.blocks import Decoded
from battery_env.scenario.mixture import Mixture, resolve_all
from battery_env.scenario.observation import SOC, observation_table
from battery_env.scenario.starts import WORD, Draws, next_draws

_MASKS, _BIDS = list(MASKS[:, :3].copy()), Bids()
TABLES = f"{observation_table()}\n\n{argument_table()}"
"""The observation and the arguments, for the env's docstring and the reference."""
_Step = tuple[Observation, float, bool, bool, dict[str, Any]]


class BatteryArbitrageEnv(gymnasium.Env[Observation, Any]):
    """A battery trades through a day of prices, and its SoC should be in a band at a set hour.

    ## Actions

    `Discrete(3)`: 0 discharges, 1 idles, 2 charges, at full power for one step and at the price
    just seen. An action that would pass the SoC limits idles, or with `battery` stops at them.

    With `continuous`, `Box(-1, 1, (1,))`: the share of full power, where +1 charges.

    With `bids`, `Box(-1, 1, (2,))`: buy at or below the first price, and else sell at or above the
    second. An action a stands for the price m + s tan(pi a / 2), where m is the mean of the day's
    forecast and s its swing (about twice its standard deviation). A `Bid` gives both in money.

    ## Observation

    30 float32 values, and more with some arguments. They are in the first table below, and `decode`
    gives them in physical units.

    ## Rewards

    v0: the cash of the step, less the penalty if a target step ends outside the band.

    v1: over a day, the settled profit (cash plus the value of the change in SoC) less the penalty,
    in units of swing x one hour at full power. A miss costs `penalty` / 40 units, plus as much for
    each hour of power between the SoC and the band. It is charged as soon as it is certain.

    `info` holds `soc`, `price`, `profit` (cash alone), `cost` (1.0 on a miss), `action_mask`, `day`
    and `is_success`. v0 has `day` only at reset, and `is_success` only at the end.

    In a `season`: the step's settled profit divided by a constant, with no penalty. `info` adds
    `settled_profit` and `shielded`, and `cost` is 1.0 at the step that makes a day's miss certain.

    ## Start

    A random day of the split. `reset(options=...)` takes "day" (an ISO date, or an index into the
    split) and "initial_soc".

    ## End

    `terminated` at the end of the day, or of the `season`. An episode of several `days` ends as
    `truncated`, with the next morning's observation.

    ## Arguments

    `scenario` is a `Scenario` to start from, or a dict of arguments. `scenarios` is a list of
    those, from which each episode is drawn. `render_mode` is "rgb_array", "ansi" or "human". The
    other arguments are in the second table. `prices` and `forecast` take any source of
    `load_prices`, and `budget` and `carry_over` need a `season`.
    """

    __doc__ = f"{__doc__}\n{textwrap.indent(TABLES, '    ')}"
    metadata = METADATA

    def __init__(
        self,
        scenario: Scenario | Mapping[str, Any] | None = None,
        *,
        render_mode: str | None = None,
        **kwargs: Any,
    ) -> None:
        if isinstance(scenario, Mapping):  # RLlib passes one dict
            scenario = dict(scenario)
            render_mode = scenario.pop("render_mode", render_mode)
        self._renderer = Renderer(render_mode)
        self.render_mode = render_mode
        mixture = resolve_all(scenario, kwargs)
        self._tables, self._dates = Tables(mixture).held_as(as_numbers), mixture.dates().tolist()
        self.scenario, actions = mixture[0], mixture[0].actions
        self._read_actions()
        self.observation_space, self.action_space = self.scenario.observer.space(), actions.space()
        self._is_plain = self._tables.settles and not (self._tables.appended or render_mode)
        self._day, self._state = begin(self._tables, 0, 0)
        self._is_over, self._goes_on = True, False
        self._socs: list[float] = []
        self._lost_before = self._stream = 0
        self._stream_source: np.random.Generator | None = None

    @property
    def scenarios(self) -> Mixture:
        """The scenarios that episodes are drawn from. `scenario` is the current episode's."""
        return self._tables.mixture

    def _use(self, mixture: Mixture) -> None:
        level, self._tables = level_of(self._tables, self._state), self._tables.changed_to(mixture)
        self._day, self._state = moved_to(self._tables, self._day, self._state, level)
        self.scenario = mixture[self._tables.scenario[self._day.number]]
        self._read_actions()

    def _read_actions(self) -> None:
        """Set up `_read`, which makes an action a whole number, and the index of each number."""
        actions = self.scenario.actions
        self._read: Callable[[Any], int] = operator.index  # quicker than `actions.index`
        if isinstance(actions, Shares | Bids):
            self._read = actions.index if isinstance(actions, Shares) else self._cleared
        self._indices = {actions.first + index: index for index in range(self._tables.actions)}

    def _pay_by_cost(self) -> Mixture:
        """Take the penalties out of the reward for `WithCost`, and return the scenarios."""
        self._tables = self._tables.replace(shaped_penalty=0.0)
        self._use(self.scenarios.replace(penalty=0, penalty_per_mwh=0))
        return self.scenarios

    @property
    def penalty(self) -> float:
        """The flat penalty for a miss."""
        return self.scenario.settings.penalty

    @penalty.setter
    def penalty(self, penalty: float) -> None:
        self.set_penalty(penalty)

    def set_penalty(self, penalty: float) -> None:
        """Change the flat penalty from the next step on."""
        self._use(self.scenarios.replace(penalty=penalty))

    @property
    def days_lost(self) -> int:
        """How many days have missed the band, or are certain to, since the env was made."""
        return int(self._lost_before + self._state[LOST])

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Start an episode. `info["price"]` is the price in the observation."""
        number, soc = self.scenarios.read_options(options) if options else (None, None)
        if soc is not None:
            self._use(Mixture([self.scenario.holding(soc)]))
        level = None if soc is None else int(self.scenario.lattice.level_of(soc))
        super().reset(seed=seed)
        if seed is not None:
            self._stream = seed & WORD
        elif self.np_random is not self._stream_source:
            self._stream = int(self.np_random.integers(2**63))
        self._stream_source = self._np_random

        tables = self._tables
        if self._goes_on and seed is None and not options:
            self._open_day()
        else:
            self._succeeds = True
            self._move(*begin_drawn(tables, self._draw(), number, level))
        if self.render_mode == "human":
            self.render()
        day, node = self._day, self._state[NODE]
        info = {
            "soc": tables.soc[node],
            "price": tables.shown_price[day.midnight + tables.start_step],
            "profit": 0.0,
            "cost": 0.0,
            "action_mask": _MASKS[tables.offered[node]].copy(),
            "day": self._date,
        }
        if tables.settles:
            info["is_success"] = day.budget.balance >= 0
        if tables.season:
            info["settled_profit"], info["shielded"] = 0.0, False
        return observe(tables, day, self._state), info

    def _draw(self) -> Draws:
        self._stream, draws = next_draws(self._stream, *self._tables.more_draws)
        return draws

    def _open_day(self) -> None:
        draws = Draws() if self._tables.carries_over else self._draw()
        self._move(*open_day(self._tables, self._day, self._state, draws))

    def _move(self, day: Day, state: State) -> None:
        """Go to a new morning."""
        self._is_over = self._goes_on = False
        self._lost_before += self._state[LOST]
        self._day, self._state, self._socs = day, state, [self._tables.soc[state[NODE]]]
        self._date = self._dates[day.number]
        self._rows = self._tables.rows[day.number :: self._tables.days]
        self.scenario = self._tables.mixture[self._tables.scenario[day.number]]

    def step(self, action: Any) -> _Step:
        """Trade at this step's price, and show the next one."""
        if self._is_over:
            self._require_started()
            raise ResetNeeded("The day has ended. Call reset() to start another.")
        try:
            index = self._indices[self._read(action)]
        except (KeyError, TypeError):
            raise self.scenario.actions.error(action) from None
        tables = self._tables
        state, outcome = step(tables, self._day, self._state, index)
        reward, cost, soc, price, profit, money, shielded = outcome
        clock, node, _, _ = self._state = state
        if cost:
            self._succeeds = False
        observation = self._rows[clock].copy()  # as `observe` does, in two thirds of the time
        observation[SOC] = tables.shown_soc[node]
        # Written out whole, since a dict that grows past five keys is built a second time.
        info = {
            "soc": soc,
            "price": price,
            "profit": profit,
            "cost": 1.0 if cost else 0.0,
            "action_mask": _MASKS[tables.offered[node]].copy(),
            "day": self._date,
            "is_success": self._succeeds,
        }
        if self._is_plain and clock < tables.steps:
            return observation, reward, False, False, info
        if tables.appended:
            write_decided(tables, self._day, self._state, observation)
        if tables.season:
            info["settled_profit"], info["shielded"] = money, shielded
            info["is_success"] = self._day.budget.balance >= 0
        elif not tables.settles:
            del info["day"], info["is_success"]
        if self.render_mode:
            self._socs.append(soc)
            if self.render_mode == "human":
                self.render()
        if clock < tables.steps:
            return observation, reward, False, False, info
        return self._end_day(observation, reward, info)

    def _cleared(self, bid: Any) -> int:
        """Return the action that a bid results in at this step's price."""
        buy, sell, in_money = _BIDS.read_one(bid)
        return int(cleared(self._tables, self._day, self._state, (buy, sell), in_money))

    def _end_day(self, observation: Observation, reward: float, info: dict[str, Any]) -> _Step:
        """Close the day, and open the next one if the episode goes on."""
        tables, self._is_over = self._tables, True
        if not tables.season and self.scenario.settings.days == 1:
            info["is_success"] = self._succeeds
            return observation, reward, True, False, info
        self._day = close_day(tables, self._day, self._state)
        self._goes_on = self._day.budget.days_left > 0  # a shaped season does so at the next reset
        if goes_on := self._goes_on and not tables.shaped:
            self._open_day()
            info["action_mask"] = masks(tables, self._state)
        if tables.season:
            info["is_success"] = self._day.budget.balance >= 0
        elif not goes_on:
            info["is_success"] = self._succeeds
        elif tables.settles:
            info["day"] = self._date
        if goes_on or tables.season:
            return observe(tables, self._day, self._state), reward, not goes_on, False, info
        # A learner bootstraps from this observation, so it must be the next day's first.
        morning = open_day(tables, self._day, self._state, Draws())
        return observe(tables, *morning), reward, False, True, info

    def action_masks(self) -> BoolArray:
        """Return which of discharge, idle and charge are allowed, for MaskablePPO."""
        self._require_started()
        return masks(self._tables, self._state).astype(bool)

    def decode(self, observation: Observation) -> Decoded:
        """Return an observation's fields by name, in physical units."""
        return self.scenario.observer.decode(observation)

    def render(self) -> Frame:
        """Show the day so far. Later prices stay hidden."""
        self._require_started()
        day = self._day
        left = day.budget.misses_left, day.budget.calls_left
        return self._renderer.frame(*self._tables.locate(day.number), np.array(self._socs), left)

    def close(self) -> None:
        """Close the window, if one is open."""
        self._renderer.close()

    def _require_started(self) -> None:
        if not self._socs:
            raise ResetNeeded("No day has started. Call reset() first.")
