"""A scenario laid out for quick look-up: as arrays for the batch, as lists for the single env."""

import copy
from array import array
from operator import index
from typing import Any

import numpy as np

from battery_env.arrays import ActionMask, BoolArray, FloatArray
from battery_env.battery.lattice import Moves
from battery_env.battery.settlement import settlement_rates
from battery_env.scenario import Scenario
from battery_env.scenario.actions import Shares
from battery_env.scenario.bids import Bids
from battery_env.scenario.game import Referee, calls_ahead, money_per_reward
from battery_env.scenario.rewards import factors

# All that one action at one level leads to, in 32 bytes, which NumPy takes in one quick pass.
_OUTCOME = np.dtype(
    [("level", "i8"), ("sold", "f8"), ("soc", "f8"), ("shown_soc", "f4"), ("mask", "i1", 4)]
)


class FlatTables:
    """The batch's tables, in which each look-up is one `take`.

    Those of the settled reward exist only with `settles`, and `referee` and `lost` in a `season`.

    Attributes:
        prices, shown_prices, prices_as_actions: (steps + 1, days). The last is for `bids` alone.
        stock_shares, stock_costs: the `settlement_rates`; None where they change nothing.
        outcomes, wear: by move, which is kind offset + level x `actions` + action.
        kind_offsets: (steps + 1,); None where all steps have the same moves.
        misses, lost, safe: by node, which is step x levels + level.
        calm_steps: (steps + 1,) the steps from there to the next eventful one; 0 at the day's end.
    """

    def __init__(self, scenario: Scenario, settles: bool, season: bool = False) -> None:
        lattice, steps = scenario.lattice, np.arange(scenario.steps + 1)
        by_step = np.ascontiguousarray(scenario.days.prices.T)
        self.prices: FloatArray = np.pad(by_step, [(0, 1), (0, 0)], "edge")
        lagged = scenario.settings.price_lag
        self.shown_prices = np.ascontiguousarray(scenario.shown_prices.T) if lagged else self.prices
        if scenario.settings.bids:
            as_actions = np.ascontiguousarray(scenario.prices_as_actions.T)
            self.prices_as_actions: FloatArray = np.pad(as_actions, [(0, 1), (0, 0)], "edge")
        self.dates = scenario.days.dates.astype(str).astype(object)

        self.actions = lattice.next_level.shape[1]
        offsets = lattice.kind_of_step * lattice.next_level.size
        self.kind_offsets = offsets if offsets.any() else None
        after = np.ravel([moves.next_level for moves in lattice.kinds])
        self.outcomes = np.zeros(len(after), _OUTCOME)
        self.outcomes["level"] = after
        self.outcomes["sold"] = np.ravel([moves.sold for moves in lattice.kinds])
        self.outcomes["soc"] = lattice.socs[after]
        self.outcomes["shown_soc"] = scenario.observer.soc_column[after]
        self.outcomes["mask"][:, :3] = lattice.at_full_power.allowed[after]
        wear = np.ravel([moves.wear for moves in lattice.kinds])
        self.wear = wear if wear.any() else None

        self.misses = lattice.misses.ravel()
        self.called = None if scenario.called.all() else scenario.called
        # Padded to four bytes, a mask is taken three times as fast.
        safe = lattice.at_full_power.safe.reshape(-1, 3)
        self.safe = np.pad(safe, [(0, 0), (0, 1)]).astype(np.int8, order="C")
        events = np.union1d(lattice.target.steps, [scenario.steps])
        if settles:
            self.factors = _factors(scenario, season)
            shares, costs = settlement_rates(lattice.battery)
            self.stock_shares = None if lattice.battery.trades_freely else shares
            self.stock_costs = costs if costs.any() else None
        if season:
            self.referee, self.lost = Referee(scenario), lattice.lost.ravel()
            events = np.union1d(events, np.flatnonzero(self.referee.overruled) + 1)
            events = np.union1d(events, np.flatnonzero(lattice.lost.any(axis=1)))
        elif settles:
            self.penalties_ahead = scenario.fines_ahead()
            events = np.union1d(events, np.flatnonzero(self.penalties_ahead.due.any(axis=1)))
        upcoming = np.minimum(np.searchsorted(events, steps, side="right"), len(events) - 1)
        self.calm_steps = events[upcoming] - steps

    def __deepcopy__(self, memo: dict[int, object]) -> "FlatTables":
        return self


