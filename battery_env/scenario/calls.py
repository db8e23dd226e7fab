"""The days on which an operator calls for the band."""

import warnings
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from battery_env.arguments import Arguments
from battery_env.arrays import BoolArray, DateArray
from battery_env.errors import warn
from battery_env.prices.intervals import DAY
from battery_env.prices.load import load_prices
from battery_env.prices.options import ReadOptions

WEEKDAYS = "weekdays"


class Calendar(tuple[str, ...]):
    """ISO dates in order, which need not be read again."""


def read_calendar(given: Any, arguments: Mapping[str, Any]) -> Calendar | str | None:
    """Return the dates that the argument `called` stands for. An event calls each day it is on.

    `arguments` are the env's, which say how files are read and what clock the prices follow.
    """
    if given is None or isinstance(given, Calendar):
        return given
    words = given if isinstance(given, list | tuple) else [given]
    if [str(each).strip().lower() for each in words] == [WEEKDAYS]:
        return WEEKDAYS
    from battery_env.prices.files.calendars import read_events

    reading: Any = {each.name: arguments.get(each.name) for each in fields(ReadOptions)}

    def zone() -> str | None:
        with warnings.catch_warnings(action="ignore"):  # they come when the scenario loads them
            return load_prices(arguments.get("prices", Arguments.prices), **reading).origin.timezone

    options = ReadOptions(**reading)
    events = read_events("called", given, options, lambda: options.timezone or zone()).tolist()
    days = {day for begin, end in events for day in range(begin // DAY, (end - 1) // DAY + 1)}
    return Calendar(np.array(sorted(days), "datetime64[D]").astype(str).tolist())


def is_called(calendar: Any, dates: DateArray) -> BoolArray:
    """Return on which of these dates the band is due."""
    if calendar is None:
        return np.ones(len(dates), dtype=bool)
    if calendar == WEEKDAYS:
        return np.asarray(np.is_busday(dates))
    return np.isin(dates, np.array(calendar, "datetime64[D]"))


def warn_of_calls_without_prices(calendar: Any, dates: DateArray) -> None:
    """Count the called dates that cannot be played."""
    listed = np.array(calendar if isinstance(calendar, Calendar) else (), "datetime64[D]")
    if len(outside := np.setdiff1d(listed, dates)):
        warn(
            f"Of the {len(listed):,} dates in `called`, {len(outside):,} lack a whole day of "
            f"prices, such as {outside[0]}. They are not played."
        )
