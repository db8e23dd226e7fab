"""A backtest trades each real hour once, and says which it leaves out."""

import gymnasium
import numpy as np
import pandas as pd
import pytest
from helpers import cli_json, run_cli

from baselines import evaluate, evaluate_oracle
from baselines.reports.backtest import save_trades
from battery_env import DISCHARGE, IDLE, Scenario
from policies import Idle, Schedule, Shield, decoded

BATTERY = {"battery": "1MW/10MWh", "band": ("0%", "100%"), "split": "all"}


def spring(minutes=60):
    """Three days at 50, with 1,000 in the hour that the 23-hour one starts with."""
    times = pd.date_range("2024-03-30", "2024-04-02", freq=f"{minutes}min", tz="Europe/Berlin")[:-1]
    return pd.Series(50.0, times).mask((times.day == 30) & (times.hour == 23), 1000.0)


@pytest.mark.parametrize("minutes", [60, 15])
@pytest.mark.parametrize("days", [1, 3])
def test_a_spike_in_the_shared_hour_is_sold_once(minutes, days):
    scenario = Scenario(prices=spring(minutes), step_minutes=minutes, days=days, **BATTERY)
    sells = decoded(lambda seen: DISCHARGE if seen.price > 500 else IDLE)
    knows = Schedule(scenario.replace(forecast=scenario.all_days.at_step(60)))
    results = [evaluate_oracle(scenario, carry_over=days == 1)]
    results.append(evaluate(sells, scenario, carry_over=days == 1))
    assert [3 * each.settled_profit for each in results] == pytest.approx([950, 950])
    batched = evaluate(knows, knows.scenario, carry_over=days == 1).episodes
    assert not batched.sold[1, : 60 // minutes].any()
    assert evaluate(knows, knows.scenario.replace(days=1)).episodes.sold[1, 0] > 0


def test_no_guarantee_is_claimed_where_the_band_needs_that_hour():
    tight = Scenario(prices=spring(), split="all", band=(5, 5), target_steps=[1, 12], max_soc=6)
    assert evaluate(Shield(Idle(tight), tight), tight).guaranteed
    drifts = Shield(decoded(lambda seen: DISCHARGE if seen.step == 23 else IDLE), tight)
    result = evaluate(drifts, tight, carry_over=True)
    assert (result.guaranteed, result.in_band) == (False, pytest.approx(2 / 3))


def test_the_trades_list_each_hour_once(in_tmp):
    spring().rename("price").rename_axis("time").to_csv("mine.csv")
    flags = ["--prices", "mine.csv", "--split", "all", "--carry-over", "--trades", "t.csv"]
    result, trades = cli_json("evaluate", "random", *flags), pd.read_csv("t.csv")
    assert pd.to_datetime(trades["time"], utc=True).tolist() == spring().index.tolist()
    assert trades["cash"].sum() == pytest.approx(3 * result["cash"])


@pytest.mark.parametrize("numbered", [False, True])
def test_one_hour_of_a_long_day_is_said_to_be_left_out(in_tmp, numbered):
    times = pd.date_range("2024-10-26", "2024-10-29", freq="h", tz="Europe/Berlin")[:-1]
    table = pd.DataFrame({"time": times, "price": 50.0})
    if numbered:  # with no time zone to go by
        table = pd.DataFrame({"date": times.date, "price": 50.0})
        table["hour"] = table.groupby("date").cumcount() + 1
    table.to_csv("mine.csv", index=False)
    call = ["evaluate", "idle", "--prices", "mine.csv", "--split", "all"]
    assert cli_json(*call, "--carry-over")["hours_left_out"] == ["2024-10-27"]
    assert "25-hour day was left out: 2024-10-27" in run_cli(*call, "--carry-over").stdout
    assert cli_json(*call)["hours_left_out"] == []


def test_a_table_names_the_days_on_which_the_band_is_not_scored(in_tmp):
    spring().rename("price").rename_axis("time").to_csv("mine.csv")
    command = ("evaluate", "idle", "--prices", "mine.csv", "--split", "all", "--band", 7, 9)
    shown = " ".join(run_cli(*command, "--band-at", "02:00").stdout.split())
    assert "no step ended at its time: 2024-03-31." in shown
    assert cli_json(*command, "--band-at", "02:00")["misses"] == 2
    assert "not scored" not in run_cli(*command, "--band-at", "02:00-04:00").stdout


@pytest.mark.parametrize("rules", [{}, {"carry_over": True}, {"carry_over": True, "price_lag": 2}])
@pytest.mark.parametrize("minutes", [60, 15])
@pytest.mark.parametrize(
    ("zone", "eve"),
    [
        ("America/New_York", "2024-03-09"),
        ("America/New_York", "2024-11-02"),
        ("America/Santiago", "2024-04-05"),
        ("America/Santiago", "2024-09-07"),
        ("America/Havana", "2024-11-02"),
    ],
)
def test_a_guaranteed_policy_is_in_the_band_by_the_wall_clock(in_tmp, zone, eve, minutes, rules):
    step = pd.Timedelta(minutes=minutes)
    midnights = pd.date_range(eve, periods=4).tz_localize(zone, np.ones(4, bool), "shift_forward")
    times = pd.date_range(midnights[0], midnights[-1], freq=step, inclusive="left")
    scenario = Scenario(
        prices=pd.Series(50.0, times),
        step_minutes=minutes,
        **BATTERY | rules | {"band": (7, 9), "band_at": "17:00"},
    )
    result = evaluate(Shield(lambda observation: DISCHARGE, scenario), scenario)
    save_trades({"sells": result}, in_tmp / "trades.csv")
    trades = pd.read_csv("trades.csv")
    ends = (pd.to_datetime(trades["time"], utc=True) + step).dt.tz_convert(zone)
    assert result.guaranteed
    assert trades["soc_mwh"][ends.dt.strftime("%R") == "17:00"].tolist() == pytest.approx([7, 7, 7])
    assert ends.is_unique or not rules


def test_an_episode_of_several_days_trades_the_shared_hour_once():
    env = gymnasium.make("BatteryArbitrage-v1", prices=spring(), days=3, **BATTERY)
    env.reset(seed=0)
    cash = [env.step(DISCHARGE if step in (23, 24) else IDLE)[4]["profit"] for step in range(72)]
    assert (cash[23], cash[24]) == pytest.approx((1000, 0))
