"""The exact worst case for a rule that reads only the price, the units done and the time.

The adversary chooses each price, and marks k steps as the oracle's. For a trial ratio r, the
most that a seller's OPT - r ALG can be is found by dynamic programming, over the step, the units
done and the steps marked. That sequence has a higher ratio than r unless r is the worst, so a few
trials find the worst. This is Dinkelbach's method.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from baselines.course.game import Algorithm, Game, WorstCase, answers, played, price_grid

_CALLS, _GRID = 250_000, (24, 3_000)
Offers = list[list[list[tuple[float, bool]]]]
"""By step and units done: the lowest and highest price that it takes, and that it refuses."""


class _Unread:
    """Stands in for the earlier prices. Their number is known, and any other use is noted."""

    def __init__(self, steps: int) -> None:
        self._steps, self.was_read = steps, False

    def __len__(self) -> int:
        return self._steps

    def _read(self, *arguments: Any) -> NoReturn:
        self.was_read = True
        raise LookupError

    __getattr__ = __getitem__ = __iter__ = __eq__ = __hash__ = __repr__ = _read


def exact_worst_case(algorithm: Algorithm, game: Game) -> WorstCase | None:
    """Return the worst case, or None if the algorithm reads the earlier prices."""
    histories: list[Any] = [_Unread(step) for step in range(game.steps)]
    try:
        offers = _offers(algorithm, game, histories)
    except Exception:  # if the fault is the algorithm's own, it shows when it plays real prices
        return None
    if any(each.was_read for each in histories):
        return None
    promised, prices = _worst_sequence(game, offers)
    case = played(algorithm, game, prices)
    return replace(case, exact=True) if np.isclose(case.ratio, promised) else None


def worst_if_history_were(algorithm: Algorithm, game: Game, prices: Sequence[float]) -> WorstCase:
    """Guess any algorithm's worst case, as if the earlier prices were always these `prices`."""
    histories = [tuple(prices[:step]) for step in range(game.steps)]
    return played(algorithm, game, _worst_sequence(game, _offers(algorithm, game, histories, 0))[1])


def _offers(
    algorithm: Algorithm, game: Game, histories: Sequence[Any], calls: int = _CALLS
) -> Offers:
    grid = price_grid(game, int(np.clip(calls / (game.steps * game.k), *_GRID)))
    offers: Offers = []
    for step, history in enumerate(histories):
        offers.append([])
        for done in range(min(step, game.k) + 1):
            free = 0 < game.k - done < game.steps - step
            prices = grid if free else [grid[0], grid[-1]]
            found = answers(algorithm, game, prices, done, history)
            sides = {side: [p for p in found if found[p] == side] for side in set(found.values())}
            ends = [(end(own), side) for side, own in sides.items() for end in (min, max)]
            offers[-1].append(ends)
    return offers


def _worst_sequence(game: Game, offers: Offers) -> tuple[float, list[float]]:
    ratio, best = 0.0, [game.low] * game.steps
    while True:
        path = _best_path(game, offers, max(ratio, 1))
        online = sum(price for price, trade, _ in path if trade)
        offline = sum(price for price, _, marked in path if marked)
        found = offline / online if game.side == "sell" else online / offline
        if found <= ratio * (1 + 1e-12):
            return ratio, best
        ratio, best = found, [price for price, _, _ in path]


def _best_path(game: Game, offers: Offers, ratio: float) -> list[tuple[float, bool, bool]]:
    """Return each step's price, whether it is traded, and whether it is marked."""
    per_trade, per_mark = (-ratio, 1.0) if game.side == "sell" else (1.0, -ratio)
    # By units done and steps marked. The last row and column, past k, are never allowed.
    value = np.full((game.k + 2, game.k + 2), -np.inf)
    value[game.k, game.k], choices = 0, []
    for by_done in reversed(offers):
        before, chosen = np.full_like(value, -np.inf), []
        for done, offered in enumerate(by_done):
            moves = [(price, trade, mark) for price, trade in offered for mark in (False, True)]
            worth = np.array(
                [
                    price * (per_trade * trade + per_mark * mark)
                    + value[done + trade, int(mark) : game.k + 1 + mark]
                    for price, trade, mark in moves
                ]
            )
            before[done, :-1] = worth.max(axis=0)
            chosen.append([moves[each] for each in worth.argmax(axis=0)])
        value = before
        choices.append(chosen)
    path: list[tuple[float, bool, bool]] = []
    for chosen in reversed(choices):
        path.append(chosen[sum(move[1] for move in path)][sum(move[2] for move in path)])
    return path
