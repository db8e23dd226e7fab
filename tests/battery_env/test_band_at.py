"""The band at a time of day, and a penalty that is drawn and shown."""

import gymnasium
import numpy as np
import pytest
from helpers import cli_json, on_prices, run_cli, task_or_skip, wavy_prices

from baselines import evaluate_oracle
from baselines.migration import earlier_readings
from battery_env import DISCHARGE, IDLE, BatteryArbitrageEnv, BatteryEnvError


@pytest.mark.parametrize(
    ("band_at", "minutes", "steps"),
    [
        ("18:00", 60, (18,)),
        ("18:00", 5, (216,)),
        ("7:45", 15, (31,)),
        (["24:00", "18:30"], 30, (37, 48)),
        ("00:00", 60, (24,)),
        ("17:00-20:00", 60, (17, 18, 19, 20)),
        (["23:30 - 00:00", "7:00", "7:00-7:30"], 30, (14, 15, 47, 48)),
    ],
)
def test_band_at_is_target_steps_in_clock_time(band_at, minutes, steps):
    scenario = on_prices(np.ones((1, 288)), band_at=band_at, step_minutes=minutes)
    assert scenario.lattice.target.steps == steps


@pytest.mark.parametrize(
    ("kwargs", "message"),
    [
        ({"band_at": "18:30"}, "within a step of 60 minutes. Give 18:00 or 19:00"),
        ({"band_at": "06:00", "start_step": 6}, "not after `start_step` 6, which is 06:00"),
        ({"band_at": "18:00", "target_steps": 18}, "Give one of them"),
        ({"band_at": "21:00"}, "after these days end, at 20:00"),
        *(({"band_at": bad}, "24-hour clock") for bad in ("6pm", 18, "25:00", "18:60", [])),
        ({"band_at": "19:00-06:00"}, "ends before it starts"),
        ({"band_at": "17:00-18:30"}, "18:30 lies within a step"),
        ({"band_at": "17-20"}, "or a window, as 17:00-20:00"),
        ({"penalty_spread": 1}, "a factor above 1"),
    ],
)
def test_a_bad_time_is_refused_with_its_fix(kwargs, message):
    with pytest.raises(BatteryEnvError, match=message):
        on_prices(np.ones((1, 20)), **kwargs)


def test_a_window_is_named_as_one_and_its_steps_do_not_flood_the_table():
    flags = ["--prices", "synthetic", "--band-at", "09:00"]
    shown = " ".join(run_cli("evaluate", "idle", *flags, "--band-at", "17:00-20:00").stdout.split())
    assert "at 09:00 and from 17:00 to 20:00 on 90% of days" in shown
    assert " at 17 " not in shown


@pytest.mark.parametrize(("task", "profit"), [("paper", 4594.78), ("western-hub", 17505.45)])
def test_the_oracle_in_a_window_settles_what_was_computed_apart(task, profit):
    window = {"band": ("60%", "100%"), "band_at": "17:00-20:00", "budget": False, "bids": False}
    days = task_or_skip(task).replace(battery="100MW/400MWh", round_trip=0.88, **window)
    from_midnight = days.replace(prices=earlier_readings(days.all_days)[0])  # as it was computed
    assert evaluate_oracle(from_midnight).settled_profit == pytest.approx(profit, rel=1e-4)


def test_trading_goes_on_after_the_band_and_midnight_is_free():
    env = BatteryArbitrageEnv(on_prices(wavy_prices(1), band_at="18:00"))
    env.reset()
    infos = [env.step(IDLE if step < 18 else DISCHARGE)[4] for step in range(24)]
    assert (infos[-1]["soc"], infos[-1]["is_success"]) == (1, True)
    flags = ["--prices", "synthetic", "--band-at", "18:00", "--band-at", "21:00"]
    assert cli_json("evaluate", "idle", *flags)["in_band_by_target"] == {"18": 1, "21": 1}


@pytest.mark.parametrize(("name", "unit"), [("v0", 1), ("v1", 40)])
def test_with_a_spread_a_miss_costs_just_what_the_agent_is_shown(name, unit):
    kwargs = {"prices": [[40.0] * 4], "split": "all", "history": True, "penalty": 100}
    told = gymnasium.make(f"BatteryArbitrage-{name}", penalty_spread=4, **kwargs)
    plain = gymnasium.make(f"BatteryArbitrage-{name}", **kwargs | {"penalty": 0})
    draws = []
    for seed in range(40):
        seen, usual = told.reset(seed=seed)[0], plain.reset(seed=seed)[0]
        np.testing.assert_array_equal(seen[:-1], usual)
        sales = 1 + seed % 2  # which end 2 or 4 MWh under the band
        actions = [DISCHARGE] * sales + [IDLE] * (4 - sales)
        fine = sum(plain.step(action)[1] - told.step(action)[1] for action in actions)
        assert fine == pytest.approx(100 / unit * 4 ** seen[-1])
        draws.append(seen[-1])
    assert -1 <= min(draws) < -0.8 < 0.8 < max(draws) <= 1