class PlainTables:
    """The scenario's tables as Python lists, which one step reads faster than arrays."""

    def __init__(self, scenario: Scenario) -> None:
        lattice = scenario.lattice
        self.socs: list[float] = lattice.socs.tolist()
        self.shown_socs: list[float] = scenario.observer.soc_column.tolist()
        self.in_band: list[bool] = lattice.in_band.tolist()
        self.due: list[bool] = lattice.due.tolist()
        self.initial_levels: list[int] = scenario.initial_levels.tolist()
        self.dates: list[str] = scenario.days.dates.astype(str).tolist()
        self.first_days, self.episode_days = scenario.first_days, scenario.episode_days
        self.called: list[bool] = scenario.called.tolist()
        self.calls_ahead: list[int] = calls_ahead(scenario, self.episode_days).tolist()
        self.index = scenario.actions.index if isinstance(scenario.actions, Shares) else index
        self.read_bid = scenario.actions.read_one if isinstance(scenario.actions, Bids) else None
        self.masks = _shared(scenario.masks)
        kinds = [self._outcomes(scenario, moves) for moves in lattice.kinds]
        self.moves = [kinds[kind] for kind in lattice.kind_of_step]
        self.season = bool(scenario.settings.season)
        self.settles = scenario.settings.reward == "settled" or self.season
        self.overruled = [False] * (scenario.steps + 1)
        if self.settles:
            self.factors: list[float] = _factors(scenario, self.season).tolist()
            self.as_sold, self.as_bought = np.transpose(settlement_rates(lattice.battery)).tolist()
        if self.season:
            self.referee, self.lost = Referee(scenario), lattice.lost.tolist()
            self.overruled = self.referee.overruled.tolist()
            self.first_penalty = scenario.steps + 1  # never
        elif self.settles:
            owed = scenario.fines_ahead()
            self.first_penalty = int(owed.due.any(axis=1).argmax())
            self.penalties_due = [array("d", row) for row in owed.due]
            self.penalties_charged = [array("d", row) for row in owed.charged]
        self.by_call = self._without_the_band(scenario), self

    def _without_the_band(self, scenario: Scenario) -> "PlainTables":
        """Return the tables of a day that is not called."""
        free, moments = copy.copy(self), scenario.steps + 1
        free.due, free.lost = [False] * moments, [[False] * len(self.socs)] * moments
        free.masks = _shared(scenario.lattice.at_full_power.allowed[None]) * moments
        free.first_penalty = moments
        return free

    @staticmethod
    def _outcomes(scenario: Scenario, moves: Moves) -> list[dict[int, tuple[Any, ...]]]:
        """Return for each level, by action: the next level, sold, wear, SoC, and SoC as shown."""
        after = moves.next_level
        socs, shown = scenario.lattice.socs[after], scenario.observer.soc_column[after]
        tables = [table.tolist() for table in (after, moves.sold, moves.wear, socs, shown)]
        return [
            dict(enumerate(zip(*rows, strict=True), scenario.first_action))
            for rows in zip(*tables, strict=True)
        ]

    def __deepcopy__(self, memo: dict[int, object]) -> "PlainTables":
        return self


def _shared(masks: BoolArray) -> list[list[ActionMask]]:
    """Store each distinct mask once, however many steps and levels share it."""
    bits = np.array([1, 2, 4])
    distinct = [((code & bits) > 0).astype(np.int8) for code in range(8)]
    return [[distinct[code] for code in row] for row in (masks @ bits).tolist()]


def _factors(scenario: Scenario, season: bool) -> FloatArray:
    """Return (days,) the reward for one unit of money."""
    if season:
        return np.full(len(scenario.days), 1 / money_per_reward(scenario))
    return factors(scenario.lattice, scenario.forecast)
