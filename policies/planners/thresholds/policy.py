"""The policy that trades at the thresholds which its networks give."""

from collections.abc import Mapping

import numpy as np

from battery_env.arrays import AnyArray, FloatArray, IntArray
from battery_env.battery.model import IDLE
from battery_env.scenario import Scenario
from policies.base import BasePolicy, View
from policies.dp.induction import choose
from policies.planners.pacing import MissPrices, Paced, distinct_rows
from policies.planners.planner import best_bid
from policies.planners.thresholds import worth
from policies.planners.thresholds.features import ThresholdFeatures

LAYERS = 3


class Thresholds(Paced, BasePolicy):
    """Buys under a learned threshold and sells above another. Both depend on the SoC.

    Args:
        model: the trained weights and other arrays, by name.
    """

    follows_the_day = True

    def __init__(self, scenario: Scenario, model: Mapping[str, AnyArray]) -> None:
        super().__init__(scenario)
        self._features = ThresholdFeatures(scenario, model)
        self._layers = [(model[f"weights{n}"], model[f"biases{n}"]) for n in range(LAYERS)]
        self._settles, self.memory_size = bool(model["settles"]), 1 + self._features.memory_size
        if self.lattice.misses.any():
            prices = MissPrices(model["miss_prices"], model["miss_rates"], float(model["scale"]))
            self.start_pacing(prices, scenario.settings.epsilon)
            self.price_index = int(model.get("price_index", -1))

    def act(self, view: View, memory: FloatArray) -> IntArray:
        return choose(self._values(view, memory)[0], IDLE)[1].astype(np.int64)

    def bid(self, view: View, memory: FloatArray) -> FloatArray:
        values, price, sold = self._values(view, memory)
        return best_bid(values[..., None], price[:, None], np.ones(1), sold)

    def _values(self, view: View, memory: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return (3, batch) each action's value, the price that it assumes, and the MWh sold."""
        step, lattice, features = view.step, self.lattice, self._features
        missed, remembered = memory[:, 0], memory[:, 1:]
        missed += lattice.misses[step, view.level]
        features.remember(step, view.price, view.forecast, remembered)
        if signals := [view.signals[name][:, :: self.per_hour] for name in self.scenario.signals]:
            remembered[:, features.signal_columns] = np.hstack(signals)
        rows, back = distinct_rows(hourly := view.forecast[:, :: self.per_hour], remembered)
        reading = features.read(step, view.forecast[rows], remembered[rows])
        inputs, anchor, spread = (each[back] for each in reading)
        miss_price = self.price_of_a_miss(hourly, view.budget, view.called)
        outputs = self._outputs(worth.with_miss_price(inputs, miss_price, spread, lattice))

        price, may_miss = anchor if features.blind else view.price, np.isfinite(miss_price)
        battery = worth.battery_terms(lattice, step, view.level, missed > 0, self._settles)
        market = worth.market_terms(
            outputs, anchor, spread, price, np.where(may_miss, miss_price, 0)
        )
        offered = lattice.allowed[view.level].T & (may_miss | (battery[..., worth.MISS] == 0))
        values = np.where(offered, np.einsum("art,rt->ar", battery, market), -np.inf)
        return values, price, battery[..., worth.PRICE]

    def _outputs(self, inputs: AnyArray) -> FloatArray:
        """Return (batch, outputs) the mean over the networks, whose activation is SiLU."""
        for weights, biases in self._layers[:-1]:
            inputs = inputs @ weights + biases
            inputs *= (1 + np.tanh(inputs / 2)) / 2
        weights, biases = self._layers[-1]
        return np.asarray((inputs @ weights + biases).mean(axis=0), dtype=np.float64)
