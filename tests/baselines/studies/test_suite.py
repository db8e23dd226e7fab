"""The suite, on two small tasks of its own in place of the seven."""

import json
import pickle
import struct
from pathlib import Path

import numpy as np
import pytest
import small_tasks
from helpers import cli_json, run_cli

from baselines.rl.learning.days import before_test_days
from baselines.studies.suite.standings import Attempt, gap, standings
from baselines.trials.trial import Row
from battery_env import BatteryEnvError, PriceDays, Scenario, load_prices

pytestmark = [
    pytest.mark.filterwarnings("ignore:No checkpoint of"),
    pytest.mark.usefixtures("no_learning_curves"),
]
SUITE = ("suite", "--jobs", 1, "--tasks", "calm,bidding")
METHOD = """
from pathlib import Path
from baselines import make_policy

def fit(scenario):
    with Path("calls.txt").open("a") as calls:
        print(scenario.settings.task, scenario.all_days.dates[-1], file=calls)
    if scenario.settings.bids and Path("stop").exists():
        raise KeyboardInterrupt
    return make_policy("schedule", scenario)

def seeded(scenario, seed):
    return make_policy("random", scenario, seed=seed)

def broken(scenario):
    return scenario.replace(split="test")
"""


@pytest.fixture(autouse=True)
def two_tasks(monkeypatch, in_tmp):
    small_tasks.use(monkeypatch)
    Path("mine.py").write_text(METHOD)


def test_a_score_is_what_evaluate_gives_and_the_result_can_be_attached():
    result = cli_json(*SUITE, "--policies", "idle,schedule,oracle")
    by_name = {each["name"]: each for each in result["policies"]}
    scores = {
        t: cli_json("evaluate", "schedule", "--task", t)["score"] for t in ("calm", "bidding")
    }
    assert by_name["schedule"]["scores"] == scores
    assert by_name["schedule"]["mean"] == pytest.approx(np.mean(list(scores.values())))
    assert result["reference"] == "schedule"
    assert result["differences"]["idle"]["mean"] == pytest.approx(-by_name["schedule"]["mean"])
    stored = json.loads(Path("runs/suite/suite.json").read_text())
    assert stored == {"format_version": 3} | result
    assert (stored["seeds"], stored["tasks"]["calm"]["version"]) == ([0], 0)
    assert "data:image/png" in Path("runs/suite/suite.html").read_text()
    assert (
        "the difference from idle"
        in run_cli(*SUITE, "--policies", "idle,mpc", "--reference", "idle").stdout
    )


def test_the_table_of_many_methods_with_long_names_fits_100_columns():
    Path(folder := "a-folder-with-a-name-that-is-far-longer-than-any-column").mkdir()
    Path(folder, "mine.py").write_text(METHOD)
    names = "idle,random,schedule,mpc,oracle,ksearch-paper+shield,random+shield"
    shown = run_cli(*SUITE, "--policies", names, "--fit", f"{folder}/mine.py:seeded").stdout
    assert shown.count("ksearch-paper+shield") == 5  # two tasks, mean, IQM and second ranking
    assert max(map(len, shown.splitlines())) <= 100


@pytest.mark.usefixtures("blank_plots")
def test_it_goes_on_where_it_stopped_and_starts_again_when_the_code_changes():
    Path("stop").touch()
    run_cli(*SUITE, "--fit", "mine.py:fit", code=130)
    Path("stop").unlink()
    assert cli_json(*SUITE, "--fit", "mine.py:fit")["policies"][0]["mean"] > 0
    assert Path("calls.txt").read_text().split()[::2] == ["calm", "bidding", "bidding"]
    Path("mine.py").write_text(METHOD.replace('"schedule"', '"idle"'))
    assert cli_json(*SUITE, "--fit", "mine.py:fit")["policies"][0]["mean"] == 0


@pytest.mark.slow
@pytest.mark.usefixtures("blank_plots")
def test_a_learner_and_a_seeded_method_run_once_for_each_seed():
    flags = ("--policies", "a2c", "--fit", "mine.py:seeded", "--steps", 1000, "--seeds", 2)
    for each in cli_json(*SUITE, *flags)["policies"]:
        assert each["seeds"] == [0, 1]
        assert each["scores"]["calm"] == pytest.approx(np.mean(each["by_seed"]["calm"]))
        assert each["iqm_interval"][0] <= each["iqm"] <= each["iqm_interval"][1]
    run = next(Path("runs/suite/runs").glob("a2c-bidding-seed0*"))
    assert cli_json("evaluate", run, "--task", "bidding")["task"] == "bidding"


