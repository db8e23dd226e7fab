"""The one-sided game that students' algorithms play.

An algorithm is a plain function from a `Turn` to whether it trades one unit. It must be
deterministic, and keep nothing from one game to the next.
"""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from battery_env.arrays import FloatArray
from battery_env.errors import BatteryEnvError, real_number, require_choice, whole_number
from policies.ksearch import buy_ratio, buy_thresholds, sell_ratio, sell_thresholds
from policies.ksearch.one_sided import competitive_ratio
from policies.ksearch.predictions import checked_trust, predicted_thresholds
from policies.ksearch.thresholds import SIDES, check_search

MAX_K = 50
MAX_STEPS = MAX_K**2 + MAX_K
_MOST_EDGES = 4
_ANSWER_TYPES = (int, np.bool_, np.integer)
Prices = tuple[float, ...]


@dataclass(frozen=True)
class Game:
    """Sell, or buy, k units at prices from `low` to `high`, at most one unit a step.

    Once the steps left equal the units left, each step trades whatever the algorithm says.
    Unless given, `steps` is k^2 + k and at least 3 k. In a shorter game, a seller may beat omega.
    A `prediction` is of the best price, and may be wrong.
    """

    low: float
    high: float
    k: int
    side: str = "sell"
    steps: int = 0
    prediction: float | None = None

    def __post_init__(self) -> None:
        require_choice("side", self.side, SIDES)
        check_search(self.low, self.high, whole_number("k", self.k, 1, MAX_K))
        usual = max(3 * self.k, self.enough_steps)
        steps = whole_number("steps", self.steps or usual, self.k, MAX_STEPS)
        guess = self.low if self.prediction is None else real_number("prediction", self.prediction)
        if not self.low <= guess <= self.high:
            raise BatteryEnvError(f"`prediction` must lie within the bounds, not at {guess:g}.")
        object.__setattr__(self, "steps", steps)

    @property
    def enough_steps(self) -> int:
        """The length from which no deterministic seller has a better ratio than omega."""
        return self.k**2 + self.k

    @cached_property
    def bound(self) -> float:
        """k-search's competitive ratio: omega for selling, alpha for buying."""
        ratio = sell_ratio if self.side == "sell" else buy_ratio
        return float(ratio(self.high / self.low, self.k))


@dataclass(frozen=True)
class Turn:
    """What the algorithm knows: the price, the units `done` so far, and the earlier prices."""

    game: Game
    price: float
    done: int
    history: tuple[float, ...]

    @property
    def steps_left(self) -> int:
        """The steps after this one."""
        return self.game.steps - len(self.history) - 1


Algorithm = Callable[[Turn], bool]


@dataclass(frozen=True)
class WorstCase:
    """A price sequence, the steps that traded, the competitive ratio, and k-search's bound.

    If it is `exact`, no sequence on a fine grid of prices is worse. Otherwise it is the worst that
    a search found, and the algorithm's true competitive ratio is at least this.
    """

    prices: tuple[float, ...]
    traded: tuple[bool, ...]
    ratio: float
    bound: float
    prediction: float | None = None
    exact: bool = False


def ksearch_algorithm(turn: Turn) -> bool:
    """Static k-search, as an algorithm for the adversary."""
    game = turn.game
    if game.side == "sell":
        return turn.price >= _ladder(sell_thresholds, game.low, game.high, game.k)[turn.done]
    return turn.price <= _ladder(buy_thresholds, game.low, game.high, game.k)[turn.done]


def trusting(trust: float) -> Algorithm:
    """Return k-search with this trust in `turn.game.prediction`."""
    checked_trust(trust)

    def sells(turn: Turn) -> bool:
        game = turn.game
        if game.prediction is None or game.side != "sell":
            raise BatteryEnvError("This algorithm sells, in a game with a `prediction`.")
        ladder = _ladder(predicted_thresholds, game.low, game.high, game.k, game.prediction, trust)
        return turn.price >= ladder[turn.done]

    return sells


@cache  # by plain numbers, since hashing a `Game` takes longer than the rest of a turn
def _ladder(thresholds_of: Callable[..., FloatArray], *arguments: float) -> list[float]:
    return [float(threshold) for threshold in thresholds_of(*arguments)]


def played(algorithm: Algorithm, game: Game, prices: Sequence[float]) -> WorstCase:
    """Return how it does on one sequence, which may be of another length than the game's."""
    sequence, traded, done, total = tuple(prices), [], 0, 0.0
    # Each game gets its own `Game` object, by which an algorithm can tell that it is new.
    own = copy(game) if len(sequence) == game.steps else replace(game, steps=len(sequence))
    for step, price in enumerate(sequence):
        trades = done < game.k and decides(algorithm, own, price, done, sequence[:step])
        traded.append(trades)
        if trades:
            done, total = done + 1, total + price
    best = sum(sorted(sequence, reverse=game.side == "sell")[: game.k])
    ratio = competitive_ratio(game.side, float(total), float(best))
    return WorstCase(sequence, tuple(traded), ratio, game.bound, game.prediction)


def decides(algorithm: Algorithm, game: Game, price: float, done: int, history: Prices) -> bool:
    """Return whether a unit is traded: as the game forces, or else as the algorithm says."""
    if not 0 < game.k - done < game.steps - len(history):
        return done < game.k
    answer = algorithm(Turn(game, price, done, history))
    if not isinstance(answer, _ANSWER_TYPES) or answer not in (0, 1):
        raise BatteryEnvError(
            f"An algorithm returns True to trade and False to wait, not {answer!r}."
        )
    return bool(answer)


def answers(
    algorithm: Algorithm, game: Game, prices: Sequence[float], done: int, history: Prices
) -> dict[float, bool]:
    """Return whether it trades at each of these rising prices, all offered in the same turn.

    Where the answer changes between two of them, the prices on both sides of that edge are added.
    Of many edges, only the first and the last are.
    """
    trades = [decides(algorithm, game, price, done, history) for price in prices]
    found = dict(zip(prices, trades, strict=True))
    edges = np.flatnonzero(np.diff(trades)).tolist()
    for edge in edges if len(edges) <= _MOST_EDGES else (edges[0], edges[-1]):
        low, high, at_low = prices[edge], prices[edge + 1], trades[edge]
        while high - low > 1e-7 * high:
            middle = (low + high) / 2
            as_at_low = decides(algorithm, game, middle, done, history) == at_low
            low, high = (middle, high) if as_at_low else (low, middle)
        found |= {low: at_low, high: not at_low}
    return found


def price_grid(game: Game, size: int) -> list[float]:
    """Return about `size` rising prices, spread evenly and on a log scale, with the round ones."""
    step = 10 ** np.ceil(np.log10((game.high - game.low or 1) * 3 / size))
    round_ones = (np.arange(np.ceil(game.low / step), game.high / step) * step).round(12)
    spread = [each(game.low, game.high, size // 3) for each in (np.linspace, np.geomspace)]
    special = [game.low, game.high, game.prediction or game.low]
    prices = np.unique(np.concatenate([round_ones, *spread, special]).clip(game.low, game.high))
    return [float(price) for price in prices]
