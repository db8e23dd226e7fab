import itertools
import math
import random

import numpy as np
import pytest
from helpers import cli_json, run_cli
from scipy.optimize import linprog

from baselines.course import Game, ksearch_algorithm, oblivious_worst_case, worst_case
from baselines.course.adversary import randomised_bound
from baselines.course.game import played
from battery_env import BatteryEnvError
from policies.ksearch import buy_thresholds, search, sell_ratio, sell_thresholds

GAMES = [Game(1, 10, 2), Game(22, 70, 3), Game(1, 100, 10)]


@pytest.mark.parametrize("game", [Game(1, 4, 1), *GAMES])
def test_it_drives_k_max_to_omega_and_no_further(game):
    case = worst_case(ksearch_algorithm, game)
    assert case.exact
    assert (1 - 1e-6) * game.bound <= case.ratio <= game.bound * (1 + 1e-9)
    assert search(case.prices, game.low, game.high, game.k).ratio == pytest.approx(case.ratio)


@pytest.mark.parametrize("game", GAMES)
def test_a_greedy_seller_and_any_single_threshold_do_worse(game):
    theta = game.high / game.low
    assert worst_case(lambda turn: True, game).ratio == pytest.approx(theta)
    for power in (0.2, 0.5, 0.8):
        case = worst_case(lambda turn, at=game.low * theta**power: turn.price >= at, game, tries=0)
        assert case.ratio == pytest.approx(theta ** max(power, 1 - power), rel=1e-4)
        assert case.ratio > game.bound


def test_it_finds_the_buyers_counterexample():
    assert worst_case(ksearch_algorithm, Game(1, 10, 2, "buy")).ratio >= 3.30


def test_it_does_as_well_as_a_grid_against_an_algorithm_with_memory():
    def after_a_rise(turn):
        return bool(turn.history) and turn.price > 2 * max(turn.history)

    def ratio(prices):
        rises = [p for n, p in enumerate(prices) if n and p > 2 * max(prices[:n])]
        return max(prices) / [*rises, prices[-1]][0]

    grid = max(map(ratio, itertools.product([1, 2.1, math.sqrt(10), 5, 10], repeat=4)))
    assert worst_case(after_a_rise, Game(1, 10, 1, steps=4)).ratio >= grid


def test_a_rule_that_lowers_its_price_late_no_longer_passes_for_optimal():
    case = worst_case(nervous, Game(1, 10, 3))
    assert case.exact
    assert case.ratio >= 5.474


def ks(turn):
    return ksearch_algorithm(turn)


def last(turn, default=1):
    return turn.history[-1] if turn.history else default


WITHOUT_MEMORY = {
    "late discount": lambda t: ks(t) or (t.steps_left <= 2 and t.price >= 1.5),
    "sleeps at first": lambda t: len(t.history) > 0 and ks(t),
    "skips even steps": lambda t: t.steps_left % 2 == 1 and ks(t),
    "distrusts spikes": lambda t: ks(t) and t.price < 9,
    "a narrow window": lambda t: ks(t) or 1.99 < t.price < 2.01,
    "one exact price": lambda t: ks(t) or t.price == 2,
    "a falling ladder": lambda t: t.price >= 6 - 3 * t.done,
    "a falling clock": lambda t: t.price >= 2 * t.steps_left,
    "a rising clock": lambda t: t.price >= 7 - t.steps_left,
    "even prices": lambda t: int(t.price) % 2 == 0,
    "dumps its last unit": lambda t: t.done == 1 or ks(t),
}
WITH_MEMORY = {
    "above the mean": lambda t: bool(t.history) and t.price > 1.5 * np.mean(t.history),
    "a record": lambda t: len(t.history) > 0 and t.price > max(t.history) and t.price > 2,
    "after a fall": lambda t: ks(t) or t.price < 0.5 * last(t),
    "waits while it rises": lambda t: ks(t) and t.price <= 2 * last(t, 10),
    "a repeated price": lambda t: ks(t) or (t.price == last(t, 0) and t.price > 1.9),
    "two rises": lambda t: ks(t) or (len(t.history) > 1 and t.history[-2] < last(t) < t.price),
    "anchored on the first": lambda t: t.price >= (1.2 * t.history[0] if t.history else 3),
    "a median": lambda t: ks(t) and t.price >= np.median([*t.history, t.price]),
    "regret": lambda t: ks(t) or (max(t.history, default=0) > 2.4 and t.price > 1.2),
    "a running sum": lambda t: t.price >= (9 if 5 < sum(t.history) < 7 else 3),
    "hides its reading": lambda t: t.price >= 3 + len(set(t.history)) - t.done,
}


