"""Today's prices in the file, and the days on which the clock changes."""

import numpy as np
import pandas as pd
import pytest
from helpers import cli_json, run_cli, wavy_prices

from baselines import decide
from baselines.reachability import Moment
from battery_env import IDLE, BatteryEnvWarning, Scenario, load_prices
from policies import Idle, Shield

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
    assert scenario.before_test_days().all_days.unfinished is None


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
        answers.append(decide(Shield(Idle(scenario), scenario), scenario, Moment(soc=1)))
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
