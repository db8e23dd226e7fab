"""Trying rules for the price of a miss, quickly: a planner plays each day once at many prices."""

from collections.abc import Callable

import numpy as np

from baselines.scoring.budget import misses_allowed
from baselines.scoring.oracle import oracle
from baselines.scoring.rollout import on_all_rungs
from battery_env.arrays import FloatArray
from battery_env.errors import BatteryEnvError
from battery_env.scenario import Scenario
from policies import MPC
from policies.budget import Ladder, hindsight_gains, learning_days

_PRICES = 40


class _InMoney(Ladder):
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
        if not self.gains.any() or scenario.scoring(None, None)[0] or scenario.settings.days > 1:
            raise BatteryEnvError(
                "Pacing needs a band that costs something, on days that start afresh."
            )
        self.misses_allowed = misses_allowed(len(scenario.days), scenario.settings.epsilon)
        top = np.quantile(self.gains[self.gains > 0], 0.995)
        self.prices: FloatArray = np.r_[0, np.geomspace(top / 300, top, _PRICES), np.inf]
        planner = MPC(scenario, budget=True)
        planner.ladder = _InMoney(self.prices, np.linspace(1, 0, len(self.prices)), 1.0)
        ways = on_all_rungs(planner, scenario)
        self._profits = np.array([each.settled_profits for each in ways])
        self._kept = np.array([each.in_band for each in ways])
        self._best = oracle(scenario, scenario.settings.epsilon).settled_profits.sum()

    def play(self, pace: Callable[[int, int], float]) -> tuple[float, list[int]]:
        """Return the score and the days that missed, with `pace(misses_left, days_left)`."""
        days, total, missed = self._kept.shape[1], 0.0, list[int]()
        borders = np.r_[(self.prices[:-2] + self.prices[1:-1]) / 2, 2 * self.prices[-2]]
        for day in range(days):
            left = self.misses_allowed - len(missed)
            price = pace(left, days - day) if left else np.inf
            if price is None or not price >= 0:
                raise BatteryEnvError(f"The price of a miss is 0 or more, not {price!r}.")
            rung = np.searchsorted(borders, price)
            total += self._profits[rung, day]
            missed += [day] * (not self._kept[rung, day])
        return float(total / self._best), missed
