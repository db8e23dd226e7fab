"""Pacing: spreading a violation budget (the misses allowed), or a cap on cycles, over the days.

A policy gives up the band on a day when that gains more than the price of a miss, which is the
chance constraint's Lagrange multiplier. A few multipliers are fitted, each a quantile of what
missing gained on past days, so each has a known miss rate. Every morning, the policy takes the one
whose rate is nearest to the misses left over the days left. This is k-search over days.
"""

import copy
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from battery_env.arrays import AnyArray, FloatArray, IntArray
from battery_env.errors import BatteryEnvError, real_number
from battery_env.market.scale import price_scale
from battery_env.prices.days import split_indices
from battery_env.scenario import Scenario
from battery_env.scenario.rewards import swings
from policies.base import Abilities, BasePolicy
from policies.dp.grid import Grid, planning_grid
from policies.dp.induction import dawn_values
from policies.morning import PerPlay, note

ODDS = (4.0, 2.0, 1.35, 1.0, 0.7, 0.4, 0.15)
"""The target odds of a miss for each multiplier, as multiples of epsilon / (1 - epsilon)."""
LATEST_DAYS = 730
_CHARGES = np.append(0, np.geomspace(0.01, 300, 24))  # wear costs, in median daily price swings


def learning_days(scenario: Scenario, budget: bool) -> Scenario:
    """Return the training days. A `budget` needs no tuning, so it adds the calibration days."""
    if not budget:
        return scenario.replace(split="train")
    dates, cut = scenario.all_days.dates, scenario.settings
    test = split_indices(dates, "test", cut.shuffle_seed, cut.split_dates)
    days = np.setdiff1d(np.arange(len(dates)), test)
    if not len(days):
        return scenario.replace(split="train")  # which says why there are none
    return scenario.replace(split="all").part(days)


def digests_of(scenario: Scenario, calibration: bool = True) -> frozenset[str]:
    """Return the hashes of the training days and, with `calibration`, of the calibration days."""
    cut = scenario.settings.shuffle_seed, scenario.settings.split_dates
    splits = ("train", "calibration") if calibration else ("train",)
    return frozenset().union(*(scenario.all_days.split(s, *cut).day_digests() for s in splits))


def latest_of(days: Scenario) -> Scenario:
    """Return the last `LATEST_DAYS` days, on which multipliers and wear costs are fitted."""
    return days.part(np.arange(len(days.days))[-LATEST_DAYS:])


def hindsight_values(grid: Grid, days: Scenario) -> FloatArray:
    """Return (days,) each day's best value with perfect foresight, from the first initial SoC."""
    value = dawn_values(grid, days.days.prices, days.start_step, settle=1)
    return np.asarray(value[np.abs(grid.points - days.initial_levels[0]).argmin()])


def hindsight_gains(days: Scenario, like: Grid | None = None) -> FloatArray:
    """Return (days,) what ignoring the band would have gained on each day, with perfect foresight.

    It trades at full power, or with the actions and the wear of the grid `like`.
    """
    like = like or planning_grid(days.lattice.at_full_power)
    free, kept = (
        hindsight_values(planning_grid(like.lattice, in_band).with_wear(like.wear), days)
        for in_band in (False, True)
    )
    return np.asarray(np.maximum(free - kept, 0))


def miss_rates(epsilon: float, steepness: float = 1) -> FloatArray:
    """Return the target miss rate of each multiplier. They fall, and the middle one is epsilon."""
    odds = np.array(ODDS) ** steepness * (epsilon or 0.1) / (1 - epsilon)
    return np.asarray(odds / (1 + odds))


@dataclass(frozen=True, eq=False)
class MissPrices:
    """Lagrange multipliers from 0 up to infinity, and the share of days that miss at each.

    Attributes:
        prices: the multipliers. Times the day's `unit`, they are money.
        rates: falling from 1 to 0.
        usual_scale: the median price scale of the days that it was fitted on.
    """

    prices: FloatArray
    rates: FloatArray
    usual_scale: float

    @classmethod
    def of(cls, prices: ArrayLike, epsilon: float, usual_scale: float) -> "MissPrices":
        """Pair these multipliers with `miss_rates`, and add zero and infinity at the ends."""
        return cls(np.r_[0, prices, np.inf], np.r_[1, miss_rates(epsilon), 0], usual_scale)

    @classmethod
    def fit(cls, days: Scenario, like: Grid | None = None) -> "MissPrices":
        """Fit the multipliers as quantiles of `hindsight_gains` on the latest of these days."""
        latest, epsilon = latest_of(days), days.settings.epsilon
        empty = cls.of([], epsilon, float(np.median(price_scale(latest.forecast))))
        gains = hindsight_gains(latest, like) / empty.unit(latest.forecast)
        return cls.of(np.quantile(gains, 1 - miss_rates(epsilon)), epsilon, empty.usual_scale)

    def unit(self, forecast: FloatArray) -> FloatArray:
        """Return (days,) the money in one unit of `prices`, for (days, hours) forecasts.

        In a steady market, a miss should cost about the same money on every day, so that none is
        wasted on a calm one. But if prices rise for good, the unit must rise with them.
        """
        return np.asarray(np.sqrt(swings(forecast) * price_scale(forecast).clip(self.usual_scale)))

    def index_for(self, misses_left: float, days_left: int) -> int:
        """Return the index of the multiplier whose rate is nearest misses_left / days_left."""
        if misses_left <= 0:
            return len(self.rates) - 1
        if misses_left >= days_left:
            return 0
        return 1 + int(np.abs(np.log(self.rates[1:-1] * days_left / misses_left)).argmin())

    def indices_for(self, misses_left: Any, days_left: Any) -> Any:
        """Return `index_for` of two numbers, or of each pair in two arrays."""
        return np.vectorize(cache(self.index_for), [np.int64])(misses_left, days_left)[()]


