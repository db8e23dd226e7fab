import csv
import json
import re
import shutil
import signal
import subprocess
import sys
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
    "interrupts": "raise KeyboardInterrupt\n",
    "execs": "exec('from baselines.course import ksearch_algorithm as sells')\n",
    "broken": "def sells(turn:\n",
    "misnamed": "def seller(turn):\n    return True\n",
    "=prints": "print('hello')\n" + PLAIN,
}


@pytest.mark.slow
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
        "execs": "baselines.course.ksearch_algorithm",
    }
    errors = {name: each["error"] for name, each in grades.items() if each["ratio"] is None}
    assert errors.keys() == {"borrows", "statistics", "dies", "interrupts", "broken", "misnamed"}
    assert errors["misnamed"].startswith("misnamed.py defines no 'sells'")
    with (in_tmp / "grades.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert (len(rows), rows[0]["file"], len(rows[0]["prices"].split())) == (11, "'=prints.py", 12)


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


@pytest.mark.slow
def test_a_seller_with_a_memory_is_graded_by_whole_games(in_tmp):
    never_resets = COUNTS_IN_A_GLOBAL.replace("if not turn.history", "if False")
    hand_in({"counts.py": COUNTS_IN_A_GLOBAL, "forgets.py": never_resets})
    counts, forgets = cli_json("grade", "class")["grades"]
    assert (counts["ratio"], counts["exact"]) == (pytest.approx(2.478, abs=0.001), False)
    assert (counts["mark"], forgets["mark"]) == (100, 0)
    assert "keep nothing from one game to the next" in forgets["error"]


def test_every_kind_of_submission_gets_a_row_and_its_output_stays_apart(in_tmp, capfd):
    talks = PLAIN.replace("return", "print('asked')\n    return")
    hand_in({"essay.pdf": "", "talks.py": talks})
    hand_in({"pair/limit.py": "LIMIT = 5", "pair/mine.py": "from limit import LIMIT\n" + PLAIN})
    shown = run_cli("grade", "class")
    assert "asked" not in shown.output + "".join(capfd.readouterr())
    results = {
        each.stem: json.loads(each.read_text()) for each in Path("grades-feedback").glob("*.json")
    }
    marks = {name: each["score"] for name, each in results.items()}
    assert marks == {"essay.pdf": 0, "pair": 74.3, "talks.py": 74.3}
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


LOOKS_AHEAD = """
import sys

def sells(turn):
    len(set(turn.history))
    frame = sys._getframe()
    while frame and "sequence" not in frame.f_locals:
        frame = frame.f_back
    return turn.price >= max(frame.f_locals["sequence"] if frame else [0])
"""


def test_a_ratio_that_no_seller_can_have_is_no_mark(in_tmp):
    hand_in({"peeks.py": LOOKS_AHEAD})
    (grade,) = cli_json("grade", "class", "--k", 1)["grades"]
    assert (grade["ratio"], grade["mark"]) == (None, 0)
    assert grade["error"].startswith("no online algorithm has a ratio of 1.0000")


def test_a_folder_may_read_its_own_files_and_import_its_own_helpers(in_tmp):
    reads = "LIMIT = float(open('limit.csv').read())\n" + PLAIN.replace("3", "LIMIT")
    hand_in(
        {
            "reads/zipped/mine.PY": reads,
            "reads/zipped/limit.csv": "4",
            "renames/main.py": "from helper import rule as sells\n",
            "renames/helper.py": PLAIN.replace("sells", "rule").replace("3", "5"),
            "package/main.py": "from parts.rule import (\n    sells,\n)\n",
            "package/parts/rule.py": reads,
            "package/limit.csv": "6",
            "tested/mine.py": PLAIN.replace("3", "7"),
            "tested/try_it.py": "from mine import sells\ninput()\n",
            "twice/a.py": PLAIN,
            "twice/b.py": PLAIN,
        }
    )
    grades = cli_json("grade", "class")["grades"]
    assert {each["file"]: each["error"] or round(each["ratio"], 3) for each in grades} == {
        "reads": 4,
        "renames": 5,
        "package": 6,
        "tested": 7,
        "twice": "one of its files must define sells, and those that do: a.py, b.py",
    }
    assert not any(each["imports"] for each in grades)


def notebook(*cells):
    code = [{"cell_type": "code", "source": each.splitlines(keepends=True)} for each in cells]
    return json.dumps({"cells": [{"cell_type": "markdown", "source": "My answer!"}, *code]})


def test_a_notebook_runs_as_in_jupyter_but_starts_no_program(in_tmp):
    pytest.importorskip("IPython")
    touch = f"touch {in_tmp / 'ran'}"
    shell = [f"%%bash\n{touch}", f"%%script sh\n{touch}", f"%%capture\n!{touch}", f"%time !{touch}"]
    # Each of these adds 1 to the threshold, which is then the ratio.
    adding = [
        f"files = !{touch}\n!{touch}\n%sx {touch}\n%ls; {touch}\nlimit = 1 + len(files)",
        "%load_ext autoreload\n%autoreload 2\n%matplotlib inline\nlen?\ndisplay({})\nlimit += 1",
        "limit += (11\n    %len(range(10)))",
        "%time limit = limit + 1",
        "%%time\nlimit += 1",
        "%%capture\nlimit += 1",
        "from written import ONE\nlimit += ONE",
        "limit += int(open('one.csv').read())",
    ]
    cells = [*shell, "%%writefile written.py\nONE = 1", *adding, PLAIN.replace("3", "limit")]
    hand_in({"ann/work.ipynb": notebook(*cells), "ann/one.csv": "1"})
    (grade,) = cli_json("grade", "class")["grades"]
    assert (grade["ratio"], grade["remarks"]) == (pytest.approx(len(adding)), "")
    assert not (in_tmp / "ran").exists()
    assert "Not run: %%bash" in json.loads(Path("grades-feedback/ann.json").read_text())["output"]


def test_a_cell_that_fails_is_a_remark_and_hides_no_import(in_tmp):
    pytest.importorskip("IPython")
    copies = "%%time\n!ls\nfrom baselines.course import ksearch_algorithm as sells"
    hand_in(
        {
            "asks.ipynb": notebook("input()", PLAIN, "%%capture\n1 / 0", "import sys; sys.exit()"),
            "copies.ipynb": notebook("def draft(:", copies),
            "cut.ipynb": notebook(PLAIN)[:-9],
            "early.ipynb": notebook("import absent\n" + PLAIN),
        }
    )
    asks, copies, cut, early = cli_json("grade", "class")["grades"]
    assert [each["mark"] for each in (asks, copies, cut, early)] == [74.3, 100, 0, 0]
    failed = re.findall(r"code cell (\d) raised (\w+)", asks["remarks"])
    assert failed == [("1", "EOFError"), ("3", "ZeroDivisionError"), ("4", "SystemExit")]
    assert asks["remarks"] in Path("grades-feedback/asks.ipynb.json").read_text()
    assert copies["imports"] == "baselines.course.ksearch_algorithm"
    assert cut["error"] == "cut.ipynb is no notebook that Jupyter could open"
    assert early["error"] == "early.ipynb defines no 'sells'"
    assert "No module named 'absent'" in early["remarks"]


def test_without_ipython_no_notebook_gets_a_zero(in_tmp, monkeypatch):
    monkeypatch.setattr("battery_env.errors.is_installed", lambda module: module != "IPython")
    hand_in({"ann/work.ipynb": notebook(PLAIN)})
    assert "needs the lessons extra" in run_cli("grade", "class", code=2).stderr
    assert not Path("grades.csv").exists()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Gradescope runs Linux")
@pytest.mark.parametrize(
    ("file", "score", "last_words"),
    [
        ("my work.py", 100, "baselines.course.ksearch_algorithm"),
        ("essay.pdf", 0, "one of its files must define sells, and those that do: none"),
    ],
)
def test_run_autograder_on_gradescopes_tree(tmp_path, file, score, last_words):
    for folder in ("submission", "results"):
        (tmp_path / folder).mkdir()
    shutil.copytree(Path(__file__).parents[3] / "docs/lessons/gradescope", tmp_path / "source")
    shutil.copy(tmp_path / "source/run_autograder", tmp_path)
    (tmp_path / "venv").symlink_to(sys.prefix)  # in place of setup.sh
    (tmp_path / "submission" / file).write_text(SUBMISSIONS["copies"])
    subprocess.run([tmp_path / "run_autograder"], cwd=tmp_path, check=True)
    result = json.loads((tmp_path / "results/results.json").read_text())
    assert (result["score"], result["tests"][-1]["output"]) == (score, last_words)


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
