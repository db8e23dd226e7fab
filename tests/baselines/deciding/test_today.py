"""The moment that is answered for, the prices of today, and the days when the clock changes."""

import os
import subprocess
import sys
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from helpers import cli_json, run_cli, wavy_prices

from baselines import decide
from baselines.reachability import Moment, reach, stopping_time
from baselines.reports.decision import decision_lines
from baselines.rl.learning.days import before_test_days
from battery_env import IDLE, BatteryEnvError, BatteryEnvWarning, Scenario, load_prices
from policies import Idle, KSearch, Schedule, Shield

pytestmark = pytest.mark.filterwarnings("ignore:.*day.s. left out")
ZONE = "Europe/Berlin"
EVENING = {"timezone": ZONE, "initial_soc": 1, "band": (7, 9), "band_at": "17:00"}


def prices_until(end, minutes=60):
    """Three weeks of prices. The last is that of the step which ends at `end`."""
    end = pd.Timestamp(end).tz_convert(ZONE)
    first = end.normalize() - pd.DateOffset(days=21)
    times = pd.date_range(first, end, freq=f"{minutes}min", inclusive="left")
    return pd.Series(wavy_prices(23, 1440 // minutes).ravel()[: len(times)].round(2), times)


def write(prices):
    prices.rename("EUR/MWh").rename_axis("time").to_csv("prices.csv")
    return "--prices", "prices.csv", "--timezone", ZONE


def test_the_unfinished_last_day_of_the_file_serves_as_so_far(in_tmp):
    prices = prices_until("2025-05-20 12:00+02:00")
    call = ("decide", "mpc", *write(prices), "--soc", 5, "--price", 41)
    answer = cli_json(*call)
    assert (answer["date"], answer["time"], answer["currency"]) == ("2025-05-20", "12:00", "EUR")
    assert "left out" not in run_cli(*call).stderr
    write(prices[:-12])
    assert cli_json(*call)["time"] == "00:00"
    assert cli_json(*call, "--so-far", ",".join(map(str, prices[-12:]))) == answer


def test_a_step_that_is_only_partly_priced_has_not_passed():
    prices = prices_until("2025-05-20 12:30+02:00", minutes=15)
    hours = prices.to_numpy()[-50:-2].reshape(12, 4).mean(axis=1)
    assert load_prices(prices).unfinished.prices == pytest.approx(hours)
    fine = load_prices(prices, step_minutes=15)
    assert load_prices(fine).unfinished.prices == pytest.approx(hours)


def test_no_method_is_given_the_unfinished_day():
    scenario = Scenario(prices=prices_until("2025-05-20 12:00+02:00"))
    assert scenario.all_days.unfinished is not None
    assert before_test_days(scenario).all_days.unfinished is None


@pytest.mark.parametrize(
    ("dropped", "message"),
    [
        ("2025-05-20 09:00+02:00", "2025-05-20 have a gap: there is none for 09:00"),
        ("2025-05-19 09:00+02:00", "2025-05-19 is missing (1 of 24 steps lack a price)"),
    ],
)
def test_a_gap_today_or_yesterday_is_named(in_tmp, dropped, message):
    flags = write(prices_until("2025-05-20 12:00+02:00").drop(pd.Timestamp(dropped)))
    assert message in run_cli("decide", "idle", *flags, "--soc", 5, code=2).stderr


def test_a_day_that_has_begun_needs_its_soc(in_tmp):
    flags = write(prices_until("2025-05-20 12:00+02:00"))
    assert "Give the present --soc" in run_cli("decide", "idle", *flags, code=2).stderr


@pytest.mark.parametrize(
    "day", ["2025-03-30 14:00+02:00", "2025-10-26 14:00+01:00", "2025-05-20 14:00+02:00"]
)
def test_the_last_moment_to_charge_goes_by_the_wall_clock(day):
    answers = []
    for end in (pd.Timestamp(day) - pd.Timedelta(hours=1), day):
        scenario = Scenario(prices=prices_until(end), **EVENING)
        now = Moment(soc=1, meter_error=0)
        answers.append(decide(Shield(Idle(scenario), scenario), scenario, now))
    assert [(each.time, each.minutes_to_band, each.power_mw) for each in answers] == [
        ("13:00", 240, 0),
        ("14:00", 180, 2),
    ]


@pytest.mark.parametrize(
    ("end", "minutes", "power"),
    [("2025-03-30 01:00+01:00", 180, 2), ("2025-10-26 01:00+02:00", 300, 0)],
)
def test_before_the_change_it_counts_the_hours_that_are_really_left(end, minutes, power):
    scenario = Scenario(prices=prices_until(end), **EVENING | {"band_at": "05:00"})
    answer = decide(Shield(Idle(scenario), scenario), scenario, Moment(soc=1))
    assert (answer.time, answer.minutes_to_band, answer.power_mw) == ("01:00", minutes, power)


def test_a_25_hour_day_has_a_last_hour():
    scenario = Scenario(prices=prices_until("2025-10-26 23:00+01:00"), timezone=ZONE)
    answer = decide(Shield(Idle(scenario), scenario), scenario, Moment(soc=3))
    assert (answer.date, answer.time, answer.power_mw) == ("2025-10-26", "23:00", 2)


def test_a_day_ahead_forecast_is_shown_by_the_wall_clock_too():
    ahead = prices_until("2025-04-01 00:00+02:00")
    ahead[:] = ahead.index.hour
    scenario = Scenario(
        prices=prices_until("2025-03-30 14:00+02:00"), forecast=ahead, timezone=ZONE
    )
    hours = []

    def looks(observation):
        hours.append(scenario.decode(observation))
        return IDLE

    decide(looks, scenario, Moment(soc=5))
    assert hours[-1].step == 14
    assert hours[-1].forecast[:4] == pytest.approx(np.arange(14, 18), abs=1e-3)


def test_a_file_with_no_zone_is_warned_of_on_such_a_day(in_tmp):
    write(prices_until("2025-03-30 00:00+01:00").tz_localize(None))
    scenario = Scenario(prices="prices.csv")
    with pytest.warns(BatteryEnvWarning, match="clock changes on 2025-03-30"):
        decide(Idle(scenario), scenario, Moment(soc=5))


def test_a_whole_23_hour_day_is_followed_by_the_next(in_tmp):
    call = ("decide", "idle", *write(prices_until("2025-03-31 00:00+02:00")), "--soc", 5)
    for more in ((), ("--day", "2025-03-31")):
        answer = cli_json(*call, *more)
        assert (answer["date"], answer["time"]) == ("2025-03-31", "00:00")


def test_a_gap_in_a_finished_yesterday_gives_no_order_for_it(in_tmp):
    prices = prices_until("2025-05-20 00:00+02:00").drop(pd.Timestamp("2025-05-19 09:00+02:00"))
    shown = run_cli("decide", "idle", *write(prices), "--soc", 5, code=2)
    assert "To answer for 2025-05-20" in shown.stderr
    assert "2025-05-19 is missing" in shown.stderr


def test_a_fixed_offset_asks_for_the_zone_and_counts_on_no_skipped_hour(in_tmp):
    write(prices_until("2025-03-30 01:00+01:00"))
    scenario = Scenario(prices="prices.csv", band_at="04:00")
    with pytest.warns(BatteryEnvWarning, match="offset from UTC, but no time zone.*`timezone`"):
        assert decide(Idle(scenario), scenario, Moment(soc=5)).minutes_to_band == 120


@pytest.fixture
def ten_past_two(monkeypatch, in_tmp):
    now = pd.Timestamp("2025-05-20 14:10+02:00")
    monkeypatch.setattr("baselines.deciding.today._now", now.to_pydatetime)


@pytest.mark.parametrize(
    ("end", "flags", "minutes", "words"),
    [
        ("2025-05-21 00:00+02:00", ("--day", "next"), 600, "10 hours after the present step"),
        ("2025-05-13 13:00+02:00", (), -169 * 60, "7 days before the present step"),
        ("2025-05-21 00:00+02:00", (), 0, ""),
        ("2025-05-20 14:00+02:00", (), 0, ""),
        ("2025-05-20 13:00+02:00", ("--price-lag", 2), 0, ""),
    ],
)
def test_it_answers_for_now_or_says_how_far_off_it_is(ten_past_two, end, flags, minutes, words):
    call = ("decide", "idle", *write(prices_until(end)), "--soc", 5, *flags)
    assert cli_json(*call)["minutes_from_now"] == minutes
    note = run_cli(*call).stderr
    assert words in note
    assert ("--at now" in note) == bool(minutes)


@pytest.mark.parametrize("end", ["2025-05-20 13:00+02:00", "2025-05-13 14:00+02:00"])
def test_prices_that_ended_within_a_week_need_a_time(ten_past_two, end):
    call = ("decide", "idle", *write(prices_until(end)), "--soc", 5)
    assert "feed may have stopped" in run_cli(*call, code=2).stderr
    assert cli_json(*call, "--at", end)["time"] == end[11:16]


@pytest.mark.parametrize("at", ["2025-05-19T13:00Z", "2025-05-19T14:00+01:00"])
def test_an_offset_needs_the_files_zone(in_tmp, at):
    flags = write(prices_until("2025-05-20 00:00+02:00").tz_localize(None))
    call = ("decide", "idle", "--soc", 5, "--at", at)
    assert "--timezone" in run_cli(*call, *flags[:2], code=2).stderr
    assert cli_json(*call, *flags)["time"] == "15:00"


def test_now_without_a_zone_names_the_clock_that_it_goes_by(ten_past_two):
    days = Scenario(prices=prices_until("2025-05-22 00:00+02:00").tz_localize(None))
    with pytest.warns(BatteryEnvWarning, match="this machine's clock"):
        assert decide(Idle(days), days, Moment(soc=5)).minutes_from_now == 0


def test_zones_come_from_tzdata_and_not_from_the_system(tmp_path):
    stale = tmp_path / ZONE
    stale.parent.mkdir()
    stale.write_bytes((files("tzdata.zoneinfo") / "UTC").read_bytes())
    code = "from battery_env.prices.intervals import np, wall_clock\n"
    code += f"print(wall_clock(np.array([0]), {ZONE!r})[0])"
    system = os.environ | {"PYTHONTZPATH": str(tmp_path)}
    assert int(subprocess.check_output([sys.executable, "-c", code], env=system)) == 3600


HOME = {"battery": "5kW/13.5kWh", "round_trip": 0.9, "band": ("80%", "100%"), "band_at": "17:00"}


@pytest.mark.parametrize(("time", "minutes", "chance"), [("16:50", 10, 0), ("16:05", 55, 1)])
def test_within_a_step_only_its_last_minutes_are_left(time, minutes, chance):
    home = Scenario(prices=prices_until("2025-05-21 00:00+02:00"), **HOME)
    policy, now = Schedule(home), Moment(soc="50%", at=f"2025-05-20 {time}")
    answer = decide(policy, home, now)
    assert (answer.minutes, answer.minutes_to_band, answer.in_band) == (minutes, minutes, chance)
    assert answer.power_mw == pytest.approx(0.005)
    assert f"is due in {minutes} minutes" in " ".join(decision_lines("schedule", answer, home))
    stop = stopping_time(reach(policy, home, "analog", moment=now))
    assert answer.latest_safe == stop.latest_safe == (24 if chance else None)


@pytest.mark.parametrize(
    ("soc", "told", "missed", "is_guess"),
    [("65%", None, False, True), ("30%", None, True, False), ("81%", True, True, False)],
)
def test_half_an_hour_after_the_band_the_battery_may_have_left_it(soc, told, missed, is_guess):
    home = Scenario(prices=prices_until("2025-05-21 00:00+02:00"), **HOME)
    answer = decide(Idle(home), home, Moment(soc=soc, at="2025-05-20 17:30", missed=told))
    assert (answer.missed, answer.missed_is_guess) == (missed, is_guess)
    assert (answer.minutes_to_band, answer.power_mw) == (None, 0)


@pytest.mark.parametrize("at", ["now", "14:00", "2025-05-20T14:59", "2025-05-20 12:00Z"])
def test_at_answers_for_that_moment_with_the_files_price(ten_past_two, at):
    prices = prices_until("2025-05-21 00:00+02:00")
    answer = cli_json("decide", "idle", *write(prices), "--soc", 5, "--at", at)
    assert (answer["date"], answer["time"], answer["price"]) == (
        "2025-05-20",
        "14:00",
        prices.iloc[-10],
    )


@pytest.mark.parametrize(
    ("game", "at", "first_hidden"), [({}, "13:00", 14), ({"bids": True}, "now", 14)]
)
def test_at_shows_no_price_that_is_not_out(ten_past_two, game, at, first_hidden):
    prices, answers = prices_until("2025-05-21 00:00+02:00"), []
    for change in (0, 500):
        prices.iloc[first_hidden - 24 :] += change
        scenario = Scenario(prices=prices, **game)
        answers.append(decide(KSearch(scenario), scenario, Moment(soc=5, at=at)))
    assert answers[0] == answers[1]
    assert (answers[0].price is None) == bool(game)


@pytest.mark.parametrize(
    ("at", "message"),
    [
        ("now", "there is none for 09:00, 10:00, 11:00, and more"),
        ("soon", "`at` is now, a time such as 14:00"),
        ("2024-10-27 02:30", "skips or repeats it"),
    ],
)
def test_a_time_that_cannot_be_answered_for_says_why(ten_past_two, at, message):
    scenario = Scenario(prices=prices_until("2025-05-20 09:00+02:00"))
    with pytest.raises(BatteryEnvError, match=message):
        decide(Idle(scenario), scenario, Moment(soc=5, at=at))


def test_a_price_may_be_per_kwh_and_an_absurd_one_is_warned_of(in_tmp):
    call = ("decide", "idle", *write(prices_until("2025-05-20 12:00+02:00")), "--soc", 5, "--price")
    assert cli_json(*call, "0.30/kWh")["price"] == pytest.approx(300)
    notes = [
        run_cli(*call, price).stderr for price in ("0.30", "30000", "0.30/kWh", "0", "-20", "900")
    ]
    assert "write 0.3/kWh" in notes[0]
    assert ["is read as per MWh" in note for note in notes] == [True] * 2 + [False] * 4


@pytest.mark.slow
@pytest.mark.usefixtures("few_analogs")
@pytest.mark.parametrize("lag", [0, 2])
@pytest.mark.parametrize(
    ("zone", "date"),
    [
        ("America/New_York", "2025-03-09"),
        ("America/New_York", "2025-11-02"),
        ("America/Santiago", "2025-04-05"),
        ("America/Santiago", "2025-09-07"),
        ("America/Havana", "2025-11-02"),
        ("America/Nuuk", "2025-03-29"),
    ],
)
def test_every_real_hour_has_an_answer_and_the_band_is_kept_in_it(zone, date, lag):
    noon = pd.Timestamp(f"{date} 12:00", tz=zone)
    times = pd.date_range((noon - pd.DateOffset(days=4)).normalize(), periods=7 * 24, freq="h")
    prices = pd.Series(wavy_prices(7, 24).ravel(), times)
    arguments = EVENING | {"timezone": zone, "price_lag": lag}
    whole = Scenario(prices=prices, **arguments)
    policy, soc = Shield(Idle(whole), whole), 1.0
    for time in times[abs(times - noon) <= pd.Timedelta(hours=14)]:
        answer = decide(policy, whole, Moment(soc=soc, at=time.isoformat(), meter_error=0))
        assert (answer.date, answer.time) == (f"{time:%F}", f"{time:%R}")
        assert answer.price == (None if lag else pytest.approx(prices[time]))
        if not 3 < time.hour < 22:
            so_far = Scenario(prices=prices[times < time], **arguments)
            now = Moment(soc=soc, price=answer.price, meter_error=0)
            assert decide(policy, so_far, now) == answer
        assert (soc == 7) == (time.hour >= 17) or time.date() != noon.date()
        soc += answer.power_mw


def test_a_band_that_is_due_before_the_clock_changes_is_still_aimed_at():
    prices = prices_until("2025-03-30 00:00+01:00")
    scenario = Scenario(prices=prices, timezone=ZONE, band=(7, 9), band_at="01:00")
    answer = decide(Shield(Idle(scenario), scenario), scenario, Moment(soc=5))
    assert (answer.time, answer.minutes_to_band, answer.power_mw) == ("00:00", 60, 2)
