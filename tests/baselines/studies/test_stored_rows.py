"""Rows that a suite does not run: those of an earlier command, and those of the leaderboard."""

import json
import runpy
import subprocess
import sys
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import small_tasks
from helpers import cli_json, run_cli, task_or_skip

import baselines
from baselines.studies.suite import plan, stored
from battery_env import BatteryEnvError
from battery_env.tasks import TASKS, suite_tasks

CARDS = Path(__file__).parents[3] / "docs/tools/cards.py"
SUITE = ("suite", "--jobs", 1, "--tasks", "calm,bidding", "--seeds", 2)
SEEDED = """
import warnings
from baselines import make_policy

def fit(scenario, seed):
    warnings.warn("Careful")
    return make_policy("random", scenario, seed=seed)
"""


@pytest.fixture
def small(monkeypatch, in_tmp, blank_plots):
    """Two small tasks are the whole suite, and the leaderboard is empty. Return its tool."""
    for name, task in TASKS.items():
        monkeypatch.setitem(TASKS, name, replace(task, in_suite=False))
    small_tasks.use(monkeypatch)
    monkeypatch.setattr(stored, "LEADERBOARD", in_tmp / "leaderboard")
    Path("mine.py").write_text(SEEDED)
    return runpy.run_path(str(CARDS))


def figures(result):
    """All that is worked out from the rows, whoever ran them."""
    keys = ("scores", "intervals", "mean_interval", "iqm_interval", "unshielded", "within_epsilon")
    methods = {each["name"]: [each[key] for key in keys] for each in result["policies"]}
    return methods, result["differences"], result["unshielded_ranking"]


def names(result):
    return {each["name"]: each["source"] for each in result["policies"]}


def test_a_second_suite_keeps_the_earlier_methods_as_if_all_had_run_together(small):
    together = cli_json(*SUITE, "--policies", "idle,schedule", "--fit", "mine.py:fit", "--out", "a")
    cli_json(*SUITE, "--fit", "mine.py:fit")
    cli_json(*SUITE, "--policies", "schedule", "--history")
    shown = run_cli(*SUITE, "--policies", "idle").stdout
    result = json.loads(Path("runs/suite/suite.json").read_text())
    assert figures(result) == figures(together)
    assert names(result) == {"idle": "run", "schedule": "earlier", "mine.py:fit": "earlier"}
    assert "schedule is from an earlier command (battery-env 0.5.0, history)." in shown
    assert "0.5.0). Careful" in shown
    days = [sorted(Path(out, "days.csv").read_text().splitlines()) for out in ("a", "runs/suite")]
    assert days[0] == days[1]
    assert not Path("runs/suite/earlier").exists()


def test_other_tasks_stay_in_the_result_and_out_of_the_mean(small):
    (schedule,) = cli_json(*SUITE, "--policies", "schedule")["policies"]
    kept, idle = cli_json(*SUITE, "--policies", "idle", "--tasks", "calm")["policies"]
    assert (kept["scores"], kept["mean"]) == (schedule["scores"], schedule["scores"]["calm"])
    assert idle["mean"] == 0
    assert cli_json(*SUITE, "--policies", "random")["policies"][0]["mean"] == schedule["mean"]


