"""What is known of earlier days when a day starts, if each price comes out `lag` steps late.

Days are taken as one row of steps. A 23-hour day ends with the first hour of the next day, so
that hour of it is not yet out, whatever the lag.
"""

import numpy as np

from battery_env.arrays import FloatArray, IntArray
from battery_env.errors import BatteryEnvError
from battery_env.market.scale import USUAL_SCALE
from battery_env.prices.days import PriceDays, block_means


def require_lag_within(lag: int, steps: int) -> None:
    """Refuse a lag that is longer than a day of `steps` steps."""
    if lag > steps:
        raise BatteryEnvError(
            f"`price_lag` counts steps, and {lag:,} is longer than a day, which has {steps}. "
            f"Give {steps} or less."
        )


def prices_before(days: PriceDays, count: int, unknown: float) -> FloatArray:
    """Return (days, count) the prices of the steps just before each day, or else `unknown`."""
    midnight = np.append(0, _ends(days)[:-1])
    places = midnight[:, None] + np.arange(-count, 0)
    return np.where(places < 0, unknown, days.prices.ravel()[places.clip(0)])


def hourly_history(days: PriceDays, lag: int = 0) -> FloatArray:
    """Return (days, hours): each day's hourly prices, as known at the next day's first step.

    A price that is not out by then is replaced by the latest known one at that time of day.
    """
    per_hour, prices = 60 // days.step_minutes, days.prices
    short = np.zeros(len(days), dtype=bool) if days.short is None else days.short
    if lag <= 1:
        history = block_means(prices, per_hour)
        if short.any():
            history[short, -1] = prices[short, -per_hour - lag]
        return history
    prices = prices.copy()
    prices[short, -per_hour:] = prices[short, -per_hour - 1 :][:, :1]
    places, latest = np.arange(prices.size).reshape(prices.shape), _ends(days)[:, None] - lag
    places -= days.steps * np.ceil((places - latest).clip(0) / days.steps).astype(np.int64)
    places = np.where(places < 0, latest, places)  # the first day has no day before
    return block_means(np.where(places < 0, USUAL_SCALE, prices.ravel()[places.clip(0)]), per_hour)


def _ends(days: PriceDays) -> IntArray:
    """Return (days,) the place of each day's closing midnight, in the row of all steps."""
    ends = (np.arange(len(days)) + 1) * days.steps
    return ends if days.short is None else ends - days.short * (60 // days.step_minutes)
