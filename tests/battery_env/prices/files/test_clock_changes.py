"""Numbered periods, epoch stamps and dispatch runs, across both clock changes."""

import json

import numpy as np
import pandas as pd
import pytest

from battery_env import BatteryEnvWarning, load_prices

CET, EAST = "Europe/Berlin", "America/New_York"
FIRST_DAYS = {CET: ("2031-03-29", "2031-10-25"), EAST: ("2031-03-08", "2031-11-01")}
seasons = pytest.mark.parametrize("season", [0, 1], ids=["spring", "autumn"])


def three_days(zone, season, minutes):
    """Return the starts, their prices, and the days that they should give."""
    midnights = pd.date_range(FIRST_DAYS[zone][season], periods=4, tz=zone)
    starts = pd.date_range(midnights[0], midnights[-1], freq=f"{minutes}min")[:-1]
    prices = np.arange(len(starts)) * 1.25
    steps = starts.searchsorted(midnights[1:])[:, None] + np.arange(-1440 // minutes, 0)
    return starts, prices, prices[steps]


@pytest.fixture
def load(tmp_path):
    def from_lines(lines, **options):
        (tmp_path / "file").write_text("\n".join(lines), encoding="utf-8")
        return load_prices(tmp_path / "file", **options)

    return from_lines


FORMS = {
    "any header": ("Doba,Xyz,Kurs", "{0:%d.%m.%Y},{1},{2}"),
    "no header": ("", "{0:%Y-%m-%d},{1},{2}"),
    "in the date's field": ("When,Price", "{0:%Y-%m-%d} {1:02d},{2}"),
    "year, month and day": ("", "{0:%Y;%m;%d};{1};{2}"),
}


@seasons
@pytest.mark.parametrize("zone", [CET, None])
@pytest.mark.parametrize("minutes", [60, 30, 15])
@pytest.mark.parametrize("form", FORMS)
def test_periods_that_are_counted_as_they_pass(load, form, minutes, zone, season):
    starts, prices, expected = three_days(CET, season, minutes)
    numbers = (starts - starts.normalize()) // pd.Timedelta(minutes=minutes) + 1
    header, line = FORMS[form]
    lines = map(line.format, starts, numbers, prices)
    days = load([header, *lines], step_minutes=minutes, timezone=zone)
    np.testing.assert_array_equal(days.prices, expected)
    assert days.short.tolist() == [False, season == 0, False]


@pytest.mark.parametrize(
    ("date", "hours"),
    [
        ("2031-06-01", range(1, 24)),
        ("2031-06-01", range(1, 26)),
        ("2031-11-02", [1, 2, 25, *range(3, 25)]),
    ],
    ids=["cut short", "too long", "25 for the repeated hour"],
)
def test_a_day_that_no_clock_change_explains_is_left_out(load, date, hours):
    after = np.datetime64(date) + np.timedelta64(1, "D")
    lines = [*(f"{date},{n},1" for n in hours), *(f"{after},{n},2" for n in range(1, 25))]
    with pytest.warns(BatteryEnvWarning, match="left out"):
        assert load(["Date,Hour,Price", *lines]).prices.tolist() == [[2] * 24]


def test_a_market_that_goes_from_24_periods_to_96(load):
    counts = {"2031-06-01": 24, "2031-06-02": 24, "2031-06-03": 96, "2031-06-04": 96}
    lines = [f"{date},{n + 1},{n}" for date, count in counts.items() for n in range(count)]
    assert load(["Date,Period,Price", *lines]).prices[:, 1].tolist() == [1, 1, 5.5, 5.5]


@seasons
def test_json_records_with_epoch_stamps(load, season):
    starts, prices, expected = three_days(CET, season, 60)
    records = [
        {"start_ms": int(start), "end_ms": int(start) + 3_600_000, "price": {"net": price}}
        for start, price in zip(starts.as_unit("ms").asi8, prices, strict=True)
    ]
    days = load([json.dumps({"data": records})], timezone=CET)
    np.testing.assert_array_equal(days.prices, expected)


@seasons
@pytest.mark.parametrize(
    "header",
    ["Time Stamp,Name,PTID,LBMP ($/MWHr)", "RTD End Time Stamp,Zone Name,Zone PTID,RTD Zonal LBMP"],
)
def test_dispatch_runs_off_the_grid_are_weighted_by_time(load, header, season):
    starts, _, _ = three_days(EAST, season, 5)
    ends = np.arange(1, len(starts) + 1) * 300
    ends[264] += 2  # 22:05:02 stands in for 22:05:00
    # 01:57:48 on the day of the change, and five minutes later.
    ends = np.sort([*ends, 86_400 + 7_068, 86_400 + 7_368])
    prices = np.random.default_rng(0).integers(0, 500, len(ends))
    stamps = starts[0] + pd.to_timedelta(ends, unit="s")
    lines = map("{:%m/%d/%Y %H:%M:%S},HERE,1,{}".format, stamps, prices)

    each_second = np.repeat(prices, np.diff(ends, prepend=0))
    closing = (np.flatnonzero((starts.hour == 23) & (starts.minute == 55)) + 1) * 300
    expected = [each_second[at - 86_400 : at].reshape(288, 300).mean(axis=1) for at in closing]
    np.testing.assert_allclose(load([header, *lines], step_minutes=5).prices, expected)
