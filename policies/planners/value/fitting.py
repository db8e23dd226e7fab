"""Fitting the value of stored energy: first to hindsight values, then by policy iteration."""

from itertools import pairwise

import numpy as np

from battery_env.arrays import AnyArray, FloatArray
from battery_env.progress import tracked
from battery_env.scenario import Scenario
from policies.dp.grid import Grid
from policies.dp.induction import action_values
from policies.planners.value.features import Features

HIDDEN = (64, 64)
_BATCH, _LARGE_BATCH, _LONG = 256, 1_024, 300_000  # a history of more samples takes large batches
_RATES = (4e-3, 1.5e-3, 4e-4)
_SAMPLES_AN_UPDATE, _UPDATES = 150, (15, 100)  # the fewest and the most at each learning rate
_SHORT = 100_000  # samples; fewer are quick to fit and noisy, so more networks are averaged
# Input noise and weight decay keep a network from overfitting a short history.
NOISE, DECAY = 0.1, 0.02
_BETA_1, _BETA_2, _EPSILON = 0.9, 0.999, 1e-8  # Adam's usual settings
TRACE = 0.6
"""The lambda of TD(lambda), per hour: the weight of what followed, against what was predicted.

Predictions are biased, but a spike that happened to come is noise.
"""
HALF_LIFE_DAYS = 1_000  # markets change, so later days count for more
ROUNDS, DAMPING = 5, 0.7
WILDEST = 10.0  # targets are clipped at this many spreads, so that one spike cannot dominate


