"""The trailing forecast: the mean profile of the week before."""

import numpy as np

from battery_env.arrays import FloatArray
from battery_env.market.lag import hourly_history
from battery_env.market.scale import USUAL_SCALE
from battery_env.prices.days import PriceDays

TRAILING_DAYS = 7


def trailing_forecast(days: PriceDays, lag: int = 0) -> FloatArray:
    """Return the mean profile of up to seven earlier days.

    The first day's is flat at its first price, or with a `lag`, which hides that, at a usual one.
    """
    history = hourly_history(days, lag)
    total = np.zeros_like(history)
    for back in range(1, TRAILING_DAYS + 1):
        total[back:] += history[:-back]
    forecast: FloatArray = total / np.clip(np.arange(len(days)), 1, TRAILING_DAYS)[:, None]
    forecast[0] = USUAL_SCALE if lag else days.prices[0, 0]
    return forecast


def redrawn_forecast(days: PriceDays, lag: int, random: np.random.Generator) -> FloatArray:
    """Return (days - 1, hours) a forecast that each day but the first might as well have had.

    It is the mean of seven days drawn, with replacement, from the seven before.
    """
    day = np.arange(1, len(days))[:, None]
    back = random.integers(np.minimum(day, TRAILING_DAYS), size=(len(day), TRAILING_DAYS)) + 1
    return np.asarray(hourly_history(days, lag)[day - back].mean(axis=1))
