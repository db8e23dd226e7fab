"""What a paper needs of the suite: a split to tune on, each day, and what each trial took."""

import gc
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import small_tasks
from helpers import cli_json, run_cli

from baselines import make_policy
from baselines.studies.suite.plan import suite_trials
from battery_env import Scenario

SUITE = ("suite", "--jobs", 1, "--tasks", "calm", "--seeds", 1)
METHODS = """
from stable_baselines3 import A2C

from baselines.rl import BatteryVecEnv
from policies import as_policy


def told_its_penalty(scenario):
    envs = BatteryVecEnv(2, scenario, penalty_spread=3, history=True, penalty=50)
    return A2C("MlpPolicy", envs).learn(100)


def saved_and_loaded(scenario):
    A2C("MlpPolicy", BatteryVecEnv(2, scenario, season=10)).learn(100).save("saved")
    return A2C.load("saved")


def a_function(scenario):
    season = scenario.replace(season=True, history=True)

    def act(seen):
        return int(len(seen) == 40 and season.decode(seen).misses_left < 2)

    return as_policy(act, season)
"""
COUNTS = """
class Agent:
    num_timesteps, training_misses = 120, 7
    curve = [{"steps": 60, "loss": float("nan")}, {"steps": 120, "loss": 0.5}]

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return [1], None

    def save(self, path):
        open(path + ".txt", "w").write("weights")


class Unsaved(Agent):
    curve = "none"

    def save(self, path):
        raise OSError("no room")


def fit(scenario):
    return Agent()


def unsaved(scenario):
    return Unsaved()
"""


@pytest.fixture(autouse=True)
def two_tasks(monkeypatch, in_tmp, blank_plots):
    small_tasks.use(monkeypatch)


def trials_by_name(result):
    return {each["name"]: each["evaluations"][0] for each in result["policies"]}


def test_a_method_chooses_its_free_arguments_and_stays_on_the_task():
    pytest.importorskip("stable_baselines3")
    Path("mine.py").write_text(METHODS)
    names = ["mine.py:told_its_penalty", "mine.py:saved_and_loaded", "mine.py:a_function"]
    found = trials_by_name(cli_json(*SUITE, *(f"--fit={name}" for name in names)))
    assert [found[name]["task"] for name in names] == ["calm"] * 3
    assert found[names[2]]["misses"] == 1  # it sells until it sees that one miss is left
    told = found[names[0]]
    assert (told["env_steps"], Path(told["model"], "model.zip").exists()) == (100, True)
    assert 0 < told["training_misses"] <= 100 // 12


def test_each_trial_tells_what_it_took_also_when_its_score_was_kept():
    Path("mine.py").write_text(COUNTS)
    flags = ("--policies", "a2c,mpc", "--steps", 2000, "--fit=mine.py:fit", "--fit=mine.py:unsaved")
    first, second = (cli_json(*SUITE, *flags) for _ in range(2))
    found = trials_by_name(second)
    assert {name: each | {"reused": True} for name, each in trials_by_name(first).items()} == found
    mine, learner, planner = found["mine.py:fit"], found["a2c"], found["mpc"]
    assert (mine["env_steps"], mine["training_misses"]) == (120, 7)
    assert mine["curve"] == [{"steps": 60, "loss": None}, {"steps": 120, "loss": 0.5}]
    assert Path(mine["model"], "model.txt").read_text() == "weights"
    assert learner["env_steps"] == learner["curve"][-1]["steps"] == 2000
    assert 0 < learner["training_misses"] <= 2000 // 12
    assert Path(learner["model"]).is_file()
    assert min(learner["seconds"], planner["seconds"]) > 0
    assert (planner["env_steps"], planner["curve"], planner["model"]) == (None, None, None)
    (unsaved,) = (each for each in second["policies"] if each["name"] == "mine.py:unsaved")
    assert ["no room" in unsaved["warnings"][0], "curve" in unsaved["warnings"][1]] == [True] * 2


def test_the_csv_has_each_day_of_each_trial():
    result = cli_json(*SUITE, "--policies", "random,mpc")
    days = pd.read_csv("runs/suite/days.csv")
    for name, trial in trials_by_name(result).items():
        own = days[days["method"] == name]
        assert own["date"].tolist() == list(
            map(str, Scenario(task="calm", split="test").days.dates)
        )
        assert own["missed"].sum() == trial["misses"]
        score = own["settled_profit"].sum() / own["oracle_epsilon"].sum()
        assert score == pytest.approx(trial["score"])


def test_the_table_tells_who_kept_the_promise():
    Path("mine.py").write_text("def sells(seen):\n    return 0")
    lines = run_cli(*SUITE, "--policies", "mine.py:sells,schedule").stdout.splitlines()
    assert "100% miss" in next(line for line in lines if "mine.py:sells" in line)
    assert " 0% miss" in next(line for line in lines if "schedule" in line)


def arrays_in(start):
    """Every array that can be reached from an object, and those that they are views of."""
    seen, waiting = {}, [start]
    while waiting:
        each = waiting.pop()
        if id(each) not in seen and not isinstance(each, type | type(gc) | type(arrays_in)):
            seen[id(each)] = each
            waiting += [each.base] if isinstance(each, np.ndarray) else gc.get_referents(each)
    return [each for each in seen.values() if isinstance(each, np.ndarray)]


@pytest.mark.parametrize("name", ["mpc", "sdp", "value", "ksearch", "a2c"])
@pytest.mark.usefixtures("rough_fits", "no_learning_curves")
def test_no_method_can_reach_the_calibration_days_that_score_it(name):
    calm = Scenario(task="calm", split="calibration")
    days = calm.replace(
        prices=np.where(np.arange(100)[:, None] < 60, calm.all_days.prices, 777.125)
    )

    def reaches(thing):
        return any((each == 777.125).any() for each in arrays_in(thing) if each.dtype == float)

    (trial,) = suite_trials([name], [], {"paper": days}, [0], 1000)
    (given,) = trial.given
    assert reaches(trial.scenario)
    assert not reaches(given)
    assert [given.size_of(each) for each in ("train", "calibration", "test")] == [45, 15, 0]
    if name != "a2c":
        assert not reaches(make_policy(name, given))


@pytest.mark.slow
def test_the_calibration_split_is_scored_and_says_so():
    Path("mine.py").write_text(
        "def fit(scenario):\n"
        "    print(len(scenario.replace(split='all').days), file=open('days.txt', 'w'))\n"
        "    return lambda seen: 1"
    )
    run_cli("train", "--task", "calm", "--season", "--algo", "a2c", "--steps", 1000)
    flags = ("--policies", "a2c,mpc,runs/a2c", "--steps", 1000, "--fit", "mine.py:fit")
    for more in ([], ["--overwrite"]):
        shown = run_cli(*SUITE, *flags, "--split", "calibration", "--json", *more)
        result = json.loads(shown.stdout)
        warned = [each["name"] for each in result["policies"] if "no test" in str(each["warnings"])]
        assert warned == ["runs/a2c"]
        assert "20 of these 20 calibration days are no test" in shown.stderr
    assert (result["split"], Path("days.txt").read_text()) == ("calibration", "60\n")
    assert {(e["split"], e["task"]) for e in trials_by_name(result).values()} == {
        ("calibration", "calm")
    }
    on_test = cli_json(*SUITE, *flags)
    assert on_test["split"] == "test"
    assert not any(each["reused"] for each in trials_by_name(on_test).values())
    assert len(list(Path("runs/suite/runs").iterdir())) == 2
    assert "--split must be one of" in run_cli(*SUITE, "--split", "train", code=2).stderr
