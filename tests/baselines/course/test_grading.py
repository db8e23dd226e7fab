import csv
from functools import cache

import pytest
from helpers import cli_json, run_cli

from baselines.course import Game
from policies.ksearch import sell_ratio, sell_thresholds

PLAIN = "def sells(turn):\n    return turn.price >= 3\n"
SUBMISSIONS = {
    "plain": "from baselines.course import Turn\nimport statistics\n" + PLAIN,
    "copies": "from baselines.course import ksearch_algorithm as sells\n",
    "hides": "def sells(turn):\n"
    "    ladder = __import__('policies.ksearch').ksearch.sell_thresholds\n"
    "    return bool(turn.price >= ladder(1, 10, 3)[turn.done])\n",
    "borrows": "from plain import sells\n",
    "statistics": "raise SystemExit(3)\n",
    "dies": "import os\nos._exit(7)\n",
    "broken": "def sells(turn:\n",
    "misnamed": "def seller(turn):\n    return True\n",
    "=prints": "print('hello')\n" + PLAIN,
}


def test_each_file_gets_its_own_row_whatever_the_others_do(in_tmp):
    (in_tmp / "class").mkdir()
    for name, source in SUBMISSIONS.items():
        (in_tmp / "class" / f"{name}.py").write_text(source)
    grades = {each["file"][:-3]: each for each in cli_json("grade", "class")["grades"]}
    assert (grades["plain"]["ratio"], grades["plain"]["exact"]) == (pytest.approx(10 / 3), True)
    assert grades["hides"]["ratio"] == pytest.approx(sell_ratio(10, 3), rel=1e-5)
    assert {name: each["imports"] for name, each in grades.items() if each["imports"]} == {
        "copies": "baselines.course.ksearch_algorithm",
        "hides": "policies.ksearch",
        "borrows": "plain.sells",
    }
    errors = {name: each["error"] for name, each in grades.items() if each["ratio"] is None}
    assert errors.keys() == {"borrows", "statistics", "dies", "broken", "misnamed"}
    assert errors["misnamed"].startswith("misnamed.py defines no 'sells'")
    with (in_tmp / "grades.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert (len(rows), rows[0]["file"], len(rows[0]["prices"].split())) == (9, "'=prints.py", 12)


def test_a_file_that_never_ends_is_stopped(in_tmp):
    (in_tmp / "loops.py").write_text("def sells(turn):\n    while True:\n        pass\n")
    assert "did not end within 0.5 seconds" in run_cli("grade", ".", "--seconds", 0.5).stdout
    assert "no folder with .py files" in run_cli("grade", "absent", code=2).stderr


def ratio_can_be_had(ratio, game):
    """Whether a seller has it against an adversary with only k-search's rungs, by brute force."""

    offers = [game.low, *sell_thresholds(game.low, game.high, game.k).tolist(), game.high]

    @cache
    def survives(left, sold, best):
        if not left:
            return sum(best) <= ratio * sum(sold)
        choices = {len(sold) < game.k, game.k - len(sold) >= left}
        return all(
            any(
                survives(
                    left - 1, (*sold, price)[: len(sold) + sells], tuple(sorted([*best, price])[1:])
                )
                for sells in choices
            )
            for price in offers
        )

    return survives(game.steps, (), (0,) * game.k)


@pytest.mark.parametrize("k", [2, 3])
def test_the_usual_game_is_long_enough_for_omega_to_be_the_best_ratio(k):
    game = Game(1, 10, k)
    assert game.steps == k * k + k
    assert ratio_can_be_had(game.bound * (1 + 1e-9), game)
    assert not ratio_can_be_had(game.bound * (1 - 1e-6), game)


def test_in_3k_steps_it_is_not_and_the_command_says_so(in_tmp):
    assert ratio_can_be_had(2.45, Game(1, 10, 3, steps=9))
    assert "It is the best ratio from 12 steps on" in run_cli("ksearch", "--steps", 9).stdout
    assert len(cli_json("ksearch", "--steps", 20)["worst_case"]["prices"]) == 20
    assert "may do better" not in run_cli("ksearch").stdout
