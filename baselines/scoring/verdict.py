"""Testing the chance constraint (the promise), P(in band) >= 1 - epsilon, on a run of days."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import numpy as np
from scipy.special import betaincinv, ndtri, stdtrit

from battery_env.arrays import BoolArray

RISK = 0.05
_RUNS = (10, 20)
_USUAL_WEIGHT = 5.0  # on PJM, misses vary 5 to 6 times as much as independent days would
_FEWEST_EFFECTIVE = 40  # that factor alone never cuts the effective sample size below this


class Verdict(StrEnum):
    """Whether the chance constraint holds. MET, INCONCLUSIVE and NOT_MET are at 95% confidence.

    Attributes:
        GUARANTEED: the policy's own shield (safety filter), stop or action mask allows no miss.
        KEPT, KEPT_BY_THE_SHIELD: it kept a violation budget, without or with the shield's help.
    """

    GUARANTEED = "guaranteed"
    KEPT = "kept"
    KEPT_BY_THE_SHIELD = "kept by the shield"
    MET = "met"
    INCONCLUSIVE = "inconclusive"
    NOT_MET = "not met"


@dataclass(frozen=True)
class Rate:
    """A share of days, with its one-sided lower and upper confidence bounds."""

    share: float
    lower: float
    upper: float

    def verdict(self, epsilon: float) -> Verdict:
        """Judge the chance constraint by the confidence bounds."""
        if at_least(self.lower, epsilon):
            return Verdict.MET
        return Verdict.INCONCLUSIVE if at_least(self.upper, epsilon) else Verdict.NOT_MET

    def standing(self, epsilon: float) -> int:
        """Return 0 if the share reaches 1 - epsilon, 1 if only its upper bound does, and else 2."""
        return 0 if at_least(self.share, epsilon) else 1 if at_least(self.upper, epsilon) else 2


def verdict_of(figures: Mapping[str, Any]) -> Verdict:
    """Judge a result, given as its JSON. It has `shielded_days` only under a budget."""
    if figures["cannot_miss"]:
        return Verdict.GUARANTEED
    if figures.get("shielded_days") is not None:
        return Verdict.KEPT_BY_THE_SHIELD if figures["shielded_days"] else Verdict.KEPT
    return rate_in(figures).verdict(figures["epsilon"])


def rate_in(figures: Mapping[str, Any]) -> Rate:
    """Return the in-band rate in a result's JSON, with its bounds."""
    return Rate(figures["in_band"], figures["in_band_lower"], figures["in_band_upper"])


def rate_of(good: BoolArray, risk: float = RISK) -> Rate:
    """Return the share of good days, given in order, with bounds that allow for streaks."""
    return clopper_pearson(float(good.mean()), effective_days(good), risk)


def clopper_pearson(share: float, trials: float, risk: float = RISK) -> Rate:
    """Return the bounds of a share seen in independent trials, whose number need not be whole."""

    def lower(rate: float) -> float:
        return float(betaincinv(rate * trials, (1 - rate) * trials + 1, risk)) if rate else 0.0

    return Rate(share, lower(share), 1 - lower(1 - share))


def effective_days(good: BoolArray) -> float:
    """Return the effective sample size of these correlated days: the lowest of three estimates.

    One uses the means of 10 or 20 batches of days, which catches seasonal changes. One treats the
    days as a Markov chain, which catches a few long streaks. The last is for records with too few
    streaks to show how long they last: it adds two typical streaks as a prior.
    """
    days, spread = len(good), float(good.var())
    usual = float(np.clip(days / _FEWEST_EFFECTIVE, 1, _USUAL_WEIGHT))
    if not spread:
        return days / usual
    counts = []
    for runs in {min(each, days) for each in _RUNS}:
        variance = np.var([run.mean() for run in np.array_split(good, runs)], ddof=1) / runs
        doubt = (ndtri(1 - RISK) / stdtrit(runs - 1, 1 - RISK)) ** 2  # that variance is noisy
        counts.append(doubt * spread / max(variance, spread / days))
    # A chain with correlation rho has n p (1 - p) (1 - rho) streaks, counted here round a circle.
    streaks = np.count_nonzero(good != np.roll(good, 1)) / 2
    rho = max(0.0, 1 - streaks / (days * spread))
    weight = days / min(*counts, days * (1 - rho) / (1 + rho))
    return max(1.0, float(days / max(weight, (streaks * weight + 2 * usual) / (streaks + 2))))


def days_to_show(epsilon: float) -> int | None:
    """Return how many days without a miss give the verdict "met"; None if over a century."""
    enough = (
        n for n in range(1, 40_000) if at_least(rate_of(np.ones(n, dtype=bool)).lower, epsilon)
    )
    return next(enough, None) if epsilon else None


def at_least(rate: float, epsilon: float) -> bool:
    """Tell whether `rate` >= 1 - epsilon, forgiving float rounding: 9 days of 10 meet 0.1."""
    return rate >= 1 - epsilon - 1e-12
