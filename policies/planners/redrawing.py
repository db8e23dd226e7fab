"""Data augmentation: copies of real days, each with a bootstrap sample of its trailing forecast.

A learner could otherwise recognise a day by its forecast, and memorise its prices.
"""

import numpy as np

from battery_env.market.days import Market
from battery_env.market.forecasts import TRAILING_DAYS, hourly_history
from battery_env.scenario import Scenario

_MOST_COPIES, _ENOUGH_STEPS = 8, 150_000


def redrawn(scenario: Scenario, seed: int) -> Scenario:
    """Return its days, and then their copies. Only the trailing forecast can be resampled."""
    if not has_trailing_forecast(scenario):
        return scenario
    return scenario.with_market(redrawn_market(scenario, seed))


def has_trailing_forecast(scenario: Scenario) -> bool:
    """Tell whether its forecast is the mean of the week before."""
    return isinstance(forecast := scenario.settings.forecast, str) and forecast == "trailing"


def count_copies(scenario: Scenario) -> int:
    """Return how many copies of each day to make. A long history needs none."""
    return min(_MOST_COPIES, _ENOUGH_STEPS // scenario.days.prices.size)


def redrawn_market(scenario: Scenario, seed: int) -> Market:
    """Each copy's forecast is the mean of seven days drawn, with replacement, from those before."""
    random, days = np.random.default_rng(seed), np.arange(len(scenario.days))
    history = hourly_history(scenario.days, scenario.settings.price_lag)
    later, forecasts = days[1:, None], [scenario.forecast]
    for _ in range(copies := count_copies(scenario)):
        back = random.integers(np.minimum(later, TRAILING_DAYS), size=(len(later), TRAILING_DAYS))
        forecasts.append(history[later - back - 1].mean(axis=1))
    repeated = scenario.market.take(np.concatenate([days, *[days[1:]] * copies]))
    return repeated.altered(repeated.days.prices, np.concatenate(forecasts))
