"""k-search with a predicted best price, after Lee, Sun, Hajiesmaili and Lui (arXiv 2211.06567).

`trust` runs from 0 (plain k-search) to 1. More trust improves the competitive ratio when the
prediction is right (the consistency), and worsens it when the prediction is wrong (the robustness).

If a seller has sold at l_1 ... l_i and its next threshold is l, an adversary can force the ratio
k l / (l_1 + ... + l_i + (k - i) m). So the robustness caps each threshold. Within those caps, as
many thresholds as possible lie at or below the prediction, provided the rest can still rise to M.
"""

import numpy as np
from numpy.typing import ArrayLike

from battery_env.arrays import FloatArray
from battery_env.errors import BatteryEnvError, real_number, require_choice
from policies.ksearch.thresholds import SIDES, buy_ratio, check_search, sell_ratio


def robustness(low: float, high: float, k: int, trust: float, side: str = "sell") -> float:
    """Return the competitive ratio for any prediction: k-search's at trust 0, high / low at 1."""
    check_search(low, high, k)
    require_choice("side", side, SIDES)
    return float(_robustness(high / low, k, checked_trust(trust), side))


def consistency(low: float, high: float, k: int, trust: float) -> float:
    """Return a seller's competitive ratio when the prediction is right. The worst case is `high`.

    A prediction is right if it is the best price, and all k units could be sold at it.
    """
    return float(k * high / predicted_thresholds(low, high, k, high, trust).sum())


def predicted_thresholds(
    low: float, high: float, k: int, prediction: float, trust: float, side: str = "sell"
) -> FloatArray:
    """Return the k thresholds for a predicted best price, which is first clipped to the bounds."""
    check_search(low, high, k)
    require_choice("side", side, SIDES)
    predicted = np.array([real_number("prediction", prediction)])
    return np.asarray(ladders(low, high, k, predicted, checked_trust(trust), side)[0])


def ladders(
    low: ArrayLike, high: ArrayLike, k: ArrayLike, prediction: FloatArray, trust: float, side: str
) -> FloatArray:
    """Return (batch, largest k) thresholds. The first four arguments broadcast to (batch,)."""
    low, high, k, prediction = np.broadcast_arrays(low, high, k, prediction)
    ratio = _robustness(high / low, k, trust, side)[:, None]
    # With prices negated, a buyer is a seller whose caps are divided by the ratio.
    sign, factor = (1, ratio) if side == "sell" else (-1, 1 / ratio)
    worst, best = np.sort([sign * low, sign * high], axis=0)[..., None]
    predicted, units = np.clip(sign * prediction[:, None], worst, best), k[:, None]

    # Column n tries n units at the prediction or less.
    tried = np.arange(int(k.max()) + 1)
    assured, found = units * worst + np.zeros(len(tried)), []
    for unit in tried[:-1]:
        found.append(np.minimum(factor * assured / units, np.where(unit < tried, predicted, best)))
        assured = assured + (found[-1] - worst) * (unit < units)
    reaches_best = factor * assured / units >= best - 1e-9 * np.abs(best)
    most = (reaches_best * tried).argmax(axis=1)
    return np.asarray(sign * np.array(found)[:, np.arange(len(most)), most].T)


def checked_trust(trust: float) -> float:
    """Return `trust`, or refuse it."""
    if not 0 <= real_number("trust", trust) <= 1:
        raise BatteryEnvError(f"`trust` is from 0 (plain k-search) to 1, not {trust:g}.")
    return float(trust)


def _robustness(theta: FloatArray | float, k: ArrayLike, trust: float, side: str) -> FloatArray:
    plain = (sell_ratio if side == "sell" else buy_ratio)(theta, k)
    return np.asarray(plain + trust * (theta - plain))
