"""The track on which a method chooses its forecast and its signals, and cannot choose a leak."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest
import small_tasks
from helpers import cli_json, run_cli, task_or_skip

import baselines
from baselines import evaluate, make_policy
from baselines.studies.suite import stored
from baselines.trials.fairness import with_forecast
from battery_env import BatteryEnvError, Scenario, load_prices
from battery_env.tasks import suite_tasks

SUITE = ("suite", "--jobs", 1, "--tasks", "calm", "--seeds", 1)
OPEN = (*SUITE, "--open-forecast")
MINE = """
import threading
import numpy as np
import pandas as pd
from baselines import make_policy
from battery_env import load_prices
from policies import as_policy, decoded

SEEN = []

def yesterday(prices, signals):
    SEEN.append(len(prices))
    return prices[-24:]

def cheats(prices, signals):
    return load_prices("synthetic").prices[len(prices) // 24]

def learns_from_all_days(prices, signals):
    if len(prices) == 24:
        SEEN.append(load_prices("synthetic").prices.mean(axis=0))
    return SEEN[0]

def table(scenario):
    days = scenario.all_days
    times = pd.date_range(str(days.dates[0]), periods=days.prices.size, freq="h")
    return pd.DataFrame({{"price": days.prices.ravel()}}, times)

def fit(scenario):
    return make_policy("schedule", scenario.replace({choices}))

def asks_its_forecaster(scenario):
    own = scenario.replace(forecast=yesterday)
    return as_policy(lambda seen: 0 if max(SEEN) >= 80 * 24 else 1, own)

def sells_on_load(scenario):
    rule = decoded(lambda seen: 0 if seen.signals["load"][0] > 100_000 else 2)
    return as_policy(rule, scenario.replace(signals=True))
"""


@pytest.fixture(autouse=True)
def two_tasks(monkeypatch, in_tmp, blank_plots):
    small_tasks.use(monkeypatch)
    write("forecast=yesterday")


def write(choices):
    Path("mine.py").write_text(MINE.format(choices=choices))


def score_of(name, split="test", **choices):
    scenario = Scenario(task="calm", split=split, **choices)
    return evaluate(make_policy(name, scenario), scenario).score


def means(result):
    return {each["name"]: each["mean"] for each in result["policies"]}


def test_each_forecast_has_its_own_row_under_the_tasks_name_against_the_same_oracle():
    for forecast in ("regression", "mine.py:yesterday"):
        cli_json(*OPEN, "--policies", "schedule", "--forecast", forecast)
    result = cli_json(*OPEN, "--policies", "schedule")
    assert means(result) == {
        "schedule": score_of("schedule"),
        "schedule@regression": score_of("schedule", forecast="regression"),
        "schedule@mine.py:yesterday": score_of("schedule", forecast="mine.py:yesterday"),
    }
    assert len(set(means(result).values())) == 3
    assert {e["task"] for each in result["policies"] for e in each["evaluations"]} == {"calm"}
    assert len({row.best for row in stored.read_suite(Path("runs/suite")).rows}) == 1


@pytest.mark.parametrize("split", ["test", "calibration"])
@pytest.mark.parametrize("chosen", ["yesterday", '"mine.py:yesterday"'])
def test_a_forecaster_that_a_fit_chose_is_run_on_the_scored_days(split, chosen):
    write(f"forecast={chosen}")
    result = cli_json(*OPEN, "--fit", "mine.py:fit", "--split", split)
    assert means(result) == {
        "mine.py:fit": score_of("schedule", split, forecast="mine.py:yesterday")
    }


def test_the_fixed_track_takes_no_choice_and_no_row_of_the_open_one():
    cli_json(*OPEN, "--fit", "mine.py:fit")
    shown = run_cli(*SUITE, "--fit", "mine.py:fit", "--json", code=1)
    assert "`open_forecast` its forecast" in json.loads(shown.stdout)["failures"][0]
    for flags in (("--forecast", "regression"), ("--signals", "own")):
        assert "Add --open-forecast" in run_cli(*SUITE, *flags, code=2).stderr
    assert "--open-forecast" in run_cli("suite", "--transfer", "--open-forecast", code=2).stderr
    cli_json(*OPEN, "--policies", "idle", "--out", "both")
    assert list(means(cli_json(*SUITE, "--policies", "random", "--out", "both"))) == ["random"]
    assert len(list(Path("both/earlier").glob("open-test-*/days.csv"))) == 1


@pytest.mark.parametrize(
    "flags",
    [
        "--forecast published",
        "--forecast synthetic",
        "--forecast prices.csv",
        "--signals prices.csv:price",
        "--signals price",
        "--signals prices.csv",
        "--forecast mine.py:cheats",
    ],
)
def test_a_flag_cannot_bring_in_the_prices(flags):
    runpy.run_path("mine.py")["table"](Scenario(task="calm")).to_csv(
        "prices.csv", index_label="time"
    )
    shown = run_cli(*OPEN, "--policies", "schedule", *flags.split(), code=2).stderr
    causes = ("On the open track", "equals the prices on 99 of 100 days", "own signals of")
    assert any(cause in shown for cause in causes)
    assert not Path("runs/suite/scores").exists()


@pytest.mark.parametrize(
    ("choices", "cause"),
    [
        ('forecast="published"', "On the open track"),
        ('forecast="synthetic"', "On the open track"),
        ("signals=table(scenario)", "On the open track"),
        ("forecast=cheats", "equals the prices"),
        ("forecast=lambda p, s, lock=threading.Lock(): p[-24:]", "cannot be copied"),
        ('forecast="regression", epsilon=0.3', "another `epsilon` than"),
    ],
)
def test_nor_can_a_fit(choices, cause):
    write(choices)
    shown = run_cli(*OPEN, "--fit", "mine.py:fit", "--json", code=1)
    assert cause in json.loads(shown.stdout)["failures"][0]


def test_a_forecaster_that_loads_the_scored_days_gets_a_warning_each_time():
    flags = (*OPEN, "--policies", "idle", "--forecast")
    for _ in range(2):  # the second time, its forecasts are kept
        shown = run_cli(*flags, "mine.py:learns_from_all_days").stderr
        assert "--forecast loaded 20 of the 20 test days" in shown
    load_prices("synthetic")  # the watch has ended, or this would warn
    assert "loaded" not in run_cli(*flags, "mine.py:yesterday").stderr


def test_a_forecaster_tells_its_policy_nothing_of_the_scored_days():
    assert means(cli_json(*OPEN, "--fit", "mine.py:asks_its_forecaster")) == {
        "mine.py:asks_its_forecaster": 0  # it idles unless its forecaster has seen a test day
    }


def test_nor_does_it_remember_them_on_the_next_task():
    longest = [0]

    def remembers(prices, signals):
        assert len(prices) > longest[0]
        longest[0] = len(prices)
        return prices[-24:]

    flags = {"tasks": "calm,bidding", "open_forecast": True, "jobs": 1}
    (row,) = baselines.suite("schedule", forecast=remembers, **flags)["policies"]
    assert row["name"] == "schedule@remembers"
    assert row["scores"]["calm"] == score_of("schedule", forecast="mine.py:yesterday")
    with pytest.raises(BatteryEnvError, match="`signals` takes only names"):
        baselines.suite("schedule", signals=np.ones((100, 24)), **flags)


def test_an_open_row_is_paired_with_a_shipped_one_of_the_fixed_track(monkeypatch, in_tmp):
    tool = runpy.run_path(str(Path(__file__).parents[3] / "docs/tools/cards.py"))
    monkeypatch.setattr(stored, "LEADERBOARD", in_tmp)
    cli_json(*SUITE, "--policies", "schedule", "--out", "fixed")
    tool["write_track"](stored.read_suite(Path("fixed")))
    flags = (*OPEN, "--policies", "schedule", "--reference", "schedule")
    paired = cli_json(*flags, "--forecast", "regression")["differences"]
    cli_json(*flags, "--out", "both")
    both = cli_json(*flags, "--forecast", "regression", "--out", "both")["differences"]
    ours, theirs = (each["schedule@regression"]["interval"] for each in (paired, both))
    assert ours == pytest.approx(theirs, abs=1e-4)

    Path("mine.py").rename("chronos.py")
    cli_json(*OPEN, "--policies", "idle", "--forecast", "chronos.py:yesterday", "--out", "open")
    tool["write_track"](stored.read_suite(Path("open")))
    shown = run_cli(*OPEN, "--policies", "idle", "--reference", "idle@chronos.py:yesterday").stdout
    assert "its training data may hold these prices" in " ".join(shown.split())


@pytest.mark.filterwarnings("ignore:No checkpoint of")
@pytest.mark.usefixtures("no_learning_curves")
def test_a_learner_is_trained_once_for_each_forecast():
    pytest.importorskip("stable_baselines3")
    for forecast in ("regression", "mine.py:yesterday", "regression"):
        cli_json(*OPEN, "--policies", "a2c", "--steps", 1000, "--forecast", forecast)
    assert len(list(Path("runs/suite/runs").glob("a2c-calm-seed0-*"))) == 2


@pytest.mark.slow
def test_signals_reach_a_policy_by_the_flag_and_by_its_own_choice():
    task_or_skip("pjm-evening")
    flags = (*OPEN, "--tasks", "pjm-evening", "--split", "calibration")
    flags += ("--fit", "mine.py:sells_on_load")
    cli_json(*flags)
    found = means(cli_json(*flags, "--signals", "own", "--policies", "idle"))
    days = Scenario(task="pjm-evening", split="calibration", signals=True)
    expected = evaluate(runpy.run_path("mine.py")["sells_on_load"](days), days).score
    assert found["mine.py:sells_on_load"] == found["mine.py:sells_on_load@signals"] == expected
    assert expected != found["idle@signals"]


@pytest.mark.parametrize("task", suite_tasks())
def test_another_forecast_leaves_a_task_its_days(task):
    fixed = task_or_skip(task)
    chosen = with_forecast(fixed, {"forecast": "trailing", "signals": True})
    assert chosen.all_days.checksum() == fixed.all_days.checksum()
