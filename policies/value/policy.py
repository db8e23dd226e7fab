"""The policy that trades wherever the price beats the learned value of stored energy."""

import numpy as np

from battery_env.arrays import FloatArray, IntArray
from battery_env.errors import whole_number
from battery_env.scenario import Scenario
from policies.base import BasePolicy, View
from policies.budget import Ladder, Paced, distinct_rows, learning_days
from policies.grid import Grid
from policies.planning import NEARLY, best_action, keep_or_give_up
from policies.seen_days import digests_of
from policies.value.fitting import Samples, fit
from policies.value.hindsight import worth_of_knots
from policies.value.promise import PromiseCost
from policies.value.signs import Signs

KNOTS = 13


class Value(Paced, BasePolicy):
    """Learns, from the training days, what one more MWh is worth at each SoC.

    It takes the action of the most cash plus value among those that keep every target in reach.

    Args:
        carry_over: value energy at midnight by the next day, and not by the settlement.
        budget: learn the value without the promise, and apart from it what the promise costs. It
            then gives up the band where that gains more than the price of a miss.
    """

    def __init__(
        self, scenario: Scenario, seed: int = 0, *, carry_over: bool = False, budget: bool = False
    ) -> None:
        super().__init__(scenario)
        self._grids = Grid(self.lattice, knots=KNOTS), Grid(self.lattice, False, KNOTS)
        self._lag, self._per_hour = scenario.settings.price_lag, round(1 / scenario.step_hours)
        self._carries = carry_over or scenario.settings.days > 1
        seed, training = whole_number("seed", seed, 0), learning_days(scenario, budget)
        self.seen_days = frozenset(digests_of(scenario, budget))
        self._signs = Signs(training)
        self.memory_size = 1 + self._signs.memory_size
        # A fee can dwarf the day's swing, so the networks learn only what it leaves open.
        fees = self._grids[0].closing_fees() * (not self._carries)
        self._offsets = np.append(fees, 0).astype(np.float32)
        samples = Samples(training.redrawn(seed), self._signs, self._offsets)
        self._networks = fit(samples, self._grids[budget], self._carries, seed)
        if budget:
            self.climb(Ladder.fit(training), scenario.settings.epsilon)
            self._promise = PromiseCost(self._grids, samples, self._networks, seed)
        else:
            self.offered = self.lattice.safe

    def act(self, view: View, memory: FloatArray) -> IntArray:
        step, hourly, remembered = view.step, view.forecast[:, :: self._per_hour], memory[:, 1:]
        self._signs.remember(step, view.price, view.forecast, remembered)
        rows, back = distinct_rows(hourly, remembered)
        forecast = view.forecast[rows]
        inputs, anchor, spread = reading = self._signs.read(step, forecast, remembered[rows])
        believed = (
            anchor[:, None] + spread[:, None] * self._networks.predict(inputs) + self._offsets
        )
        settles = step == self.lattice.steps - 1 and not self._carries
        future = worth_of_knots(self._grids[0], believed[:, :-1]) * (not settles)
        price, settle = believed[back, -1] if self._lag else view.price, NEARLY * settles
        if self.ladder is None:
            return best_action(
                self._grids[0], step, view.level, price, future[:, back], None, settle
            )
        kept = future - self._promise.at(step, reading, believed, forecast)
        futures, costs = (kept[:, back], future[:, back]), self.miss_prices(hourly)
        return keep_or_give_up(
            self._grids, step, view.level, price, futures, costs, memory[:, 0], settle
        )
