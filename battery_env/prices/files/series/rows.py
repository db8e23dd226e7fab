"""When each row of a series is: its stamp, its clock, and whether that is a start or an end."""

import re
import zoneinfo
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from battery_env.arrays import BoolArray, FloatArray
from battery_env.errors import BatteryEnvError
from battery_env.prices.files.cells.numbers import holds_number, read_numbers
from battery_env.prices.files.cells.stamps import ZONE_HOURS, Stamps, read_stamps, read_times_of_day
from battery_env.prices.files.cells.table import NoTableError, Table, distinct, in_words
from battery_env.prices.files.layouts.roles import Roles, says_ending
from battery_env.prices.intervals import DAY, HOUR, MINUTE, clock_changes, leave_out, wall_clock
from battery_env.prices.options import ReadOptions, SeriesOptions

_CLOCK_IN_NAME = {
    "utc|gmt": "UTC",
    "ce[s]?t": "Europe/Berlin",
    "ee[s]?t": "Europe/Helsinki",
    "we[s]?t": "Europe/Lisbon",
    "ept": "America/New_York",
    "cpt": "America/Chicago",
    "mpt": "America/Denver",
    "ppt": "America/Los_Angeles",
}
_US_CLOCK = re.compile(r"\b([ecmp][sd]?t|eastern|central|mountain|pacific)\b(?! europe)")
_ZONE_NAME = re.compile(r"\b[A-Z][a-z]+(/[A-Z][A-Za-z_]+)+")
_DAYS_OF_A_MARKET = r"(delivery|trading|market|operating)[ _]?(date|day)s?[ _(\[]*(in )?"


def on_dates(periods: Stamps, dates: FloatArray) -> Stamps:
    """Put periods on their dates. A market may go from 24 a day to 96 within one table."""
    number, length = periods.wall / periods.length, periods.length
    day = np.unique(np.nan_to_num(dates), return_inverse=True)[1]
    count = np.zeros(day.max() + 1)
    np.fmax.at(count, day, number + (not periods.ending))
    for per_day in (24, 48, 96):
        own = np.abs(count - per_day) <= per_day / 24
        # Days that are scattered among longer ones are those, cut short.
        if (count == per_day).sum() > 1 and (np.diff(np.flatnonzero(own)) == 1).all():
            length = np.where(own[day], DAY / per_day, length)
    return replace(periods, wall=dates + number * length, length=length, date=dates)


def timed_rows(table: Table, roles: Roles, options: ReadOptions) -> tuple[Table, Stamps]:
    """Read the stamps, and drop the rows that are no data: blanks, notes, footers and totals."""
    orders, time = (options.date_order, roles.layout.date_order), roles.time or 0
    stamps = read_stamps(table.columns[time], table.name, *orders)
    culprit, overlong = np.full(len(table.lines), time), np.zeros(len(table.lines), dtype=bool)
    named_stamps = options.time_column is not None and (stamps.wall % DAY > 0).mean() > 0.5
    if roles.hour is not None and not named_stamps:
        culprit[~np.isnan(stamps.wall)] = roles.hour
        stamps, overlong = _with_hours(table, roles, roles.hour, stamps, options)
    elif roles.end is not None:
        stamps = stamps.until(read_stamps(table.columns[roles.end], table.name, *orders).wall)
    overrides_utc = options.time_column is not None and not np.isnan(stamps.offset).all()
    if roles.utc is not None and not overrides_utc and _is_twin(table, roles, stamps):
        offset = stamps.wall - read_stamps(table.columns[roles.utc], table.name, *orders).wall
        stamps = replace(stamps, offset=np.where(np.abs(offset) < DAY, offset, np.nan))
    stamps = _with_flags(table, roles, stamps)

    unread = np.isnan(stamps.wall)
    if unread.any():
        suspect = unread & holds_number(table, roles.prices[0])
        below_the_data = np.cumsum(~unread[::-1])[::-1] == 0
        numbered = [(culprit == n) & table.matching(n, r"^\d") for n in np.unique(culprit)]
        suspect &= ~below_the_data | np.any(numbered, axis=0)
        if suspect.any():
            row = int(suspect.argmax())
            problem = "is no date or time. Correct it, or check `date_order`."
            leave_out(suspect, table.bad_cell(int(culprit[row]), row, problem))
    if (unread | overlong).all():
        raise NoTableError(table.name, "none of its rows has a time and a price")
    return table.take(~unread & ~overlong), _midnight_last(stamps.take(~unread & ~overlong))


