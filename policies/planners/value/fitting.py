"""Fitting the value of energy, first to hindsight and then to the policy's own trading."""

import numpy as np

from battery_env.arrays import AnyArray
from battery_env.progress import tracked
from battery_env.scenario import Scenario
from policies.dp.grid import Grid
from policies.planners.value.features import Features
from policies.planners.value.hindsight import marginal_values
from policies.planners.value.networks import Networks

HALF_LIFE_DAYS = 1_000  # markets change, so later days count for more
ROUNDS, DAMPING = 5, 0.7
WILDEST = 10.0  # spreads; a lone spike past this would unsettle the fit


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
