"""How much keeping the band (the promise) lowers the value of stored energy.

With a band before midnight, that value changes abruptly when the band is due, and at the SoC from
which it is only just reachable. A network that is told only the time of day blurs both. So under a
budget one network learns the unconstrained ("free") value, which is smooth, and a second learns the
band's cost: the regret of all the trades that the band will force or forbid.
"""

import numpy as np

from battery_env.arrays import AnyArray, FloatArray
from battery_env.progress import tracked
from battery_env.scenario.rewards import hour_of_power
from policies.dp.grid import Grid
from policies.planners.value.features import Reading
from policies.planners.value.fitting import (
    DAMPING,
    TRACE,
    WILDEST,
    Networks,
    Samples,
    as_believed,
    worth_of_points,
)

ROUNDS = 3
_NEARNESS = np.array([0.15, 0.5, 1.5, 4.0])  # hours before the band


class PromiseCost:
    """Learns the band's cost: its slope on each slice of SoC, and its value at one SoC in the band.

    Args:
        grids: the same SoC grid twice: with the band as a constraint, and without.
        free: the networks that have learned the unconstrained value from `samples`.
    """

    def __init__(self, grids: list[Grid], samples: Samples, free: Networks, seed: int) -> None:
        self._grids, lattice = grids, grids[0].lattice
        self._energy, self._targets = hour_of_power(lattice), np.array(lattice.target.steps)
        # A forced trade pays wear and fees, which may be many times the day's spread.
        self._fees = (lattice.battery.cycle_cost + lattice.battery.import_fee) / 4
        self._in_band = int(lattice.in_band[grids[0].points].argmax())
        if (steps := self._targets[-1] - 1 - samples.days.start_step) > 0:
            self._fit(samples, free, steps, seed)

    def at(
        self, step: int, reading: Reading, beliefs: AnyArray, forecast: FloatArray
    ) -> FloatArray:
        """Return (points, batch) the cost after `step`. `beliefs` come from the `free` networks."""
        if step + 1 >= self._targets[-1]:
            return np.zeros((len(self._grids[0]), len(beliefs)))
        outputs = self._networks.predict(self._inputs(step, reading, beliefs, forecast))
        return self._costs(outputs, reading.spread)

    def _inputs(
        self, step: int, reading: Reading, beliefs: AnyArray, forecast: FloatArray
    ) -> AnyArray:
        """Add the time to the band, the forecast on both sides of it, and the free value."""
        lattice, (features, anchor, spread) = self._grids[0].lattice, reading
        target = self._targets[self._targets > step + 1][0]
        hours = (target - step - 1) * lattice.step_hours
        before, after = (
            forecast[:, step + 1 : target],
            forecast[:, min(target, lattice.steps - 1) :],
        )
        around = [before.mean(axis=1), before.min(axis=1), before[:, -1], after.max(axis=1)]
        gaps = np.column_stack([*around, beliefs[:, :-1:3]]) - anchor[:, None]
        clock = [*(3 * np.exp(-hours / _NEARNESS)), hours / 6]
        added = np.arcsinh(2 * gaps / spread[:, None]), np.tile(clock, (len(features), 1))
        return np.column_stack([features, *added]).astype(np.float32)

    def _costs(self, outputs: AnyArray, spread: AnyArray) -> FloatArray:
        shape = worth_of_points(self._grids[0], outputs[:, :-1])
        costs = shape - shape[self._in_band] + outputs[:, -1] * self._energy
        return np.asarray(costs * (spread + self._fees))

    def _outputs(self, costs: FloatArray, spread: AnyArray) -> AnyArray:
        outputs = np.column_stack(
            [self._grids[0].slopes(costs), costs[self._in_band] / self._energy]
        )
        outputs /= spread[:, None] + self._fees
        return np.asarray(outputs.clip(-WILDEST, WILDEST), dtype=np.float32)

    def _fit(self, samples: Samples, free: Networks, steps: int, seed: int) -> None:
        """Fit first to hindsight and then by policy iteration, as the free value is."""
        days, forecast = samples.days, samples.days.step_forecast
        readings = [Reading(*(each[t] for each in samples.reading)) for t in range(steps + 1)]
        beliefs = [samples.beliefs(free.predict(each.inputs), t) for t, each in enumerate(readings)]
        inputs = np.array(
            [
                self._inputs(days.start_step + t, readings[t], beliefs[t], forecast)
                for t in range(steps)
            ]
        )
        self._networks = Networks(inputs.shape[2], len(self._grids[0]), samples.count, seed)
        for round_ in tracked(range(ROUNDS + 1), "Fitting the band's cost"):
            cost = expected = np.zeros((len(self._grids[0]), len(forecast)))
            wanted = []
            for t in reversed(range(steps)):
                step, spread = days.start_step + t + 1, readings[t].spread
                cost = self._regret(step, days.days.prices[:, step], beliefs[t + 1], expected, cost)
                outputs, expected = self._outputs(cost, spread), cost
                if round_:
                    fitted = self._networks.predict(inputs[t]).astype(np.float32)
                    outputs = fitted + DAMPING * (outputs - fitted)
                    expected = self._costs(fitted, spread)
                    cost = expected + TRACE**days.step_hours * (cost - expected)
                wanted.append(outputs)
            self._networks.learn(inputs, np.array(wanted[::-1]), samples.weights[:steps])

    def _regret(
        self,
        step: int,
        price: FloatArray,
        beliefs: AnyArray,
        expected: FloatArray,
        cost: FloatArray,
    ) -> FloatArray:
        """Return the cost before `step`, if the cost after it is `cost` but was `expected`."""
        (grid, free_grid), seen = self._grids, beliefs[:, -1]
        later = worth_of_points(grid, beliefs[:, :-1])
        free = as_believed(free_grid, step, seen, later, price, later)
        return free - as_believed(grid, step, seen, later - expected, price, later - cost)
