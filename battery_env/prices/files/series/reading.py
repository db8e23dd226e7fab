"""From one series' cells to priced intervals."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from battery_env.arrays import FloatArray
from battery_env.errors import BatteryEnvError
from battery_env.prices.days import MAX_PRICE, Origin
from battery_env.prices.files.cells.numbers import holds_number, read_flags, read_numbers
from battery_env.prices.files.cells.stamps import read_stamps, read_times_of_day
from battery_env.prices.files.cells.table import NoTableError, Table
from battery_env.prices.files.layouts.roles import Roles
from battery_env.prices.files.selection import select
from battery_env.prices.files.series.clock import place, whole_days
from battery_env.prices.files.series.rows import clock_in_name, clock_of_days, is_ending, timed_rows
from battery_env.prices.files.series.units import currency, price_unit
from battery_env.prices.intervals import DAY, HOUR, Intervals, leave_out
from battery_env.prices.options import ReadOptions, SeriesOptions
from battery_env.prices.units import Unit


@dataclass(frozen=True)
class Series:
    """One table's intervals.

    Attributes:
        offsets: each row's from UTC, to find the zone if none is named; NaN where a row has none.
        ending: whether the stamps were the intervals' ends.
    """

    intervals: Intervals
    offsets: FloatArray | None = None
    ending: bool = False


def read_series(table: Table, options: ReadOptions, blanks_are_gaps: bool) -> Series:
    """Return the priced intervals of the series that the options ask for, or of the only one."""
    table, roles, node = select(table, options)
    layout, (column,) = roles.layout, roles.prices
    table, stamps = timed_rows(table, roles, options)
    prices, unit = _prices(table, roles, options, blanks_are_gaps)

    ending = is_ending(table, roles, stamps, options)
    beside = options.timezone if isinstance(options, SeriesOptions) else None
    own_clock = stamps.zone or clock_in_name(table, (roles.time, roles.hour), beside)
    if not stamps.zone and str(own_clock).startswith(("UTC", "Etc/")) and np.ptp(stamps.offset) > 0:
        own_clock = None  # "Date (GMT+1)" above stamps that state summer time too
    market_clock = options.timezone or layout.timezone or own_clock
    stamps_clock = own_clock or layout.timezone or options.timezone
    if isinstance(options, SeriesOptions) and stamps.date is None and not (stamps.wall % DAY).any():
        stamps = replace(stamps, offset=stamps.offset * np.nan)
        placed, rows = whole_days(table, stamps, prices, market_clock)
    else:
        placed, rows = place(table, roles, stamps, prices, ending, stamps_clock)

    offsets = stamps.offset[rows] if market_clock is None else None
    if roles.local is not None and options.timezone is None:
        local = _local_offsets(table.take(rows), *roles.local, placed, ending, options.date_order)
        if not np.isnan(local).all():
            offsets, market_clock = local, None
    only_utc = market_clock == "UTC" if offsets is None else not offsets.any()
    if only_utc and options.timezone is None and (stated := clock_of_days(table)):
        offsets, market_clock = None, stated
    origin = Origin(
        table.name,
        layout.name,
        node,
        table.label(column),
        market_clock,
        (unit and unit.currency) or currency(table, column) or layout.currency,
        unit=unit.name if unit else None,
        unit_assumed=unit is None or (unit.factor != 1 and not unit.names_money),
    )
    intervals = replace(placed, origin=origin)
    if (load := table.find("loadforecast.*")) is not None:
        loads = read_numbers(table, load, options.decimal or "point")
        intervals = replace(intervals, load_forecast=loads[rows])
    if offsets is not None and not np.isnan(offsets).all():
        return Series(replace(intervals, short_days=(), long_days=()), offsets, ending)
    if placed.long_days and stamps.date is not None:
        past_24 = placed.starts - stamps.date[rows] >= DAY
        intervals = replace(intervals.take(~past_24), last_hours=(intervals.take(past_24),))
    return Series(intervals, None, ending)


def _prices(
    table: Table, roles: Roles, options: ReadOptions, blanks_are_gaps: bool
) -> tuple[FloatArray, Unit | None]:
    """Return prices per MWh, with NaN for a gap, and the unit that they had."""
    (column,) = roles.prices
    may_be_flags = isinstance(options, SeriesOptions) and not holds_number(table, column).any()
    if may_be_flags and any(table.text(column).to_pylist()):
        numbers = read_flags(table, column)
    else:
        numbers = read_numbers(table, column, options.decimal)
    if blanks_are_gaps and np.isnan(numbers).all():
        raise NoTableError(table.name, f"{table.label(column)} holds no price")
    if isinstance(options, SeriesOptions):
        return numbers, Unit("its own", 1.0, None)
    unit = price_unit(table, column, roles.layout, numbers, options.unit)
    prices = numbers * (unit.factor if unit else 1.0)
    unusable = np.abs(prices) > MAX_PRICE if blanks_are_gaps else ~(np.abs(prices) <= MAX_PRICE)
    if unusable.any():
        problem = "is NaN or no usable price. Correct it, or drop the row to leave its day out."
        message = table.bad_cell(column, int(unusable.argmax()), problem)
        if not blanks_are_gaps:
            raise BatteryEnvError(message)
        leave_out(unusable, message)
        prices[unusable] = np.nan
    return prices, unit


def _local_offsets(
    table: Table, date: int | None, hour: int, placed: Intervals, ending: bool, order: str | None
) -> FloatArray:
    """Return the offsets that a local time of day, or date and period, show beside UTC."""
    hours = read_times_of_day(table.columns[hour], None)
    if date is None:
        stamped = placed.starts + placed.lengths * ending
        offsets = (hours.wall - stamped + 10 * HOUR) % DAY - 10 * HOUR
        return np.where(offsets % HOUR == 0, offsets, np.nan)
    offsets = np.full(len(table.lines), np.nan)
    with suppress(BatteryEnvError):  # if this fails, the days are cut in UTC, with a warning
        dates = read_stamps(table.columns[date], table.name, order).wall
        # Only the row that opens each local date shows it.
        rows = np.flatnonzero(hours.wall == np.nanmin(hours.wall, initial=np.inf))
        rows = rows[np.argsort(placed.starts[rows], kind="stable")]
        rows = rows[np.unique(dates[rows], return_index=True)[1]]
        offsets[rows] = dates[rows] - placed.starts[rows]
    return np.where((np.abs(offsets) <= 14 * HOUR) & (offsets % (HOUR / 2) == 0), offsets, np.nan)
