"""The single env behind every id."""

from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from battery_env.arrays import BoolArray, Observation
from battery_env.envs.rendering import METADATA, Frame, Renderer
from battery_env.envs.tables import PlainTables
from battery_env.scenario import Scenario
from battery_env.scenario.bids import clear
from battery_env.scenario.game import Budget
from battery_env.scenario.mixture import Mixture, resolve_all
from battery_env.scenario.observation import BUDGET, PENALTY, SOC, Decoded, budget_columns
from battery_env.scenario.rewards import shaping
from battery_env.scenario.starts import WORD, next_start, penalty_draw, scenario_draw

_Step = tuple[Observation, float, bool, bool, dict[str, Any]]


class BatteryArbitrageEnv(gymnasium.Env[Observation, Any]):
    """A battery trades through one day of prices, and has promised to be in a band at a set hour.

    ## Actions

    `Discrete(3)`: 0 discharges, 1 idles, 2 charges, at full power for one step and at the price
    just seen. An action past the limits is carried out as idle; a real `battery` stops at them.

    With `continuous`, `Box(-1, 1, (1,))`: the share of full power, where +1 charges.

    With `bids`, `Box(-1, 1, (2,))`: buy at or below the first price, and else sell at or above the
    second. An action a stands for m + s tan(pi a / 2), where m is the mean of the day's forecast
    and s its swing. `step` also takes a `Bid` in money.

    ## Observation

    30 float32 values. `decode` gives them in physical units.

    | Index | Value |
    |---|---|
    | 0 | time, from -1 at midnight to 1 at the end of the day |
    | 1 | SoC, from -1 at `min_soc` to 1 at `max_soc` |
    | 2, 3 | the band's edges, on the SoC's scale; -1 and 1 on a day that is not `called` |
    | 4 | the price, as asinh(3 (price / scale - 1)) |
    | 5 to 28 | the hourly forecast from this hour on, likewise; it wraps round at midnight |
    | 29 | asinh(scale / 40), where scale is the mean absolute forecast of the day |
    | 30 to 37 | only with `history`: today's latest forecast errors, and their fading means |
    | next five | only with `context`: hours, round trip, epsilon, time to the band, today's miss |
    | last | only with `penalty_spread`: where this episode's penalty lies in it, from -1 to 1 |
    | last two | only in a `season`: the misses left against the days left, and the end's nearness |

    ## Rewards

    v0: the cash of the step, less the penalty if a target step ends outside the band.

    v1: over a day, the settled profit in hours of full power at the forecast's swing, less the
    penalty. A miss costs `penalty` / 40 of those, and as many more for each hour to the band. It
    is charged at the step that makes it certain.

    `info` holds `soc`, `price`, `profit` (cash alone), `cost` (1.0 on a miss), `action_mask`, `day`
    and `is_success`. v0 has `day` only at reset, and `is_success` only at the end.

    In a `season`: the step's settled profit over one constant, with no penalty. `info` also holds
    `settled_profit` and `shielded`, and `cost` is 1.0 at the step that makes a day's miss certain.

    ## Start

    A random day of the split. `reset(options=...)` takes "day" (an ISO date, or an index into the
    split) and "initial_soc".

    ## End

    `terminated` at the end of the day, or of the `season`. Several `days` end as `truncated`, on
    the next morning.

    ## Arguments

    | Argument | Default | Meaning |
    |---|---|---|
    | `task` | None | a named task, such as "texas", which sets the others |
    | `prices` | "pjm" | any source of `load_prices`, whose options are arguments here too |
    | `forecast` | "trailing" | or "regression", or a second source, matched by date |
    | `forecast_column` | None | the `price_column` of that second source |
    | `split` | "train" | or "calibration", "test", "all" |
    | `shuffle_seed` | None | split shuffled days, as the paper does |
    | `split_dates` | None | the first calibration and test dates, in place of 60/20/20 |
    | `step_minutes` | 60 | or 5, 15, 30 |
    | `price_lag` | 0; 1 with `bids` | see each price this many steps late, up to a day |
    | `history` | False | append what planners remember of today's prices |
    | `context` | False | append what tells one battery and promise from another |
    | `days` | 1 | consecutive days in an episode; the SoC carries over |
    | `season` | False | play the scored game: on all days of the split, or on this many |
    | `budget`, `carry_over` | False | in a season: shield once the misses are spent; keep the SoC |
    | `shaped` | False | in a season: a reward to learn from, and an episode for each day |
    | `battery` | None | a real one, as "100MW/250MWh"; it starts at 50%, with the band 50-70% |
    | `charge_power` | the `battery`'s | MW, or as "3.3kW" |
    | `min_soc`, `max_soc`, `power` | 0, 10, 2 | MWh and MW. An SoC may be given as "10%" |
    | `efficiency`, or `round_trip` | 1 | each way, or both ways |
    | `cycle_cost`, `import_fee` | 0, 0 | per MWh sold, and bought; or as "0.12/kWh" |
    | `initial_soc` | 5 | or a list to draw from |
    | `band`, `epsilon` | (5, 7), 0.1 | the promise: in this band on all but this share of days |
    | `target_steps` | None | step counts after which the band is checked; the end of the day |
    | `band_at` | None | the same as "18:00", a window as "17:00-20:00", or a list of them |
    | `called` | None | the dates on which the band is due: a list, a file, or "weekdays" |
    | `penalty`, `penalty_per_mwh` | 200, 0 | for a miss: flat, and by distance to the band |
    | `penalty_spread` | None | draw each episode's penalty within this factor, and show it |
    | `start_step` | 0 | the step at which trading starts |
    | `signed_actions` | False | use the paper's -1, 0, +1 |
    | `reachable_mask` | False | mask also the actions that would lose the target |
    | `reward`, `continuous`, `bids` | as the id says | "cash" (v0) or "settled" (v1) |
    | `render_mode` | None | "rgb_array", "ansi" or "human" |
    | `scenario` | None | a `Scenario` to start from, or a dict of these arguments |
    | `scenarios` | None | a list of those, from which each episode is drawn |
    """

    metadata = METADATA
    # CPython reads an object's attributes more slowly once its dict has over 30.
    __slots__ = ("_level", "_levels", "_prices", "_rows", "_step", "_stock", "_tables", "_worth")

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
        self._mixture = resolve_all(scenario, kwargs)
        self._tables_of = [PlainTables(each) for each in self._mixture]
        self._use(self._mixture[0], self._tables_of[0])
        self._missed_column = self.scenario.observer.missed_column
        self._shows_more = render_mode == "human" or self._missed_column is not None
        self._goes_on = False
        self.observation_space = self.scenario.observer.space()
        self.action_space = self.scenario.actions.space()
        self._step = self._steps = self.scenario.steps
        self._level = 0
        self._levels: list[int] = []
        self._days_lost, self._counted = 0, False
        self._stream = 0
        self._stream_source: np.random.Generator | None = None

    def _use(self, scenario: Scenario, tables: PlainTables) -> None:
        self.scenario, self._tables, self._by_call = scenario, tables, tables.by_call

    @property
    def scenarios(self) -> Mixture:
        """Those that episodes are drawn from. `scenario` is that of the present one."""
        return self._mixture if len(self._mixture) > 1 else Mixture([self.scenario])

    def _change(self, **penalties: float) -> None:
        if len(self._mixture) > 1:
            self._mixture = self._mixture.replace(**penalties)
        self.scenario = self.scenario.replace(**penalties)

    def _pay_by_cost(self) -> Mixture:
        """Take the penalties out of the reward for `WithCost`, and return the scenarios."""
        self._change(penalty=0, penalty_per_mwh=0)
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
        self._change(penalty=penalty)

    @property
    def days_lost(self) -> int:
        """The days since the env was made that have missed the band, or are now certain to."""
        has_traded = len(self._levels) > 1 and self._called and not self._counted
        return self._days_lost + bool(
            has_traded and self.scenario.lattice.lost[self._step, self._level]
        )

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Start an episode. The info's `price` is the one on show."""
        day = soc = None
        if options:
            self._mixture.require_no_options(options)
            day, soc = self.scenario.read_reset_options(options)
        if self._step < self._steps:  # a day that is broken off may be lost already
            self._days_lost, self._counted = self.days_lost, True
        if soc is not None and (holding := self.scenario.holding(soc)) is not self.scenario:
            self._use(holding, PlainTables(holding))
        super().reset(seed=seed)
        if seed is not None:
            self._stream = seed & WORD
        elif self.np_random is not self._stream_source:
            self._stream = int(self.np_random.integers(2**63))
        self._stream_source = self._np_random

        goes_on, self._goes_on = self._goes_on and seed is None and not options, False
        observation = self._open_day() if goes_on else self._start_episode(day, soc)
        if self.render_mode == "human":
            self.render()
        tables = self._tables
        info = {
            "soc": tables.socs[self._level],
            "price": float(self.scenario.shown_prices[self._day, self._step]),
            "profit": 0.0,
            "cost": 0.0,
            "action_mask": tables.masks[self._step][self._level].copy(),
            "day": self._date,
        }
        if tables.settles:
            info["is_success"] = self._budget.balance >= 0
        if tables.season:
            info["settled_profit"], info["shielded"] = 0.0, False
        return observation, info

    def _start_episode(self, day: int | None, soc: float | None) -> Observation:
        if len(self._mixture) > 1:
            drawn = scenario_draw(self._stream, len(self._mixture))
            self._use(self._mixture[drawn], self._tables_of[drawn])
        scenario, tables = self.scenario, self._tables
        self._stream, drawn_day, drawn_soc = next_start(
            self._stream, tables.first_days, len(tables.initial_levels)
        )
        level = (
            tables.initial_levels[drawn_soc] if soc is None else int(scenario.lattice.level_of(soc))
        )
        spread, self._draw, self._markup = scenario.settings.penalty_spread, None, 1.0
        if spread is not None:
            self._draw = penalty_draw(self._stream)
            self._markup = spread**self._draw
        self._missed, self._opens = False, 0
        day = drawn_day if day is None else day
        self._budget = Budget(
            tables.episode_days, tables.calls_ahead[day], scenario.settings.epsilon
        )
        return self._start_day(day, level)

    def _start_day(self, day: int, level: int, settled: bool = True) -> Observation:
        """Go to a day's morning. Unless the energy was `settled`, its worth is carried on."""
        self._called: bool = self._tables.called[day]
        self._tables = tables = self._by_call[self._called]
        scenario = self.scenario
        self._day, self._step = day, scenario.start_step
        self._level, self._levels, self._counted = level, [level], False
        prices: list[float] = scenario.days.prices[day].tolist()
        self._prices = prices
        # What the reward values stored energy at, once each number of steps has been taken.
        self._worth = [0.0, *prices] if scenario.settings.price_lag else [*prices, prices[-1]]
        if tables.read_bid is not None:
            self._prices_as_actions: list[float] = scenario.prices_as_actions[day].tolist()
        self._rows, self._date = scenario.rows[day], tables.dates[day]
        if self._draw is not None:
            self._rows = self._rows.copy()
            self._rows[:, PENALTY] = self._draw
        if tables.season:
            self._rows = self._rows.copy()
            self._left = budget_columns(self._budget.misses_left, self._budget.calls_left)
            self._rows[:, BUDGET] = self._left
        if tables.settles and settled:
            self._first_soc, self._stock = tables.socs[level], 0.0
            self._factor = tables.factors[day]
        return self._morning(self._rows)

    def _morning(self, rows: Observation) -> Observation:
        observation: Observation = rows[self.scenario.start_step].copy()
        observation[SOC] = self._tables.shown_socs[self._level]
        if self._draw is not None:
            observation[PENALTY] = self._draw
        return observation

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Trade at this step's price, and show the next one."""
        step, before, tables = self._step, self._level, self._tables
        if step == self._steps:
            self._require_started()
            raise ResetNeeded("The day has ended. Call reset() to start another.")
        price = self._prices[step]
        if tables.read_bid is not None:
            buy, sell, in_money = tables.read_bid(action)
            action = clear(price if in_money else self._prices_as_actions[step], buy, sell)
        try:
            asked = tables.index(action)
            level, sold, wear, soc, shown_soc = tables.moves[step][before][asked]
        except (KeyError, TypeError):
            raise self.scenario.actions.error(action) from None
        shielded = False
        if tables.overruled[step]:
            taken, shielded = self._carried_out(asked)
            level, sold, wear, soc, shown_soc = tables.moves[step][before][taken]
        reward = profit = price * sold - wear
        self._step = step = step + 1
        self._level = level
        self._levels.append(level)

        observation = self._rows[step].copy()
        observation[SOC] = shown_soc
        cost, mask = 0.0, tables.masks[step][level].copy()
        if tables.season:
            if tables.lost[step][level] and not self._missed:
                cost = self._miss()
        elif tables.due[step] and not tables.in_band[level]:
            reward -= float(self.scenario.fines[level])
            if not tables.settles:
                reward -= self.scenario.settings.penalty * (self._markup - 1)
            cost = self._miss()
        if tables.settles:
            gained = soc - self._first_soc
            share, fee = tables.as_sold if gained > 0.0 else tables.as_bought
            stock = gained * (share * self._worth[step] - fee)
            money, self._stock = reward + stock - self._stock, stock
            reward = money * self._factor
            if step >= tables.first_penalty:
                owed = tables.penalties_due[step][level]
                owed -= tables.penalties_charged[step - 1][before]
                reward -= self.scenario.settings.penalty * owed * self._markup
            # Written out whole, since a dict that grows past five keys is built a second time.
            info = {
                "soc": soc,
                "price": price,
                "profit": profit,
                "cost": cost,
                "action_mask": mask,
                "day": self._date,
                "is_success": not self._missed,
            }
            if tables.season:
                info["settled_profit"], info["shielded"] = money, shielded
                info["is_success"] = self._budget.balance >= 0
                if tables.shaped:
                    reward -= float(shaping(self._left[0], cost, shielded))
        else:
            info = {"soc": soc, "price": price, "profit": profit, "cost": cost, "action_mask": mask}
        if self._shows_more:
            if self._missed_column is not None:
                observation[self._missed_column] = self._counted or tables.lost[step][level]
            if self.render_mode == "human":
                self.render()
        if step < self._steps:
            return observation, reward, False, False, info
        if tables.season:
            return self._close_day(observation, reward, info)
        return self._end_day(observation, reward, info)

    def _miss(self) -> float:
        """Count a miss, and return its cost."""
        self._days_lost += not self._counted
        self._missed = self._counted = True
        return 1.0

    def _carried_out(self, asked: int) -> tuple[int, bool]:
        """Return `Referee.carried_out` of one action of the space, without the cost of arrays."""
        guards, first = self._tables.referee.guards, self.scenario.first_action
        if self._step < self._opens:
            return self.scenario.lattice.idle + first, False
        if guards is None:
            return asked, False
        spent = int(self._called and self._budget.balance <= 0)
        taken = guards.item(spent, self._step, self._level, asked - first) + first
        return taken, taken != asked

    def _close_day(self, observation: Observation, reward: float, info: dict[str, Any]) -> _Step:
        """End a day of a season."""
        budget = self._budget
        budget.close_day(self._missed, self._called)
        info["is_success"] = budget.balance >= 0
        if self._tables.shaped or not budget.days_left:
            self._goes_on = budget.days_left > 0
            observation[BUDGET] = budget_columns(budget.misses_left, budget.calls_left)
            return observation, reward, True, False, info
        observation = self._open_day()
        info["action_mask"] = self._tables.masks[self._step][self._level].copy()
        return observation, reward, False, False, info

    def _open_day(self) -> Observation:
        """Go on to the next morning of a season."""
        self._missed, day, tables = False, self._day + 1, self._tables
        if self.scenario.settings.carry_over:
            self._opens = tables.referee.opens.item(day)
            return self._start_day(day, self._level, settled=tables.shaped)
        self._stream, _, drawn = next_start(self._stream, 1, len(tables.initial_levels))
        return self._start_day(day, tables.initial_levels[drawn])

    def _end_day(self, observation: Observation, reward: float, info: dict[str, Any]) -> _Step:
        self._budget.days_left -= 1
        if self._budget.days_left:
            observation = self._start_day(self._day + 1, self._level)
            info["action_mask"] = self._tables.masks[self._step][self._level].copy()
            if self._tables.settles:
                info["day"] = self._date
            return observation, reward, False, False, info
        info["is_success"] = not self._missed
        if self.scenario.settings.days == 1:
            return observation, reward, True, False, info
        # A learner bootstraps from this observation, so it is one that life would go on from.
        following = min(self._day + 1, len(self.scenario.days) - 1)
        return self._morning(self.scenario.rows[following]), reward, False, True, info

    def action_masks(self) -> BoolArray:
        """Return which of discharge, idle and charge are on offer, for MaskablePPO."""
        self._require_started()
        return self._tables.masks[self._step][self._level].astype(bool)

    def decode(self, observation: Observation) -> Decoded:
        """Return an observation's fields by name, in physical units."""
        return self.scenario.observer.decode(observation)

    def render(self) -> Frame:
        """Show the day so far. Later prices stay hidden."""
        self._require_started()
        left = self._budget.misses_left, self._budget.calls_left
        return self._renderer.render(self.scenario, self._day, self._levels, left)

    def close(self) -> None:
        """Close the window, if one is open."""
        self._renderer.close()

    def _require_started(self) -> None:
        if not self._levels:
            raise ResetNeeded("No day has started. Call reset() first.")
