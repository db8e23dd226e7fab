"""When each row of a series is: its stamp, its clock, and whether that is a start or an end.

Some portals number the clock's hours, and so skip or repeat a number. Others count the periods as
they pass, to 23 or to 25. Each day's last number tells which.
"""

import re
import zoneinfo
from dataclasses import replace

import numpy as np

from battery_env.arrays import BoolArray, FloatArray, IntArray
from battery_env.errors import BatteryEnvError
from battery_env.prices.files.cells.dates import DateHint
from battery_env.prices.files.cells.numbers import holds_number, read_numbers
from battery_env.prices.files.cells.stamps import ZONE_HOURS, Stamps, read_stamps, read_times_of_day
from battery_env.prices.files.cells.table import (
    NoTableError,
    Table,
    as_text,
    distinct,
    find,
    in_words,
    key,
    matching,
)
from battery_env.prices.files.layouts.roles import Roles, says_ending
from battery_env.prices.intervals import DAY, HOUR, MINUTE, clock_changes, midnights, pass_over
from battery_env.prices.options import ReadOptions

_CLOCK_IN_NAME = {
    "utc|gmt": "UTC",
    "ce[s]?t": "Europe/Berlin",
    "ee[s]?t": "Europe/Helsinki",
    "we[s]?t": "Europe/Lisbon",
    "ept": "America/New_York",
}
_ZONE_NAME = re.compile(r"\b[A-Z][a-z]+(/[A-Z][A-Za-z_]+)+")
_DAYS_OF_A_MARKET = r"(delivery|trading|market|operating)[ _]?(date|day)s?[ _(\[]*(in )?"
_KIND_OF_ROW = ".*(type|status|kind|quality|actual).*"
_FORECAST = r"(?i)^(forecast|predict|pre-?dispatch|projected|prognose|prévision)"


def on_dates(periods: Stamps, dates: FloatArray) -> Stamps:
    """Put periods on their dates. A market may go from 24 a day to 96 within one table."""
    number, length = periods.wall / periods.length, periods.length
    days, day = np.unique(np.nan_to_num(dates), return_inverse=True)
    count = _largest(number + (not periods.ending), day, len(days))
    for per_day in (24, 48, 96):
        own = np.abs(count - per_day) <= per_day / 24
        # Days that are scattered among longer ones are those, cut short.
        if (count == per_day).sum() > 1 and (np.diff(np.flatnonzero(own)) == 1).all():
            length = np.where(own[day], DAY / per_day, length)
    return replace(periods, wall=dates + number * length, length=length, date=dates)


