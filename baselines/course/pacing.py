"""Trying rules for the price of a miss, quickly: a planner plays each day once at many prices."""

from collections.abc import Callable

import numpy as np

from baselines.scoring.oracle import oracle
from baselines.scoring.play import at_every_miss_price, mornings
from battery_env.arrays import FloatArray
from battery_env.errors import BatteryEnvError
from battery_env.scenario import Scenario
from battery_env.scenario.game import misses_allowed, span_of
from policies import MPC
from policies.planners.pacing import MissPrices, hindsight_gains, learning_days

_PRICES = 40


class _InMoney(MissPrices):
    def unit(self, forecast: FloatArray) -> FloatArray:
        return np.ones(len(forecast))


class Pacing:
    """Scores your rule for each day's price of a miss (Lagrange multiplier), with `mpc` trading.

    Attributes:
        gains: what a miss would have gained in hindsight, on each training and calibration day.
        prices: the multipliers that `mpc` was run at. Yours is rounded to the nearest.
        misses_allowed: the violation budget.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.gains = hindsight_gains(learning_days(scenario, budget=True))
        if not self.gains.any() or span_of(scenario) > 1:
            raise BatteryEnvError(
                "Pacing needs a band that costs something, on days that start afresh."
            )
        self._scenario = scenario
        self.misses_allowed = misses_allowed(scenario.called.sum(), scenario.settings.epsilon)
        top = np.quantile(self.gains[self.gains > 0], 0.995)
        self.prices: FloatArray = np.r_[0, np.geomspace(top / 300, top, _PRICES), np.inf]
        planner = MPC(scenario, budget=True)
        in_money = _InMoney(self.prices, np.linspace(1, 0, len(self.prices)), 1.0)
        planner.start_pacing(in_money, scenario.settings.epsilon)
        played = at_every_miss_price(planner, scenario)
        self._profits = np.array([each.settled_profits for each in played])
        self._kept = np.array([each.in_band for each in played])
        self._best = oracle(scenario, scenario.settings.epsilon).settled_profits.sum()

    def play(self, pace: Callable[[int, int], float]) -> tuple[float, list[int]]:
        """Return the score and the missed days, if `pace(misses_left, days_left)` prices a miss."""
        total, missed = 0.0, np.zeros(self._kept.shape[1], dtype=bool)
        borders = np.r_[(self.prices[:-2] + self.prices[1:-1]) / 2, 2 * self.prices[-2]]
        for day, left in enumerate(mornings(self._scenario, missed)):
            may_miss = left.misses_left and self._scenario.called[day]
            price = pace(left.misses_left, left.days_left) if may_miss else np.inf
            if price is None or not price >= 0:
                raise BatteryEnvError(f"The price of a miss is 0 or more, not {price!r}.")
            index = np.searchsorted(borders, price)
            total += self._profits[index, day]
            missed[day] = not self._kept[index, day]
        return float(total / self._best), np.flatnonzero(missed).tolist()
