"""Placing the priced rows of a series in time."""

from dataclasses import dataclass

import numpy as np

from battery_env.arrays import BoolArray, FloatArray, IntArray
from battery_env.errors import BatteryEnvError
from battery_env.prices.files.cells.dates import DateHint
from battery_env.prices.files.cells.stamps import Stamps, read_stamps, read_times_of_day
from battery_env.prices.files.cells.table import NoTableError, Table
from battery_env.prices.files.layouts.roles import Roles
from battery_env.prices.files.series.clock import (
    interval_lengths,
    offsets_at_midnight,
    starts_in_utc,
    with_forecast_steps,
    with_hourly_days,
)
from battery_env.prices.files.series.rows import forecast_rows, place_periods
from battery_env.prices.intervals import DAY, HOUR, MINUTE
from battery_env.prices.options import ReadOptions

GRID = 5 * MINUTE


@dataclass(frozen=True)
class Placed:
    """Intervals in UTC, and the row of the table that each comes from."""

    starts: FloatArray
    lengths: IntArray
    rows: IntArray
    short_days: tuple[int, ...] = ()
    long_days: tuple[int, ...] = ()


def place(
    table: Table, roles: Roles, stamps: Stamps, priced: BoolArray, ending: bool, zone: str | None
) -> Placed:
    """Place the priced rows in time."""
    off_grid = roles.layout.dispatch and ending and (stamps.wall % GRID).any()
    if off_grid:  # a run's length is known only once its end is in UTC: place its last second
        lengths = np.ones(len(priced), np.int64)
    else:
        lengths = interval_lengths(stamps, ending, table.name)
        lengths = with_hourly_days(stamps, lengths, priced)
    forecast = forecast_rows(table)
    if ending and not off_grid:
        lengths = with_forecast_steps(stamps, lengths, forecast)
    kept = (priced | off_grid) & (lengths > 0)
    stamps, rows = stamps.take(kept), np.flatnonzero(kept)
    stamps, kept, short_days, long_days = place_periods(table, stamps, zone, roles.layout.padded)
    stamps, rows = stamps.take(kept), rows[kept]
    starts = (
        starts_in_utc(stamps, lengths[rows], ending, zone, table.name)
        if len(rows)
        else np.array([])
    )
    known = ~np.isnan(starts)
    if not known.all() and zone is not None:
        table.warn("the rows are out of order, so the hour that the clock repeats is left out")
    if not known.any():
        raise NoTableError(table.name, "none of its rows can be placed in time")
    starts, rows = starts[known], rows[known]
    if not off_grid:
        return Placed(starts, lengths[rows], rows, short_days, long_days)
    openings, lengths, runs = cut_at_grid(starts + 1)
    kept = priced[rows[runs]]
    return Placed(openings[kept].astype(np.float64), lengths[kept], rows[runs][kept])


def local_offsets(
    table: Table,
    columns: tuple[int | None, int],
    placed: Placed,
    ending: bool,
    options: ReadOptions,
) -> FloatArray:
    """Return the offsets that a local time of day, or date and period, show beside UTC."""
    date, hour = columns
    hours = read_times_of_day(table.columns[hour], None).take(placed.rows)
    if date is None:
        stamped = placed.starts + placed.lengths * ending
        offsets = (hours.wall - stamped + 10 * HOUR) % DAY - 10 * HOUR
        return np.where(offsets % HOUR == 0, offsets, np.nan)
    try:
        dates = read_stamps(table.columns[date], DateHint(options.date_order), table.name).wall
    except BatteryEnvError:  # the stamps need none of this, and days in UTC are warned of
        return np.full(len(placed.rows), np.nan)
    return offsets_at_midnight(placed.starts, dates[placed.rows], hours.wall)


def cut_at_grid(ends: FloatArray) -> tuple[IntArray, IntArray, IntArray]:
    """Return the start, the length and the row of each piece of a run that lies within one step.

    `ends` (rows,) are instants in any order. A pause of two steps or more is a gap.
    """
    different, index = np.unique(ends.astype(np.int64), return_inverse=True)
    gaps = np.diff(different, prepend=different[0] - 10 * GRID)
    step = 3 * GRID if np.median(gaps) == 3 * GRID else GRID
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
