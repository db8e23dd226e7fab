"""Dates and events as people write them down: in a list, or in a column of a file."""

import csv
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from battery_env.arrays import IntArray
from battery_env.errors import BatteryEnvError
from battery_env.prices.files.cells.dates import DateHint, looks_like_date
from battery_env.prices.files.cells.stamps import read_stamps
from battery_env.prices.files.cells.table import spelled
from battery_env.prices.files.formats.text import as_utf8
from battery_env.prices.files.formats.workbooks import read_sheets
from battery_env.prices.intervals import DAY, wall_clock

_SEPARATORS = "\x1f,;\t"  # the first stands for none, since a date may hold a comma
_FILE = re.compile(r"\.[a-z]{3,4}$", re.IGNORECASE)
_TWO_CELLS = re.compile(r"[;\t]|\d{4},|[./-]\d+,")
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(:\d\d)?( ?[AP]M)?", re.IGNORECASE)


def read_events(option: str, given: Any, timezone: str | None, order: str | None) -> IntArray:
    """Return (events, 2) when each begins and ends, in seconds on the wall clock.

    `given` is a date, a time, two of those joined by a slash, a file of them, or a list of any of
    these. A date without a time stands for the whole day, also as an end.
    """
    events: list[tuple[str, str]] = []
    for each in given if isinstance(given, Iterable) and not isinstance(given, str) else [given]:
        text = os.fspath(each) if isinstance(each, os.PathLike) else str(each).strip()
        events += [event] if (event := _event_in(text)) else _events_of_file(option, Path(text))
    if not events:
        raise BatteryEnvError(f"`{option}` is empty. Give at least one date, such as 2022-12-23.")
    texts = [text for event in events for text in event]
    stamps = read_stamps(pa.array(texts), DateHint(order), f"`{option}`")
    if np.isnan(stamps.wall).any():
        wrong = texts[np.isnan(stamps.wall).argmax()]
        raise BatteryEnvError(f"In `{option}`, {wrong!r} is no date. Write it as 2022-12-23.")
    seconds = stamps.wall.astype(np.int64)
    if timezone is not None and (zoned := np.isfinite(stamps.offset)).any():
        seconds[zoned] = wall_clock((stamps.wall - stamps.offset)[zoned].astype(np.int64), timezone)
    begins, ends = seconds.reshape(-1, 2).T
    whole_day = (ends % DAY == 0) & ((ends == begins) | [":" not in end for _, end in events])
    ends = np.where(whole_day, ends + DAY, ends + (ends == begins))
    if (ends <= begins).any():
        raise BatteryEnvError(
            "In `{}`, {} to {} ends before it begins. Give the start first.".format(
                option, *events[(ends <= begins).argmax()]
            )
        )
    return np.column_stack([begins, ends])


def _event_in(text: str) -> tuple[str, str] | None:
    for slash in re.finditer("/", text):
        halves = text[: slash.start()].strip(), text[slash.end() :].strip()
        if all(map(_is_date, halves)):
            return halves
    return (text, text) if _is_date(text) and not _FILE.search(text) else None


def _is_date(cell: str) -> bool:
    """A plain number is a date only as 20221223: a load may look like a spreadsheet's date."""
    is_number = re.fullmatch(r"\d+([.,]\d+)?", cell) and len(cell) != 8
    return looks_like_date(cell) and not is_number and not _TWO_CELLS.search(cell)


def _events_of_file(option: str, path: Path) -> list[tuple[str, str]]:
    """Take each row's first date. A later date, or two times of day, say when it ends."""
    events: list[tuple[str, str]] = []
    for line, row in enumerate(_rows(option, path), 1):
        dates = [event for cell in row if (event := _event_in(cell))]
        times = [cell for cell in row if _TIME_OF_DAY.fullmatch(cell)]
        if len(dates) == 1 and len(times) == 2:
            dates = [(f"{dates[0][0]} {times[0]}", f"{dates[0][0]} {times[1]}")]
        if dates:
            events.append((dates[0][0], dates[:2][-1][1]))
        elif events and any(row) and not row[0].startswith("#"):
            raise BatteryEnvError(f"{path}, line {line}, has no date. Mend the line, or remove it.")
    if not events:
        raise BatteryEnvError(f"{path} has no column of dates. Give one date to a line.")
    return events


def _rows(option: str, path: Path) -> list[list[str]]:
    if not path.expanduser().is_file():
        raise BatteryEnvError(
            f"In `{option}`, {str(path)!r} is no date, such as 2022-12-23, and no file. "
            "Check its spelling."
        )
    content = path.expanduser().read_bytes()
    if content.startswith(b"PK"):
        _, sheet = next(read_sheets(str(path), content), (None, []))
        return [[spelled(cell).strip().removesuffix(" 00:00:00") for cell in row] for row in sheet]
    lines = as_utf8(content).decode().splitlines()
    readings = [
        [[cell.strip() for cell in row] for row in csv.reader(lines, delimiter=separator)]
        for separator in _SEPARATORS
    ]
    return max(readings, key=lambda rows: sum(any(map(_event_in, row)) for row in rows))