def test_a_task_without_its_files_leaves_no_mean_and_exits_with_1(no_pjm):
    shown = run_cli(
        "suite", "--jobs", 1, "--tasks", "calm,texas", "--policies", "idle", "--json", code=1
    )
    (idle,) = json.loads(shown.stdout)["policies"]
    assert (idle["scores"], idle["mean"]) == ({"calm": 0}, None)
    assert "rt_prices.parquet" in shown.stderr
    assert "rt_prices.parquet" in run_cli("suite", "--tasks", "texas", code=2).stderr


def test_mistakes_are_named_before_any_work_and_a_failure_sinks_nothing_else():
    assert "no policy 'mcp'" in run_cli(*SUITE, "--policies", "mpc,mcp", code=2).stderr
    assert "--tasks must be one of" in run_cli("suite", "--tasks", "ohio", code=2).stderr
    shown = run_cli(*SUITE, "--policies", "idle", "--fit", "mine.py:broken", "--json", code=1)
    result = json.loads(shown.stdout)
    assert [each["mean"] for each in result["policies"]] == [0, None]
    (failure,) = result["failures"]
    assert "mine.py, line 16 raised BatteryEnvError: `split_dates` leaves no day" in failure


def test_an_error_in_a_fit_is_shown_once_with_its_line():
    Path("mine.py").write_text("def fit(scenario, seed):\n    return 1 / 0")
    shown = run_cli(*SUITE, "--fit", "mine.py:fit", "--seeds", 2, code=1)
    words = " ".join((shown.stdout + shown.stderr).split())
    assert words.count("ZeroDivisionError") == 1
    assert "on calm, bidding, seed 0, 1: mine.py, line 2 raised ZeroDivisionError" in words


@pytest.mark.parametrize("forecast", ["trailing", "second source"])
def test_no_test_day_can_be_reached_through_the_scenario_that_fit_gets(forecast):
    days = load_prices("synthetic").take(np.arange(50))
    marked = np.where(np.arange(50)[:, None] < 40, days.prices, 777.125)
    days = PriceDays(days.dates, marked, 60, days.origin)
    ahead = (
        forecast if forecast == "trailing" else PriceDays(days.dates, marked + 0, 60, days.origin)
    )
    whole = Scenario(prices=days, forecast=ahead, split="test")
    given = before_test_days(whole)
    assert struct.pack("d", 777.125) in pickle.dumps(whole)
    for each in (given, given.replace(split="all", price_lag=2), Scenario(**given.settings.given)):
        assert struct.pack("d", 777.125) not in pickle.dumps(each)
        assert (each.size_of("train"), each.size_of("calibration"), len(each.all_days)) == (
            30,
            10,
            40,
        )
    np.testing.assert_array_equal(given.rows, whole.replace(split="train").rows)
    assert given.all_days.prices.base is None or given.all_days.prices.base.size == 40 * 24
    with pytest.raises(BatteryEnvError, match="no day in the test split"):
        given.replace(split="test")


def row_of(method, task, seed, daily, best):
    summary = {"score": daily.sum() / best.sum(), "unshielded": {}}
    summary |= {"critical": {"delivered": 0.5}, "budget_ran_out": None}
    return Row(method, task, seed, summary, daily=daily.tolist(), best=best.tolist())


def test_the_intervals_cover_the_true_scores_and_differences():
    random, covered = np.random.default_rng(0), []
    for _ in range(200):
        played = []
        for task in "abc":
            best = random.lognormal(0, 0.7, 200)
            for method, level in (("one", 0.6), ("other", 0.5)):
                luck = random.normal(0, 0.3, 200)
                for seed in range(3):
                    daily = best * (level + luck + random.normal(0, 0.05))
                    played.append(row_of(method, task, seed, daily, best))
        attempt = Attempt(played, dict.fromkeys("abc"))
        one = next(each for each in standings(attempt) if each["name"] == "one")
        intervals = [
            one["intervals"]["a"],
            one["mean_interval"],
            gap(attempt, "one", "other")["interval"],
        ]
        covered.append(
            [
                low <= true <= high
                for (low, high), true in zip(intervals, (0.6, 0.6, 0.1), strict=True)
            ]
        )
    assert (np.mean(covered, axis=0) > 0.93).all()
    assert one["mean_interval"][1] - one["mean_interval"][0] < 0.3


def test_the_interval_of_a_score_ends_at_1():
    played = [
        row_of("one", "a", seed, np.full(20, score), np.ones(20))
        for seed, score in enumerate((0.8, 0.98))
    ]
    (one,) = standings(Attempt(played, {"a": None}))
    assert one["intervals"]["a"] == one["mean_interval"] == (pytest.approx(-0.25, abs=0.01), 1)
