"""An adversary that looks for the price sequence on which an online algorithm does worst."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from operator import attrgetter

import numpy as np
from scipy.optimize import brentq

from baselines.course.exact import exact_worst_case, worst_if_history_were
from baselines.course.game import (
    Algorithm,
    Game,
    Prices,
    Turn,
    WorstCase,
    answers,
    decides,
    ksearch_algorithm,
    played,
    price_grid,
)
from baselines.course.guards import by_its_turn_alone, require_repeatable
from battery_env.errors import BatteryEnvError, whole_number

_CALLS_A_TRY, _STARTS, _PREDICTIONS = 100, 6, 7
_RATIO = attrgetter("ratio")


def worst_case(algorithm: Algorithm, game: Game, *, tries: int = 2_000, seed: int = 0) -> WorstCase:
    """Return the sequence of prices on which a deterministic algorithm does worst.

    The result is `exact` if the algorithm reads only the price, the units done and the time. If it
    reads earlier prices too, or remembers them, the result comes from a search, whose effort grows
    with `tries`.
    """
    tries, random = whole_number("tries", tries, 0), np.random.default_rng(seed)
    own, algorithm = algorithm, by_its_turn_alone(algorithm, game)
    worst = exact_worst_case(algorithm, game)
    if worst is None:
        calls, ratio = tries * _CALLS_A_TRY, lambda prices: played(algorithm, game, prices).ratio
        found = [*_traps(algorithm, game), *_beam_search(algorithm, game, calls, random)]
        found += randomised_bound(game)[1]
        for prices in ([game.low] * game.steps, [game.high] * game.steps, max(found, key=ratio)):
            found.append(worst_if_history_were(algorithm, game, prices).prices)
        worst = played(algorithm, game, _improved(found, ratio, game, calls // game.steps, random))
    require_repeatable([own], game, [worst.prices] * 4)
    return worst


def oblivious_worst_case(
    algorithm: Callable[[Turn, float], bool], game: Game, *, tries: int = 300, seed: int = 0
) -> WorstCase:
    """Find a randomised algorithm's worst prices as an oblivious adversary, blind to its coin.

    The algorithm gets its turn and a `coin`, uniform from 0 to 1 and the same for a whole game.
    The search starts from the worst prices for 5 fixed coins, and averages over 10 coins and then
    100. The reported ratio averages over 2,000. `traded` is for a coin of 0.5.
    """
    random, tries = np.random.default_rng(seed), whole_number("tries", tries, 0)
    few, more, many = (
        [with_coin(algorithm, (number + shift) / count) for number in range(count)]
        for count, shift in zip((10, 100, 2_000), random.random(3).tolist(), strict=True)
    )

    def ratio(draws: list[Algorithm], prices: Prices) -> float:
        ratios = np.array([played(each, game, prices).ratio for each in draws])
        return float(1 / np.mean(1 / ratios) if game.side == "sell" else ratios.mean())

    least, stairs = randomised_bound(game)
    require_repeatable(few, game, stairs)
    # One coin gets the whole search, so that a coin which is never used gains nothing.
    starts = [*stairs, worst_case(few[4], game, seed=seed).prices]
    starts += [worst_case(few[number], game, tries=0).prices for number in (0, 2, 7, 9)]
    starts.append(_improved(starts, partial(ratio, few), game, 8 * tries, random))
    worst = _improved(starts, partial(ratio, more), game, tries // 3, random)
    if (found := ratio(many, worst)) < least:  # it was worst only for those 100 coins
        found, worst = max((ratio(many, each), each) for each in stairs)
    return replace(played(with_coin(algorithm, 0.5), game, worst), ratio=found)


def randomised_bound(game: Game) -> tuple[float, list[Prices]]:
    """Return a lower bound on any randomised seller's ratio, and the sequences that prove it.

    Each climbs some of n stairs of k steps, and then crashes. That is one-way trading in n periods,
    whose best ratio r = n (1 - x) has x^n = (r - 1) / (theta - 1). A buyer's bound is just 1.
    """
    n, (bad, good) = game.steps // game.k, _ends(game)
    x = brentq(lambda x: n * (1 - x) - 1 - (game.high / game.low - 1) * x**n, 0, 1)
    rise = np.repeat(good - (good - bad) * (1 - x ** np.arange(n)[::-1]), game.k).tolist()
    climbs = [(*rise[: game.k * top], *[bad] * game.steps)[: game.steps] for top in range(1, n + 1)]
    return n * (1 - x) if game.side == "sell" else 1.0, climbs


def with_coin(algorithm: Callable[[Turn, float], bool], coin: float) -> Algorithm:
    """Return the deterministic algorithm that results from fixing the coin."""
    return lambda turn: algorithm(turn, coin)


def attack(algorithm: Callable[..., bool], game: Game, seed: int, has_coin: bool) -> WorstCase:
    """Return the worst case of a deterministic algorithm, or of one that takes a coin."""
    return (oblivious_worst_case if has_coin else worst_case)(algorithm, game, seed=seed)


def ksearch_ratio(game: Game) -> float:
    """Return what k-search itself gets. As a buyer of one unit a step, that is above alpha."""
    return game.bound if game.side == "sell" else worst_case(ksearch_algorithm, game).ratio


def _ends(game: Game) -> tuple[float, float]:
    """Return the worst price for the algorithm, and the best."""
    return (game.low, game.high) if game.side == "sell" else (game.high, game.low)


def probe(algorithm: Algorithm, game: Game, history: list[float], done: int) -> tuple[float, float]:
    """Return the best price that it refuses, and the worst that it takes."""
    found = answers(algorithm, game, [game.low, game.high], done, tuple(history))
    worst_first = sorted(found, reverse=game.side == "buy")
    refused, taken = ([p for p in worst_first if found[p] == side] for side in (False, True))
    return (refused or worst_first[:1])[-1], (taken or worst_first[-1:])[0]


def _traps(algorithm: Algorithm, game: Game) -> Iterator[Prices]:
    """Yield the classic worst cases: lure it into some trades, tempt it in vain, and then crash."""
    bad, good = _ends(game)
    for lured in range(game.k + 1):
        for generous in (False, True):
            prices: list[float] = []
            done = tempted = 0
            while len(prices) < game.steps:
                refused, taken = probe(algorithm, game, prices, done)
                if done == game.k:
                    price = good
                elif done < lured:
                    price = good if generous else taken
                else:
                    price, tempted = refused if tempted < game.k else bad, tempted + 1
                done += decides(algorithm, game, price, done, tuple(prices))
                prices.append(price)
            yield tuple(prices)


def _beam_search(
    algorithm: Algorithm, game: Game, calls: int, random: np.random.Generator
) -> list[Prices]:
    """Build sequences step by step, from a coarse grid and from the edges of its answers.

    An opening is judged by its worse ending: all the lowest price, or all the highest. The best
    openings go on, and as many drawn at random, since a good one may not show it yet.
    """
    grid = price_grid(game, 12)
    width = calls // (game.steps * (len(grid) + 2) * (2 * game.steps + 3))
    openings: list[tuple[Prices, int]] = [((), 0)]
    found: list[Prices] = []
    for step in range(game.steps if width else 0):
        longer = []
        for history, done in openings:
            for price, trade in answers(algorithm, game, grid, done, history).items():
                endings = [(end,) * (game.steps - step - 1) for end in _ends(game)]
                cases = [played(algorithm, game, (*history, price, *each)) for each in endings]
                case = max(cases, key=_RATIO)
                longer.append((case.ratio, random.random(), case.prices, done + trade))
        longer.sort(reverse=True)
        found += [each[2] for each in longer[:_STARTS]]
        unfinished = [each for each in longer if each[3] < game.k]
        kept = unfinished[:width] + sorted(unfinished[width:], key=lambda each: each[1])[:width]
        openings = [(prices[: step + 1], done) for _, _, prices, done in kept]
    return found


def _improved(
    starts: Iterable[Prices],
    ratio: Callable[[Prices], float],
    game: Game,
    tries: int,
    random: np.random.Generator,
) -> Prices:
    """Change the worst few sequences at random, and keep each change unless the ratio falls."""
    ratio = cache(ratio)  # many changes lead to a sequence that was already tried
    best = sorted(((ratio(each), each) for each in set(starts)), reverse=True)[:_STARTS]
    for number in range(tries):
        place = number % len(best) if number < tries / 2 else best.index(max(best))
        prices = _changed(list(best[place][1]), game, random)
        if (found := ratio(prices)) >= best[place][0]:
            best[place] = found, prices
    return max(best)[1]


def _changed(prices: list[float], game: Game, random: np.random.Generator) -> Prices:
    kind, at, other, length, size = random.random(5).tolist()
    first, second = int(at * game.steps), int(other * game.steps)
    run = range(first, min(game.steps, first + 1 + int(length**2 * (game.k + 1))))
    if kind < 0.15:
        prices.insert(second, prices.pop(first))
    elif kind < 0.55:
        factor = 1 + (2 * size - 1) ** 5
        for step in run:
            prices[step] = min(max(prices[step] * factor, game.low), game.high)
    else:
        fresh = game.low * (game.high / game.low) ** size
        choices = game.low, game.high, prices[second], fresh, fresh
        for step in run:
            prices[step] = choices[int((kind - 0.55) / 0.09) % 5]
    return tuple(prices)


@dataclass(frozen=True)
class TradeOff:
    """The worst cases found: on any prices, and where the prediction was right.

    Their ratios are lower bounds of the algorithm's robustness and its consistency.
    """

    robustness: WorstCase
    consistency: WorstCase


def trade_off(algorithm: Algorithm, game: Game, *, tries: int = 200, seed: int = 0) -> TradeOff:
    """Estimate a seller's robustness and consistency, for the game's prediction or else several.

    A prediction is right if it is the best price, and is on offer for k steps.
    """
    if game.side != "sell" or game.steps < 3 * game.k:
        raise BatteryEnvError(
            "The game with predictions is for selling, over at least 3 k `steps`."
        )
    spread = np.linspace(game.low, game.high, _PREDICTIONS).tolist()
    predictions = spread if game.prediction is None else [game.prediction]
    games = [replace(game, prediction=each) for each in predictions]
    wrong = [worst_case(algorithm, each, tries=tries, seed=seed) for each in games]
    algorithm = by_its_turn_alone(algorithm, games[0])
    right = [case for each in games for case in _when_right(algorithm, each, tries, seed)]
    return TradeOff(max(wrong + right, key=_RATIO), max(right, key=_RATIO))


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