@pytest.mark.slow
@pytest.mark.parametrize("side", ["sell", "buy"])
@pytest.mark.parametrize("name", WITHOUT_MEMORY | WITH_MEMORY)
def test_it_finds_what_brute_force_does_on_a_small_game(name, side):
    rule, game = (WITHOUT_MEMORY | WITH_MEMORY)[name], Game(1, 10, 2, side, steps=5)
    every = itertools.product([1, 2, 2.5, 4.5, 6, 10], repeat=5)
    brute = max(played(rule, game, prices).ratio for prices in every)
    case = worst_case(rule, game, tries=500)
    assert case.exact == (name in WITHOUT_MEMORY)
    assert case.ratio >= brute * (1 - 1e-6 if case.exact else 0.98)


@pytest.mark.parametrize(("theta", "k"), [(4, 1), (10, 2), (20, 3), (3, 6)])
def test_the_true_ratio_of_the_buyer_who_takes_one_unit_a_step(theta, k):
    rungs = [*buy_thresholds(1, theta, k), 1]
    ratios = [
        (bargains + sum(sorted(rungs[:j] + [theta] * (k - j))[bargains:]))
        / (bargains + (k - bargains) * rungs[j])
        for j, bargains in itertools.product(range(k + 1), repeat=2)
    ]
    assert worst_case(ksearch_algorithm, Game(1, theta, k, "buy")).ratio == pytest.approx(
        max(ratios), rel=1e-5
    )


def test_an_adversary_that_cannot_see_the_coin_does_less_harm():
    def random_threshold(turn, coin):
        return turn.price >= math.exp(coin * (1 + math.log(100)) - 1)

    game = Game(1, 100, 1, steps=12)
    assert 4 < oblivious_worst_case(random_threshold, game, tries=60).ratio <= 1 + math.log(100)
    assert worst_case(lambda turn: random_threshold(turn, 0.59), game).ratio >= 10
    no_coin = oblivious_worst_case(lambda turn, coin: ksearch_algorithm(turn), game, tries=150)
    assert no_coin.ratio == pytest.approx(10, rel=0.02)


def nervous(turn, factor=1):
    price = turn.price * factor
    return price >= LADDER[turn.done] or (turn.steps_left <= 4 and price >= 1.5)


LADDER = sell_thresholds(1, 10, 3).tolist()
POOR_USES_OF_A_COIN = {
    "unused": lambda t, coin: nervous(t),
    "a jitter": lambda t, coin: nervous(t, 1 + 0.02 * (coin - 0.5)),
    "a rare branch": lambda t, coin: nervous(t) if coin > 0.01 else t.price >= 5,
    "good at one coin": lambda t, coin: ks(t) if coin == 0.5 else nervous(t),
}


@pytest.mark.parametrize("name", POOR_USES_OF_A_COIN)
def test_a_coin_does_not_hide_a_flaw(name, rough_fits):
    case = oblivious_worst_case(POOR_USES_OF_A_COIN[name], Game(1, 10, 3))
    assert 5 < case.ratio < 5.477


def test_it_finds_prices_that_are_the_worst_for_no_single_coin(rough_fits):
    def either(turn, coin):
        return nervous(turn) if coin < 0.5 else ks(turn)

    assert oblivious_worst_case(either, Game(1, 10, 3)).ratio > 2.8  # omega is 2.48


