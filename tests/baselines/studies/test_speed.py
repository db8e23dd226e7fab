"""That the benchmark runs and races like with like. No test here depends on a time."""

import pytest
from helpers import cli_json, on_prices, wavy_prices

from baselines.rl import require_rl
from baselines.scoring.oracle import oracle
from baselines.studies.speed.timing import highs_profits


def test_highs_solves_the_same_problem_as_the_oracle():
    scenario = on_prices(wavy_prices(10), efficiency=0.9, cycle_cost=1, target_steps=[12, 24])
    assert highs_profits(scenario, 10) == pytest.approx(oracle(scenario, cash=True).profits)


def test_the_speed_command_gives_a_figure_for_each_part(monkeypatch):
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
        monkeypatch.setattr(f"baselines.studies.speed.{name}", small)
    parts = "env,vector,ppo,oracle,days,rows,memory"
    found = cli_json("speed", "--only", parts, "--prices", "synthetic")["measurements"]
    assert [each["unit"] for each in found[:5]] == ["x", "x", "x", "%", "x"]
    assert all(each["value"] > 0 for each in found[:5])