def _is_twin(table: Table, roles: Roles, stamps: Stamps) -> bool:
    """Tell whether both columns mark one instant. Local stamps from midnight are not ends."""
    local, utc = (says_ending(table.header[column or 0]) for column in (roles.time, roles.utc))
    return bool(local or not utc or np.nanmin(stamps.wall, initial=1e12) % DAY)


def _midnight_last(stamps: Stamps) -> Stamps:
    """Where each date runs 01:00 ... 23:00, 00:00, that last stamp is 24:00, and all are ends."""
    midnight = stamps.wall % DAY == 0
    mended = stamps.wall + DAY * midnight
    before = (mended - np.roll(mended, 1))[midnight]
    follows = ((before > 0) & (before <= HOUR)).all()
    if stamps.date is None and midnight.any() and not midnight[0] and follows:
        return replace(stamps, wall=mended, ending=True)
    return stamps


def _with_hours(
    table: Table, roles: Roles, column: int, dates: Stamps, options: ReadOptions
) -> tuple[Stamps, BoolArray]:
    """Add the time of day to the dates. Also return the rows whose hour cannot be placed."""
    stated = roles.layout.ending if options.stamps is None else options.stamps == "ending"
    ending = says_ending(table.header[column]) if stated is None else stated
    hours = read_times_of_day(table.columns[column], ending)
    seconds, length = hours.wall, hours.length
    quarter = table.find(roles.layout.quarter)
    if quarter is not None:
        number = np.where(holds_number(table, quarter), 1.0, np.nan)
        number[number == 1] = read_numbers(table.take(number == 1), quarter, "point")
        length = np.full(len(seconds), 15.0 * MINUTE)
        seconds = np.where(np.isin(number, (1, 2, 3, 4)), seconds - HOUR + number * length, np.nan)
    if (timed := dates.wall % DAY > 0).any():
        problem = "should be a date alone."
        raise BatteryEnvError(table.bad_cell(roles.time or 0, int(timed.argmax()), problem))
    # Counted from 0, a 25-hour day ends with 24.
    to_24 = np.unique(dates.wall[(seconds == DAY) & ~np.isnan(dates.wall)] // DAY).astype(np.int64)
    if 0 in seconds and len(to_24) and not (clock_changes(to_24, None) > 0).all():
        raise BatteryEnvError(
            f"{table.name} counts hours both from 0 and up to 24. Number them 0 to 23 or 1 to 24."
        )
    if hours.date is not None and quarter is None:
        return on_dates(hours, dates.wall), np.zeros(len(seconds), dtype=bool)
    past_the_day = seconds > (DAY if hours.ending else DAY - 1)
    long_days = dates.wall[past_the_day & holds_number(table, roles.prices[0])]
    long_days = np.unique(long_days[~np.isnan(long_days)])
    if len(long_days):
        table.warn(f"{len(long_days)} day(s) number more hours than 24, and are left out")
    overlong = past_the_day | np.isin(dates.wall, long_days)
    return replace(hours, wall=dates.wall + seconds, length=length, date=None), overlong


def _with_flags(table: Table, roles: Roles, stamps: Stamps) -> Stamps:
    """Use the columns that tell the two passes of a repeated hour apart."""
    if (column := table.find(roles.layout.repeated)) is not None:
        stamps = replace(stamps, repeated=table.matching(column, "(?i)^(y|true|1)"))
    if (column := table.find(roles.layout.offset)) is not None:
        zones, codes = distinct(table.columns[column])
        hours = np.array([ZONE_HOURS.get(zone.upper(), np.nan) for zone in zones])
        stamps = replace(stamps, offset=hours[codes] * HOUR)
    return stamps


def is_ending(table: Table, roles: Roles, stamps: Stamps, options: ReadOptions) -> bool:
    """Tell whether the stamps are the ends of their intervals."""
    if stamps.ending is False and not np.isnan(stamps.length).all():
        return False  # the file gives both ends, or counts from 0
    twin = roles.utc if not np.isnan(stamps.offset).all() else None
    named = (says_ending(table.header[n]) for n in (roles.time, twin) if n is not None)
    stated = [each for each in (stamps.ending, *named, roles.layout.ending) if each is not None]
    first, last = stamps.wall.min(), stamps.wall.max()
    step = stamps.wall[stamps.wall > first].min(initial=np.inf) - first
    # The option applies to all files, so what a series' own table says comes first.
    if options.stamps is not None and not (stated and isinstance(options, SeriesOptions)):
        if options.stamps == "ending" and first % DAY == 0 and last % DAY == DAY - step > 0:
            table.warn(
                "its stamps look like beginnings, but `stamps` makes them ends. If that was meant "
                "for another file, leave it out, and add 'ending' to the name of that file's times"
            )
        return options.stamps == "ending"
    if stated:
        return stated[0]
    if roles.layout.dispatch:
        return bool((stamps.wall % HOUR).any())
    if twin is not None and np.nanmin(stamps.wall - stamps.offset) % DAY == 0:
        return False  # whole days in UTC
    if last % DAY == 0 and first % DAY == step:
        raise BatteryEnvError(
            f"{table.name} runs from one step after midnight to midnight, so its stamps may be the "
            "ends of intervals. Add 'ending' or 'beginning' to their column's name, or set "
            "`stamps`, which applies to all files."
        )
    return False


def _named_zone(text: str) -> str | None:
    named = _ZONE_NAME.search(text)
    return named[0] if named and named[0] in zoneinfo.available_timezones() else None


def clock_of_days(table: Table) -> str | None:
    """Return the zone that the text around a table gives its days, as in "deliveryDateCET"."""
    for text in (each for each in table.preamble if len(each) < 1_000):
        if named := _named_zone(text):
            return named
        words = in_words(text).lower()
        for pattern, zone in _CLOCK_IN_NAME.items():
            if zone != "UTC" and re.search(rf"{_DAYS_OF_A_MARKET}({pattern})\b", words):
                return zone
    return None


def clock_in_name(table: Table, columns: Iterable[int | None], beside: str | None) -> str | None:
    """Return the zone that a time column's name states, as in "MTU (CET/CEST)".

    A series or a calendar is read `beside` prices, on whose clock it is unless it says otherwise.
    """
    names = " ".join(table.header[column] for column in columns if column is not None)
    words = in_words(names).lower()
    if shifted := re.search(r"(?:utc|gmt) ?([+-]\d\d?)(?::00)?(?![\d:])", words):
        return f"Etc/GMT{-int(shifted[1]):+d}" if -12 <= int(shifted[1]) <= 14 else None
    words = re.sub(r"(?<![a-z])(utc|gmt)(?=[a-z])", r"\1 ", words)
    for pattern, zone in _CLOCK_IN_NAME.items():
        after = "beginning|ending|start|end|time|stamp|hour|date"
        if re.search(rf"(?<![a-z])({pattern})(?![a-z+-])|({after})({pattern})$", words):
            return zone
    if beside and (named := _named_zone(names)):
        return named
    us, in_winter = _US_CLOCK.search(words.replace("_", " ")), wall_clock(np.array([0]), beside)
    if beside and us and in_winter != -(5 + "ecmp".index(us[0][0])) * HOUR:
        raise BatteryEnvError(
            f"{table.name}: the clock of {names!r} is not that of the prices, and may have summer "
            "time or not. In the column's name, write it as America/Chicago or as UTC-6."
        )
    return None
