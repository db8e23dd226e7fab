"""Fitting the value of energy, first to hindsight and then to the policy's own trading."""

import numpy as np

from battery_env.arrays import AnyArray
from battery_env.scenario import Scenario
from policies.grid import Grid
from policies.value.hindsight import marginal_values
from policies.value.networks import Networks
from policies.value.signs import Signs

HALF_LIFE_DAYS = 1_000  # markets change, so later days count for more
ROUNDS, DAMPING = 5, 0.7
WILDEST = 10.0  # spreads; a lone spike past this would unsettle the fit


def fit(training: Scenario, grid: Grid, signs: Signs, carry_over: bool, seed: int) -> Networks:
    """Return networks from the signs to each slice's marginal value, and last the step's price.

    A clairvoyant meets every spike prepared, so hindsight underrates a reserve. It only gives the
    first fit. Each later round of policy iteration trades the days by the last fit, and moves
    toward what energy was worth to that trader.
    """
    prices, start, dates = training.days.prices, training.start_step, training.days.dates
    inputs, anchor, spread = signs.read_days(training.shown_prices, training.step_forecast)
    age = (dates[-1] - dates).astype(np.float64)
    # Wild days hold more of the money, and more of the noise. The root is between the two.
    weights = 0.5 ** (age / HALF_LIFE_DAYS) * np.sqrt(spread)
    anchor, spread, own_price = anchor[..., None], spread[..., None], prices.T[start:, :, None]

    def outcomes(beliefs: AnyArray | None) -> AnyArray:
        worth = marginal_values(grid, prices, start, carry_over, beliefs)
        wanted = np.concatenate([worth, own_price], axis=2, dtype=np.float32)
        return np.asarray(((wanted - anchor) / spread).clip(-WILDEST, WILDEST))

    networks = Networks(len(inputs) * len(np.unique(dates)), seed)
    networks.learn(inputs, outcomes(None), weights)
    for _ in range(ROUNDS):
        fitted = np.array([networks.predict(each) for each in inputs], dtype=np.float32)
        beliefs = anchor + spread * fitted
        if not training.settings.price_lag:
            beliefs[..., -1:] = own_price
        networks.learn(inputs, fitted + DAMPING * (outcomes(beliefs) - fitted), weights)
    return networks
