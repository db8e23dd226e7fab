"""The price of a miss in constrained training: where it starts, and what each one leads to."""

import numpy as np

from baselines.rl.runs.paced_agent import PacedAgent
from baselines.scoring.rollout import at_every_miss_price
from battery_env.scenario import Scenario
from battery_env.scenario.rewards import PENALTY_UNIT, hour_of_power, swings
from policies.base import Policy
from policies.planners.pacing import ODDS, MissPrices, hindsight_gains, miss_rates

SPREAD = 4.0
"""The `penalty_spread` of constrained training, unless another is given."""
_LOWEST_PENALTY = 10.0  # below this, a learner hardly notices the band
_MOST_DAYS, _MOST_STEPS = 365, 40_000


def first_penalty(days: Scenario) -> float:
    """Return the penalty at which a clairvoyant would miss on a share epsilon of these days."""
    gains = hindsight_gains(days) / swings(days.forecast) / hour_of_power(days.lattice)
    return max(PENALTY_UNIT * float(np.quantile(gains, 1 - days.settings.epsilon)), _LOWEST_PENALTY)


def measure_miss_prices(
    policy: Policy, days: Scenario, usual_scale: float, spread: float
) -> MissPrices:
    """Play some of `days` across the spread, and find the price for each of `miss_rates`."""
    count = min(len(days.days), _MOST_DAYS, _MOST_STEPS // days.steps)
    some = days.part(np.linspace(0, len(days.days) - 1, count).astype(np.int64))
    epsilon = days.settings.epsilon
    units = MissPrices.of([], epsilon, usual_scale).unit(some.forecast)
    tried = np.median(swings(some.forecast) / units) * spread ** np.linspace(-1, 1, len(ODDS))
    trial = PacedAgent(policy, some, MissPrices.of(tried, epsilon, usual_scale), spread)
    missed = np.array([1 - each.in_band.mean() for each in at_every_miss_price(trial, some)])
    # The rates must fall strictly, so that each has one price.
    rates = np.minimum.accumulate(missed[1:-1]) - 1e-6 * np.arange(len(tried))
    prices = np.exp(np.interp(-miss_rates(epsilon), -rates, np.log(tried)))
    return MissPrices.of(prices, epsilon, usual_scale)
