"""Numbered periods, of which a day with a clock change has fewer or more.

Some portals number the clock's hours, and so skip or repeat a number. Others count the periods as
they pass, to 23 or to 25. Each day's last number tells which.
"""

from dataclasses import replace

import numpy as np

from battery_env.arrays import BoolArray, FloatArray, IntArray
from battery_env.prices.files.cells.stamps import Stamps
from battery_env.prices.files.cells.table import Table
from battery_env.prices.intervals import DAY, HOUR, clock_changes, midnights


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
        if zone is not None:  # a short day that is cut off is either counted, or has a gap anyway
            counted[odd] |= (change < 0) & (last[odd] < DAY + change)
    counted[day[_out_of_turn(end, day, stamps.length)]] = False
    if (overlong := (last > DAY) & ~counted).any():
        table.warn(
            f"{overlong.sum()} day(s) number more hours than 24, but not as a clock change would, "
            "and are left out"
        )
    kept = ~overlong[day]
    if zone is None:  # a day is its first 24 hours, so the 25th needs no place
        short, long = (tuple(days[counted & odd].tolist()) for odd in (last < DAY, last > DAY))
        return stamps, kept & (end <= DAY), short, long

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
