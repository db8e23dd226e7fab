"""Trying rules for the price of a miss, quickly: a planner plays each day once at many prices."""

from collections.abc import Callable

import numpy as np

from baselines.scoring.oracle import oracle
from baselines.scoring.rollout import at_every_miss_price
from battery_env.arrays import FloatArray
from battery_env.errors import BatteryEnvError
from battery_env.scenario import Scenario
from battery_env.scenario.game import Budget, misses_allowed, span_of
from policies import MPC
from policies.planners.pacing import MissPrices, hindsight_gains, learning_days

_PRICES = 40


class _InMoney(MissPrices):
    def unit(self, forecast: FloatArray) -> FloatArray:
        return np.ones(len(forecast))


class Pacing:
    """`mpc` on a scenario's days under a budget, with a price of a miss that you choose each day.

    Attributes:
        gains: what a miss would have gained in hindsight, on each training and calibration day.
        prices: those that `mpc` has played at. Yours is rounded to the nearest.
        misses_allowed: the budget.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.gains = hindsight_gains(learning_days(scenario, budget=True))
        if not self.gains.any() or span_of(scenario) > 1:
            raise BatteryEnvError(
                "Pacing needs a band that costs something, on days that start afresh."
            )
        self._epsilon = scenario.settings.epsilon
        self.misses_allowed = misses_allowed(len(scenario.days), self._epsilon)
        top = np.quantile(self.gains[self.gains > 0], 0.995)
        self.prices: FloatArray = np.r_[0, np.geomspace(top / 300, top, _PRICES), np.inf]
        planner = MPC(scenario, budget=True)
        planner.miss_prices = _InMoney(self.prices, np.linspace(1, 0, len(self.prices)), 1.0)
        played = at_every_miss_price(planner, scenario)
        self._profits = np.array([each.settled_profits for each in played])
        self._kept = np.array([each.in_band for each in played])
        self._best = oracle(scenario, scenario.settings.epsilon).settled_profits.sum()

    def play(self, pace: Callable[[int, int], float]) -> tuple[float, list[int]]:
        """Return the score and the days that missed, with `pace(misses_left, days_left)`."""
        days, total, missed = self._kept.shape[1], 0.0, list[int]()
        borders = np.r_[(self.prices[:-2] + self.prices[1:-1]) / 2, 2 * self.prices[-2]]
        budget = Budget(days, self._epsilon)
        for day in range(days):
            price = pace(budget.misses_left, budget.days_left) if budget.misses_left else np.inf
            if price is None or not price >= 0:
                raise BatteryEnvError(f"The price of a miss is 0 or more, not {price!r}.")
            index = np.searchsorted(borders, price)
            total += self._profits[index, day]
            budget.close_day(not self._kept[index, day])
            if not self._kept[index, day]:
                missed.append(day)
        return float(total / self._best), missed
