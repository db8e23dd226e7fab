import itertools
import math
import random

import pytest
from helpers import cli_json, run_cli

from baselines.course import Game, ksearch_algorithm, worst_case
from battery_env import BatteryEnvError
from policies.ksearch import search

GAMES = [Game(1, 10, 2), Game(22, 70, 3), Game(1, 100, 10)]


@pytest.mark.parametrize("game", [Game(1, 4, 1), *GAMES])
def test_it_drives_k_max_to_omega_and_no_further(game):
    case = worst_case(ksearch_algorithm, game)
    assert 0.99 * game.bound <= case.ratio <= game.bound * (1 + 1e-9)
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
    day = ("--day", "2001-05-01", "--prices", "synthetic")
    assert len(cli_json("ksearch", "--bounds", 5, 200, *day)["trace"]["moves"]) == 24
    assert "Widen --bounds" in run_cli("ksearch", *day, code=2).stderr
