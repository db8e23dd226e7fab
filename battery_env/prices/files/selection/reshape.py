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
from battery_env.prices.files.cells.numbers import holds_number, is_placeholder
from battery_env.prices.files.cells.table import Cells, Table, as_text, find, key, listed, matching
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
    priced = holds_number(table.columns[price])
    if priced.all() or not priced.any():
        return table
    first, last = priced.argmax(), len(priced) - priced[::-1].argmax()
    rows = np.flatnonzero(~priced & ~matching(as_text(table.columns[time]), r"^\d"))
    rows = rows[(first < rows) & (rows < last)][:_MOST_ROWS]
    own = key(" ".join([*table.preamble, *table.header]))
    cells = (as_text(table.columns[each].take(rows)).to_pylist() for each in (price, time, 0))
    for row, name, stamp, title in zip(rows, *cells, strict=True):
        renamed = not is_placeholder(name) and key(name) not in key(table.header[price])
        quantity = _ANOTHER_QUANTITY.search(f"{title} {stamp}")
        if (renamed or (quantity and key(quantity[0]) not in own)) and not looks_like_date(stamp):
            table.warn(f"a second table starts on line {table.lines[row]}, and is not read")
            return table.take(np.arange(row))
    return table


def with_a_date_column(table: Table) -> Table:
    """Join year, month and day, or part "2031-01-13 24" into a date and a period."""
    columns = table.columns[:_SEARCHED_COLUMNS]
    middle = len(table.lines) // 2
    row = [str(cells[middle].as_py()).strip().removesuffix(".0") for cells in columns]
    for place, cell in enumerate(row):
        if is_date_and_period(cell):
            return _parted(table, place, DATE_THEN_PERIOD)
        if re.match(_COMPACT, cell) and matching(as_text(columns[place]), r"^\d{8}24$").any():
            return _parted(table, place, _COMPACT)
    header = table.header[: len(columns)]
    parts = [found for part in _PARTS if (found := find(header, part)) is not None]
    if not any(header) and (first := year_month_day(row)) is not None:
        parts = [first, first + 1, first + 2]
    dated = any(re.search(r"\d[-/.]\w+[-/.]\d|^\d{8,}$", cell) for cell in row)
    if len(parts) == 3 and not dated:
        return _joined(table, parts)
    is_long = len(table.columns) < 24 and recognise(table.header) is None
    if is_long and not any(map(looks_like_date, _some_cells(table))):
        return dated_by_title(table) or table
    return table


def _some_cells(table: Table) -> list[str]:
    """Return a few rows' cells, so that a stray row does not speak for the table."""
    rows = np.linspace(0, len(table.lines) - 1, 5).astype(np.int64)
    return [cell for column in table.columns for cell in as_text(column.take(rows)).to_pylist()]


def dated_by_title(table: Table) -> Table | None:
    """Return the table with a last column for the date that stands above its header, if any."""
    if not (dates := dates_in_title(table.preamble)):
        return None
    if len(dates) > 1:
        raise BatteryEnvError(
            f"{table.name} has no column of dates, and its title names several: {listed(dates)}. "
            "Keep only the day of the prices there."
        )
    columns = [*table.columns, pa.repeat(dates[0], len(table.lines))]
    return replace(
        table, header=[*table.header[: len(table.columns)], "the title"], columns=columns
    )


def _parted(table: Table, place: int, pattern: str) -> Table:
    text = as_text(table.columns[place])
    parts = pc.extract_regex(text, pattern)
    columns = [*table.columns, pc.struct_field(parts, "period")]
    columns[place] = pc.coalesce(pc.struct_field(parts, "date"), text)
    name = table.header[place] and f"{table.header[place]} period"
    return replace(table, header=[*table.header[: len(table.columns)], name], columns=columns)


def _joined(table: Table, parts: list[int]) -> Table:
    texts = [as_text(table.columns[place]) for place in parts]
    dates: Cells = pc.binary_join_element_wise(*texts, pa.scalar("-", pa.large_string()))
    rest = [place for place in range(len(table.columns)) if place not in parts]
    header = ["Date" if any(table.header) else "", *(table.header[place] for place in rest)]
    return replace(table, header=header, columns=[dates, *(table.columns[n] for n in rest)])
