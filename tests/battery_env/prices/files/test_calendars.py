"""Calendars in each known shape, and the refusal of any other. Dates are in August 2025."""

import gzip
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import cli_json, run_cli

from baselines.scoring.critical import need_of
from battery_env import BatteryEnvError, Scenario

ZONE = "America/Los_Angeles"
HOURS = pd.date_range("2025-08-01", periods=20 * 24, freq="h")
PRICES = pd.Series(40.0 + HOURS.hour, HOURS, name="price")
pytestmark = pytest.mark.usefixtures("in_tmp")


@pytest.fixture(scope="module")
def august():
    return Scenario(prices=PRICES, timezone=ZONE, split="all")


def saved(content, column=None):
    Path("days.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return f"days.csv:{column}" if column else "days.csv"


def binary(method, **columns):
    getattr(pd.DataFrame(columns), method)(buffer := io.BytesIO(), index=False)
    return buffer.getvalue()


def hours(day, first=0, count=24):
    return list(range((day - 1) * 24 + first, (day - 1) * 24 + first + count))


def assert_events(scenario, given, steps):
    assert np.flatnonzero(need_of(scenario, periods=given).steps).tolist() == steps
    called = scenario.replace(called=given).called
    assert np.flatnonzero(called).tolist() == sorted({step // 24 for step in steps})


EVENING, NIGHT, TWO_DAYS = hours(12, 17, 3), hours(12, 22, 2), hours(12) + hours(14)
STAMPS = pd.to_datetime(["2025-08-12 17:00", "2025-08-12 20:00", "2025-08-13 00:00"])
SHAPES = {
    "start and end": (
        "start,end\n2025-08-12 16:00,2025-08-12 20:00\n2025-08-14 16:00,2025-08-14 20:00\n",
        hours(12, 16, 4) + hours(14, 16, 4),
    ),
    "the end first": ("End;Start\n12.08.2025 20:00;12.08.2025 17:00", EVENING),
    "in UTC": (
        "id,start,end\nA,2025-08-13T00:00:00Z,2025-08-13T03:00:00Z\n"
        "B,2025-08-14T23:00:00Z,2025-08-15T02:00:00Z\n",
        EVENING + hours(14, 16, 3),
    ),
    "UTC in the header": ("start_utc,end_utc\n2025-08-13 00:00,2025-08-13 03:00", EVENING),
    "offsets": ("start,end\n2025-08-12 20:00-04:00,2025-08-12 23:00-04:00", EVENING),
    "a zone after a window": ("2025-08-12,20:00-23:00 EDT", EVENING),
    "overnight": (
        "date,from,to\n2025-08-12,22:00,00:00\n2025-08-14,22:00,02:00\n",
        NIGHT + hours(14, 22, 4),
    ),
    "four columns": (
        "start_date,start_time,end_date,end_time\n2025-08-12,17:00,2025-08-12,20:00\n",
        EVENING,
    ),
    "a window": ("date,window\n2025-08-12,17:00-20:00\n", EVENING),
    "PM": ("date,start,end\n2025-08-12,5 PM,8 PM\n", EVENING),
    "Spanish": ("fecha;inicio;fin\n12.08.2025;17:00;20:00\n", EVENING),
    "times with no header": ("2025-08-12,17:00,20:00\n", EVENING),
    "stamps with no header": ("2025-08-12 17:00,2025-08-12 20:00\n", EVENING),
    "a short last row": ("day,from,to\n2025-08-12,17:00,20:00\n2025-08-14", EVENING + hours(14)),
    "a semicolon in a note": ("note,day,from,to\nhot; dry,2025-08-12,17:00,20:00\n", EVENING),
    "ones and zeros": (
        "date,called\n2025-08-11,0\n2025-08-12,1\n2025-08-13,0\n2025-08-14,1\n",
        TWO_DAYS,
    ),
    "crosses": ("date,event\n2025-08-12,x\n2025-08-13,\n2025-08-14,X\n", TWO_DAYS),
    "row numbers": (",date\n0,2025-08-12\n1,2025-08-14\n", TWO_DAYS),
    "a comment": ("2025-08-12\n# 2025-08-13\n2025-08-14\n", TWO_DAYS),
    "a first comment": ("# 2025-08-11\n2025-08-12\n\n2025-08-14\n", TWO_DAYS),
    "joined under a title": ("Calls\n\ndate\n2025-08-12\ndate\n2025-08-14\n", TWO_DAYS),
    "commas in dates": ("August 12, 2025\n14 Aug 2025\n", TWO_DAYS),
    "UTF-16": ("Tag\r\n12.08.2025\r\n14.08.2025".encode("utf-16"), TWO_DAYS),
    "gzip": (gzip.compress(b"20250812\n20250814\n", mtime=0), TWO_DAYS),
    "one line": ("2025-08-05,2025-08-12,2025-08-19\n", hours(5) + hours(12) + hours(19)),
    "JSON list": ('["2025-08-05", "2025-08-12"]', hours(5) + hours(12)),
    "JSON records": ('[{"start": "2025-08-12T17:00", "end": "2025-08-12T20:00"}]', EVENING),
    "a workbook's midnight": (
        binary("to_excel", start=STAMPS[:1], end=STAMPS[2:]),
        hours(12, 17, 7),
    ),
    "day numbers": ("start,end\n45881.9166667,45882\n", NIGHT),
    "Parquet with a zone": (
        binary("to_parquet", start=STAMPS[:1].tz_localize(ZONE), end=STAMPS[1:2].tz_localize(ZONE)),
        EVENING,
    ),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_each_shape_gives_its_steps_and_calls_their_days(august, shape):
    content, steps = SHAPES[shape]
    assert_events(august, saved(content), steps)


@pytest.mark.parametrize(
    ("text", "steps"),
    [
        ("2025-08-12 17:00-20:00", EVENING),
        ("2025-08-12 06:00-09:00", hours(12, 6, 3)),
        ("2025-08-12 22:00 to 02:00", hours(12, 22, 4)),
        ("2025-08-12T20:00-04:00", hours(12, 17, 1)),
        ("2025-08-12 20:00:00-04:00", hours(12, 17, 1)),
        ("2025-08-12 17:00/2025-08-13", hours(12, 17, 31)),
        ("2025-08-12 - 2025-08-13", hours(12) + hours(13)),
    ],
)
def test_typed_events(august, text, steps):
    assert_events(august, text, steps)


@pytest.mark.parametrize(
    ("content", "column", "steps"),
    [
        (
            "event_date,invoice_date\n2025-08-05,2025-08-28\n2025-08-12,2025-08-28\n",
            "event_date",
            hours(5) + hours(12),
        ),
        ("start,end,sent\n2025-08-12 17:00,2025-08-12 20:00,2025-08-11\n", "Start", EVENING),
        ("2025-08-12,2025-08-28\n", "column 1", hours(12)),
        ("date,north,south\n2025-08-12,1,0\n2025-08-14,0,1\n", "south", hours(14)),
        ("date,holiday\n2025-08-12,no\n2025-08-14,yes\n", "date", TWO_DAYS),
        ("date,status\n2025-08-12,done\n2025-08-14,Cancelled\n", "date", TWO_DAYS),
        ("date,called\n2025-08-12,\n2025-08-14,\n", "date", TWO_DAYS),
        ("date,start,hours\n2025-08-12,17:00,3\n", "date", hours(12, 17, 1)),
    ],
)
def test_any_other_shape_lists_the_columns_and_asks_for_one(august, content, column, steps):
    names = content.split("\n")[0].replace(",", ", ") if content[0].isalpha() else column
    with pytest.raises(BatteryEnvError, match=f"has the columns {names}.*FILE:COLUMN"):
        august.replace(called=saved(content))
    assert_events(august, saved(content, column), steps)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("2025-08-1O\n2025-08-12\n2025-08-14\n", "line 1, has no date.*2025-08-1O"),
        ("2025-08-32\n2025-08-12\n", "line 1, has no date"),
        ("date\nto be set\n2025-08-12\n", "line 2, has no date"),
        ("date,window\n2025-08-12,5:00-8:00 PM\n", "line 2, has no date or event"),
        ("date,called\n2025-08-11,0\n2025-08-12,1\n2025-08-13,maybe", "line 4, has neither yes"),
        ("date,called\n2025-08-11,0\n", "`called` is empty"),
        ("start,end\n2025-08-14,2025-08-12\n", "line 2, ends before it begins"),
        ("2025-08-12T00:00:00Z\n", "may be a date, or midnight in UTC"),
        ("start (EST),end\n2025-08-12 20:00,2025-08-12 23:00", "not that of the prices"),
        ("05/08/2025\n12/08/2025\n", "`date_order`"),
        ('{"called": ["2025-08-12"], "off": ["2025-08-13", "2025-08-14"]}', "needs one table"),
        ("date\n", "needs one table of dates, and has none"),
    ],
)
def test_what_is_wrong_or_ambiguous_names_its_cause(august, content, message):
    with pytest.raises(BatteryEnvError, match=message):
        august.replace(called=saved(content))


def test_calls_in_utc_follow_the_clock_that_the_prices_show():
    calls = saved("start,end\n2025-08-13T00:00Z,2025-08-13T03:00Z\n")
    assert Scenario(prices=PRICES.tz_localize(ZONE), called=calls).settings.called == (
        "2025-08-12",
    )
    with pytest.raises(BatteryEnvError, match="in UTC, so the prices need a `timezone`"):
        Scenario(prices=PRICES, called=calls)


def test_reading_options_reach_a_calendar_beside_built_in_prices():
    calls = saved("Вызов\n05/08/2005\n".encode("cp1251"), "Вызов")
    made = Scenario(prices="synthetic", called=calls, date_order="day-first", encoding="cp1251")
    assert made.settings.called == ("2005-08-05",)


def test_the_commands_take_a_column():
    PRICES.to_csv("august.csv")
    both = saved("event_date,invoice_date\n2025-08-05,2025-08-28\n2025-08-12,2025-08-28\n")
    command = ("evaluate", "idle", "--prices", "august.csv", "--split", "all", "--called")
    assert "FILE:COLUMN" in run_cli(*command, both, code=2).stderr
    result = cli_json(*command, f"{both}:event_date", "--critical", f"{both}:event_date")
    assert (result["called_days"], result["critical"]["steps"]) == (2, 48)
