"""Making one plain table of a sheet: the first that it holds, with the date in one column."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from battery_env.errors import BatteryEnvError
from battery_env.prices.files.cells.dates import (
    DATE_THEN_PERIOD,
    dates_in_title,
    is_date_and_period,
    looks_like_date,
    year_month_day,
)
from battery_env.prices.files.cells.numbers import NO_VALUE, holds_number
from battery_env.prices.files.cells.table import NoTableError, Table, as_text, key, listed
from battery_env.prices.files.layouts.markets import recognise
from battery_env.prices.files.layouts.roles import Roles

_ANOTHER_QUANTITY = re.compile(
    r"(?i)\b(volume?n?|load|demand|generation|quantit|menge|flow|capacit)"
)
_MOST_ROWS = 100_000
_SEARCHED_COLUMNS = 12
_PARTS = ("year|jahr|año|ano|anno|année", "month|monat|mes|mese|mois", "day|tag|d[ií]a|giorno|jour")
_COMPACT = r"^(?P<date>(?:19|20)\d\d[01]\d[0-3]\d)(?P<period>\d\d)$"


def first_table(table: Table, roles: Roles) -> Table:
    """Return the rows above any second table.

    That starts at a row which gives the prices' column another name, or names another quantity.
    Joined exports repeat their header and their title, and go on as one table.
    """
    price, time = roles.prices[0], roles.time or 0
    priced = holds_number(table, price)
    if priced.all() or not priced.any():
        return table
    first, last = priced.argmax(), len(priced) - priced[::-1].argmax()
    rows = np.flatnonzero(~priced & ~table.matching(time, r"^\d"))
    rows = rows[(first < rows) & (rows < last)][:_MOST_ROWS]
    own = key(" ".join([*table.preamble, *table.header]))
    cells = (as_text(table.columns[each].take(rows)).to_pylist() for each in (price, time, 0))
    for row, name, stamp, title in zip(rows, *cells, strict=True):
        renamed = not re.match(NO_VALUE, name) and key(name) not in key(table.header[price])
        quantity = _ANOTHER_QUANTITY.search(f"{title} {stamp}")
        if (renamed or (quantity and key(quantity[0]) not in own)) and not looks_like_date(stamp):
            table.warn(f"a second table starts on line {table.lines[row]}, and is not read")
            return table.take(np.arange(row))
    return table


def current_totals(table: Table, roles: Roles) -> Table:
    """Drop the rows that a market marks as superseded, or as only a part of the price."""
    if roles.layout.only and (flag := table.find(roles.layout.only[0])) is not None:
        table = table.take(table.matching(flag, f"(?i)^({roles.layout.only[1]})$"))
        if not len(table.lines):
            cause = f"no row is a current total price, by {table.label(flag)}"
            raise NoTableError(table.name, cause)
    return table


def with_a_date_column(table: Table) -> Table:
    """Join year, month and day, or part "2031-01-13 24" into a date and a period."""
    if not len(table.lines) or len(table.columns) < 2:
        raise NoTableError(table.name, "it has no rows, or only one column")
    columns = table.columns[:_SEARCHED_COLUMNS]
    middle = len(table.lines) // 2
    row = [str(cells[middle].as_py()).strip().removesuffix(".0") for cells in columns]
    for place, cell in enumerate(row):
        if is_date_and_period(cell):
            return _parted(table, place, DATE_THEN_PERIOD)
        if re.match(_COMPACT, cell) and table.matching(place, r"^\d{8}24$").any():
            return _parted(table, place, _COMPACT)
    parts = [found for part in _PARTS if (found := table.find(part)) is not None]
    if not any(table.header) and (first := year_month_day(row)) is not None:
        parts = [first, first + 1, first + 2]
    dated = any(re.search(r"\d[-/.]\w+[-/.]\d|^\d{8,}$", cell) for cell in row)
    if len(parts) == 3 and not dated:
        return _joined(table, parts)
    is_long = len(table.columns) < 24 and recognise(table.header) is None
    # Several rows, so that a stray one does not speak for the table.
    some = (cell for column in table.sample(5).columns for cell in as_text(column).to_pylist())
    return _dated_by_title(table) if is_long and not any(map(looks_like_date, some)) else table


def _dated_by_title(table: Table) -> Table:
    """Return the table with a last column for the date that stands above its header, if any."""
    if not (dates := dates_in_title(table.preamble)):
        return table
    if len(dates) > 1:
        raise BatteryEnvError(
            f"{table.name} has no column of dates, and its title names several: {listed(dates)}. "
            "Keep only the day of the prices there."
        )
    return table.with_column("the title", pa.repeat(dates[0], len(table.lines)))


def _parted(table: Table, place: int, pattern: str) -> Table:
    parts, columns = pc.extract_regex(table.text(place), pattern), [*table.columns]
    columns[place] = pc.coalesce(pc.struct_field(parts, "date"), table.text(place))
    name = table.header[place] and f"{table.header[place]} period"
    return replace(table, columns=columns).with_column(name, pc.struct_field(parts, "period"))


def _joined(table: Table, parts: list[int]) -> Table:
    texts = [table.text(place) for place in parts]
    dates = pc.binary_join_element_wise(*texts, pa.scalar("-", pa.large_string()))
    rest = [place for place in range(len(table.columns)) if place not in parts]
    header = ["Date" if any(table.header) else "", *(table.header[place] for place in rest)]
    return replace(table, header=header, columns=[dates, *(table.columns[n] for n in rest)])


def a_row_for_each_step(table: Table, roles: Roles) -> tuple[Table, Roles]:
    """Give each row its date, and turn a row for each day into one for each of its steps."""
    if roles.time is None:
        if not dates_in_title(table.preamble):
            raise NoTableError(table.name, "it has no column of dates, and none in its title")
        table, roles = _dated_by_title(table), replace(roles, time=len(table.columns))
    if not roles.wide:
        return table, roles
    time = roles.time or 0
    labels = [table.header[column] or str(step) for step, column in enumerate(roles.prices)]
    row, step = np.divmod(np.arange(len(table.lines) * len(labels)), len(labels))
    cells = [table.columns[column] for column in roles.prices]
    if len({each.type for each in cells}) > 1:
        cells = [as_text(each) for each in cells]
    prices = pa.chunked_array(cells).take(step * len(table.lines) + row)
    long = replace(
        table,
        header=[table.header[time], labels[0], f"{labels[0]}..{labels[-1]}"],
        columns=[table.columns[time].take(row), pa.array(labels).take(step), prices],
        lines=table.lines[row],
    )
    return long, Roles(roles.layout, [2], time=0, hour=1)
