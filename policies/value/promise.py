"""What the promise takes off the value of stored energy, at a given price of a miss.

The value of energy changes abruptly at the band's hour, and at the edge from which the band is just
within reach. A network that is told only the time of day blurs both. So under a budget one network
learns the value without a promise, which is smooth, and this one learns the promise's cost. That is
the regret of the trades that the band forces, and never more than the price of a miss.
"""

import numpy as np

from battery_env.arrays import AnyArray, FloatArray
from battery_env.scenario import Scenario
from battery_env.scenario.rewards import hour_of_power
from policies.budget import Ladder
from policies.grid import Grid
from policies.value.fitting import DAMPING, WILDEST, Samples
from policies.value.hindsight import TRACE, as_believed, worth_of_knots
from policies.value.networks import Networks
from policies.value.signs import Reading

ROUNDS = 3
_NEARNESS = np.array([0.15, 0.5, 1.5, 4.0])  # hours before the band


class PromiseCost:
    """Learns the cost at each knot: its slope on each slice of SoC, and its height in the band."""

    def __init__(
        self,
        grids: tuple[Grid, Grid],
        ladder: Ladder,
        samples: Samples,
        free: Networks,
        seed: int,
    ) -> None:
        days = samples.days
        self._grids, self._start = grids, days.start_step
        lattice = grids[0].lattice
        self._energy, self._targets = hour_of_power(lattice), np.array(lattice.target.steps)
        self._in_band = int(lattice.in_band[grids[0].knots].argmax())
        # An infinite price is read as twice the highest other.
        finite = np.maximum(ladder.prices[1:-1], 1e-3 * ladder.prices[-2] + 1e-9)
        self._lowest, self._highest = finite[0] / 2, 2 * finite[-1]
        if (steps := self._targets[-1] - 1 - self._start) > 0:
            self._fit(days, ladder.unit(days.forecast), samples, free, steps, seed)

    def at(
        self,
        step: int,
        reading: Reading,
        beliefs: AnyArray,
        forecast: FloatArray,
        unit: FloatArray,
        miss_price: FloatArray,
    ) -> FloatArray:
        """Return (knots, batch) the cost once `step` is over. `beliefs` are the free network's."""
        if step + 1 >= self._targets[-1]:
            return np.zeros((len(self._grids[0]), len(unit)))
        price = np.clip(miss_price, self._lowest * unit, self._highest * unit)
        inputs = self._inputs(step, reading, beliefs, forecast, price)
        return self._costs(self._networks.predict(inputs), reading.spread, price)

    def _inputs(
        self,
        step: int,
        reading: Reading,
        beliefs: AnyArray,
        forecast: FloatArray,
        price: FloatArray,
    ) -> AnyArray:
        """Add the time to the band, the forecast on both sides of it, and the price of a miss."""
        lattice, (signs, anchor, spread) = self._grids[0].lattice, reading
        target = self._targets[self._targets > step + 1][0]
        hours = (target - step - 1) * lattice.step_hours
        before, after = (
            forecast[:, step + 1 : target],
            forecast[:, min(target, lattice.steps - 1) :],
        )
        around = [before.mean(axis=1), before.min(axis=1), before[:, -1], after.max(axis=1)]
        gaps = np.column_stack([*around, beliefs[:, :-1:3]]) - anchor[:, None]
        clock = [*(3 * np.exp(-hours / _NEARNESS)), hours / 6]
        added = [
            np.arcsinh(2 * gaps / spread[:, None]),
            2 * np.log(price / (spread * self._energy)),
            np.broadcast_to(clock, (len(price), len(clock))),
        ]
        return np.column_stack([signs, *added]).astype(np.float32)

    def _costs(self, outputs: AnyArray, spread: AnyArray, price: FloatArray) -> FloatArray:
        shape = worth_of_knots(self._grids[0], outputs[:, :-1] * spread[:, None])
        return np.asarray(shape - shape[self._in_band] + outputs[:, -1] * price)

    def _outputs(self, costs: FloatArray, spread: AnyArray, price: FloatArray) -> AnyArray:
        grid = self._grids[0]
        slopes = np.diff(costs, axis=0).T / np.diff(grid.lattice.socs[grid.knots]) / spread[:, None]
        return np.column_stack([slopes.clip(-WILDEST, WILDEST), costs[self._in_band] / price])

    def _fit(
        self,
        days: Scenario,
        unit: FloatArray,
        samples: Samples,
        free: Networks,
        steps: int,
        seed: int,
    ) -> None:
        """Fit by policy iteration, as the free value is. Each round draws new prices of a miss."""
        random, forecast = np.random.default_rng(seed), days.step_forecast
        readings = [Reading(*(each[t] for each in samples.reading)) for t in range(steps + 1)]
        beliefs = [samples.beliefs(free.predict(each.inputs), t) for t, each in enumerate(readings)]
        self._networks = Networks(samples.count, seed)
        for round_ in range(ROUNDS + 1):
            price = unit * self._lowest * (self._highest / self._lowest) ** random.random(len(unit))
            inputs, wanted = [], []
            cost = hoped = np.zeros((len(self._grids[0]), len(unit)))
            for t in reversed(range(steps)):
                step, spread = self._start + t, readings[t].spread
                traded = days.days.prices[:, step + 1]
                cost = self._step_back(step + 1, traded, beliefs[t + 1], cost, hoped, price)
                inputs.append(self._inputs(step, readings[t], beliefs[t], forecast, price))
                outputs, hoped = self._outputs(cost, spread, price), cost
                if round_:
                    fitted = self._networks.predict(inputs[-1])
                    outputs = fitted + DAMPING * (outputs - fitted)
                    hoped = self._costs(fitted, spread, price)
                    cost = hoped + TRACE**days.step_hours * (cost - hoped)
                wanted.append(outputs.astype(np.float32))
            self._networks.learn(np.array(inputs), np.array(wanted), samples.weights[:steps][::-1])

    def _step_back(
        self,
        step: int,
        price: FloatArray,
        beliefs: AnyArray,
        cost: FloatArray,
        hoped: FloatArray,
        miss_price: FloatArray,
    ) -> FloatArray:
        """Return the cost before `step`, to a trader who expects `hoped` and then meets `cost`."""
        (grid, free_grid), seen = self._grids, beliefs[:, -1]
        later = worth_of_knots(grid, beliefs[:, :-1])
        free_hope, free = as_believed(free_grid, step, seen, later, price, later)
        kept_hope, kept = as_believed(grid, step, seen, later - hoped, price, later - cost)
        return np.asarray(np.where(free_hope - kept_hope > miss_price, miss_price, free - kept))
