"""Models of a day's prices, as chains over price bins. Independent hours are a chain of one bin."""

import math
from typing import Any

import numpy as np

from battery_env.arrays import FloatArray, IntArray
from battery_env.errors import BatteryEnvError, whole_number

MAX_BINS = 40
_BINS_IN_A_TIER = 6
_QUANTILES = 2_000


class BinChain:
    """Sorts each step's observed prices into equally full bins, and counts the moves between bins.

    The current price alone forgets within hours how high the day is. So the days are first split
    into tiers by their mean price so far, and each tier into bins by the current price. Every step
    keeps its empirical distribution exactly, whatever the number of bins.

    Attributes:
        weights: (bins,) the chance of each bin, the same at every step.
        means: (steps, bins) the mean price in each.
    """

    def __init__(self, prices: FloatArray, bins: int | None = None) -> None:
        days, by_step = len(prices), np.ascontiguousarray(prices.T)
        if bins is None:  # as many bins as there are days in each
            bins = min(math.isqrt(days), MAX_BINS)
        bins = whole_number("bins", bins, 1, min(days, MAX_BINS))
        self._edges = np.linspace(0, days, bins + 1).round().astype(np.int64)
        self._sizes = np.diff(self._edges)
        self._tiers = np.array_split(np.arange(bins), max(1, bins // _BINS_IN_A_TIER))

        self._day_at_rank = np.argsort(by_step.cumsum(axis=0), axis=1, kind="stable")
        for tier in self._tiers:
            members = self._day_at_rank[:, self._ranks(tier)]
            order = np.argsort(np.take_along_axis(by_step, members, axis=1), axis=1, kind="stable")
            members[:] = np.take_along_axis(members, order, axis=1)
        self._sorted = np.take_along_axis(by_step, self._day_at_rank, axis=1)
        self._sums = np.pad(np.cumsum(self._sorted, axis=1), [(0, 0), (1, 0)])
        rank = np.argsort(self._day_at_rank, axis=1)
        self._bin_of_day = np.repeat(np.arange(bins), self._sizes)[rank]
        self.weights: FloatArray = self._sizes / days
        self.means: FloatArray = np.diff(self._sums[:, self._edges], axis=1) / self._sizes

    def _ranks(self, tier: IntArray) -> slice:
        return slice(self._edges[tier[0]], self._edges[tier[-1] + 1])

    def transition(self, step: int) -> FloatArray:
        """Return (bins, bins) the chance of each bin at the next step, given this step's."""
        bins, last = len(self._sizes), len(self._sorted) - 1
        moves = self._bin_of_day[step] * bins + self._bin_of_day[min(step + 1, last)]
        counts = np.bincount(moves, minlength=bins**2).reshape(bins, bins)
        return np.asarray(counts / self._sizes[:, None])

    def below(self, step: int, price: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return P(p <= price) and E[p; p <= price] within each bin, both (prices, bins)."""
        starts = self._edges[:-1]
        ends = np.empty((len(price), len(starts)), dtype=np.int64)
        for tier in self._tiers:
            ranks = self._ranks(tier)
            cheaper = np.searchsorted(self._sorted[step, ranks], price, side="right")
            ends[:, tier] = ranks.start + cheaper[:, None]
        ends = np.clip(ends, starts, self._edges[1:])
        sums = self._sums[step]
        return (ends - starts) / self._sizes, (sums[ends] - sums[starts]) / self._sizes

    def sample(self, days: int, random: np.random.Generator) -> tuple[FloatArray, IntArray]:
        """Draw (days, steps) prices, and return the observed day that each one starts like."""

        def rank_in(bins: Any) -> Any:
            return self._edges[bins] + random.integers(self._sizes[bins])

        prices = np.empty((days, len(self._sorted)))
        guide = opening = random.integers(self._edges[-1], size=days)
        for step, ranked in enumerate(self._sorted):
            bins = self._bin_of_day[step, guide]
            prices[:, step] = ranked[rank_in(bins)]
            # The next bin is that of a random observed day which was in this one.
            guide = self._day_at_rank[step, rank_in(bins)]
        return prices, opening


def fitted_hours(prices: FloatArray, distribution: str) -> BinChain:
    """Fit a scipy.stats distribution to each step on its own, and keep 2,000 even quantiles."""
    from scipy import stats

    family = getattr(stats, distribution, None)
    if not isinstance(family, stats.rv_continuous):
        raise BatteryEnvError(
            f"`distribution` names one of scipy.stats, such as lognorm; not {distribution!r}."
        )
    levels = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
    try:
        with np.errstate(all="ignore"):
            quantiles = np.array([family.ppf(levels, *family.fit(step)) for step in prices.T])
    except (RuntimeError, ValueError):
        quantiles = np.array(np.nan)
    if not np.isfinite(quantiles).all():
        raise BatteryEnvError(
            f"{distribution} does not fit these prices. Try another `distribution`."
        )
    return BinChain(quantiles.T, bins=1)
