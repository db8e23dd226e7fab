"""A day is the 24 hours that end at midnight. An hour that two days share is not shown early."""

import numpy as np
import pandas as pd
import pytest

from baselines.migration import earlier_readings
from battery_env import Scenario, load_prices
from battery_env.arguments import Arguments
from battery_env.prices.files.other_series import read_along
from battery_env.prices.intervals import step_starts

HOUR = pd.Timedelta(hours=1)
# The zone, the date on which its clock changes, and when that day's first step begins.
SHORT = [
    ("America/New_York", "2024-03-10", "2024-03-09 23:00-05:00"),
    ("Europe/Berlin", "2024-03-31", "2024-03-30 23:00+01:00"),
    ("America/Santiago", "2024-09-08", "2024-09-07 23:00-04:00"),  # at the opening midnight
    ("America/Nuuk", "2024-03-30", "2024-03-30 00:00-02:00"),  # at the closing one
]
LONG = [
    ("America/New_York", "2024-11-03", "2024-11-03 01:00-04:00"),
    ("Europe/Berlin", "2024-10-27", "2024-10-27 01:00+02:00"),
    ("America/Havana", "2024-11-03", "2024-11-03 00:00-05:00"),  # at the opening midnight
    ("America/Santiago", "2024-04-06", "2024-04-06 00:00-03:00"),  # at the closing one
]


def around(zone, date, minutes=60, before=3):
    """Whole local days around `date`, with a price of its own for each step."""
    noon = pd.Timestamp(f"{date} 12:00", tz=zone)
    first, last = ((noon + pd.DateOffset(days=n)).normalize() for n in (-before, 3))
    times = pd.date_range(first, last, freq=f"{minutes}min", inclusive="left")
    return pd.Series(np.random.default_rng(0).uniform(20, 80, len(times)), times)


@pytest.mark.parametrize("minutes", [60, 15])
@pytest.mark.parametrize(("zone", "date", "start"), SHORT + LONG)
def test_the_steps_of_a_day_whose_clock_changes(zone, date, start, minutes):
    prices = around(zone, date, minutes)
    days = load_prices(prices, step_minutes=minutes)
    times = pd.date_range(start, periods=days.steps, freq=f"{minutes}min").tz_convert(zone)
    assert (len(days), str(days.dates[3]), days.unfinished) == (6, date, None)
    assert days.prices[3] == pytest.approx(prices[times].to_numpy())
    assert step_starts(days, zone)[3].tolist() == [time.timestamp() for time in times]
    assert read_along("load", prices, days, Arguments())[1] == pytest.approx(days.prices)
    assert times[17 * 60 // minutes].strftime("%F %R") == f"{date} 17:00"


@pytest.mark.parametrize("minutes", [60, 15])
@pytest.mark.parametrize(("zone", "date", "start"), [SHORT[1], LONG[1]])
def test_numbered_periods_with_no_zone_give_the_same_days(in_tmp, zone, date, start, minutes):
    prices = around(zone, date, minutes)
    table = pd.DataFrame({"date": prices.index.date, "price": prices.to_numpy()})
    table["period"] = table.groupby("date").cumcount() + 1
    table.to_csv("mine.csv", index=False)
    numbered, zoned = (load_prices(each, step_minutes=minutes) for each in ("mine.csv", prices))
    assert (numbered.origin.timezone, numbered.unfinished) == (None, None)
    assert numbered.prices == pytest.approx(zoned.prices)
    assert numbered.shared_steps.tolist() == zoned.shared_steps.tolist()
    assert numbered.clock_changes[0].prices == pytest.approx(zoned.clock_changes[0].prices)
    assert read_along("load", "mine.csv", numbered, Arguments())[1] == pytest.approx(zoned.prices)


@pytest.mark.parametrize("forecast", ["trailing", "regression"])
@pytest.mark.parametrize(("minutes", "lag"), [(60, 0), (60, 1), (60, 3), (15, 0), (15, 1), (15, 6)])
@pytest.mark.parametrize(("zone", "date", "start"), SHORT)
def test_no_price_is_shown_before_it_is_out(zone, date, start, minutes, lag, forecast):
    prices = around(zone, date, minutes, before=28)
    arguments = {"step_minutes": minutes, "price_lag": lag, "forecast": forecast, "split": "all"}
    usual = Scenario(prices=prices, **arguments)
    for day in (28, 29):
        begins = pd.Timestamp(step_starts(usual.days, zone)[day, 0], unit="s", tz="UTC")
        other = Scenario(prices=prices.mask(prices.index >= begins, 999.0), **arguments)
        assert np.array_equal(other.forecast[day], usual.forecast[day])
        assert np.array_equal(other.rows[day, :lag], usual.rows[day, :lag])
        assert other.shown_prices[day, lag] == pytest.approx(999)
        before = prices[prices.index < begins].to_numpy()
        assert usual.shown_prices[day, :lag] == pytest.approx(before[len(before) - lag :])


@pytest.mark.parametrize(("zone", "date", "start"), SHORT[:3])
def test_the_eve_of_a_short_day_gives_it_the_backtests_forecast(zone, date, start):
    prices = around(zone, date)
    eve = Scenario(prices=prices[prices.index < pd.Timestamp(start) + HOUR], split="all")
    assert eve.next_forecast() == pytest.approx(Scenario(prices=prices, split="all").forecast[3])


@pytest.mark.parametrize(("zone", "date", "start"), SHORT + LONG)
def test_a_forecast_from_a_second_source_has_the_wall_clocks_hours(zone, date, start):
    prices, ahead = around(zone, date, 15), around(zone, date)
    ahead[:] = ahead.index.hour
    scenario = Scenario(prices=prices, forecast=ahead, step_minutes=15, split="all")
    assert scenario.forecast[3, 3:23].tolist() == list(range(3, 23))


@pytest.mark.parametrize(
    ("change", "band_at", "is_scored"),
    [
        (SHORT[1], "02:00", False),
        (SHORT[1], "01:00-02:45", False),
        (SHORT[1], "03:00", True),
        (SHORT[1], "02:00-04:00", True),
        (SHORT[2], "00:30", False),
        (SHORT[2], "01:00", True),
        (LONG[0], "00:30", False),
        (LONG[0], "01:00", True),
        (LONG[1], "01:00", False),
        (LONG[1], "02:00", True),
        (LONG[3], "00:30", True),
    ],
)
def test_a_band_that_is_due_only_at_a_time_with_no_step_is_not_scored(change, band_at, is_scored):
    prices = around(*change[:2], minutes=15)
    scenario = Scenario(prices=prices, step_minutes=15, band_at=band_at, split="all")
    assert scenario.called.tolist() == [True, True, True, is_scored, True, True]


def test_the_reference_days_of_pjm(pjm):
    days, (former,) = pjm.all_days, earlier_readings(pjm.all_days)
    assert (len(days), (days.prices != former.prices).any(axis=1).sum()) == (2189, 12)
    changed = days.prices[np.isin(days.dates.astype(str), ["2016-03-13", "2016-11-06"])]
    expected = [[17.07, 18.94, 23.14, 18.73], [18.54, 19.13, 34.54, 20.97]]
    np.testing.assert_allclose(changed[:, [0, 1, 17, 23]], expected, atol=0.005)
    assert days.split("test").prices.mean() == pytest.approx(27.6447, abs=5e-5)