@pytest.mark.parametrize("change", ["split", "fingerprint", "days", "fewer tasks", "failure"])
def test_rows_that_cannot_stay_are_set_aside_and_named(small, monkeypatch, change):
    cli_json(*SUITE, "--fit", "mine.py:fit", "--seeds", 1)
    out, flags = Path("runs/suite"), ["--policies", "idle"]
    monkeypatch.setattr("baselines.support.outputs.Outputs.claim_stored", lambda *_: None)
    if change == "split":
        flags += ["--split", "calibration"]
    elif change == "fingerprint":
        text = (out / "suite.json").read_text()
        (out / "suite.json").write_text(text.replace(TASKS["bidding"].fingerprint, "another"))
    elif change == "days":  # as when a command is stopped between the two files
        cli_json(*SUITE, "--policies", "schedule", "--out", "other")
        other = Path("other/days.csv").read_text().replace("schedule", "mine.py:fit")
        (out / "days.csv").write_text(other)
    elif change == "fewer tasks":  # the method may have changed since, so its rows are not mixed
        flags += ["--fit", "mine.py:fit", "--tasks", "calm", "--seeds", 1]
    else:
        Path("mine.py").write_text("def fit(scenario):\n    raise OSError")
        flags += ["--fit", "mine.py:fit"]
    before = {name: (out / name).read_bytes() for name in ("suite.json", "days.csv")}
    shown = run_cli(*SUITE, *flags, "--json", code=int(change == "failure"))
    kept = [list(e["scores"]) for e in json.loads(shown.stdout)["policies"] if e["source"] != "run"]
    assert kept == ([["calm"]] if change == "fingerprint" else [])
    (aside,) = (out / "earlier").iterdir()
    assert {name: (aside / name).read_bytes() for name in before} == before
    assert "results of mine.py:fit cannot be compared" in shown.stderr
    assert str(aside) in shown.stderr


@pytest.mark.parametrize(
    ("edit", "is_kept"),
    [
        (lambda text: text.replace("{", '{"note": "mine",', 1), True),
        (lambda text: text[:500], False),
        (lambda text: text.replace('"policies"', '"methods"'), False),
        (lambda text: text.replace('"critical"', '"other"'), False),
    ],
)
def test_a_changed_result_takes_overwrite_and_nothing_is_lost(small, edit, is_kept):
    flags, out = (*SUITE, "--tasks", "calm", "--policies"), Path("runs/suite")
    cli_json(*flags, "schedule")
    (out / "suite.json").write_text(edit((out / "suite.json").read_text()))
    before = {name: (out / name).read_bytes() for name in ("suite.json", "days.csv")}
    assert "add --overwrite" in run_cli(*flags, "idle", code=2).stderr
    if not is_kept:
        (out / ".suite.json.sha256").unlink()  # as in the folder of an earlier release
        assert "suite.json is damaged" in run_cli(*flags, "idle", code=2).stderr
    assert ("schedule" in names(cli_json(*flags, "idle", "--overwrite"))) == is_kept
    assert [file.read_bytes() for file in out.glob("suite.json.*.bak")] == [before["suite.json"]]
    aside = {file.name: file.read_bytes() for file in out.glob("earlier/*/*")}
    assert aside == ({} if is_kept else before)


def test_pairing_with_a_shipped_row_gives_the_interval_of_running_both(small):
    flags = (*SUITE, "--policies", "schedule", "--reference", "mine.py:fit")
    both = cli_json(*flags, "--fit", "mine.py:fit", "--out", "both")
    small["ship"]([Path("both")])
    Path("mine.py").unlink()
    paired = cli_json(*flags)
    assert names(paired) == {"schedule": "run", "mine.py:fit": "leaderboard"}
    ours, theirs = (each["differences"]["schedule"] for each in (paired, both))
    assert ours["interval"] == pytest.approx(theirs["interval"], abs=1e-4)
    assert ours["interval"][1] - ours["interval"][0] > 0.1
    for task, gap in theirs["by_task"].items():
        assert ours["by_task"][task]["interval"] == pytest.approx(gap["interval"], abs=1e-4)
    assert paired["unshielded_ranking"] == both["unshielded_ranking"]

    on_one = cli_json(*flags, "--tasks", "calm", "--out", "one")
    assert list(on_one["tasks"]) == ["calm"]
    assert names(cli_json(*SUITE, "--policies", "idle")) == {"schedule": "earlier", "idle": "run"}
    assert not Path("runs/suite/earlier").exists()


