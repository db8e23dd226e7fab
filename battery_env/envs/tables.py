"""A scenario laid out for quick look-up: as arrays for the batch, as lists for the single env."""

import copy
from array import array
from collections.abc import Sequence, Sized
from operator import index
from typing import Any

import numpy as np

from battery_env.arrays import ActionMask, BoolArray, FloatArray, IntArray
from battery_env.battery.lattice import Moves
from battery_env.battery.settlement import settlement_rates
from battery_env.scenario import Scenario
from battery_env.scenario.actions import Shares
from battery_env.scenario.bids import Bids
from battery_env.scenario.game import Referee, calls_ahead, money_per_reward
from battery_env.scenario.mixture import Mixture
from battery_env.scenario.rewards import factors

# All that one action at one level leads to, in 32 bytes, which NumPy takes in one quick pass.
_OUTCOME = np.dtype(
    [("level", "i8"), ("sold", "f8"), ("soc", "f8"), ("shown_soc", "f4"), ("mask", "i1", 4)]
)


class FlatTables:
    """The batch's tables, in which each look-up is one `take`.

    The days and the levels of a mixture's scenarios are numbered through, one after the other.
    Those of the settled reward exist only with `settles`, and `referee` in a `season`.

    Attributes:
        first_day, first_level, first_initial: (scenarios + 1,) where each scenario's begin.
        markets: the scenarios whose prices and forecasts no earlier one has.
        prices, shown_prices, prices_as_actions: (steps + 1, their days). The last is for `bids`.
        stock_shares, stock_costs: the `settlement_rates`: at 2 x scenario for a gain, and at one
            less for a loss. They are None where they change nothing.
        outcomes, wear: by move, which is kind offset + level x `actions` + action.
        kind_offsets: (steps + 1,); None where all steps have the same moves.
        misses, lost, safe, due, charged: by node, which is step x levels + level.
        calm_steps: (steps + 1,) the steps from there to the next eventful one; 0 at the day's end.
    """

    def __init__(self, mixture: Mixture, settles: bool, season: bool, watches: bool) -> None:
        """If it `watches`, a step that can make a miss certain is eventful."""
        self._lay_out_days(mixture)
        self._lay_out_moves(mixture)
        lattices, last = [each.lattice for each in mixture], mixture[0].steps
        self.misses = np.hstack([each.misses for each in lattices]).ravel()
        self.lost = np.hstack([each.lost for each in lattices]).ravel()
        # Padded to four bytes, a mask is taken three times as fast.
        safe = np.hstack([each.at_full_power.safe for each in lattices]).reshape(-1, 3)
        self.safe = np.pad(safe, [(0, 0), (0, 1)]).astype(np.int8, order="C")
        events = np.unique([last, *(step for each in lattices for step in each.target.steps)])
        if settles:
            self.factors = np.concatenate([_factors(each, season) for each in mixture])
            rates = np.array([settlement_rates(each.battery) for each in lattices])[..., ::-1]
            shares, costs = (np.roll(rates[:, n], -1).ravel() for n in (0, 1))
            free = all(each.battery.trades_freely for each in lattices)
            self.stock_shares = None if free else shares
            self.stock_costs = costs if costs.any() else None
        if season:
            self.referee = Referee.of_all(mixture)
            events = np.union1d(events, np.flatnonzero(self.referee.overruled) + 1)
        elif settles:
            owed = [each.fines_ahead() for each in mixture]
            self.due = np.hstack([each.due for each in owed]).ravel()
            self.charged = np.hstack([each.charged for each in owed]).ravel()
            events = np.union1d(events, np.flatnonzero(self.due) // self.levels)
        if watches:
            events = np.union1d(events, np.flatnonzero(self.lost) // self.levels)
        steps = np.arange(last + 1)
        upcoming = np.minimum(np.searchsorted(events, steps, side="right"), len(events) - 1)
        self.calm_steps = events[upcoming] - steps

    def _lay_out_days(self, mixture: Mixture) -> None:
        own = mixture[0].settings
        self.first_day = _starts([each.days for each in mixture])
        sharing = [_first_on_its_market(each, mixture) for each in mixture]
        self.markets = sorted(set(sharing))
        markets = [mixture[place] for place in self.markets]
        self.prices = self.shown_prices = _by_step([each.days.prices for each in markets])
        if own.price_lag:
            self.shown_prices = _by_step([each.shown_prices for each in markets])
        if own.bids:
            self.prices_as_actions = _by_step([each.prices_as_actions for each in markets])
        dates = np.concatenate([each.days.dates for each in mixture])
        distinct, which = np.unique(dates, return_inverse=True)
        self.dates = distinct.astype(str).astype(object)[which]
        called = np.concatenate([each.called for each in mixture])
        self.called = None if called.all() else called
        scenario = np.arange(len(mixture)).repeat(np.diff(self.first_day))
        firsts = _starts([each.days for each in markets])[np.searchsorted(self.markets, sharing)]
        self._market_day = np.arange(len(called)) + (firsts - self.first_day[:-1])[scenario]
        self._promise = 2 * scenario + called

    def places_of(self, days: IntArray) -> tuple[IntArray, IntArray]:
        """Return each day's place among the `markets`' days, and 2 x its scenario + its call."""
        return self._market_day.take(days), self._promise.take(days)

    def _lay_out_moves(self, mixture: Mixture) -> None:
        lattices = [each.lattice for each in mixture]
        self.first_level = _starts([each.socs for each in lattices])
        self.levels, self.actions = int(self.first_level[-1]), lattices[0].next_level.shape[1]
        self.first_initial = _starts([each.initial_levels for each in mixture])
        self.initial_levels = np.concatenate(
            [each.initial_levels + self.first_level[n] for n, each in enumerate(mixture)]
        )
        own_kinds = np.column_stack([each.kind_of_step for each in lattices])
        kinds, kind_of_step = np.unique(own_kinds, axis=0, return_inverse=True)
        offsets = kind_of_step.ravel() * self.levels * self.actions
        self.kind_offsets = offsets if offsets.any() else None
        moves = [(lattices[n].kinds[own], n) for kind in kinds for n, own in enumerate(kind)]
        after = np.vstack([each.next_level + self.first_level[n] for each, n in moves]).ravel()
        self.outcomes = np.zeros(len(after), _OUTCOME)
        self.outcomes["level"] = after
        self.outcomes["sold"] = np.vstack([each.sold for each, _ in moves]).ravel()
        self.outcomes["soc"] = np.concatenate([each.socs for each in lattices])[after]
        shown = np.concatenate([each.observer.soc_column for each in mixture])
        self.outcomes["shown_soc"] = shown[after]
        allowed = np.vstack([each.at_full_power.allowed for each in lattices])
        self.outcomes["mask"][:, :3] = allowed[after]
        wear = np.vstack([each.wear for each, _ in moves]).ravel()
        self.wear = wear if wear.any() else None

    def __deepcopy__(self, memo: dict[int, object]) -> "FlatTables":
        return self


class PlainTables:
    """The scenario's tables as Python lists, which one step reads faster than arrays."""

    # Slots for what each step reads, since an object that was copied has a slower dict.
    __slots__ = (
        *("__dict__", "as_bought", "as_sold", "due", "first_penalty", "index", "masks"),
        *("moves", "overruled", "read_bid", "season", "settles"),
    )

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
        self.season, self.shaped = bool(scenario.settings.season), scenario.settings.shaped
        self.lost = lattice.lost.tolist()
        self.settles = scenario.settings.reward == "settled" or self.season
        self.overruled = [False] * (scenario.steps + 1)
        if self.settles:
            self.factors: list[float] = _factors(scenario, self.season).tolist()
            self.as_sold, self.as_bought = np.transpose(settlement_rates(lattice.battery)).tolist()
        if self.season:
            self.referee = Referee(scenario)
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


def _first_on_its_market(scenario: Scenario, mixture: Mixture) -> int:
    def market(of: Scenario) -> tuple[FloatArray, ...]:
        return of.days.prices, of.forecast, of.shown_prices

    return next(
        place
        for place, other in enumerate(mixture)
        if other is scenario or all(map(np.array_equal, market(other), market(scenario)))
    )


def _starts(parts: Sequence[Sized]) -> IntArray:
    """Return where each part begins if they follow each other, and where the last one ends."""
    return np.cumsum([0, *map(len, parts)])


def _by_step(tables: Sequence[FloatArray]) -> FloatArray:
    """Join (days, steps) tables as (steps + 1, days). The day's end has the last step's value."""
    return np.pad(np.ascontiguousarray(np.concatenate(tables).T), [(0, 1), (0, 0)], "edge")


def _shared(masks: BoolArray) -> list[list[ActionMask]]:
    """Store each distinct mask once, however many steps and levels share it."""
    bits = np.array([1, 2, 4])
    distinct = [((code & bits) > 0).astype(np.int8) for code in range(8)]
    return [[distinct[code] for code in row] for row in (masks @ bits).tolist()]


def _factors(scenario: Scenario, season: bool) -> FloatArray:
    """Return (days,) the reward for one unit of money."""
    if season and not scenario.settings.shaped:
        return np.full(len(scenario.days), 1 / money_per_reward(scenario))
    return factors(scenario.lattice, scenario.forecast)
