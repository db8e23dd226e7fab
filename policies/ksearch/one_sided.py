"""One-sided k-search on a price sequence: the game that the competitive ratios are about.

All k units must be traded, so the last steps may force a trade at any price.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from battery_env.arrays import FloatArray
from battery_env.errors import BatteryEnvError, whole_number
from policies.ksearch import thresholds
from policies.ksearch.predictions import predicted_thresholds, robustness


@dataclass(frozen=True)
class Move:
    """One step: the threshold of the next unit (None once all are traded), and the units traded."""

    price: float
    threshold: float | None
    units: int
    forced: bool


@dataclass(frozen=True)
class Search:
    """A finished search. `benchmark` is the offline optimum, and `bound` the guaranteed ratio."""

    side: str
    moves: tuple[Move, ...]
    benchmark: float
    bound: float

    @property
    def total(self) -> float:
        """What was earned by selling, or paid for buying."""
        return sum(move.price * move.units for move in self.moves)

    @property
    def ratio(self) -> float:
        """The competitive ratio on this sequence, 1 at best."""
        return competitive_ratio(self.side, self.total, self.benchmark)


def competitive_ratio(side: str, total: float, benchmark: float) -> float:
    """Return offline over online for selling, and online over offline for buying."""
    return benchmark / total if side == "sell" else total / benchmark


def search(
    prices: Sequence[float] | FloatArray,
    low: ArrayLike,
    high: ArrayLike,
    k: int,
    side: str = "sell",
    *,
    several_per_step: bool = False,
    prediction: float | None = None,
    trust: float = 0.0,
) -> Search:
    """Sell or buy k units. `low` and `high` are numbers, or one per step for timed thresholds.

    With a `prediction` of the best price, the thresholds are `predicted_thresholds` for `trust` and
    the widest bounds, and the result's `bound` is the `robustness`.
    """
    sequence, lows, highs = _checked(prices, low, high, k, several_per_step)
    widest, selling = (float(lows.min()), float(highs.max()), k), side == "sell"
    ladder = None
    if prediction is not None:
        ladder = predicted_thresholds(*widest, prediction, trust, side)
    elif trust:
        raise BatteryEnvError("`trust` needs a `prediction`.")
    bound = robustness(*widest, trust, side)
    triggered: list[float] = []

    def next_threshold(step: int) -> float:
        if ladder is not None:
            return float(ladder[len(triggered)])
        worst = np.sort(lows[step:]) if selling else np.sort(highs[step:])[::-1]
        if several_per_step:
            worst = np.full(k, worst[0])
        factor, left = (bound if selling else 1 / bound) / k, k - len(triggered)
        return float(thresholds.timed_threshold(factor, sum(triggered), worst, left))

    moves = []
    for step, price in enumerate(sequence.tolist()):
        steps_after = len(sequence) - step - 1
        room_after = min(steps_after, 1) * k if several_per_step else steps_after
        first = next_threshold(step) if len(triggered) < k else None
        units, forced = 0, False
        while len(triggered) < k and (several_per_step or not units):
            threshold = next_threshold(step)
            accepts = price >= threshold if selling else price <= threshold
            if not accepts and k - len(triggered) <= room_after:
                break
            triggered.append(threshold)
            units, forced = units + 1, forced or not accepts
        moves.append(Move(price, first, units, forced))
    best_first = np.sort(sequence)[:: -1 if selling else 1]
    optimum = k * best_first[0] if several_per_step else best_first[:k].sum()
    return Search(side, tuple(moves), float(optimum), bound)


def reduce_k(first: Search, step: int, k: int, low: float, high: float) -> Search:
    """Return the search `first` as it would go if, just before `step`, its total were cut to `k`.

    A new search trades the units left. The benchmark is the paper's two-stage one: the same trades
    before `step`, and the offline optimum after it. The bound is that of the new search.
    """
    kept = first.moves[: whole_number("step", step, 0, len(first.moves) - 1)]
    done, planned = (sum(move.units for move in moves) for moves in (kept, first.moves))
    left = whole_number("k", k, max(done, 1), planned) - done
    earned = sum(move.price * move.units for move in kept)
    later = [move.price for move in first.moves[step:]]
    if not left:
        idle = tuple(Move(price, None, 0, False) for price in later)
        return Search(first.side, kept + idle, earned, 1.0)
    second = search(later, low, high, left, first.side)
    return Search(first.side, kept + second.moves, earned + second.benchmark, second.bound)


def _checked(
    prices: ArrayLike, low: ArrayLike, high: ArrayLike, k: int, several_per_step: bool
) -> tuple[FloatArray, FloatArray, FloatArray]:
    sequence = np.asarray(prices, dtype=np.float64)
    whole_number("k", k, 1, thresholds.MAX_K)
    if sequence.ndim != 1 or len(sequence) < (1 if several_per_step else k):
        raise BatteryEnvError(
            f"{sequence.size} prices are too few for {k} trades. Give more, or lower `k`."
        )
    if not {np.shape(low), np.shape(high)} <= {(), sequence.shape}:
        raise BatteryEnvError("Bounds are two numbers, or one pair for each price.")
    lows, highs = np.full_like(sequence, low), np.full_like(sequence, high)
    thresholds.check_search(lows.min(), highs.max(), k)
    outside = ~((lows <= sequence) & (sequence <= highs))
    if outside.any():
        step = outside.argmax()
        raise BatteryEnvError(
            f"The price {sequence[step]:g} is outside {lows[step]:g} to {highs[step]:g}, where "
            "k-search promises nothing. Widen `bounds`."
        )
    return sequence, lows, highs
