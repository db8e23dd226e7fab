"""Fitting the value of energy, first to hindsight and then to the policy's own trading."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from battery_env.arrays import AnyArray, FloatArray
from battery_env.progress import tracked
from battery_env.scenario import Scenario
from policies.dp.grid import Grid
from policies.dp.induction import action_values
from policies.planners.value.features import Features
from policies.planners.value.networks import Networks

TRACE = 0.6
"""How much of what really followed survives an hour, against what the trader believed would.

This is the lambda of TD(lambda). Beliefs are biased, but a spike that chanced to come is noise.
"""
HALF_LIFE_DAYS = 1_000  # markets change, so later days count for more
ROUNDS, DAMPING = 5, 0.7
WILDEST = 10.0  # spreads; a lone spike past this would unsettle the fit


def worth_of_points(grid: Grid, marginal: AnyArray) -> FloatArray:
    """Add (days, points - 1) marginal values up to (points, days) values."""
    slices = np.diff(grid.lattice.socs[grid.points])
    return np.pad(np.cumsum(slices[:, None] * marginal.T, axis=0), [(1, 0), (0, 0)])


def marginal_values(
    grid: Grid, prices: FloatArray, start: int, carry_over: bool, beliefs: AnyArray | None = None
) -> AnyArray:
    """Return (steps traded, days, points - 1) what one more MWh was worth once each step was over.

    That is to a clairvoyant, or to a trader with `beliefs`, (steps traded, days, points): the same
    marginal values as it saw them, and last the step's price. After a day's last step, energy is
    settled or, with `carry_over`, worth what the next day makes of it.
    """
    socs = grid.lattice.socs[grid.points]
    final = grid.closing_values(prices[:, -1])
    if carry_over:
        # The value of energy at dawn barely depends on how that day ends, so one pass is enough.
        (dawn,) = deque(_values(grid, prices, start, final, beliefs), maxlen=1)
        final[:, :-1] = dawn[:, 1:]
    found = [
        (np.diff(value, axis=0).T / np.diff(socs)).astype(np.float32)
        for value in _values(grid, prices, start, final, beliefs)
    ]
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
    """Return (points, days) what a trader earns from the action that it believes to be best.

    It chooses by the price `seen` and the values `believed`, and meets `price` and the `real` ones.
    """
    expected = action_values(grid, step, seen, believed, settle=0)
    earned = action_values(grid, step, price, real, settle=0)
    return np.select(list(expected == expected.max(axis=0)), list(earned))


class Samples:
    """Every step of the days to learn from. Arrays are (steps traded, days, ...).

    Attributes:
        reading: the features.
        offsets: (outputs,) the part of each price that is known, and need not be learned.
        weights: how often each sample is drawn.
        count: the number of samples, less any copies of a day.
    """

    def __init__(self, days: Scenario, features: Features, offsets: AnyArray) -> None:
        self.days, self.offsets, dates = days, offsets, days.days.dates
        self._blind = features.blind
        self.reading = features.read_days(days)
        age = (dates[-1] - dates).astype(np.float64)
        # Wild days hold more of the money, and more of the noise. The root is between the two.
        self.weights = 0.5 ** (age / HALF_LIFE_DAYS) * np.sqrt(self.reading.spread)
        self.count = len(self.weights) * len(np.unique(dates))
        self.own_price = days.days.prices.T[days.start_step :, :, None]

    def beliefs(self, outputs: AnyArray, steps: int | slice = slice(None)) -> AnyArray:
        """Return a network's outputs as prices. The last is the step's own, unless it is blind."""
        _, anchor, spread = self.reading
        beliefs = anchor[steps][..., None] + spread[steps][..., None] * outputs + self.offsets
        if not self._blind:
            beliefs[..., -1:] = self.own_price[steps]
        return np.asarray(beliefs)


def fit(samples: Samples, grid: Grid, carry_over: bool, seed: int) -> Networks:
    """Return networks from the features to each slice's marginal value, and last the step's price.

    A clairvoyant meets every spike prepared, so hindsight underrates a reserve. It only gives the
    first fit. Each later round of policy iteration trades the days by the last fit, and moves
    toward what energy was worth to that trader.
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
