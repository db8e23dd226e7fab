"""Intervals of a mean: over days in order, and over seeds."""

import math

import numpy as np
from scipy.special import stdtrit

from battery_env.arrays import FloatArray

_FEWEST_DAYS = 9
_FEW = 0.05  # of the days
_UPPER = 0.975


def mean_interval(daily: FloatArray) -> tuple[float, float] | None:
    """Return a 95% interval of the mean of days in order, or None if they are too few.

    It is Student's interval, widened in two ways. Days are autocorrelated, so the standard error is
    also estimated from overlapping blocks of sqrt(days), and the wider result is used. And a sample
    usually has too few price spikes, so the interval is stretched on the side of the skew.
    """
    days, mean = len(daily), float(daily.mean())
    if days < _FEWEST_DAYS:
        return None
    deviations, length = daily - mean, math.isqrt(days)
    if not (spread := deviations.std()):
        return mean, mean
    student = stdtrit(days - 1, _UPPER)
    blocks = np.convolve(deviations, np.full(length, 1 / length), mode="valid")
    half_width = max(
        student * spread / math.sqrt(days - 1),
        # Overlapping blocks tell as much as 1.5 times as many separate ones.
        stdtrit(1.5 * (days / length - 1), _UPPER)
        * math.sqrt(np.mean(blocks**2) * length / (days - length)),
    )
    skew = float(np.mean((deviations / spread) ** 3)) / math.sqrt(days)
    below, above = (max(1.0, _skewed(student, side * skew) / student) for side in (-1, 1))
    return float(mean - below * half_width), float(mean + above * half_width)


def _skewed(quantile: float, skew: float) -> float:
    """Return how many standard errors the upper bound lies above a mean with this skewness.

    This inverts the cubic transformation of Hall (1992), which removes the skew of Student's t.
    """
    if abs(skew) < 1e-6:
        return quantile
    return float(3 / skew * (1 - np.cbrt(1 - skew * (quantile + skew / 6))))


def few_days_holding_most(daily: FloatArray) -> int | None:
    """Return how few days make up over half of the total; None if that is over 5% of the days."""
    total = daily.sum()
    if len(daily) < _FEWEST_DAYS or abs(total) < 1e-9:
        return None
    days = 1 + int((np.sort(daily / total)[::-1].cumsum() > 0.5).argmax())
    return days if days <= math.ceil(_FEW * len(daily)) else None


def interquartile_mean(values: FloatArray) -> float:
    """Return the mean without the lowest and highest quarter."""
    cut = len(values) // 4
    return float(np.sort(values)[cut : len(values) - cut].mean())


def interquartile_interval(values: FloatArray) -> tuple[float, float] | None:
    """Return the interquartile mean's 95% interval, or None for a single value.

    This is Student's interval for a trimmed mean (Yuen's). A bootstrap of three seeds cannot reach
    past the best and the worst of them, and so covers only three times in four.
    """
    count, cut = len(values), len(values) // 4
    if count < 2:
        return None
    kept, ordered = count - 2 * cut, np.sort(values)
    variance = ordered.clip(ordered[cut], ordered[-1 - cut]).var() * count / (kept * (kept - 1))
    middle, half_width = interquartile_mean(values), stdtrit(kept - 1, _UPPER) * np.sqrt(variance)
    return float(middle - half_width), float(middle + half_width)
