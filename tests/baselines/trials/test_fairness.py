"""A `fit` keeps to its task, and its policy meets each case without a memory of the others."""

from pathlib import Path

import numpy as np
import pytest
from helpers import on_prices, wavy_prices

from baselines.trials.methods import Fit
from baselines.trials.runner import run_trials
from baselines.trials.trial import Trial
from battery_env import Scenario, load_prices
from battery_env.scenario.mixture import Mixture

pytestmark = pytest.mark.usefixtures("in_tmp")
LEARNS = """
import threading
import memory

IN_MODULE = []

class Agent:
    in_class = []

    def __init__(self, holds):
        self.own, self.holds = [], holds

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        seen = {place}
        seen.append(1)
        return [0 if len(seen) > 4 * 24 else 1], None

def fit(scenarios):
    with open("calls.txt", "a") as calls:
        calls.write("x")
    return Agent({holds})
"""
CHANGES = """
import gymnasium
from baselines import make_policy, rl
from policies import Shield

def trained(scenario):
    from unittest.mock import patch
    with (
        patch("baselines.rl.learning.training.reference_profits", return_value=({{}}, {{}})),
        patch("baselines.rl.learning.trainer.save_learning_curve"),
    ):
        rl.train(scenario, "run", rl.Training("a2c", steps=100))
    return rl.load_run("run", scenario)

def model(scenario, **more):
    from stable_baselines3 import A2C
    return A2C("MlpPolicy", gymnasium.make("BatteryArbitrage-v1", scenario=scenario, **more))

def fit(scenario):
    other = scenario.replace(forecast="regression")
    return {policy}
"""


@pytest.mark.filterwarnings("ignore:.*cannot be copied")
@pytest.mark.parametrize(("holds", "calls"), [("None", 1), ("threading.Lock()", 3)])
@pytest.mark.parametrize("place", ["self.own", "self.in_class", "IN_MODULE", "memory.SEEN"])
def test_each_case_gets_a_policy_that_has_not_played(place, holds, calls):
    Path("mine.py").write_text(LEARNS.format(place=place, holds=holds))
    Path("memory.py").write_text("SEEN = []")
    test = on_prices(wavy_prices(20), split="test")
    past = Mixture([test, test.replace(epsilon=0.2)])
    rows = run_trials([Trial("mine", Fit("mine.py:fit"), test, past=past, case=n) for n in "abc"])
    assert [row.daily for row in rows] == [[0] * 4] * 3  # it idles until it has seen four days
    assert len(Path("calls.txt").read_text()) == calls


def error_of(policy):
    Path("mine.py").write_text(CHANGES.format(policy=policy))
    days = load_prices("synthetic").take(np.arange(100))
    test = Scenario(prices=days, split="test", reward="settled", band_at="18:00", budget=True)
    return run_trials([Trial("mine", Fit("mine.py:fit"), test)])[0].error


@pytest.mark.parametrize(
    ("policy", "name"),
    [
        ('make_policy("mpc", other)', "forecast"),
        ('Shield(make_policy("mpc", other), scenario)', "forecast"),
        ('make_policy("mpc", scenario.replace(epsilon=0.3))', "epsilon"),
        ('make_policy("schedule", scenario.replace(round_trip=0.5))', "efficiency"),
    ],
)
def test_a_change_to_what_the_task_fixes_is_an_error(policy, name):
    assert f"made with another `{name}` than the task's" in error_of(policy)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*No checkpoint of")
@pytest.mark.parametrize("policy", ["model", "trained"])
def test_so_is_one_in_the_env_that_a_network_was_trained_on(policy):
    pytest.importorskip("stable_baselines3")
    assert "another `forecast` than" in error_of(f"{policy}(other)")
    Path("run").mkdir(exist_ok=True)
    Path("run").rename("earlier")
    assert error_of(f"{policy}(scenario)") is None


@pytest.mark.parametrize(
    "policy",
    [
        'make_policy("mpc", scenario.replace(history=True, penalty=3, budget=False))',
        'make_policy("mpc", scenario.replace(band_at=None, target_steps=[18]))',
        'make_policy("idle", scenario.with_days(scenario.days.prices, scenario.forecast))',
        'make_policy("ksearch-timed+shield", scenario, k_charge=2, k_discharge=2)',
    ],
)
def test_free_arguments_other_spellings_and_made_up_days_are_no_change(policy):
    assert error_of(policy) is None
