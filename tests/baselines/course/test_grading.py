import csv
import json
import signal
from functools import cache
from pathlib import Path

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


COUNTS_IN_A_GLOBAL = """
from policies.ksearch import sell_thresholds

LADDER, sold = sell_thresholds(1, 10, 3).tolist(), 0

def sells(turn):
    global sold
    if not turn.history:
        sold = 0
    if sold < 3 and turn.price >= LADDER[sold]:
        sold += 1
        return True
    return False
"""
TOSSES = """
import math

def sells(turn, coin):
    return turn.price >= 1 + 1.101 * math.exp(2.101 * coin)
"""


def hand_in(files):
    for name, source in files.items():
        Path("class", name).parent.mkdir(parents=True, exist_ok=True)
        Path("class", name).write_text(source)


def test_a_seller_with_a_memory_is_graded_by_whole_games(in_tmp):
    never_resets = COUNTS_IN_A_GLOBAL.replace("if not turn.history", "if False")
    hand_in({"counts.py": COUNTS_IN_A_GLOBAL, "forgets.py": never_resets})
    counts, forgets = cli_json("grade", "class")["grades"]
    assert (counts["ratio"], counts["exact"]) == (pytest.approx(2.478, abs=0.001), False)
    assert (counts["mark"], forgets["mark"]) == (100, 0)
    assert "keep nothing from one game to the next" in forgets["error"]


def test_every_kind_of_submission_gets_a_row_and_its_output_stays_apart(in_tmp, capfd):
    cells = [{"cell_type": "code", "source": each} for each in ("%matplotlib inline", [PLAIN])]
    talks = PLAIN.replace("return", "print('asked')\n    return")
    hand_in({"book.ipynb": json.dumps({"cells": cells}), "essay.pdf": "", "talks.py": talks})
    hand_in({"pair/limit.py": "LIMIT = 5", "pair/mine.py": "from limit import LIMIT\n" + PLAIN})
    shown = run_cli("grade", "class")
    assert "asked" not in shown.output + "".join(capfd.readouterr())
    results = {
        each.stem: json.loads(each.read_text()) for each in Path("grades-feedback").glob("*.json")
    }
    marks = {name: each["score"] for name, each in results.items()}
    assert marks == {"book.ipynb": 74.3, "essay.pdf": 0, "pair": 74.3, "talks.py": 74.3}
    assert results["talks.py"]["output"].startswith("asked\nasked")
    assert len(results["talks.py"]["output"]) <= 20_000
    (test,) = results["essay.pdf"]["tests"]
    assert (test["max_score"], test["output"]) == (100, "it is no .py file, notebook or folder")


def test_a_buyer_is_set_beside_what_ksearch_gets_in_that_game(in_tmp):
    hand_in({"textbook.py": "from baselines.course import ksearch_algorithm as buys"})
    shown = run_cli("grade", "class", "--side", "buy").stdout
    assert "alpha is 2.7887" in shown
    assert "k-search itself gets 3.16" in shown
    assert json.loads(Path("grades-feedback/textbook.py.json").read_text())["score"] == 100


def test_a_seller_with_a_coin_is_marked_by_its_mean(in_tmp):
    hand_in({"tosses.py": TOSSES})
    (grade,) = cli_json("grade", "class", "--k", 1, "--steps", 6)["grades"]
    assert (grade["ratio"], grade["exact"]) == (pytest.approx(2.10, abs=0.05), False)


def test_the_command_traces_the_students_rule_and_gives_up_on_an_endless_loop(in_tmp, monkeypatch):
    Path("mine.py").write_text(PLAIN + "def loops(turn):\n    while True:\n        pass\n")
    game = ("ksearch", "--k", 1, "--sequence", "2,3.1,9,1")
    assert cli_json(*game)["trace"]["total"] == 9
    assert cli_json(*game, "--algorithm", "mine.py:sells")["trace"]["total"] == 3.1
    monkeypatch.setattr("baselines.course.guards.PATIENCE", 0.5)
    usual = signal.signal(signal.SIGINT, signal.SIG_IGN)  # as in a background job
    refusal = run_cli(*game, "--algorithm", "mine.py:loops", code=2).stderr
    assert signal.signal(signal.SIGINT, usual) is signal.SIG_IGN
    assert "Is a loop endless?" in refusal
