"""That the benchmark runs and races like with like. No test here depends on a time."""

import json
import subprocess

import pytest
from helpers import on_prices, run_cli, wavy_prices
from typer.testing import CliRunner

from baselines.rl import require_rl
from baselines.scoring.oracle import oracle
from benchmarks import compiled, features
from benchmarks.speed import app
from benchmarks.timing import highs_profits


def test_highs_solves_the_same_problem_as_the_oracle():
    scenario = on_prices(wavy_prices(10), efficiency=0.9, cycle_cost=1, target_steps=[12, 24])
    assert highs_profits(scenario, 10) == pytest.approx(oracle(scenario, cash=True).profits)


@pytest.mark.slow
def test_make_speed_gives_a_figure_for_each_part(monkeypatch):
    require_rl()
    for name, small in {
        "timing.SINGLE_STEPS": 50,
        "timing.VECTOR_STEPS": {4: 25},
        "timing.PPO_STEPS": 5000,
        "timing.HIGHS_DAYS": 2,
        "scaling.FIVE_MINUTE_DAYS": (2, 20),
        "scaling.FILE_DAYS": (3, 30),
        "scaling.LONG_RUN_STEPS": 1000,
    }.items():
        monkeypatch.setattr(f"benchmarks.{name}", small)
    parts = "env,vector,ppo,oracle,days,rows,memory"
    flags = ["--only", parts, "--prices", "synthetic", "--json"]
    found = json.loads(CliRunner().invoke(app, flags, catch_exceptions=False).stdout)[
        "measurements"
    ]
    assert [each["unit"] for each in found[:5]] == ["x", "x", "x", "%", "x"]
    assert all(each["value"] > 0 for each in found[:5])


def test_the_rollout_that_is_raced_takes_every_step(monkeypatch):
    pytest.importorskip("jax")
    import battery_env.jax

    monkeypatch.setattr(compiled, "ENV_STEPS", 4 * 30)
    rewards = compiled._rollout(
        *battery_env.jax.make("BatteryArbitrage-v1", prices="synthetic"), 4
    )()
    assert rewards.shape == (4, 30)
    assert len(set(rewards.sum(axis=1).tolist())) == 4


@pytest.fixture
def tiny(monkeypatch):
    for name, small in {"DAYS": 60, "STUDENTS": 1, "SIZES": (1,)}.items():
        monkeypatch.setattr(features, name, small)


@pytest.mark.slow
@pytest.mark.usefixtures("tiny")
def test_a_feature_is_timed_both_ways_at_each_size(monkeypatch):
    days = []
    counted = features.Feature(
        "evaluate", lambda case: days.append(len(case.scenario.days)), "idle"
    )
    monkeypatch.setitem(features.FEATURES, "evaluate", counted)
    monkeypatch.setattr(features, "SIZES", (1, 10))
    flags = ["--only", "evaluate", "--prices", "synthetic"]
    shown = CliRunner().invoke(app, flags, catch_exceptions=False).stdout
    assert days == [12, 120]
    assert "feature Python x1 command x1 Python x10 command x10" in " ".join(shown.split())


@pytest.mark.usefixtures("tiny", "in_tmp")
@pytest.mark.parametrize("name", features.FEATURES)
def test_the_command_of_each_feature_has_only_flags_that_exist(name, monkeypatch):
    monkeypatch.setattr(subprocess, "run", lambda line, **_: line[3:])
    words = features.Case(features.FEATURES[name], 1).command()()
    assert "Usage" in run_cli(*words, "--help").stdout