class Paced:
    """A mixin for built-in policies that choose a multiplier from `miss_prices` each day.

    Attributes:
        price_index: the index of the current multiplier. A batch may have one for each row.
        spends: whether `pace` changes that index.
    """

    miss_prices: MissPrices | None = None
    price_index = PerPlay[int | IntArray](0)
    spends = False

    @property
    def abilities(self) -> Abilities:
        """What evaluators need to know of it."""
        others: Abilities = super().abilities  # type: ignore[misc]
        return replace(others, miss_prices=self.miss_prices if self.spends else None)

    def start_pacing(self, miss_prices: MissPrices, epsilon: float) -> None:
        """Start at the multiplier whose miss rate is epsilon. `pace` changes it before each day."""
        self.miss_prices, self.spends = miss_prices, True
        self.price_index = miss_prices.index_for(epsilon, 1)

    def pace(self, misses_left: int, days_left: int) -> None:
        """Choose the multiplier for the coming day, which `days_left` includes."""
        if self.miss_prices is not None and self.spends:
            note(self, price_index=self.miss_prices.indices_for(misses_left, days_left))

    def price_indices(self, budget: IntArray | None, called: Any = True) -> Any:
        """Return each row's multiplier index: from its observed `budget`, or else `price_index`.

        On a day that is not `called`, a miss is free.
        """
        if budget is not None and self.miss_prices is not None and self.spends:
            return self.miss_prices.indices_for(*budget.T) * called
        return self.price_index * called

    def never_missing(self) -> "Paced":
        """Return a copy whose multiplier stays infinite, for use behind a shield."""
        twin = copy.copy(self)
        twin.spends, twin.price_index = False, -1
        return twin

    def price_of_a_miss(
        self, forecast: FloatArray, budget: IntArray | None, called: Any = True
    ) -> FloatArray:
        """Return (batch,) what a miss costs on days with these hourly forecasts."""
        if (table := self.miss_prices) is None:
            return np.full(len(forecast), np.inf)
        return np.asarray(table.prices[self.price_indices(budget, called)] * table.unit(forecast))


def distinct_rows(*columns: AnyArray) -> tuple[IntArray, IntArray]:
    """Return the indices of rows that differ from the one before, and the inverse mapping.

    A day is played at every multiplier in neighbouring rows, which can then share one plan.
    """
    new = np.zeros(len(columns[0]), dtype=bool)
    new[0] = True
    for each in columns:
        new[1:] |= (each[1:] != each[:-1]).any(axis=1)
    return np.flatnonzero(new), new.cumsum() - 1


class CycleCapped(BasePolicy):
    """A policy that plans on `grids`, and can cap its mean cycles a day at `max_cycles`.

    It adds a wear cost to each MWh cycled, so it skips the trades that earn the least. Planning
    past days with hindsight shows how many cycles each cost leads to. Before each day, it picks the
    cost that matches the cycles left per day.
    """

    grids = PerPlay[list[Grid]]()
    max_cycles: float | None = None

    @property
    def abilities(self) -> Abilities:
        return replace(super().abilities, max_cycles=self.max_cycles)

    def cap_cycles(self, max_cycles: float | None) -> None:
        """Fit how the cycles depend on the wear cost, and start at the cost for `max_cycles`."""
        if max_cycles is None:
            return
        if real_number("max_cycles", max_cycles) <= 0:
            raise BatteryEnvError(
                f"`max_cycles` is the cycles in a mean day, above 0, such as 1; not {max_cycles:g}."
            )
        days, grid = latest_of(learning_days(self.scenario, True)), planning_grid(self.lattice)
        charges = _CHARGES * np.median(swings(days.forecast))
        values = [hindsight_values(grid.with_wear(each), days).mean() for each in charges]
        low, high = self.scenario.usable_range
        # The value's slope in the wear cost is minus the MWh cycled.
        cycles = -np.diff(values) / np.diff(charges) / (high - low or 1.0)
        self._cycles = np.minimum.accumulate(cycles)[::-1]
        self._charges = np.sqrt(charges[:-1] * charges[1:])[::-1]
        self.max_cycles = float(max_cycles)
        self.seen_days |= digests_of(self.scenario)
        self.grids = self._grids_for(self.max_cycles)

    def pace_cycles(self, cycles_left: float, days_left: int) -> None:
        """Choose the wear cost for the coming day, which `days_left` includes."""
        note(self, grids=self._grids_for(cycles_left / days_left))

    def _grids_for(self, cycles_a_day: float) -> list[Grid]:
        wear = float(np.interp(cycles_a_day, self._cycles, self._charges))
        return [grid.with_wear(wear) for grid in self.grids]