def test_a_row_that_is_run_wins_over_the_shipped_one_and_a_later_folder_over_an_earlier(small):
    cli_json(*SUITE, "--policies", "schedule", "--fit", "mine.py:fit", "--out", "first")
    small["ship"]([Path("first")])
    Path("mine.py").write_text(SEEDED.replace('"random"', '"idle"'))
    flags = (*SUITE, "--reference", "mine.py:fit", "--out", "second")
    for more, source in (("--fit=mine.py:fit", "run"), ("--policies=idle", "earlier")):
        (mine,) = (e for e in cli_json(*flags, more)["policies"] if e["name"] == "mine.py:fit")
        assert (mine["source"], mine["mean"]) == (source, 0)
    small["ship"]([Path("first"), Path("second")])
    means = {each["name"]: each["mean"] for each in small["leaderboard"]("fixed")["policies"]}
    assert (means["mine.py:fit"], means["idle"], means["schedule"] > 0) == (0, 0, True)


def test_a_reference_that_cannot_be_had_is_refused_before_any_work(small):
    cli_json(*SUITE, "--policies", "schedule", "--out", "first")
    small["ship"]([Path("first")])
    flags = (*SUITE, "--policies", "idle", "--reference")
    assert "one of idle, schedule; got 'mcp'" in run_cli(*flags, "mcp", code=2).stderr
    shown = run_cli(*flags, "schedule", "--split", "calibration", code=2)
    assert "The leaderboard has only test days" in shown.stderr
    assert "one of idle; got" in run_cli(*flags, "schedule", "--tasks", "markov", code=2).stderr
    assert not Path("runs/suite/scores").exists()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--tasks", "calm"], "lacks a score on today's bidding"),
        (["--split", "calibration"], "test"),
    ],
)
def test_only_whole_rows_on_the_test_days_are_shipped(small, flags, cause):
    cli_json(*SUITE, "--policies", "idle", *flags)
    with pytest.raises(SystemExit, match=cause):
        small["ship"]([Path("runs/suite")])
    assert not stored.LEADERBOARD.exists()


def test_the_function_returns_what_the_command_writes(small):
    result = baselines.suite(["idle", "schedule"], tasks="calm", jobs=1, out="python")
    command = cli_json(*SUITE, "--policies", "idle,schedule", "--tasks", "calm")
    assert figures(json.loads(json.dumps(result))) == figures(command)
    with pytest.raises(BatteryEnvError, match='as "file.py:name"'):
        baselines.suite(fit=lambda scenario: None)
    with pytest.raises(BatteryEnvError, match="`seeds` must be a whole number"):
        baselines.suite("idle", seeds=0)


@pytest.mark.slow
def test_a_script_that_calls_it_runs_only_once(in_tmp):
    Path("script.py").write_text(
        "import baselines\n"
        "print('begun', file=open('log.txt', 'a'), flush=True)\n"
        "found = baselines.suite('idle', tasks='markov', split='calibration', jobs=2)\n"
        "assert not found['failures'], found['failures']"
    )
    subprocess.run([sys.executable, "script.py"], check=True)
    assert Path("log.txt").read_text() == "begun\n"


@pytest.mark.parametrize("track", ["fixed", "open", "transfer"])
def test_each_track_ships_whole_rows_on_todays_tasks_and_no_path(track):
    board = stored.shipped(track)
    tasks = plan.transfer_cases("test") if track == "transfer" else suite_tasks()
    assert (board.track, board.split, list(board.tasks)) == (track, "test", list(tasks))
    assert {(row.label, row.task) for row in board.rows if not row.error} == {
        (name, task) for name in board.methods for task in tasks
    }
    assert track == "transfer" or board.tasks == {task: plan.identity(task) for task in tasks}
    with zipfile.ZipFile(stored.LEADERBOARD / f"{track}.zip") as archive:
        assert b'"/' not in archive.read("suite.json")
    assert sum(file.stat().st_size for file in stored.LEADERBOARD.iterdir()) < 1_000_000


def test_a_shipped_row_is_what_todays_code_gives(in_tmp):
    task_or_skip("texas")
    cli_json("suite", "--policies", "schedule", "--tasks", "texas", "--jobs", 1)
    (now,) = stored.read_suite(Path("runs/suite")).rows
    (then,) = (
        r for r in stored.shipped("fixed").rows if (r.label, r.task) == ("schedule", "texas")
    )
    assert now.dates == then.dates
    np.testing.assert_allclose([now.daily, now.best], [then.daily, then.best], atol=0.006)
