"""The policy that trades wherever the price beats the learned value of stored energy."""

import numpy as np

from battery_env.arrays import FloatArray
from battery_env.errors import whole_number
from battery_env.scenario import Scenario
from policies.base import View
from policies.dp.grid import Grid
from policies.dp.induction import NEARLY
from policies.planners.forecast_errors import warn_of_a_short_history
from policies.planners.pacing import digests_of, distinct_rows, learning_days
from policies.planners.planner import FutureValues, Planner
from policies.planners.redrawing import redrawn
from policies.planners.value.features import Features
from policies.planners.value.fitting import Samples, fit, worth_of_points
from policies.planners.value.promise import PromiseCost

POINTS = 13
_CASES = np.array([-2.0, -0.8, -0.3, 0.0, 0.3, 0.8, 2.0, 6.0])  # a bid's prices, in spreads


class Value(Planner):
    """Fitted value function: learns from the training days what one more MWh is worth at each SoC.

    Dynamic programming finds that value in hindsight, for 12 slices of SoC. A few small networks
    learn to predict it from today's forecast errors, the forecast ahead and the time, with recent
    days weighing most. Five rounds of policy iteration then correct them. It needs no torch.

    Among the actions that keep the band reachable, it takes the highest cash plus future value.
    With `bids`, it learns the value given the step's own price, and evaluates it at a few prices.

    Args:
        carry_over: value energy at midnight by its use the next day, not at the day's last price.
        budget: learn the value without the band and, separately, the cost of keeping it. It then
            gives up the band if that gains more than the price of a miss (a Lagrange multiplier).
        max_cycles: a cap on its mean cycles a day.
    """

    any_power = True

    def __init__(
        self,
        scenario: Scenario,
        seed: int = 0,
        *,
        carry_over: bool = False,
        budget: bool = False,
        max_cycles: float | None = None,
    ) -> None:
        super().__init__(scenario)
        self.grids = [Grid(self.lattice, points=POINTS)]
        self.cap_cycles(max_cycles)
        self.plan_for_misses(budget)
        self._carries_over = carry_over or scenario.settings.days > 1
        # Real-time markets change from year to year, so at fine steps the latest days count most.
        latest_too = budget or self.per_hour > 1
        seed, training = whole_number("seed", seed, 0), learning_days(scenario, latest_too)
        self.seen_days |= digests_of(scenario, latest_too)
        warn_of_a_short_history(scenario.size_of("train"))
        self._features = Features(training)
        self.memory_size = 1 + self._features.memory_size
        # A fee can dwarf the day's price swing, so it is subtracted from the networks' targets.
        self._offsets = np.zeros(len(self.grids[0]), dtype=np.float32)
        if not self._carries_over:
            self._offsets[:-1] = self.grids[0].closing_fees()
        samples = Samples(redrawn(training, seed), self._features, self._offsets)
        self._networks = fit(samples, self.grids[-1], self._carries_over, seed)
        if self.miss_prices is not None:
            self._promise = PromiseCost(self.grids, samples, self._networks, seed)

    def look_ahead(self, view: View, memory: FloatArray) -> FutureValues:
        step = view.step
        self._features.remember(step, view.price, view.forecast, memory)
        rows, back = distinct_rows(view.forecast[:, :: self.per_hour], memory)
        forecast, remembered, chances = view.forecast[rows], memory[rows], np.ones(1)
        if self._features.supposes:
            anchor, spread = self._features.frame(step, forecast, remembered)
            prices, chances = anchor[:, None] + spread[:, None] * _CASES, (1 + _CASES**2) ** -1.0
            forecast, remembered = (
                each.repeat(len(_CASES), axis=0) for each in (forecast, remembered)
            )
            remembered = self._features.supposing(step, prices.ravel(), forecast, remembered)
        inputs, anchor, spread = reading = self._features.read(step, forecast, remembered)
        believed = (
            anchor[:, None] + spread[:, None] * self._networks.predict(inputs) + self._offsets
        )
        settles = step == self.lattice.steps - 1 and not self._carries_over
        futures = [worth_of_points(self.grids[0], believed[:, :-1]) * (not settles)]
        if self.miss_prices is not None:
            futures.insert(0, futures[0] - self._promise.at(step, reading, believed, forecast))
        if not self._features.supposes:
            prices = (believed[:, -1] if self._features.blind else view.price[rows])[:, None]
        futures = [each.reshape(len(each), len(rows), -1)[:, back] for each in futures]
        return FutureValues(prices[back], futures, chances, settle=NEARLY * settles)
