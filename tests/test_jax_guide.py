"""docs/guides/ppo_jax.py: that it learns to keep the constraint, each method in its own way."""

import re
import runpy
from pathlib import Path

import numpy as np
import optax  # noqa: F401
import pytest
from helpers import cli_json, task_or_skip

import battery_env
from baselines import evaluate
from baselines.rl.learning.days import before_test_days
from battery_env.envs.batch import Batch
from battery_env.scenario.mixture import Mixture
from policies import Schedule, Stochastic

pytestmark = pytest.mark.slow
GUIDE = Path(__file__).parents[1] / "docs/guides/ppo_jax.py"
EVENING = {"battery": "10MW/4h", "band": ("80%", "100%"), "band_at": "18:00", "budget": True}


def guide(steps):
    names = runpy.run_path(str(GUIDE))["fit"].__globals__
    names["STEPS"] = steps
    return names


@pytest.fixture(scope="module")
def test_days():
    return battery_env.Scenario(prices="synthetic", split="test", bids=True, **EVENING)


@pytest.fixture(scope="module")
def saute(test_days):
    return guide(1_000_000)["saute"](before_test_days(test_days), 0)


def test_it_imports_only_public_names():
    (imported,) = re.findall(
        r"from (?:battery_env|policies|baselines)\S* import (.*)", GUIDE.read_text()
    )
    assert set(imported.split(", ")) <= set(battery_env.__all__)


def test_it_bids_keeps_the_promise_and_beats_the_schedule(saute, test_days):
    result = evaluate(saute, test_days)
    assert result.score > evaluate(Schedule(test_days), test_days).score
    assert 0.02 < result.summary()["unshielded"]["miss_rate"] < 0.15
    assert saute.curve[0]["miss_rate"] > 0.5


def test_with_the_budget_in_its_state_it_misses_less_as_that_runs_low(saute, test_days):
    days = test_days.replace(budget=False, history=True, context=True)
    count = len(days.days)

    def misses_at(pace):
        """Play all the days side by side."""
        batch, budget = Batch(Mixture([days]), count), np.tile(np.float32([pace, 0.1]), (count, 1))
        batch.start(batch.everyone, day=np.arange(count))
        for _ in range(days.steps):
            batch.step(saute.predict(np.hstack([batch.observe(), budget]))[0])
        return batch.missed.sum()

    assert misses_at(-0.8) < misses_at(0.8) / 2


def test_it_draws_its_bids_if_asked(saute, test_days):
    days = test_days.part(range(20))
    plain, drawn = (evaluate(each, days) for each in (saute, Stochastic(saute, days)))
    assert plain.settled_profit != drawn.settled_profit


def test_the_pid_answers_at_once_and_lets_go_where_dual_ascent_only_adds_up():
    def multipliers(method):
        controller, found = (0.0, 0.0), []
        for excess in (0.1, 0.1, 0.0):
            multiplier, controller = step(method, excess, controller)
            found.append(float(np.log(multiplier)))
        return found

    step = guide(0)["next_multiplier"]
    assert multipliers("lagrangian") == pytest.approx([0.015, 0.03, 0.03], abs=1e-6)
    assert multipliers("pid") == pytest.approx([0.415, 0.33, 0.03], abs=1e-6)


def test_the_suite_takes_it_under_transfer(in_tmp):
    for task in ("pjm-evening", "germany-crisis", "new-york"):
        task_or_skip(task)
    Path("mine.py").write_text(GUIDE.read_text().replace("5_000_000", "600_000"))
    flags = ["--transfer", "--fit", "mine.py:pid", "--seeds", 1, "--split", "calibration"]
    (row,) = cli_json("suite", *flags)["policies"]
    assert row["groups"]["other battery"]["score"] > 0.5
    assert row["groups"]["other battery"]["miss_rate"] < 0.25
    assert not row["warnings"]
    assert all(each["curve"] and each["model"] for each in row["evaluations"])
