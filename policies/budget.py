"""Spending a budget of misses: what a miss should cost today, given what is left.

A policy gives up the band on a day when that gains more than the price of a miss. Prices form a
ladder. Each rung is the gain that a given share of past days exceeded, so a policy that may miss on
that share of the days left takes that rung. This is k-search over days.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from battery_env.arrays import AnyArray, FloatArray, IntArray
from battery_env.market.scale import price_scale
from battery_env.prices.days import split_indices
from battery_env.scenario import Scenario
from battery_env.scenario.rewards import swings
from policies.base import Wrapper
from policies.grid import planning_grid
from policies.planning import solve

ODDS = (4.0, 2.0, 1.35, 1.0, 0.7, 0.4, 0.15)
"""The rungs' odds of a miss, as multiples of epsilon's."""
LATEST_DAYS = 730


def learning_days(scenario: Scenario, budget: bool) -> Scenario:
    """Return the training days. Under a budget nothing is tuned, so the calibration days join."""
    if not budget:
        return scenario.replace(split="train")
    dates, cut = scenario.all_days.dates, scenario.settings
    test = split_indices(dates, "test", cut.shuffle_seed, cut.split_dates)
    days = np.setdiff1d(np.arange(len(dates)), test)
    if not len(days):
        return scenario.replace(split="train")  # which says why there are none
    return scenario.replace(split="all").part(days)


def hindsight_gains(days: Scenario) -> FloatArray:
    """Return (days,) what a clairvoyant would have gained by missing on each day."""
    lattice, values = days.lattice.at_full_power, []
    for in_band in (False, True):
        grid = planning_grid(lattice, in_band)
        nothing = np.zeros((len(grid), len(days.days)))
        value = solve(grid, days.days.prices, days.start_step, nothing, settle=1)[0]
        values.append(value[np.abs(grid.points - days.initial_levels[0]).argmin()])
    return np.asarray(np.maximum(values[0] - values[1], 0))


def ladder_rates(epsilon: float) -> FloatArray:
    """Return the miss rates of the rungs between 1 and 0, falling."""
    odds = np.array(ODDS) * (epsilon or 0.1) / (1 - epsilon)
    return np.asarray(odds / (1 + odds))


@dataclass(frozen=True, eq=False)
class Ladder:
    """Prices of a miss, from 0 up to infinity, and the share of days that miss at each.

    Attributes:
        prices: (rungs,) in the `unit` of the day.
        rates: (rungs,) falling from 1 to 0.
        usual_scale: the median price scale of the days that it was fitted on.
    """

    prices: FloatArray
    rates: FloatArray
    usual_scale: float

    @classmethod
    def of(cls, prices: ArrayLike, epsilon: float, usual_scale: float) -> "Ladder":
        """Return the ladder that has these prices at `ladder_rates`."""
        return cls(np.r_[0, prices, np.inf], np.r_[1, ladder_rates(epsilon), 0], usual_scale)

    @classmethod
    def fit(cls, days: Scenario) -> "Ladder":
        """Place the rungs by what misses would have gained on the latest of these days."""
        latest, epsilon = days.part(np.arange(len(days.days))[-LATEST_DAYS:]), days.settings.epsilon
        empty = cls.of([], epsilon, float(np.median(price_scale(latest.forecast))))
        gains = hindsight_gains(latest) / empty.unit(latest.forecast)
        return cls.of(np.quantile(gains, 1 - ladder_rates(epsilon)), epsilon, empty.usual_scale)

    def unit(self, forecast: FloatArray) -> FloatArray:
        """Return (days,) the money in one unit of `prices`, for (days, hours) forecasts.

        In a steady market, a miss should cost about the same money on every day, so that none is
        wasted on a calm one. But if prices rise for good, the unit must rise with them.
        """
        return np.asarray(np.sqrt(swings(forecast) * price_scale(forecast).clip(self.usual_scale)))

    def rung(self, misses_left: float, days_left: int) -> int:
        """Return the rung whose rate is nearest to the share of the days left that may miss."""
        if misses_left <= 0:
            return len(self.rates) - 1
        if misses_left >= days_left:
            return 0
        return 1 + int(np.abs(np.log(self.rates[1:-1] * days_left / misses_left)).argmin())


class Paced:
    """A built-in policy that puts a price on a miss, if it has a `ladder`.

    Attributes:
        rung: the one that it plays on. An evaluator may set one for each row of a batch.
        spends: whether `pace` moves it.
        plans_each_rung: whether its memory grows with the rungs, so that batches must shrink.
    """

    ladder: Ladder | None = None
    rung: int | IntArray = 0
    spends = False
    plans_each_rung = False

    def climb(self, ladder: Ladder, epsilon: float) -> None:
        """Take this ladder, and stand on epsilon's rung until `pace` says otherwise."""
        self.ladder, self.rung, self.spends = ladder, ladder.rung(epsilon, 1), True

    def pace(self, misses_left: int, days_left: int) -> None:
        """Choose the price of a miss for the coming day, which `days_left` includes."""
        if self.ladder is not None and self.spends:
            self.rung = self.ladder.rung(misses_left, days_left)

    def give_up_misses(self) -> None:
        """Stand for good on the last rung, whose price no miss can pay."""
        self.spends, self.rung = False, -1

    def miss_prices(self, forecast: FloatArray) -> FloatArray:
        """Return (batch,) what a miss costs on days with these hourly forecasts."""
        if self.ladder is None:
            return np.full(len(forecast), np.inf)
        return np.asarray(self.ladder.prices[self.rung] * self.ladder.unit(forecast))


def paced_part(policy: object) -> Paced | None:
    """Return the policy, or the one inside its wrappers, that spends misses."""
    while not (isinstance(policy, Paced) and policy.spends):
        if not isinstance(policy, Wrapper):
            return None
        policy = policy.policy
    return policy


@contextmanager
def on_every_rung(policy: object, days: int, budget: bool) -> Iterator[int]:
    """Yield in how many neighbouring rows a batch should play each of its days.

    Under a budget, those stand on each rung in turn. With no ladder there are two rows: one for
    while misses are left, and one for after.
    """
    paced = paced_part(policy) if budget else None
    if paced is None or paced.ladder is None:
        yield 1 + budget
        return
    usual, rungs = paced.rung, len(paced.ladder.prices)
    paced.rung = np.tile(np.arange(rungs), days)
    try:
        yield rungs
    finally:
        paced.rung = usual


def distinct_rows(*columns: AnyArray) -> tuple[IntArray, IntArray]:
    """Return the rows that differ from the one before, and for each row its place among those.

    A day is played on all rungs at once, in neighbouring rows that can share their forecasts.
    """
    new = np.zeros(len(columns[0]), dtype=bool)
    new[0] = True
    for each in columns:
        new[1:] |= (each[1:] != each[:-1]).any(axis=1)
    return np.flatnonzero(new), new.cumsum() - 1
