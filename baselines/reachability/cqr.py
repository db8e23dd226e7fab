"""The mathematics of conformalized quantile regression, as pure functions on arrays."""

import math

import numpy as np

from baselines.scoring.verdict import at_least, rate_of
from battery_env.arrays import BoolArray, FloatArray
from battery_env.errors import BatteryEnvError

ADAPTATION_RATE = 0.02
_SHARES = (1.0, 0.75, 0.5, 0.3, 0.15)


def scores(low: FloatArray, high: FloatArray, outcome: FloatArray) -> FloatArray:
    """Return how far each outcome lies outside its predicted quantiles; 0 inside."""
    return np.asarray(np.maximum(np.maximum(low - outcome, outcome - high), 0.0))


def margin(calibration: FloatArray, epsilon: float) -> float:
    """Return the ceil((n + 1)(1 - epsilon))-th smallest score; infinity if n is too small."""
    rank = math.ceil((len(calibration) + 1) * (1 - epsilon) - 1e-9)
    if rank > len(calibration):
        return math.inf
    return float(np.partition(calibration, rank - 1)[rank - 1]) if rank > 0 else 0.0


def require_enough(days: int, epsilon: float, kind: str = "") -> None:
    """Refuse a calibration set on which the margin would be infinite."""
    if epsilon == 0:
        raise BatteryEnvError("No number of days can certify an `epsilon` of 0. Raise it.")
    needed = math.ceil(1 / epsilon - 1 - 1e-9)
    if days < needed:
        raise BatteryEnvError(
            f"An `epsilon` of {epsilon:g} needs at least {needed} {kind}calibration days, and "
            f"there are {days}. Give about {5 * needed} {kind}days of prices or more, or "
            "raise `epsilon`."
        )


def adaptive_margins(calibration: FloatArray, arriving: FloatArray, epsilon: float) -> FloatArray:
    """Return a margin for each arriving day, and one for the day after, from earlier days alone.

    This is adaptive conformal inference (Gibbs and Candes, 2021): a miss lowers the working
    epsilon and a hit raises it, so that over many days the miss rate tends to epsilon.
    """
    history, window = np.concatenate([calibration, arriving]), len(calibration)
    working, margins = epsilon, [margin(calibration, epsilon)]
    for day, score in enumerate(arriving, start=1):
        working += ADAPTATION_RATE * (epsilon - (score > margins[-1]))
        working = min(working, 1.0)  # scores tie at 0, so hits can run on and must not pile up
        margins.append(margin(history[day : day + window], working))
    return np.array(margins)


def tighten(
    low: FloatArray, high: FloatArray, socs: FloatArray, possible: BoolArray
) -> tuple[FloatArray, FloatArray]:
    """Shrink each interval to the SoCs that can occur on its day, `possible` (days, levels).

    No outcome is lost, so coverage holds. One that holds no such SoC widens to the nearest two.
    """
    lowest = np.where(possible, socs, np.inf).min(axis=1)
    highest = np.where(possible, socs, -np.inf).max(axis=1)
    slack = 1e-10 * socs[-1]
    up = np.where(possible & (socs >= low[:, None] - slack), socs, highest[:, None]).min(axis=1)
    down = np.where(possible & (socs <= high[:, None] + slack), socs, lowest[:, None]).max(axis=1)
    return np.minimum(up, down), np.maximum(up, down)


def lowest_safe_score(
    scores: FloatArray, in_band: BoolArray, epsilon: float, confidence: float
) -> float:
    """Return the score from which a day may be certified; infinity if there is none.

    `scores` rank the calibration days, given in order, by how likely the band is. Five thresholds
    are tried, each at a fifth of the risk, so the answer holds with `confidence` whichever passes.
    """
    for threshold in np.quantile(scores, 1 - np.array(_SHARES), method="lower"):
        rate = rate_of(in_band[scores >= threshold], (1 - confidence) / len(_SHARES))
        if at_least(rate.lower, epsilon):
            return float(threshold)
    return math.inf
