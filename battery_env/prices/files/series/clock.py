"""From stamps to intervals in UTC: their lengths, and both clock changes.

Some portals number the clock's hours, and so skip or repeat a number. Others count the periods as
they pass, to 23 or to 25. Each day's last number tells which.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from battery_env.arrays import ONE_DAY, BoolArray, FloatArray, IntArray
from battery_env.errors import BatteryEnvError
from battery_env.prices.days import STEP_MINUTES, Origin
from battery_env.prices.files.cells.stamps import Stamps
from battery_env.prices.files.cells.table import NoTableError, Table
from battery_env.prices.files.layouts.roles import Roles
from battery_env.prices.intervals import (
    DAY,
    HOUR,
    MINUTE,
    Intervals,
    as_seconds,
    as_stamps,
    clock_changes,
    leave_out,
    midnights,
)

_KIND_OF_ROW = ".*(type|status|kind|quality|actual).*"
_FORECAST = r"(?i)^(forecast|predict|pre-?dispatch|projected|prognose|prévision)"
_GRID = 5 * MINUTE
_STEPS = np.array(STEP_MINUTES) * MINUTE
_SETTLED = 6 * HOUR


def whole_days(
    table: Table, stamps: Stamps, values: FloatArray, zone: str | None
) -> tuple[Intervals, IntArray]:
    """Let each value of a daily series last from midnight to midnight. Also return their rows."""
    rows = np.flatnonzero(~np.isnan(values))
    dates = (stamps.wall[rows] // DAY).astype(np.int64).astype("datetime64[D]")
    starts, ends = midnights(dates, zone), midnights(dates + ONE_DAY, zone)
    return Intervals(starts, ends - starts, values[rows], Origin(table.name)), rows


def place(
    table: Table, roles: Roles, stamps: Stamps, prices: FloatArray, ending: bool, zone: str | None
) -> tuple[Intervals, IntArray]:
    """Return the priced intervals in UTC, and the row of the table that each comes from."""
    priced = ~np.isnan(prices)
    off_grid = roles.layout.dispatch and ending and (stamps.wall % _GRID).any()
    if off_grid:  # a run's length is known only once its end is in UTC: place its last second
        lengths = np.ones(len(priced), np.int64)
    else:
        lengths = _interval_lengths(stamps, ending, table.name)
        lengths = _with_hourly_days(stamps, lengths, priced)
    forecast = _forecast_rows(table)
    if ending and not off_grid and forecast.any() and not forecast.all():
        # The first of coarser forecasts reaches back to the last real price.
        since = stamps.wall - stamps.wall[~forecast].max()
        first = (since == since[since > 0].min(initial=DAY)) & (since <= lengths[forecast].max())
        lengths = np.where(first, since, lengths).astype(np.int64)
    kept = (priced | off_grid) & (lengths > 0)
    stamps, rows = stamps.take(kept), np.flatnonzero(kept)
    stamps, kept, short, long = _place_periods(table, stamps, zone, roles.layout.padded)
    stamps, rows = stamps.take(kept), rows[kept]
    utc = _starts_in_utc(stamps, lengths[rows], ending, zone, table.name)
    known = ~np.isnan(utc)
    if not known.all() and zone is not None:
        table.warn("the rows are out of order, so the hour that the clock repeats is left out")
    if not known.any():
        raise NoTableError(table.name, "none of its rows can be placed in time")
    starts, rows = utc[known].astype(np.int64), rows[known]
    lengths = lengths[rows]
    if off_grid:
        starts, lengths, runs = _cut_at_grid(starts + 1)
        rows = rows[runs]
    placed = Intervals(starts, lengths, prices[rows], Origin(table.name), None, short, long)
    return placed.take(priced[rows]), rows[priced[rows]]


def _cut_at_grid(ends: IntArray) -> tuple[IntArray, IntArray, IntArray]:
    """Return the start, the length and the row of each piece of a run that lies within one step.

    `ends` (rows,) are instants in any order. A pause of two steps or more is a gap.
    """
    different, index = np.unique(ends, return_inverse=True)
    gaps = np.diff(different, prepend=different[0] - 10 * _GRID)
    step = 3 * _GRID if np.median(gaps) == 3 * _GRID else _GRID
    follows = gaps < 2 * step
    # A run that is a few seconds late stands in for the one on the grid.
    late = np.where(different % step < MINUTE, different % step, 0)
    starts = np.where(follows, different - gaps, (different - late - 1) // step * step)
    different[-1] -= late[-1] * (different[-1] - late[-1] > starts[-1])  # the next file has these
    start, end = starts[index], different[index]
    pieces = (end - 1) // step - start // step + 1
    row = np.repeat(np.arange(len(ends)), pieces)
    slot = start[row] // step + np.arange(len(row)) - (np.cumsum(pieces) - pieces)[row]
    opening = np.maximum(start[row], slot * step)
    return opening, np.minimum(end[row], (slot + 1) * step) - opening, row


def _place_periods(
    table: Table, stamps: Stamps, zone: str | None, padded: bool
) -> tuple[Stamps, BoolArray, tuple[int, ...], tuple[int, ...]]:
    """Handle the days of a clock change on which the periods are counted to 23 or 25.

    Return the stamps, the rows to keep and, where no zone shows them, the 23-hour and the 25-hour
    days, counted from 1970.
    """
    if stamps.date is None or not len(stamps.date):
        return stamps, np.ones(len(stamps.wall), dtype=bool), (), ()
    days, day = np.unique((stamps.date // DAY).astype(np.int64), return_inverse=True)
    end = stamps.wall - stamps.date + (0 if stamps.ending else stamps.length)
    last, counted = np.zeros(len(days)), np.zeros(len(days), dtype=bool)
    np.fmax.at(last, day, end)
    if len(odd := np.flatnonzero(last != DAY)):
        change = clock_changes(days[odd], zone)
        counted[odd] = (change != 0) & (last[odd] == DAY + change)
        if zone is not None:  # a short day that is cut off is counted, unless it skips an hour
            unbroken = np.bincount(day, stamps.length)[odd] == last[odd]
            counted[odd] |= (change < 0) & (last[odd] < DAY + change) & unbroken
    # Some portals call the repeated hour 25, which then stands early in its day.
    amid = np.r_[False, (day[:-2] == day[1:-1]) & (day[2:] == day[1:-1]), False][: len(day)]
    early = (np.roll(end, 1) <= 5 * HOUR) | (np.roll(end, -1) <= 5 * HOUR)
    counted[day[(end > DAY + HOUR - stamps.length) & amid & early]] = False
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


def _forecast_rows(table: Table) -> BoolArray:
    """Return the rows that a column marks as forecasts, and warn if there are any."""
    marked = np.zeros(len(table.lines), dtype=bool)
    for column in table.named(_KIND_OF_ROW):
        marked |= (own := table.matching(column, _FORECAST))
        if own.any():
            table.warn(
                f"{own.sum():,} row(s), from line {table.lines[own.argmax()]} on, are marked as "
                f"forecasts in {table.label(column)}. They count as prices, unless you delete them"
            )
    return marked


def _interval_lengths(stamps: Stamps, ending: bool, name: str) -> IntArray:
    """Return each interval's seconds, as stated or as the spacing of the stamps shows; 0 if odd."""
    lengths = stamps.length
    if np.isnan(lengths).any():
        moments = stamps.wall - (0 if np.isnan(stamps.offset).any() else stamps.offset)
        spaced = _from_spacing(-moments if ending else moments)
        lengths = np.where(np.isnan(lengths), spaced, lengths)
    odd = ~np.isin(lengths, _STEPS)
    if odd.any():
        row = int(odd.argmax())
        leave_out(
            odd,
            f"{name}: the interval at {_spelled(stamps.wall[row])} lasts {lengths[row] / MINUTE:g} "
            "minutes. Prices must come every 5, 15, 30 or 60 minutes, each with its time of day.",
        )
    return np.where(odd, 0, lengths).astype(np.int64)


