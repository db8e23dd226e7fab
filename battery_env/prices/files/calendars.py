"""Dates and events as people write them down: in a list, or in a table."""

import os
import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from battery_env.arrays import BoolArray, FloatArray, IntArray
from battery_env.errors import BatteryEnvError
from battery_env.prices.files.cells.dates import DATE_THEN_TIME
from battery_env.prices.files.cells.numbers import read_flags
from battery_env.prices.files.cells.stamps import read_stamps
from battery_env.prices.files.cells.table import Table, as_text, listed, spelled
from battery_env.prices.files.formats.header import find_calendar_header
from battery_env.prices.files.join import read_tables
from battery_env.prices.files.layouts.events import TIME_OF_DAY, event_columns, read_event
from battery_env.prices.files.series.rows import clock_in_name
from battery_env.prices.files.sources import file_and_column, read_sources
from battery_env.prices.intervals import DAY, midnights, wall_clock
from battery_env.prices.options import ReadOptions

_FILE = re.compile(r"(?i)\.[a-z]{3,7}(:|$)")
_AM_OR_PM = re.compile(r"(?i)\d ?[ap]\.?m\b")
_FILLED = re.compile(r"\s*[^\s#]")
Zone = Callable[[], str | None]


def read_events(option: str, given: Any, options: ReadOptions, zone: Zone) -> IntArray:
    """Return (events, 2) when each begins and ends, in seconds on the prices' wall clock.

    `given` is a date, a time, a range of those, FILE, FILE:COLUMN, or a list of any of these. A
    date without a time stands for the whole day, also as an end. `zone` gives the prices' zone,
    and is called only for events that have a time of day.
    """
    items = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    texts = [str(each).strip() for each in items]
    typed = {text: read_event(text) for text in texts if not _FILE.search(text)}
    tables = [_table_in(option, text, options) for text in texts if not typed.get(text)]
    if dates := list(filter(typed.get, typed)):
        tables.append((_list(f"`{option}`", dates), None))
    found = [_events(table, column, options, zone) for table, column in tables]
    if not sum(map(len, found)):
        raise BatteryEnvError(f"`{option}` is empty. Give at least one date, such as 2022-12-23.")
    return np.concatenate(found)


def _table_in(option: str, text: str, options: ReadOptions) -> tuple[Table, str | None]:
    """Return the rows that are no blanks, comments or repeated headers, and the named column."""
    path, column = file_and_column(text)
    if not text or not os.access(path, os.F_OK):
        raise BatteryEnvError(f"`{option}` {text!r} is no date, such as 2022-12-23, and no file.")
    files = (read_tables(*file, options, find_calendar_header) for file in read_sources([path]))
    tables = [table for file in files for table in file if isinstance(table, Table)]
    if len(tables) != 1:
        names = listed([table.name for table in tables]) or "none"
        raise BatteryEnvError(f"{path} needs one table of dates, and has {names}.")
    (table,) = tables
    columns = [[*map(spelled, each.to_pylist())] for each in table.columns]
    rows = enumerate(map(list, zip(*columns, strict=True)))
    kept = {n: row for n, row in rows if row != table.header and _FILLED.match("".join(row))}
    dates = [cell for row in kept.values() for cell in row if cell.strip()]
    if not any(table.header) and len(kept) == 1 and len(dates) > 2 and all(map(read_event, dates)):
        return _list(table.name, dates), column
    return replace(table, columns=[*map(pa.array, columns)]).take(np.array([*kept], int)), column


def _list(name: str, dates: list[str]) -> Table:
    return Table(name, [""], [pa.array(dates)], np.ones(len(dates), int), separator=",")


def _events(table: Table, wanted: str | None, options: ReadOptions, zone: Zone) -> IntArray:
    opening, closing, flag = event_columns(table, wanted)
    rows = list(zip(*(as_text(column).to_pylist() for column in table.columns), strict=True))
    cells = [[" ".join(row[n] for n in at).strip() for at in (opening, closing)] for row in rows]
    pairs = [(start, end) if end else read_event(start) or (start, "") for start, end in cells]
    texts = [text for pair in pairs for text in _with_dates(*pair)]

    def refuse(wrong: BoolArray, problem: str) -> None:
        if wrong.any():
            line, row = table.lines[wrong.argmax()], " ".join(rows[wrong.argmax()]).strip()
            raise BatteryEnvError(f"{table.name}, line {line}, {problem}: {row[:60]!r}.")

    stamps = read_stamps(pa.array(texts), table.name, options.date_order)
    wall, offset = stamps.wall.reshape(-1, 2).copy(), stamps.offset.reshape(-1, 2)
    marks = np.ones(len(pairs)) if flag is None else read_flags(table, flag)
    refuse(np.isnan(wall.sum(axis=1)), "has no date or event such as 2022-12-23 17:00-20:00")
    refuse(np.isnan(marks), f"has neither yes nor no in {table.label(flag or 0)}")
    overnight = (wall[:, 1] < wall[:, 0]) & [bool(TIME_OF_DAY.match(end)) for _, end in pairs]
    wall[overnight, 1] += DAY
    timed = (wall % DAY > 0) | np.reshape([bool(TIME_OF_DAY.search(t)) for t in texts], (-1, 2))
    # A spreadsheet's cell or day number shows no time at midnight.
    timed[:, 1] |= timed[:, 0] & [table.separator is None or end.isdecimal() for _, end in pairs]
    if (wall % DAY).any() or not np.isnan(offset).all():
        local, in_utc = zone(), offset[:, 0] == 0
        refuse(in_utc & (local is None), "is in UTC, so the prices need a `timezone`")
        all_midnight = not closing and not (wall % DAY).any()
        own = clock_in_name(table, opening, local)
        wall = np.where(timed | ~np.isnan(offset), _moved(local, wall, offset, own), wall)
        refuse(in_utc & all_midnight & (wall[:, 0] % DAY > 0), "may be a date, or midnight in UTC")
    begins, ends = wall.astype(np.int64).T
    whole_day = (ends % DAY == 0) & (~timed[:, 1] | (ends == begins))
    ends = np.where(whole_day, ends + DAY, ends + (ends == begins))
    refuse(ends <= begins, "ends before it begins")
    return np.column_stack([begins[marks == 1], ends[marks == 1]])


def _moved(zone: str | None, wall: FloatArray, offset: FloatArray, own: str | None) -> FloatArray:
    """Move (events, 2) times to `zone`, by their offsets, or else from the table's `own` clock."""
    utc = wall - np.where(np.isnan(offset), offset[:, ::-1], offset)  # as in 17:00-20:00 EDT
    if own is not None:
        utc[np.isnan(utc)] = midnights(wall[np.isnan(utc)].astype("datetime64[s]"), own)
    local = wall_clock(np.nan_to_num(utc).astype(np.int64).ravel(), zone).reshape(-1, 2)
    return np.where(np.isnan(utc) | (zone is None), wall, local)


def _with_dates(start: str, end: str) -> tuple[str, str]:
    """Give the start's date to an end that has only a time. "5:00-8:00 PM" gets none."""
    if TIME_OF_DAY.match(end) and (_AM_OR_PM.search(start) or not _AM_OR_PM.search(end)):
        return start, re.sub(DATE_THEN_TIME, r"\g<date> ", start) + end
    return start, end or start
