"""The competitive ratios and reservation prices of k-search, as pure functions on arrays.

Prices lie in [low, high], the paper's [m, M], and theta = high / low. Arguments broadcast.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from battery_env.arrays import FloatArray
from battery_env.errors import BatteryEnvError, real_number, whole_number

MAX_K = 1_000
SIDES = ("sell", "buy")


def sell_ratio(theta: ArrayLike, k: ArrayLike) -> FloatArray:
    """Return the competitive ratio omega: (theta - 1) / (omega - 1) = (1 + omega / k)^k."""
    spread, units = _checked(theta, k)
    log_span = np.log(np.maximum(spread - 1, 1e-300))

    def newton_step(x: FloatArray) -> FloatArray:  # x = log(omega - 1), where the curve is convex
        omega = 1 + np.exp(x)
        error = x + units * np.log1p(omega / units) - log_span
        return np.asarray(error / (1 + units * (omega - 1) / (units + omega)))

    return 1 + np.exp(_descend(log_span, newton_step))


def buy_ratio(theta: ArrayLike, k: ArrayLike) -> FloatArray:
    """Return the competitive ratio alpha: (1 - 1/theta) / (1 - 1/alpha) = (1 + 1/(alpha k))^k."""
    spread, units = _checked(theta, k)

    def newton_step(y: FloatArray) -> FloatArray:  # y = 1 / alpha, where the curve is concave
        growth = (1 + y / units) ** (units - 1)
        error = (1 - 1 / spread) - (1 - y) * (1 + y / units) * growth
        return np.asarray(error / (growth * y * (1 + 1 / units)))

    return 1 / _descend(np.ones_like(spread), newton_step)


def sell_threshold(low: ArrayLike, k: ArrayLike, sold: ArrayLike, omega: FloatArray) -> FloatArray:
    """Return l_i for i = sold + 1: the lowest price at which the next unit is sold."""
    return np.asarray(np.multiply(low, 1 + (omega - 1) * np.power(1 + omega / np.asarray(k), sold)))


def buy_threshold(
    high: ArrayLike, k: ArrayLike, bought: ArrayLike, alpha: FloatArray
) -> FloatArray:
    """Return u_j for j = bought + 1: the highest price at which the next unit is bought."""
    growth = np.power(1 + 1 / (alpha * np.asarray(k)), bought)
    return np.asarray(np.multiply(high, 1 - (1 - 1 / alpha) * growth))


def sell_thresholds(low: float, high: float, k: int) -> FloatArray:
    """Return the rising thresholds l_1 ... l_k: the lowest price at which each unit is sold."""
    check_search(low, high, k)
    return sell_threshold(low, k, np.arange(k), sell_ratio(high / low, k))


def buy_thresholds(low: float, high: float, k: int) -> FloatArray:
    """Return the falling thresholds u_1 ... u_k: the highest price at which each unit is bought."""
    check_search(low, high, k)
    return buy_threshold(high, k, np.arange(k), buy_ratio(high / low, k))


def timed_threshold(
    factor: ArrayLike, triggered: ArrayLike, worst_first: FloatArray, units: ArrayLike
) -> FloatArray:
    """Return factor * (the thresholds triggered so far + the `units` worst prices still to come).

    For selling, `factor` is omega / k and `worst_first` (batch, steps left) the remaining lower
    bounds, ascending. For buying, it is 1 / (alpha k) and the upper bounds, descending. Constant
    bounds give the static thresholds until fewer steps than units are left. From then on the sum
    has fewer terms, and the threshold falls.
    """
    counted = np.arange(worst_first.shape[-1]) < np.asarray(units)[..., None]
    return np.asarray(factor * (triggered + (worst_first * counted).sum(axis=-1)))


def positive_shift(low: FloatArray, high: FloatArray) -> FloatArray:
    """Return what to add to prices so that `low` is above 0: nothing where it is already.

    Otherwise the shifted bounds have theta = 11. The thresholds still work, with no guarantee.
    """
    return np.where(low > 0, 0.0, np.maximum(high - low, 1e-6) / 10 - low)


def check_search(low: float, high: float, k: int) -> None:
    """Refuse bounds or a k for which k-search is not defined."""
    whole_number("k", k, 1, MAX_K)
    if not 0 < real_number("bounds", low) <= real_number("bounds", high) <= 1e9 * low:
        raise BatteryEnvError(
            f"k-search needs `bounds` with 0 < low <= high <= 1e9 low; got {low:g} and {high:g}."
        )


def _checked(theta: ArrayLike, k: ArrayLike) -> tuple[FloatArray, FloatArray]:
    spread, units = np.broadcast_arrays(np.asarray(theta, float), np.asarray(k, float))
    if not ((spread >= 1) & (units >= 1) & np.isfinite(spread + units)).all():
        raise BatteryEnvError("theta, the highest price over the lowest, and k must be at least 1.")
    return spread, units


def _descend(start: FloatArray, newton_step: Callable[[FloatArray], FloatArray]) -> FloatArray:
    """Run Newton's method from above the root, from where it cannot overshoot."""
    value = start
    for _ in range(100):
        step = newton_step(value)
        value = value - step
        if np.abs(step).max(initial=0) < 1e-10:
            break
    return value
