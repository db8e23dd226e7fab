"""What the time cells of a table say, before any time zone is applied."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from battery_env.arrays import BoolArray, FloatArray, IntArray
from battery_env.prices.days import rows_of
from battery_env.prices.files.cells.dates import DATE_THEN_TIME, number_as_seconds, read_dates
from battery_env.prices.files.cells.table import Cells, as_text, distinct, matching
from battery_env.prices.intervals import DAY, HOUR, MINUTE, wall_clock

ZONE_HOURS = {
    "Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1,
    "MESZ": 2, "EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7,
    "MDT": -6, "PST": -8, "PDT": -7, "AEST": 10, "AEDT": 11,
}  # fmt: skip
_TIME = re.compile(
    r"(?P<hour>\d{1,2})(?:[:.H]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d(?:\.\d+)?))?)?"
    r" ?(?:(?P<half>[AP])\.?M\.?)?"
    r" ?\(?(?P<zone>[A-Z]{1,4})? ?(?:(?P<sign>[+-])(?P<hours>\d{1,2}):?(?P<minutes>\d\d)?)?\)?"
)
_RANGE = " [-\u2013] "
HOUR_NUMBER = re.compile(r"(?:HOUR ?ENDING|HOUR|H[EBR]|SP|[HPQ])?[ _]?(\d{1,3})(?:\.0)? ?H?([X*]?)")


@dataclass(frozen=True)
class Stamps:
    """One stamp for each row, in seconds. NaN stands for unreadable, or for not stated.

    Attributes:
        wall: since 1970 on the file's clock.
        offset: of that clock from UTC.
        length: of the interval.
        repeated: where the file marks the second pass of an hour, if it does.
        ending: whether the stamps show themselves to be ends, or starts; None if they do not.
        zone: the name of the clock, if the cells carry one.
        date: the midnight that a numbered period counts from.
    """

    wall: FloatArray
    offset: FloatArray
    length: FloatArray
    repeated: BoolArray | None = None
    ending: bool | None = None
    zone: str | None = None
    date: FloatArray | None = None

    def take(self, rows: BoolArray | IntArray) -> "Stamps":
        """Return the stamps of these rows."""
        return self if rows.dtype == bool and rows.all() else rows_of(self, rows)

    def until(self, end: FloatArray) -> "Stamps":
        """Return these stamps as the starts of intervals that end at `end` on the same clock."""
        length = (end - self.wall + DAY / 2) % DAY - DAY / 2
        # Across a clock change the difference is an hour off.
        length = np.where(
            length <= 0, length + HOUR, np.where(length > HOUR, length - HOUR, length)
        )
        return replace(self, length=np.where(end - self.wall >= DAY, DAY, length), ending=False)


def read_stamps(cells: Cells, name: str, order: str | None, usual: str | None = None) -> Stamps:
    """Read dates with or without times, ranges of them, and numbers that stand for them."""
    unknown = np.full(len(cells), np.nan)
    if pa.types.is_timestamp(cells.type):
        return _typed(cells, unknown)
    text = as_text(cells)
    numeric = matching(text, r"^\d+([.,]\d+)?([eE]\+?\d+)?$")
    if numeric.sum() > len(text) / 2:
        numbers = pc.if_else(pa.array(numeric), pc.replace_substring(text, ",", "."), "nan")
        seconds, in_utc = number_as_seconds(np.asarray(pc.cast(numbers, pa.float64())))
        return Stamps(seconds, np.zeros(len(cells)) if in_utc else unknown, unknown)
    if matching(text[:50], _RANGE).any():
        halves = pc.extract_regex(text, f"^(?P<start>.*?)(?:{_RANGE}(?P<end>.*))?$")
        start, end = (_from_text(pc.struct_field(halves, n), name, order, usual) for n in (0, 1))
        return start.until(end.wall)
    return _from_text(text, name, order, usual)


def read_times_of_day(cells: Cells, ending: bool | None) -> Stamps:
    """Read a column of hours: 1 to 24, 0 to 23, numbered periods, clock times, or ranges."""
    texts, codes = distinct(cells)
    texts = [" ".join(text.upper().split()) for text in texts]
    numbered = [HOUR_NUMBER.fullmatch(text) for text in texts]
    numbers = np.array([float(match[1]) if match else np.nan for match in numbered])
    unknown, midnight = np.full(len(texts), np.nan), np.zeros(len(texts))
    if np.isfinite(numbers[codes]).sum() > len(codes) / 2:
        # The largest number may be a long day's extra hour, or a sum in a row of totals.
        late = np.nanquantile(numbers[codes], 0.9)
        per_day = next((periods for periods in (24, 48, 96) if late <= periods), 288)
        if ending is None:
            ending = bool(np.nanmin(numbers) > 0)
        marked = np.array([bool(match and match[2]) for match in numbered])
        length = np.full(len(texts), DAY / per_day)
        repeated = marked if marked.any() else None
        stamps = Stamps(numbers * length, unknown, length, repeated, ending, date=midnight)
    elif any(ranges := [re.fullmatch(r"([\d:]+) ?[-\u2013] ?([\d:]+)", text) for text in texts]):
        start, end = (
            np.array([_read_time(match[part], 25)[0] if match else np.nan for match in ranges])
            for part in (1, 2)
        )
        stamps = Stamps(start, unknown, unknown).until(end)
        # Ranges past 24:00 count the hours as they pass, and any whole hours may.
        if (start >= DAY).any() or (stamps.length[~np.isnan(start)] == HOUR).all():
            stamps = replace(stamps, date=midnight)
    else:
        seconds, offset = np.array([_read_time(text) for text in texts]).T
        stamps = Stamps(seconds, offset, unknown, ending=True if DAY in seconds else ending)
    return stamps.take(codes)


def _typed(cells: Cells, unknown: FloatArray) -> Stamps:
    per_second = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}[cells.type.unit]
    ticks = pc.cast(pc.cast(cells, pa.int64()), pa.float64(), safe=False)
    seconds = np.round(ticks.to_numpy(zero_copy_only=False) / per_second)
    seconds = np.where((seconds > -2.2e9) & (seconds < 2e10), seconds, np.nan)
    if cells.type.tz is None:
        return Stamps(seconds, unknown, unknown)
    utc = np.nan_to_num(seconds).astype(np.int64)
    offset = (wall_clock(utc, cells.type.tz) - utc).astype(np.float64)
    return Stamps(seconds + offset, offset, unknown, zone=cells.type.tz)


def _from_text(text: Cells, name: str, order: str | None, usual: str | None) -> Stamps:
    """Split each cell, and read each different date and each different time just once."""
    parts = pc.extract_regex(pc.replace_substring(text, "\u00a0", " "), DATE_THEN_TIME)
    dates, date_codes = distinct(pc.struct_field(parts, "date"))
    times, time_codes = distinct(pc.struct_field(parts, "time"))
    seconds, offset = np.array([_read_time(time or "0") for time in times]).reshape(-1, 2).T
    wall = read_dates(dates, name, order, usual)[date_codes] * DAY + seconds[time_codes]
    ending = True if any(time.startswith("24") for time in times) else None
    return Stamps(wall, offset[time_codes], np.full(len(wall), np.nan), ending=ending)


@lru_cache(maxsize=4_096)  # each file of a folder has the same times of day
def _read_time(text: str, last_hour: int = 24) -> tuple[float, float]:
    """Return the seconds since midnight, and the offset from UTC if one is stated."""
    match = _TIME.fullmatch(" ".join(text.upper().split()))
    if match is None or match["zone"] not in (None, "UHR", *ZONE_HOURS):
        return np.nan, np.nan
    hour, minute, second = (float(match[part] or 0) for part in ("hour", "minute", "second"))
    if minute > 59 or second >= 60 or hour > (12 if match["half"] else last_hour):
        return np.nan, np.nan
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] == "P")
    offset = ZONE_HOURS.get(match["zone"], np.nan) * HOUR
    if match["sign"]:
        size = int(match["hours"]) * HOUR + int(match["minutes"] or 0) * MINUTE
        offset = size if match["sign"] == "+" else -size
    seconds = hour * HOUR + minute * MINUTE + second
    # Spreadsheets keep times as fractions of a day, and can come out a second short.
    nearest = round(seconds / MINUTE) * MINUTE
    return (nearest if abs(seconds - nearest) <= 1 else round(seconds)), offset