def place_periods(
    table: Table, stamps: Stamps, zone: str | None, padded: bool
) -> tuple[Stamps, BoolArray, tuple[int, ...], tuple[int, ...]]:
    """Settle the days on which periods are counted as they pass.

    Return the stamps, the rows to keep and, where no zone shows them, the 23-hour and the 25-hour
    days, counted from 1970.
    """
    if stamps.date is None or not len(stamps.date):
        return stamps, np.ones(len(stamps.wall), dtype=bool), (), ()
    days, day = np.unique((stamps.date // DAY).astype(np.int64), return_inverse=True)
    end = stamps.wall - stamps.date + (0 if stamps.ending else stamps.length)
    last = _largest(end, day, len(days))
    counted = np.zeros(len(days), dtype=bool)
    if len(odd := np.flatnonzero(last != DAY)):
        change = clock_changes(days[odd], zone)
        counted[odd] = (change != 0) & (last[odd] == DAY + change)
        if zone is not None:  # a short day that is cut off is counted, unless it skips an hour
            unbroken = np.bincount(day, stamps.length)[odd] == last[odd]
            counted[odd] |= (change < 0) & (last[odd] < DAY + change) & unbroken
    counted[day[_out_of_turn(end, day, stamps.length)]] = False
    if (overlong := (last > DAY) & ~counted).any():
        table.warn(
            f"{overlong.sum()} day(s) number more hours than 24, but not as a clock change would, "
            "and are left out"
        )
    kept = ~overlong[day]
    if zone is None:
        short, long = (tuple(days[counted & odd].tolist()) for odd in (last < DAY, last > DAY))
        return stamps, kept, short, long

    opening = midnights(days.astype("datetime64[D]"), zone)
    offset = np.where(counted[day], (days * DAY - opening)[day], stamps.offset)
    if padded:
        full = (clock_changes(days, zone) < 0) & (np.bincount(day) == 24)
        kept &= ~(full[day] & (end == 2 * HOUR))
    return replace(stamps, offset=offset), kept, (), ()


def _largest(values: FloatArray, group: IntArray, groups: int) -> FloatArray:
    largest = np.full(groups, -np.inf)
    np.maximum.at(largest, group, np.nan_to_num(values, nan=-np.inf))
    return largest


def _out_of_turn(end: FloatArray, day: IntArray, length: FloatArray) -> BoolArray:
    """Find an hour 25 that stands early in its day: some portals call the repeated hour that."""
    late = end > DAY + HOUR - length
    if not late.any():
        return late
    amid = (np.roll(day, 1) == day) & (np.roll(day, -1) == day)
    early = (np.roll(end, 1) <= 5 * HOUR) | (np.roll(end, -1) <= 5 * HOUR)
    amid[[0, -1]] = False
    return np.asarray(late & amid & early)


def stamped_rows(table: Table, roles: Roles, options: ReadOptions) -> tuple[Table, Stamps]:
    """Read the stamps, and drop the rows that are no data: blanks, notes, footers and totals."""
    hint, time = DateHint(options.date_order, roles.layout.date_order), roles.time or 0
    stamps = read_stamps(table.columns[time], hint, table.name)
    culprit, overlong = np.full(len(table.lines), time), np.zeros(len(table.lines), dtype=bool)
    named_stamps = options.time_column is not None and (stamps.wall % DAY > 0).mean() > 0.5
    if roles.hour is not None and not named_stamps:
        culprit[~np.isnan(stamps.wall)] = roles.hour
        stamps, overlong = _with_hours(table, roles, roles.hour, stamps, options)
    elif roles.end is not None:
        stamps = stamps.until(read_stamps(table.columns[roles.end], hint, table.name).wall)
    has_the_say = options.time_column is not None and not np.isnan(stamps.offset).all()
    if roles.utc is not None and not has_the_say and _is_twin(table, roles, stamps):
        offset = stamps.wall - read_stamps(table.columns[roles.utc], hint, table.name).wall
        stamps = replace(stamps, offset=np.where(np.abs(offset) < DAY, offset, np.nan))
    stamps = _with_flags(table, roles, stamps)

    unread = np.isnan(stamps.wall)
    if unread.any():
        suspect = unread & holds_number(table.columns[roles.prices[0]])
        below_the_data = np.cumsum(~unread[::-1])[::-1] == 0
        suspect &= ~below_the_data | matching(as_text(table.columns[time]), r"^\d")
        if suspect.any():
            row = int(suspect.argmax())
            problem = (
                "is no date or time. Mend it, or if the order is the trouble, set `date_order`."
            )
            pass_over(suspect, table.bad_cell(int(culprit[row]), row, problem))
    if (unread | overlong).all():
        raise NoTableError(table.name, "none of its rows has a time and a price")
    return table.take(~unread & ~overlong), _midnight_last(stamps.take(~unread & ~overlong))


def _is_twin(table: Table, roles: Roles, stamps: Stamps) -> bool:
    """Beside ends in UTC, local stamps of no stated kind are ends too, unless they open a day."""
    local, utc = (says_ending(table.header[column or 0]) for column in (roles.time, roles.utc))
    return bool(local or not utc or np.nanmin(stamps.wall, initial=1e12) % DAY)


def _midnight_last(stamps: Stamps) -> Stamps:
    """Where each date runs 01:00 ... 23:00, 00:00, that last stamp is 24:00, and all are ends."""
    midnight = stamps.wall % DAY == 0
    mended = stamps.wall + DAY * midnight
    before = (mended - np.roll(mended, 1))[midnight]
    if (
        stamps.date is None
        and midnight.any()
        and not midnight[0]
        and ((before > 0) & (before <= HOUR)).all()
    ):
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
    quarter = find(table.header[: len(table.columns)], roles.layout.quarter)
    if quarter is not None:
        number = np.where(holds_number(table.columns[quarter]), 1.0, np.nan)
        number[number == 1] = read_numbers(table.take(number == 1), quarter, "point")
        seconds = np.where(
            np.isin(number, (1, 2, 3, 4)), seconds - HOUR + number * 15 * MINUTE, np.nan
        )
        length = np.full(len(seconds), 15.0 * MINUTE)
    if (timed := dates.wall % DAY > 0).any():
        raise table.bad_cell(roles.time or 0, int(timed.argmax()), "should be a date alone.")
    # Counted from 0, a 25-hour day ends with 24.
    if 0 in seconds and DAY in seconds and not _are_long(dates.wall[seconds == DAY]):
        raise BatteryEnvError(
            f"{table.name} counts hours both from 0 and up to 24. Number them 0 to 23 or 1 to 24."
        )
    if hours.date is not None and quarter is None:
        return on_dates(hours, dates.wall), np.zeros(len(seconds), dtype=bool)
    past_the_day = seconds > (DAY if hours.ending else DAY - 1)
    long_days = dates.wall[past_the_day & holds_number(table.columns[roles.prices[0]])]
    long_days = np.unique(long_days[~np.isnan(long_days)])
    if len(long_days):
        table.warn(f"{len(long_days)} day(s) number more hours than 24, and are left out")
    overlong = past_the_day | np.isin(dates.wall, long_days)
    return replace(hours, wall=dates.wall + seconds, length=length, date=None), overlong


def _are_long(dates: FloatArray) -> bool:
    days = (np.unique(dates[~np.isnan(dates)]) // DAY).astype(np.int64)
    return bool((clock_changes(days, None) > 0).all())


def _with_flags(table: Table, roles: Roles, stamps: Stamps) -> Stamps:
    """Use the columns that tell the two passes of a repeated hour apart."""
    header = table.header[: len(table.columns)]
    if (column := find(header, roles.layout.repeated)) is not None:
        stamps = replace(
            stamps, repeated=matching(as_text(table.columns[column]), "(?i)^(y|true|1)")
        )
    if (column := find(header, roles.layout.offset)) is not None:
        zones, codes = distinct(as_text(table.columns[column]))
        hours = np.array([ZONE_HOURS.get(zone.upper(), np.nan) for zone in zones])
        stamps = replace(stamps, offset=hours[codes] * HOUR)
    return stamps


def forecast_rows(table: Table) -> BoolArray:
    """Return the rows that a column marks as forecasts, and warn if there are any."""
    marked = np.zeros(len(table.lines), dtype=bool)
    for column, name in enumerate(table.header[: len(table.columns)]):
        if re.fullmatch(_KIND_OF_ROW, key(name)):
            own = matching(as_text(table.columns[column]), _FORECAST)
            marked |= own
            if own.any():
                table.warn(
                    f"{own.sum():,} row(s), from line {table.lines[own.argmax()]} on, are marked "
                    f"as forecasts in {name}. They are read as prices, unless you delete them"
                )
    return marked


def is_ending(table: Table, roles: Roles, stamps: Stamps, options: ReadOptions) -> bool:
    """Tell whether the stamps are the ends of their intervals."""
    if stamps.ending is False and not np.isnan(stamps.length).all():
        return False  # the file gives both ends, or counts from 0
    if options.stamps is not None:
        return options.stamps == "ending"
    twin = roles.utc if not np.isnan(stamps.offset).all() else None
    named = [
        says_ending(table.header[column]) for column in (roles.time, twin) if column is not None
    ]
    for verdict in (stamps.ending, *named, roles.layout.ending):
        if verdict is not None:
            return verdict
    if roles.layout.dispatch:
        return bool((stamps.wall % HOUR).any())
    first, last = stamps.wall.min(), stamps.wall.max()
    if twin is not None and np.nanmin(stamps.wall - stamps.offset) % DAY == 0:
        return False  # whole days in UTC
    if (
        last > first
        and last % DAY == 0
        and first % DAY == stamps.wall[stamps.wall > first].min() - first
    ):
        raise BatteryEnvError(
            f"{table.name} runs from one step after midnight to midnight, so its stamps may be the "
            "ends of intervals. Set `stamps` to ending or beginning."
        )
    return False


def clock_of_days(table: Table) -> str | None:
    """Return the zone that the text around a table gives its days, as in "deliveryDateCET"."""
    for text in (each for each in table.preamble if len(each) < 1_000):
        if (named := _ZONE_NAME.search(text)) and named[0] in zoneinfo.available_timezones():
            return named[0]
        for pattern, zone in _CLOCK_IN_NAME.items():
            if zone != "UTC" and re.search(
                rf"{_DAYS_OF_A_MARKET}({pattern})\b", in_words(text).lower()
            ):
                return zone
    return None


def clock_in_name(table: Table, roles: Roles) -> str | None:
    """Return the zone that a time column's name states, as in "MTU (CET/CEST)"."""
    names = " ".join(
        table.header[column] for column in (roles.time, roles.hour) if column is not None
    )
    words = in_words(names).lower()
    if shifted := re.search(r"(?:utc|gmt) ?([+-]\d\d?)(?::00)?(?![\d:])", words):
        return f"Etc/GMT{-int(shifted[1]):+d}" if -12 <= int(shifted[1]) <= 14 else None
    words = re.sub(r"(?<![a-z])(utc|gmt)(?=[a-z])", r"\1 ", words)
    for pattern, zone in _CLOCK_IN_NAME.items():
        if re.search(
            rf"(?<![a-z])({pattern})(?![a-z+-])|(?:beginning|ending|start|end|time|stamp|hour|date)({pattern})$",
            words,
        ):
            return zone
    return None