def _with_hourly_days(stamps: Stamps, lengths: IntArray, priced: BoolArray) -> IntArray:
    """Stretch prices to an hour on days when only the full hours' rows have one.

    That is how an hourly area stands in a table of quarter-hourly ones.
    """
    if priced.all() or stamps.date is not None:
        return lengths
    day = np.unique(stamps.wall // DAY, return_inverse=True)[1]
    between = stamps.wall % HOUR > 0
    hourly = (np.bincount(day, between & priced) == 0) & (np.bincount(day, between) > 0)
    return np.where(hourly[day] & (lengths > 0) & (lengths < HOUR), HOUR, lengths)


def _from_spacing(moments: FloatArray) -> FloatArray:
    """Return lengths from the gaps. Longer gaps are missing rows, unless they last six hours."""
    different, index = np.unique(moments, return_inverse=True)
    gaps = np.diff(different)
    if not len(gaps):
        return np.full(len(moments), float(HOUR))
    if not np.isin(gaps, _STEPS).any():
        return np.full(len(moments), gaps.min())
    run = np.cumsum(np.append(0, np.diff(gaps) != 0))
    lasting = np.bincount(run, gaps)[run] >= _SETTLED
    is_step = np.isin(gaps, _STEPS)
    settled = np.flatnonzero(is_step & (lasting | (gaps == gaps[is_step].min())))
    after = np.searchsorted(settled, np.arange(len(different)))
    following = gaps[settled[np.minimum(after, len(settled) - 1)]]
    preceding = gaps[settled[np.maximum(after - 1, 0)]]
    lengths = np.minimum(np.minimum(preceding, following), np.append(gaps, np.inf))
    lengths[settled] = gaps[settled]
    return np.asarray(lengths[index])


def _starts_in_utc(
    stamps: Stamps, lengths: IntArray, ending: bool, zone: str | None, name: str
) -> FloatArray:
    """Return when each interval starts; NaN where a repeated hour's two passes cannot be told."""
    shift = lengths * ending
    unstated = np.isnan(stamps.offset)
    if zone is None and unstated.all():
        return stamps.wall - shift
    if zone is None and unstated.any():
        leave_out(
            unstated,
            f"{name}: some stamps state their offset from UTC, and others do not, as at "
            f"{_spelled(stamps.wall[unstated.argmax()])}. Name their clock with `timezone`.",
        )
    if zone is None or not unstated.any():
        return stamps.wall - stamps.offset - shift

    def read(rows: IntArray, before: IntArray) -> tuple[FloatArray, BoolArray]:
        own, stated = stamps.take(rows), ~unstated[rows]
        utc, exists = _localise((own.wall - before[rows]).astype(np.int64), own.repeated, zone)
        stamped = np.where(stated, own.wall - own.offset, utc + before[rows])
        return stamped - shift[rows], exists | stated

    starts, exists = read(np.arange(len(shift)), shift)
    if ending:
        # Some portals stamp an interval's start plus its length, others the clock time at its end.
        # The two differ only at a clock change, where the wrong one skips or repeats an interval.
        day = ((stamps.wall - shift) // DAY).astype(np.int64)
        days = np.unique(day)
        for change in days[clock_changes(days, zone) != 0]:
            rows = np.flatnonzero(day == change)
            other, all_exist = read(rows, 0 * shift)
            fuller = len(np.unique(other)) > len(np.unique(starts[rows]))
            if all_exist.all() and (fuller or not exists[rows].all()):
                starts[rows], exists[rows] = other, True
    if not exists.all():
        raise BatteryEnvError(
            f"{name} has a price at {_spelled(stamps.wall[exists.argmin()])}, a time "
            f"that {zone} skips. If the file is in local time with 24 hours on every day, leave "
            "`timezone` out, and its stamps are taken as they stand. If it is on a clock with no "
            "summer time, name that clock with `timezone`."
        )
    return starts


def _localise(
    wall: IntArray, repeated: BoolArray | None, zone: str
) -> tuple[FloatArray, BoolArray]:
    """Return the instants, and which of these clock times exist at all."""
    early, late = (
        as_stamps(wall).tz_localize(zone, ambiguous=np.full(len(wall), dst), nonexistent="NaT")
        for dst in (True, False)
    )
    exists = ~early.isna()
    first, second = np.sort([as_seconds(early), as_seconds(late)], axis=0).astype(np.float64)
    twice = first != second
    if repeated is not None:
        return np.where(repeated, second, first), exists
    for day in np.unique(wall[twice] // DAY):
        rows = np.flatnonzero(wall // DAY == day)
        steps = np.diff(wall[rows[~twice[rows]]])
        rows = rows[twice[rows]]
        # Only the order of the rows tells the passes apart. Joined exports may step back once.
        if min((steps < 0).sum(), (steps > 0).sum()) > 1:
            first[rows] = np.nan
            continue
        rows = rows if (steps > 0).sum() >= (steps < 0).sum() else rows[::-1]
        if len(back := np.flatnonzero(np.diff(wall[rows]) < 0)) == 1:
            later = rows[back[0] + 1 :]
        else:
            later = rows[pd.Series(rows).groupby(wall[rows]).cumcount() % 2 == 1]
        first[later] = second[later]
    return first, exists


def _spelled(wall: float) -> str:
    return str(np.datetime64(int(wall), "s")).replace("T", " ")