@pytest.mark.parametrize("side", ["sell", "buy"])
def test_an_unused_coin_gains_nothing_for_a_rule_with_a_memory(side, rough_fits):
    rule, game = WITH_MEMORY["a running sum"], Game(1, 10, 2, side, steps=5)
    tossed = oblivious_worst_case(lambda turn, coin: rule(turn), game, tries=0)
    assert tossed.ratio >= worst_case(rule, game).ratio * (1 - 1e-9)


@pytest.mark.parametrize("game", [Game(1, 10, 1), Game(1, 10, 3), Game(22, 70, 2, steps=11)])
def test_the_randomised_bound_is_the_best_that_can_be_done_on_its_stairs(game):
    """A linear programme chooses the mean share to sell on each stair, for the most ALG / OPT."""
    least, stairs = randomised_bound(game)
    tops, n = np.max(stairs, axis=1), len(stairs)
    rows = [*np.column_stack([-np.tril(np.tile(tops - game.low, (n, 1))), tops]), [1] * n + [0]]
    best = linprog([0] * n + [-1], A_ub=rows, b_ub=[game.low] * n + [1])
    assert least == pytest.approx(-1 / best.fun)
    assert 1 < least < sell_ratio(game.high / game.low, 10_000)


def test_the_bound_is_1_where_there_is_no_choice():
    games = Game(5, 5, 2), Game(1, 10, 3, steps=3), Game(1, 10, 3, "buy")
    assert [randomised_bound(each)[0] for each in games] == pytest.approx([1, 1, 1])


@pytest.mark.parametrize("seed", range(3))
def test_the_best_randomised_seller_of_a_short_game_has_just_that_bound(seed, rough_fits):
    game = Game(1, 10, 1)
    least = randomised_bound(game)[0]

    def sells(turn, coin):
        """At each new record, raise the chance of having sold by just enough to survive a crash."""
        chance, record = 0, least
        for price in (*turn.history, turn.price):
            if price > record:
                chance, record = chance + (price - record) / (least * (price - 1)), price
        return coin < chance

    ratio = oblivious_worst_case(sells, game, tries=60, seed=seed).ratio
    assert least - 1e-9 <= ratio < least * 1.005


def test_a_seller_may_not_learn_the_prices_under_one_coin_for_the_next():
    seen = {"coin": None, "now": (), "before": ()}

    def learns(turn, coin):
        if not turn.history:
            seen.update(before=seen["now"] if coin != seen["coin"] else (), coin=coin)
        seen["now"] = (*turn.history, turn.price)
        return turn.price >= max(seen["before"], default=11)

    with pytest.raises(BatteryEnvError, match="keep nothing from one game to the next"):
        oblivious_worst_case(learns, Game(1, 10, 1, steps=6), tries=0)


def test_an_algorithm_that_breaks_the_rules_is_told():
    with pytest.raises(BatteryEnvError, match="True to trade"):
        worst_case(lambda turn: None, GAMES[0])
    coin = random.Random(0)
    with pytest.raises(BatteryEnvError, match="in two ways"):
        worst_case(lambda turn: coin.random() < 0.5, GAMES[2])


def test_the_ksearch_command(in_tmp):
    result = cli_json(
        "ksearch", "--bounds", 1, 10, "--k", 2, "--side", "buy", "--sequence", "1,2.33,10"
    )
    assert (result["omega"], result["alpha"]) == pytest.approx((2.658712, 2.892130))
    assert [move["units"] for move in result["trace"]["moves"]] == [1, 0, 1]
    assert (in_tmp / "ratios.png").exists()
    (in_tmp / "mine.py").write_text("def greedy(turn):\n    return True\n")
    shown = run_cli("ksearch", "--algorithm", "mine.py:greedy").stdout
    assert "The ratio is 10.0000, and omega is" in shown
    assert "This grade is exact" in shown
    day = ("--day", "2001-05-01", "--prices", "synthetic")
    assert len(cli_json("ksearch", "--bounds", 5, 200, *day)["trace"]["moves"]) == 24
    assert "Widen --bounds" in run_cli("ksearch", *day, code=2).stderr
