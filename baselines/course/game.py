"""The one-sided game that students' algorithms play.

An algorithm is a plain function from a `Turn` to whether it trades one unit. It must be
deterministic, and keep nothing from one game to the next.
"""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import pairwise

import numpy as np

from battery_env.errors import BatteryEnvError, real_number, require_choice, whole_number
from policies.ksearch import thresholds
from policies.ksearch.one_sided import competitive_ratio
from policies.ksearch.predictions import checked_trust, predicted_thresholds
from policies.ksearch.thresholds import SIDES

MAX_K = 50
MAX_STEPS = MAX_K**2 + MAX_K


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
        thresholds.check_search(self.low, self.high, whole_number("k", self.k, 1, MAX_K))
        usual = max(3 * self.k, self.enough_steps)
        steps = whole_number("steps", self.steps or usual, self.k, MAX_STEPS)
        if (
            self.prediction is not None
            and not self.low <= real_number("prediction", self.prediction) <= self.high
        ):
            raise BatteryEnvError(
                f"`prediction` must lie within the bounds, not at {self.prediction:g}."
            )
        object.__setattr__(self, "steps", steps)

    @property
    def enough_steps(self) -> int:
        """The length from which no deterministic seller has a better ratio than omega."""
        return self.k**2 + self.k

    @cached_property
    def bound(self) -> float:
        """k-search's competitive ratio: omega for selling, alpha for buying."""
        ratio = thresholds.sell_ratio if self.side == "sell" else thresholds.buy_ratio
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
    threshold = _ladder(turn.game)[turn.done]
    return turn.price >= threshold if turn.game.side == "sell" else turn.price <= threshold


def trusting(trust: float) -> Algorithm:
    """Return k-search with this trust in `turn.game.prediction`."""
    checked_trust(trust)
    return lambda turn: turn.price >= _ladder(turn.game, trust)[turn.done]


@cache
def _ladder(game: Game, trust: float | None = None) -> list[float]:
    """Return k-search's thresholds: the static ones, or those for a `trust` in the prediction."""
    if trust is None:
        static = thresholds.sell_thresholds if game.side == "sell" else thresholds.buy_thresholds
        ladder = static(game.low, game.high, game.k)
    elif game.prediction is not None and game.side == "sell":
        ladder = predicted_thresholds(game.low, game.high, game.k, game.prediction, trust)
    else:
        raise BatteryEnvError("This algorithm sells, in a game with a `prediction`.")
    return [float(threshold) for threshold in ladder]


def played(algorithm: Algorithm, game: Game, prices: Sequence[float]) -> WorstCase:
    """Return how it does on one sequence, which may be of another length than the game's."""
    sequence, traded, done, total = tuple(prices), [], 0, 0.0
    # Each game gets its own `Game` object, by which an algorithm can tell that it is new.
    own = copy(game) if len(sequence) == game.steps else replace(game, steps=len(sequence))
    for step, price in enumerate(sequence):
        traded.append(decides(algorithm, Turn(own, price, done, sequence[:step])))
        done, total = done + traded[-1], total + price * traded[-1]
    best = sum(sorted(sequence, reverse=game.side == "sell")[: game.k])
    ratio = competitive_ratio(game.side, float(total), float(best))
    return WorstCase(sequence, tuple(traded), ratio, game.bound, game.prediction)


def decides(algorithm: Algorithm, turn: Turn) -> bool:
    """Return whether a unit is traded: as the game forces, or else as the algorithm says."""
    left = turn.game.k - turn.done
    if not 0 < left <= turn.steps_left:
        return left > 0
    answer = algorithm(turn)
    if not isinstance(answer, int | np.bool_ | np.integer) or answer not in (0, 1):
        raise BatteryEnvError(
            f"An algorithm returns True to trade and False to wait, not {answer!r}."
        )
    return bool(answer)


def answers(
    algorithm: Algorithm, turn: Turn, prices: Sequence[float], most_edges: int = 4
) -> dict[float, bool]:
    """Return its answer in `turn` at each of these rising prices.

    Where the answer changes between two of them, the prices on both sides of that edge are added.
    Of many edges, only the first and the last are.
    """

    def takes(price: float) -> bool:
        return decides(algorithm, Turn(turn.game, price, turn.done, turn.history))

    found = {price: takes(price) for price in prices}
    edges = [pair for pair in pairwise(prices) if found[pair[0]] != found[pair[1]]]
    for low, high in edges if len(edges) <= most_edges else (edges[0], edges[-1]):
        at_low = found[low]
        while high - low > 1e-7 * high:
            middle = (low + high) / 2
            low, high = (middle, high) if takes(middle) == at_low else (low, middle)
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
