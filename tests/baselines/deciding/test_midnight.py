"""With `carry_over`, planners and shields look to tomorrow."""

import numpy as np
import pytest
from helpers import on_prices, run_cli, wavy_prices

from baselines import decide, evaluate, make_policy
from baselines.reachability import Moment
from battery_env import BatteryEnvError, Scenario
from policies import Idle, Shield

HOME = {"battery": "5kW/13.5kWh", "round_trip": 0.9, "band": ("80%", "100%"), "split": "test"}
EVENING = [30.0] * 23


def home(**more):
    return on_prices(wavy_prices(40, 24), **HOME | {"band_at": "17:00", "carry_over": True} | more)


@pytest.mark.parametrize("name", ["schedule", "mpc", "sdp"])
def test_a_planner_fills_up_before_an_expensive_morning(name):
    prices = np.tile(np.r_[[90.0] * 3, [50.0] * 18, [10.0] * 3], (30, 1)) + wavy_prices(30, 24) / 50
    days = {"battery": "10MW/3h", "round_trip": 0.9, "band_at": "12:00", "split": "test"}
    carried, alone = (on_prices(prices, **days, carry_over=each) for each in (True, False))
    looks_ahead, blind = (
        evaluate(make_policy(name, each), carried).episodes for each in (carried, alone)
    )
    assert (looks_ahead.socs[:, -1] > 28).all()
    assert looks_ahead.profits.sum() > 1.5 * blind.profits.sum()


@pytest.mark.parametrize("name", ["mpc", "sdp"])
def test_the_last_hour_buys_low_and_sells_high(name):
    scenario = home()
    policy = make_policy(name, scenario)
    cheap = decide(policy, scenario, Moment(prices=EVENING, soc="90%", price=1))
    dear = decide(policy, scenario, Moment(prices=EVENING, soc="85%", price=1000))
    assert cheap.power_mw > 0 > dear.power_mw


@pytest.mark.parametrize(
    ("steps", "flags", "said"),
    [(23, ("--no-carry-over",), True), (23, (), False), (9, ("--no-carry-over",), False)],
)
def test_the_command_carries_over_and_says_in_the_last_hours_if_it_does_not(steps, flags, said):
    call = ["decide", "idle", "--prices", "synthetic", "--soc", 5, *flags]
    shown = run_cli(*call, "--so-far", ",".join(["30"] * steps)).stdout
    assert ("taken to end at midnight" in shown) == said
    assert "--carry-over" not in shown


def test_a_shield_charges_tonight_for_a_band_at_one():
    late, powers = Moment(prices=EVENING, soc="20%", price=500), []
    for more in ({"carry_over": False}, {}, {"budget": True}):
        scenario = home(band_at="01:00", initial_soc="85%", **more)
        powers.append(decide(Shield(Idle(scenario), scenario), scenario, late).power_mw)
    assert powers == pytest.approx([0, 0.005, 0.005], abs=1e-4)


def test_a_night_is_two_windows_as_the_hint_says():
    with pytest.raises(BatteryEnvError, match="22:00-24:00 and 00:00-06:00.*the day that it falls"):
        Scenario(prices="synthetic", band_at="22:00-06:00")
    scenario = home(band_at=("22:00-24:00", "00:00-06:00"), initial_soc="85%")
    played = evaluate(make_policy("mpc", scenario), scenario).episodes
    assert played.in_band.all()
    assert played.socs[:, np.r_[:7, 22:25]].min() >= 0.8 * 0.0135 > played.socs.min()
