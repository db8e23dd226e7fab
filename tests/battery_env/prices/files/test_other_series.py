"""Series that are no prices: which column is read, on which clock, and which hours it picks."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import run_cli

from baselines.scoring.critical import need_of
from battery_env import BatteryEnvError, BatteryEnvWarning, Scenario
from battery_env.prices.files.other_series import read_along
from battery_env.prices.files.sources import file_and_column

ZONE = "America/Los_Angeles"
HOURS = pd.date_range("2025-08-01", periods=20 * 24, freq="h", name="time")
PRICES = pd.Series(40.25 + HOURS.hour, HOURS, name="price")
LOAD = pd.Series(45_000.0 + np.arange(len(HOURS)), HOURS, name="load")
PEAK = [11 * 24 + hour for hour in (17, 18, 19)]
HOUR = pd.Timedelta(hours=1)
pytestmark = pytest.mark.usefixtures("in_tmp")


def august(prices=PRICES, **more):
    return Scenario(**{"prices": prices, "timezone": ZONE, "split": "all"} | more)


def saved(data, **options):
    data.to_csv("series.csv", **options)
    return "series.csv"


def read(source, scenario=None):
    scenario = scenario or august()
    name, values = read_along("by", source, scenario.days, scenario.settings)
    return name, values.ravel().tolist()


def critical(source, share=0.01):
    return np.flatnonzero(need_of(august(), share, by=source).steps).tolist()


@pytest.mark.parametrize("kind", [int, bool])
def test_a_flag_picks_its_own_hours_whatever_the_share(kind):
    flag = pd.Series(np.isin(np.arange(len(HOURS)), PEAK), HOURS, name="emergency").astype(kind)
    assert critical(saved(flag)) == critical(saved(flag), 0.002) == critical(flag) == PEAK
    with pytest.raises(BatteryEnvError, match="emergency in series.csv is 0 in all"):
        critical(saved((flag * 0).astype(kind)))


def test_tiny_values_are_not_rounded():
    chance = pd.Series(np.linspace(2e-7, 1e-9, len(HOURS)), HOURS, name="lolp")
    chance.iloc[PEAK] = 3e-7
    assert read(saved(chance)) == ("lolp", chance.tolist())
    assert critical("series.csv", 3 / len(HOURS)) == PEAK


@pytest.mark.parametrize("columns", [["date", "peak"], ["peak", "date"]])
def test_a_daily_series_picks_whole_days(columns):
    daily = pd.DataFrame({"date": HOURS[::24], "peak": 45_000 + np.arange(20)})
    daily.loc[11, "peak"] = 50_000
    assert critical(saved(daily[columns], index=False)) == list(range(11 * 24, 12 * 24))


def test_a_daily_value_lasts_its_day_when_the_clock_changes():
    times = pd.date_range("2025-11-01", "2025-11-03 23:00", freq="h", tz=ZONE)
    daily = pd.Series([1.0, 2.0, 3.0], pd.date_range("2025-11-01", periods=3))
    assert read(daily, august(pd.Series(9.0, times)))[1] == [1] * 24 + [2] * 24 + [3] * 24


def test_of_several_columns_one_must_be_named():
    file = saved(pd.DataFrame({"ND": LOAD, "SOUTH_DEMAND": LOAD / 2, "price": PRICES}))
    with pytest.raises(BatteryEnvError, match="FILE:COLUMN: ND, SOUTH_DEMAND, price"):
        read(file)
    with pytest.raises(BatteryEnvError, match="no column 'west'.*FILE:COLUMN"):
        read(f"{file}:west")
    assert read(f"{file}:nd") == ("ND", LOAD.tolist())
    assert need_of(august(), by=f"{file}:ND").words.endswith("by ND in series.csv")


def test_the_command_names_the_column_that_it_used():
    PRICES.to_csv("august.csv")
    flags = ("--prices", "august.csv", "--split", "all", "--critical-by", saved(LOAD))
    assert "by load in series.csv" in " ".join(run_cli("evaluate", "idle", *flags).stdout.split())


def test_a_load_is_no_date_whatever_its_name():
    assert read(saved(LOAD.rename("Real-time load")))[1] == LOAD.tolist()


def test_stamps_reach_the_series():
    ends = LOAD.set_axis(HOURS + HOUR)
    with pytest.raises(BatteryEnvError, match="Add 'ending'.*`stamps`"):
        read(saved(ends))
    both_ending = august(PRICES.set_axis(HOURS + HOUR), stamps="ending")
    assert read(saved(ends), both_ending)[1] == LOAD.tolist()
    assert read(saved(ends.rename_axis("time ending")))[1] == LOAD.tolist()
    assert read(saved(LOAD.rename_axis("start")), both_ending)[1] == LOAD.tolist()
    with pytest.warns(BatteryEnvWarning) as warned:
        august(stamps="ending")
    assert "look like beginnings" in str(warned[0].message)


def test_decimal_reaches_the_series_and_spares_prices_that_are_clear():
    PRICES.to_csv("august.csv")
    file = saved(LOAD / 1000, sep=";", decimal=",", float_format="%.3f")
    with pytest.raises(BatteryEnvError, match="`decimal`"):
        read(file)
    scenario = august("august.csv", decimal="comma")
    assert read(file, scenario)[1] == pytest.approx((LOAD / 1000).tolist())
    assert scenario.days.prices.ravel().tolist() == PRICES.tolist()


@pytest.mark.parametrize(
    ("clock", "ahead"), [("CPT", 2), ("America/Denver", 1), ("UTC", 7), ("Pacific", 0)]
)
def test_a_clock_in_the_header_counts(clock, ahead):
    load = LOAD.set_axis(HOURS + ahead * HOUR).rename_axis(f"Start ({clock})")
    assert read(saved(load))[1] == LOAD.tolist()


def test_a_clock_that_cannot_be_matched_is_refused():
    with pytest.raises(BatteryEnvError, match="CST.*may have summer time or not"):
        read(saved(LOAD.rename_axis("Time (CST)")))
    with pytest.raises(BatteryEnvError, match="in UTC, and the prices have no time zone"):
        read(saved(LOAD.tz_localize("UTC")), august(timezone=None))


def test_the_prices_node_counts_only_where_the_series_has_it():
    zones = [
        pd.DataFrame({"zone": zone, "price": PRICES, "load": LOAD + n})
        for n, zone in enumerate("AB")
    ]
    pd.concat(zones).to_csv("both.csv")
    scenario = august("both.csv", node="B", time_column="time")
    assert read("both.csv:load", scenario)[1] == (LOAD + 1).tolist()
    assert read(saved(zones[0][["zone", "load"]].rename_axis("at")), scenario)[1] == LOAD.tolist()


def test_finer_values_are_averaged_and_a_gap_stays_one():
    fine = pd.Series([1.0, 2, 3, 6] * 20, pd.date_range("2025-08-01", periods=80, freq="15min"))
    values = read(fine.drop(fine.index[7]))[1]
    assert values[:3] == [3, 2, 3]
    assert np.isnan(values[20:]).all()


@pytest.mark.skipif(os.name == "nt", reason="these names stand in for Windows paths")
@pytest.mark.parametrize("column", [None, "load", "load: 17:00"])
def test_a_drive_is_no_file_and_a_column_may_have_colons(column):
    Path("C").touch(), Path("C:\\x.csv").touch()
    given = "C:\\x.csv" + (f":{column}" if column else "")
    assert file_and_column(given) == (Path("C:\\x.csv"), column)