class Networks:
    """An ensemble of ReLU MLPs. Its loss is squared, since spikes carry much of the mean value.

    It trains in NumPy, since scikit-learn's `MLPRegressor` takes half as long again for the same
    weights. `samples` is the number of distinct steps in the data, and sets how long it trains.
    """

    def __init__(self, inputs: int, outputs: int, samples: int, seed: int) -> None:
        self._random = np.random.default_rng(seed)
        self._updates = int(np.clip(samples // _SAMPLES_AN_UPDATE, *_UPDATES))
        self._batch = _BATCH if samples < _LONG else _LARGE_BATCH
        # A layer is (members, inputs + 1, outputs): its weights, and then a row of biases.
        members, widths = 8 if samples < _SHORT else 4, pairwise([inputs, *HIDDEN, outputs])
        self._layers = [np.empty((members, n + 1, m), np.float32) for n, m in widths]
        for member in range(members):
            random = np.random.RandomState(self._random.integers(2**31))
            for layer in self._layers:
                bound = np.sqrt(6 / sum(layer[member, :-1].shape))  # Glorot's initialisation
                layer[member] = random.uniform(-bound, bound, layer.shape[1:])

    def learn(self, inputs: AnyArray, targets: AnyArray, weights: FloatArray) -> None:
        """Continue training. Samples are drawn in proportion to their `weights`.

        `inputs` and `targets` have the shape of `weights`, and one more axis.
        """
        inputs, targets = (each.reshape(weights.size, -1) for each in (inputs, targets))
        shape = len(self._layers[0]), len(_RATES), self._updates, self._batch
        draws = self._random.choice(weights.size, shape, p=weights.ravel() / weights.sum())
        for member, own in enumerate(draws):
            layers = [layer[member] for layer in self._layers]
            for rate, drawn in zip(_RATES, own, strict=True):
                noise = self._random.standard_normal((*drawn.shape, inputs.shape[1]), np.float32)
                _adam(layers, inputs[drawn] + NOISE * noise, targets[drawn], rate)

    def predict(self, inputs: AnyArray) -> FloatArray:
        """Return (batch, outputs) the mean over the members."""
        outputs = _activations(self._layers, inputs.astype(np.float32))[-1]
        return np.asarray(outputs.mean(axis=0), dtype=np.float64)


def _activations(layers: list[AnyArray], inputs: AnyArray) -> list[AnyArray]:
    """Return the inputs and then each layer's outputs, for one member or for all."""
    values = [inputs]
    for layer in layers:
        linear = values[-1] @ layer[..., :-1, :] + layer[..., -1:, :]
        values.append(linear if layer is layers[-1] else np.maximum(linear, 0))
    return values


def _adam(layers: list[AnyArray], inputs: AnyArray, targets: AnyArray, rate: float) -> None:
    """Update one member's `layers` in place, from (updates, batch, n) minibatches."""
    moments = [np.zeros((2, *layer.shape), np.float32) for layer in layers]
    decay = DECAY * targets.shape[2]
    for count, (batch, wanted) in enumerate(zip(inputs, targets, strict=True), 1):
        step_size = rate * np.sqrt(1 - _BETA_2**count) / (1 - _BETA_1**count)
        values = _activations(layers, batch)
        error = values[-1] - wanted
        for n, layer in reversed(list(enumerate(layers))):
            weights, (mean, square) = layer[:-1], moments[n]
            gradient = np.vstack([values[n].T @ error + decay * weights, error.sum(axis=0)])
            gradient /= len(batch)
            if n:
                error = (error @ weights.T) * (values[n] > 0)
            mean[:] = _BETA_1 * mean + (1 - _BETA_1) * gradient
            square[:] = _BETA_2 * square + (1 - _BETA_2) * gradient**2
            layer -= step_size * mean / (np.sqrt(square) + _EPSILON)


def worth_of_points(grid: Grid, marginal: AnyArray) -> FloatArray:
    """Integrate (days, points - 1) marginal values into (points, days) values."""
    return np.pad(np.cumsum(grid.slices[:, None] * marginal.T, axis=0), [(1, 0), (0, 0)])


def marginal_values(
    grid: Grid, prices: FloatArray, start: int, carry_over: bool, beliefs: AnyArray | None = None
) -> AnyArray:
    """Return (steps traded, days, points - 1) the value of one more MWh after each step.

    It assumes perfect foresight, or trading on `beliefs` (steps traded, days, points): predicted
    marginal values, with the step's price in the last column. After a day's last step, energy is
    settled or, with `carry_over`, has its value at the start of the next day.
    """

    def induct(value: FloatArray) -> tuple[FloatArray, AnyArray]:
        """From the (points, days) value at midnight, find that at the start, and the slopes."""
        slopes = []
        for step in reversed(range(start, grid.lattice.steps)):
            slopes.append(grid.slopes(value).astype(np.float32))
            if beliefs is None:
                value = action_values(grid, step, prices[:, step], value, settle=0).max(axis=0)
                continue
            seen = beliefs[step - start]
            believed = worth_of_points(grid, seen[:, :-1])
            if step < grid.lattice.steps - 1:
                value = believed + TRACE**grid.lattice.step_hours * (value - believed)
            value = as_believed(grid, step, seen[:, -1], believed, prices[:, step], value)
        return value, np.stack(slopes[::-1])

    final = grid.closing_values(prices[:, -1])
    if carry_over:
        # The value of energy at dawn barely depends on how that day ends, so one pass is enough.
        final[:, :-1] = induct(final)[0][:, 1:]
    return induct(final)[1]


def as_believed(
    grid: Grid, step: int, seen: AnyArray, believed: FloatArray, price: FloatArray, real: FloatArray
) -> FloatArray:
    """Return (points, days) the realised value of the action that looks best.

    It is chosen by the price `seen` and the values `believed`, and paid by `price` and `real`.
    """
    expected = action_values(grid, step, seen, believed, settle=0)
    earned = action_values(grid, step, price, real, settle=0)
    return np.select(list(expected == expected.max(axis=0)), list(earned))


class Samples:
    """Every step of the days to learn from. Arrays are (steps traded, days, ...).

    Attributes:
        reading: the features.
        offsets: (outputs,) the known part of each target, such as fees, which is not learned.
        weights: how often each sample is drawn.
        count: the number of samples, counting each date once.
    """

    def __init__(self, days: Scenario, features: Features, offsets: AnyArray) -> None:
        self.days, self.offsets, dates = days, offsets, days.days.dates
        self._blind = features.blind
        self.reading = features.read_days(days)
        age = (dates[-1] - dates).astype(np.float64)
        # Volatile days carry more profit, but also more noise. The square root is a compromise.
        self.weights = 0.5 ** (age / HALF_LIFE_DAYS) * np.sqrt(self.reading.spread)
        self.count = len(self.weights) * len(np.unique(dates))
        self.own_price = days.days.prices.T[days.start_step :, :, None]

    def beliefs(self, outputs: AnyArray, steps: int | slice = slice(None)) -> AnyArray:
        """Return a network's outputs as prices. The last is the step's real price, if observed."""
        _, anchor, spread = self.reading
        beliefs = anchor[steps][..., None] + spread[steps][..., None] * outputs + self.offsets
        if not self._blind:
            beliefs[..., -1:] = self.own_price[steps]
        return np.asarray(beliefs)


def fit(samples: Samples, grid: Grid, carry_over: bool, seed: int) -> Networks:
    """Return networks that predict each SoC slice's marginal value and, last, the step's price.

    Perfect foresight is ready for every spike, so it undervalues a reserve. It gives only the first
    targets. Each round of policy iteration then trades the days by the latest fit, and moves the
    targets toward the values that this trading realised.
    """
    prices, start = samples.days.days.prices, samples.days.start_step
    inputs, anchor, spread = samples.reading

    def outcomes(beliefs: AnyArray | None) -> AnyArray:
        worth = marginal_values(grid, prices, start, carry_over, beliefs)
        wanted = np.concatenate([worth, samples.own_price], axis=2, dtype=np.float32)
        scaled = (wanted - samples.offsets - anchor[..., None]) / spread[..., None]
        return np.asarray(scaled.clip(-WILDEST, WILDEST))

    networks = Networks(inputs.shape[2], len(grid), samples.count, seed)
    networks.learn(inputs, outcomes(None), samples.weights)
    for _ in tracked(range(ROUNDS), "Fitting value"):
        fitted = np.array([networks.predict(each) for each in inputs], dtype=np.float32)
        found = outcomes(samples.beliefs(fitted))
        networks.learn(inputs, fitted + DAMPING * (found - fitted), samples.weights)
    return networks
