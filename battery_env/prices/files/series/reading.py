"""From one series' cells to priced intervals."""

from dataclasses import dataclass

import numpy as np

from battery_env.arrays import FloatArray
from battery_env.prices.days import MAX_PRICE, Origin
from battery_env.prices.files.cells.numbers import read_numbers
from battery_env.prices.files.cells.table import NoTableError, Table, find
from battery_env.prices.files.layouts.roles import Roles
from battery_env.prices.files.selection.choosing import Selection
from battery_env.prices.files.series.placing import local_offsets, place
from battery_env.prices.files.series.rows import (
    clock_in_name,
    clock_of_days,
    is_ending,
    stamped_rows,
)
from battery_env.prices.files.series.units import currency, price_unit
from battery_env.prices.files.sources.limits import require_room
from battery_env.prices.intervals import Intervals, pass_over
from battery_env.prices.options import ReadOptions, SeriesOptions
from battery_env.prices.units import Unit

_BYTES_PER_ROW, _COPIES_OF_CELLS = 170, 2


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
    cells = selection.table.bytes_in(roles.time, roles.hour, column)
    needed = len(selection.table.lines) * _BYTES_PER_ROW + cells * _COPIES_OF_CELLS
    require_room(selection.table.name, needed, outside_arrow=True)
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
    return Series(
        intervals, None if offsets is None or np.isnan(offsets).all() else offsets, ending
    )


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
