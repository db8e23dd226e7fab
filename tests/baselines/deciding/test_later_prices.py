"""`decide` uses the later prices that are out, and none that are not."""

import numpy as np
import pandas as pd
import pytest
from helpers import cli_json, run_cli, wavy_prices

from baselines import decide
from baselines.reachability import Moment, reach
from battery_env import IDLE, Scenario
from policies import MPC, SDP, Schedule, Shield, decoded

pytestmark = pytest.mark.filterwarnings("ignore:.*(left out|training days to learn)")
ZONE, TODAY = "Europe/Berlin", "2025-05-20"
HOME = {"battery": "5kW/13.5kWh", "round_trip": 0.9, "band": ("80%", "100%"), "band_at": "17:00"}
HOME |= {"timezone": ZONE, "carry_over": True}
AT_TEN = Moment(soc="60%", at=f"{TODAY} 22:00")


def tariff(hours_of_tomorrow=24, today=TODAY, minutes=60):
    """Prices around 200, then 415 today at 22:00, and at least 884 for all of tomorrow."""
    midnight = pd.Timestamp(today, tz=ZONE) + pd.DateOffset(days=1)
    first, end = midnight - pd.DateOffset(days=30), midnight + pd.Timedelta(hours=hours_of_tomorrow)
    times = pd.date_range(first, end, freq=f"{minutes}min", inclusive="left")
    prices = pd.Series(6 * wavy_prices(32, 1440 // minutes).ravel()[: len(times)], times)
    for hours, price in ((2, 415.0), (1, 430.0)):
        prices[(times >= midnight - pd.Timedelta(hours=hours)) & (times < midnight)] = price
    prices[times >= midnight] = 884 + prices[times >= midnight] / 10
    return prices


@pytest.fixture
def set_clock(monkeypatch):
    def set_to(time):
        now = pd.Timestamp(time, tz=ZONE)
        monkeypatch.setattr("baselines.deciding.today._now", now.to_pydatetime)

    set_to(f"{TODAY} 22:00")
    return set_to


def test_the_command_keeps_tonights_energy_for_tomorrow_and_says_what_it_saw(in_tmp, set_clock):
    tariff().rename("EUR/MWh").rename_axis("time").to_csv("prices.csv")
    call = ["decide", "mpc", "--prices", "prices.csv", "--timezone", ZONE, "--soc", "60%"]
    call += ["--battery", "5kW/13.5kWh", "--band", "0%", "100%"]
    shown = run_cli(*call).stdout
    assert "Charge at" in shown
    assert "It saw the prices up to 2025-05-22 00:00." in shown
    set_clock("2025-05-21 09:00")
    past = cli_json(*call, "--at", AT_TEN.at)
    assert past["power_mw"] < 0
    assert past["prices_until"] is None


@pytest.mark.parametrize("planner", [Schedule, MPC, SDP])
@pytest.mark.parametrize(
    ("hours", "more", "until"),
    [
        (24, {}, "2025-05-22 00:00"),
        (23, {"budget": True}, "2025-05-21 23:00"),
        (5, {"step_minutes": 30}, "2025-05-21 05:00"),
        (5, {"forecast": "published", "published_at": "23:00"}, "2025-05-21 05:00"),
    ],
)
def test_at_present_a_planner_uses_as_much_of_tomorrow_as_there_is(
    set_clock, planner, hours, more, until
):
    home = Scenario(prices=tariff(hours, minutes=more.get("step_minutes", 60)), **HOME | more)
    policy = Shield(planner(home), home)
    answer = decide(policy, home, Moment(soc="60%"))
    assert (answer.price, answer.prices_until) == (415, until)
    assert answer.power_mw > 0
    set_clock("2025-05-21 09:00")
    assert decide(policy, home, AT_TEN).power_mw < answer.power_mw


@pytest.mark.parametrize("planner", [MPC, SDP])
def test_a_planner_does_not_correct_known_prices_as_it_would_a_forecast(set_clock, planner):
    set_clock(f"{TODAY} 15:00")
    homes = (Scenario(prices=tariff(), **HOME, forecast=each) for each in ("trailing", "published"))
    guessed, told = (decide(planner(each), each, Moment(soc="85%")) for each in homes)
    assert guessed.buy_below == pytest.approx(told.buy_below, rel=1e-3)
    assert guessed.sell_above == pytest.approx(told.sell_above, rel=1e-3)


@pytest.mark.parametrize(
    ("clock", "at", "more", "first_hidden", "until"),
    [
        ("2025-05-21 09:00", "14:00", {}, -33, None),
        (f"{TODAY} 15:00", "14:00", {}, -33, None),
        ("2025-01-01 09:00", "14:00", {}, -33, None),
        (f"{TODAY} 14:00", "14:00", {"bids": True}, -34, None),
        ("2025-05-21 09:00", "12:00", {"forecast": "published"}, -24, "2025-05-21 00:00"),
        ("2025-05-21 09:00", "13:00", {"forecast": "published"}, None, "2025-05-22 00:00"),
    ],
)
def test_another_time_or_a_bid_sees_only_what_was_out(
    set_clock, clock, at, more, first_hidden, until
):
    set_clock(clock)
    seen = []
    for change in (0, 500):
        prices, shown = tariff(), []
        prices.iloc[first_hidden or -24 :] += change
        home, now = Scenario(prices=prices, **HOME | more), Moment(soc="60%", at=f"{TODAY} {at}")
        answer = decide(lambda each, shown=shown: shown.append(each) or IDLE, home, now)
        seen.append([each for each in shown if home.decode(each).step <= answer.step])
        assert answer.prices_until == until
    assert np.array_equal(*seen) == bool(first_hidden)


@pytest.mark.parametrize("hours", [-4, 24])
def test_a_function_keeps_its_observation_and_gets_todays_prices_as_the_forecast(set_clock, hours):
    set_clock(f"{TODAY} 14:10")
    prices, seen = tariff(hours), []
    home = Scenario(prices=prices, **HOME)
    policy = decoded(lambda each: seen.append(each) or IDLE)
    answer = decide(policy, home, Moment(soc="60%"))
    assert answer.prices_until == (f"{TODAY} 20:00" if hours < 0 else "2025-05-21 00:00")
    now = next(each for each in seen if each.step == 14)
    assert now.forecast[:6] == pytest.approx(prices[f"{TODAY} 14:00" : f"{TODAY} 19:00"], rel=1e-4)
    assert (now.tomorrow, now.signals) == (None, None)
    played = reach(policy, home, "analog", moment=Moment(soc="60%", at="now")).episodes
    assert np.ptp(played.scenario.days.prices[:, :20], axis=0).max() == 0


@pytest.mark.parametrize(
    ("today", "hours", "until"),
    [
        ("2025-03-29", 0, "2025-03-30 00:00"),
        ("2025-03-29", 10, "2025-03-30 11:00"),
        ("2025-10-25", 10, "2025-10-26 09:00"),
        ("2025-03-30", 24, "2025-04-01 00:00"),
        ("2025-10-26", -1, "2025-10-26 23:00"),
    ],
)
def test_the_prices_end_by_the_wall_clock(set_clock, today, hours, until):
    set_clock(f"{today} 14:00")
    home = Scenario(prices=tariff(hours, today), **HOME)
    assert decide(Schedule(home), home, Moment(soc="60%")).prices_until == until
