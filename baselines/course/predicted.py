"""The adversary against a seller who is given a prediction of the best price."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from baselines.course.adversary import probe, worst_case
from baselines.course.game import Algorithm, Game, Turn, WorstCase, played
from battery_env.errors import BatteryEnvError
from policies.ksearch.predictions import checked_trust, predicted_thresholds

_PREDICTIONS = 7


@dataclass(frozen=True)
class TradeOff:
    """The worst cases found: on any prices, and where the prediction was right.

    Their ratios are lower bounds of the algorithm's robustness and its consistency.
    """

    robustness: WorstCase
    consistency: WorstCase


def trusting(trust: float) -> Algorithm:
    """Return k-search with this trust in `turn.game.prediction`."""
    checked_trust(trust)

    def algorithm(turn: Turn) -> bool:
        return turn.price >= _ladder(turn.game, trust)[turn.done]

    return algorithm


@cache
def _ladder(game: Game, trust: float) -> list[float]:
    if game.prediction is None or game.side != "sell":
        raise BatteryEnvError("This algorithm sells, in a game with a `prediction`.")
    return list(
        map(float, predicted_thresholds(game.low, game.high, game.k, game.prediction, trust))
    )


def trade_off(algorithm: Algorithm, game: Game, *, tries: int = 200, seed: int = 0) -> TradeOff:
    """Attack a seller under the game's prediction or, if it has none, under several.

    A prediction is right if it is the best price, and is on offer for k steps.
    """
    if game.side != "sell" or game.steps < 3 * game.k:
        raise BatteryEnvError(
            "The game with predictions is for selling, over at least 3 k `steps`."
        )
    spread = np.linspace(game.low, game.high, _PREDICTIONS).tolist()
    games = (
        [replace(game, prediction=each) for each in spread] if game.prediction is None else [game]
    )
    wrong = [worst_case(algorithm, each, tries=tries, seed=seed) for each in games]
    right = [case for each in games for case in _when_right(algorithm, each, tries, seed)]
    return TradeOff(*(max(cases, key=lambda case: case.ratio) for cases in (wrong + right, right)))


def _when_right(algorithm: Algorithm, game: Game, tries: int, seed: int) -> list[WorstCase]:
    """Lure it into selling cheaply, then offer the predicted price k times, and then crash."""
    best, k, random = game.prediction or game.high, game.k, np.random.default_rng(seed)
    lures: list[float] = []
    while len(lures) < k and (taken := probe(algorithm, game, lures, len(lures))[1]) <= best:
        lures.append(taken)
    openings = [lures[:count] for count in range(len(lures) + 1)]
    # The last k steps force sales, so the crash must fill them.
    room = game.steps - 2 * k
    openings += [
        sorted(random.uniform(game.low, best, random.integers(room + 1))) for _ in range(tries)
    ]
    return [
        played(algorithm, game, [*opening, *[best] * k, *[game.low] * game.steps][: game.steps])
        for opening in openings
    ]
