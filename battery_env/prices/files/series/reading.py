"""From one series' cells to priced intervals."""

from dataclasses import dataclass, replace

import numpy as np

from battery_env.arrays import BoolArray, FloatArray, IntArray
from battery_env.errors import BatteryEnvError
from battery_env.prices.days import MAX_PRICE, Origin
from battery_env.prices.files.cells.dates import DateHint
from battery_env.prices.files.cells.numbers import read_numbers
from battery_env.prices.files.cells.stamps import Stamps, read_stamps, read_times_of_day
from battery_env.prices.files.cells.table import NoTableError, Table, find
from battery_env.prices.files.layouts.roles import Roles
from battery_env.prices.files.selection.choosing import Selection
from battery_env.prices.files.series.clock import (
    interval_lengths,
    offsets_at_midnight,
    starts_in_utc,
    with_forecast_steps,
    with_hourly_days,
)
from battery_env.prices.files.series.rows import (
    clock_in_name,
    clock_of_days,
    forecast_rows,
    is_ending,
    place_periods,
    stamped_rows,
)
from battery_env.prices.files.series.units import currency, price_unit
from battery_env.prices.intervals import DAY, HOUR, MINUTE, Intervals, pass_over
from battery_env.prices.options import ReadOptions, SeriesOptions
from battery_env.prices.units import Unit

GRID = 5 * MINUTE


@dataclass(frozen=True)
class Series:
    """One table's intervals.

    Attributes:
        offsets: from UTC, which stand in where no zone is named; NaN where a row shows none.
        ending: whether the stamps were the intervals' ends.
    """

    intervals: Intervals
    offsets: FloatArray | None = None
    ending: bool = False


def read_series(selection: Selection, options: ReadOptions, blanks_are_gaps: bool) -> Series:
    """Return the intervals that have a price."""
    roles, layout, (column,) = selection.roles, selection.roles.layout, selection.roles.prices
    table, stamps = stamped_rows(selection.table, roles, options)
    prices, unit = _prices(table, roles, options, blanks_are_gaps)

    ending = is_ending(table, roles, stamps, options)
    own_clock = stamps.zone or clock_in_name(table, roles)
    if stamps.zone is None and (stamps.offset != stamps.offset[0]).any() and _is_fixed(own_clock):
        # "Date (GMT+1)" above stamps that state summer time too.
        own_clock = own_clock if np.isnan(stamps.offset).any() else None
    market_clock = options.timezone or layout.timezone or own_clock
    stamps_clock = own_clock or layout.timezone or options.timezone
    placed = place(table, roles, stamps, ~np.isnan(prices), ending, stamps_clock)
    rows = placed.rows

    offsets = stamps.offset[rows] if market_clock is None else None
    if roles.local is not None and options.timezone is None:
        local = local_offsets(table, roles.local, placed, ending, options)
        if not np.isnan(local).all():
            offsets, market_clock = local, None
    only_utc = market_clock == "UTC" if offsets is None else not offsets.any()
    if only_utc and options.timezone is None and (stated := clock_of_days(table)):
        offsets, market_clock = None, stated
    load = find(table.header[: len(table.columns)], "loadforecast.*")
    origin = Origin(
        table.name,
        layout.name,
        selection.node,
        table.label(column),
        market_clock,
        (unit and unit.currency) or currency(table, column) or layout.currency,
        unit=unit.name if unit else None,
        unit_assumed=unit is None or (unit.factor != 1 and not unit.names_money),
    )
    intervals = Intervals(
        placed.starts.astype(np.int64),
        placed.lengths,
        prices[rows],
        origin,
        None if load is None else read_numbers(table, load, options.decimal or "point")[rows],
        placed.short_days,
        placed.long_days,
    )
    if offsets is not None and not np.isnan(offsets).all():
        return Series(replace(intervals, short_days=(), long_days=()), offsets, ending)
    if placed.long_days and stamps.date is not None:
        past_24 = placed.starts - stamps.date[rows] >= DAY
        intervals = replace(intervals.take(~past_24), last_hours=(intervals.take(past_24),))
    return Series(intervals, None, ending)


def _is_fixed(zone: str | None) -> bool:
    return zone is not None and zone.startswith(("UTC", "Etc/"))


def _prices(
    table: Table, roles: Roles, options: ReadOptions, blanks_are_gaps: bool
) -> tuple[FloatArray, Unit | None]:
    """Return prices per MWh, with NaN for a gap, and the unit that they had."""
    (column,) = roles.prices
    numbers = read_numbers(table, column, options.decimal)
    if blanks_are_gaps and np.isnan(numbers).all():
        raise NoTableError(table.name, f"{table.label(column)} holds no price")
    if isinstance(options, SeriesOptions):
        return numbers, Unit("its own", 1.0, None)
    unit = price_unit(table, column, roles.layout, numbers, options.unit)
    prices = numbers * (unit.factor if unit else 1.0)
    unusable = np.abs(prices) > MAX_PRICE if blanks_are_gaps else ~(np.abs(prices) <= MAX_PRICE)
    if unusable.any():
        problem = "is NaN or no usable price. Mend it, or drop the row to leave its day out."
        error = table.bad_cell(column, int(unusable.argmax()), problem)
        if not blanks_are_gaps:
            raise error
        pass_over(unusable, error)
        prices[unusable] = np.nan
    return prices, unit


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
