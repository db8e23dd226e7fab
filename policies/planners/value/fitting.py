"""Fitting the value of stored energy: first to hindsight values, then by policy iteration."""

import warnings
from collections import deque
from collections.abc import Iterator
from typing import Any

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
_INTERRUPTED = "Training interrupted by user"
TRACE = 0.6
"""The lambda of TD(lambda), per hour: the weight of what followed, against what was predicted.

Predictions are biased, but a spike that happened to come is noise.
"""
HALF_LIFE_DAYS = 1_000  # markets change, so later days count for more
ROUNDS, DAMPING = 5, 0.7
WILDEST = 10.0  # targets are clipped at this many spreads, so that one spike cannot dominate


class Networks:
    """An ensemble of MLPs. Its loss is squared, since spikes carry much of the mean value.

    `samples` is the number of distinct steps in the data, and sets how long it trains.
    """

    def __init__(self, samples: int, seed: int) -> None:
        from sklearn.neural_network import MLPRegressor

        self._random = np.random.default_rng(seed)
        self._updates = int(np.clip(samples // _SAMPLES_AN_UPDATE, *_UPDATES))
        self._batch = _BATCH if samples < _LONG else _LARGE_BATCH
        self._members = [
            MLPRegressor(
                hidden_layer_sizes=HIDDEN,
                batch_size=self._batch,
                max_iter=1,
                shuffle=False,
                warm_start=True,
                random_state=int(self._random.integers(2**31)),
            )
            for _ in range(8 if samples < _SHORT else 4)
        ]

    def learn(self, inputs: AnyArray, targets: AnyArray, weights: FloatArray) -> None:
        """Continue training. Samples are drawn in proportion to their `weights`.

        `inputs` and `targets` have the shape of `weights`, and one more axis.
        """
        inputs, targets = (each.reshape(weights.size, -1) for each in (inputs, targets))
        shape = len(self._members), len(_RATES), self._updates * self._batch
        draws = self._random.choice(weights.size, shape, p=weights.ravel() / weights.sum())
        for member, own in zip(self._members, draws, strict=True):
            for rate, drawn in zip(_RATES, own, strict=True):
                noise = self._random.standard_normal((len(drawn), inputs.shape[1]), np.float32)
                member.set_params(learning_rate_init=rate, alpha=DECAY * targets.shape[1])
                _fit(member, inputs[drawn] + NOISE * noise, targets[drawn].squeeze())
        # Stacked, all members are one matrix product a layer.
        self._layers = [
            (
                np.stack([member.coefs_[layer] for member in self._members]),
                np.stack([member.intercepts_[layer][None] for member in self._members]),
            )
            for layer in range(len(HIDDEN) + 1)
        ]

    def __getstate__(self) -> dict[str, Any]:
        """A copy only predicts, so it loads without scikit-learn."""
        return {"_layers": self._layers}

    def predict(self, inputs: AnyArray) -> FloatArray:
        """Return (batch, targets)."""
        values: AnyArray = inputs.astype(np.float32)
        for weights, bias in self._layers[:-1]:
            values = np.maximum(values @ weights + bias, 0)
        weights, bias = self._layers[-1]
        return np.asarray((values @ weights + bias).mean(axis=0), dtype=np.float64)


def _fit(network: Any, inputs: AnyArray, targets: AnyArray) -> None:
    """Make one pass. scikit-learn turns Ctrl-C into a warning, which is turned back here."""
    from sklearn.exceptions import ConvergenceWarning

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the rates end the fit
        warnings.filterwarnings("error", _INTERRUPTED)
        try:
            network.fit(inputs, targets)
        except UserWarning as warning:
            if _INTERRUPTED not in str(warning):
                raise
            raise KeyboardInterrupt from None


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
    final = grid.closing_values(prices[:, -1])
    if carry_over:
        # The value of energy at dawn barely depends on how that day ends, so one pass is enough.
        (dawn,) = deque(_values(grid, prices, start, final, beliefs), maxlen=1)
        final[:, :-1] = dawn[:, 1:]
    values = _values(grid, prices, start, final, beliefs)
    found = [grid.slopes(value).astype(np.float32) for value in values]
    return np.stack(found[-2::-1])


def _values(
    grid: Grid, prices: FloatArray, start: int, value: FloatArray, beliefs: AnyArray | None
) -> Iterator[FloatArray]:
    """Yield the (points, days) value at the day's end, and before each step from the last back."""
    yield value
    for step in reversed(range(start, grid.lattice.steps)):
        if beliefs is None:
            value = action_values(grid, step, prices[:, step], value, settle=0).max(axis=0)
        else:
            seen = beliefs[step - start]
            believed = worth_of_points(grid, seen[:, :-1])
            if step < grid.lattice.steps - 1:
                value = believed + TRACE**grid.lattice.step_hours * (value - believed)
            value = as_believed(grid, step, seen[:, -1], believed, prices[:, step], value)
        yield value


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

    networks = Networks(samples.count, seed)
    networks.learn(inputs, outcomes(None), samples.weights)
    for _ in tracked(range(ROUNDS), "Fitting value"):
        fitted = np.array([networks.predict(each) for each in inputs], dtype=np.float32)
        found = outcomes(samples.beliefs(fitted))
        networks.learn(inputs, fitted + DAMPING * (found - fitted), samples.weights)
    return networks
