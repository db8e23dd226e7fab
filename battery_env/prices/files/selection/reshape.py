"""Giving the date a column of its own, where it is spread over three or shares one."""

import re
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from battery_env.prices.files.cells.dates import (
    DATE_THEN_PERIOD,
    is_date_and_period,
    year_month_day,
)
from battery_env.prices.files.cells.table import Cells, Table, as_text, find, matching
from battery_env.prices.files.sources.limits import require_room

_SEARCHED_COLUMNS = 12
_PARTS = ("year|jahr|año|ano|anno|année", "month|monat|mes|mese|mois", "day|tag|d[ií]a|giorno|jour")
_COMPACT = r"^(?P<date>(?:19|20)\d\d[01]\d[0-3]\d)(?P<period>\d\d)$"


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
    return _joined(table, parts) if len(parts) == 3 and not dated else table


def _parted(table: Table, place: int, pattern: str) -> Table:
    require_room(table.name, 3 * table.bytes_in(place) + 30 * len(table.lines))
    text = as_text(table.columns[place])
    parts = pc.extract_regex(text, pattern)
    columns = [*table.columns, pc.struct_field(parts, "period")]
    columns[place] = pc.coalesce(pc.struct_field(parts, "date"), text)
    name = table.header[place] and f"{table.header[place]} period"
    return replace(table, header=[*table.header[: len(table.columns)], name], columns=columns)


def _joined(table: Table, parts: list[int]) -> Table:
    require_room(table.name, 3 * table.bytes_in(*parts) + 30 * len(table.lines))
    texts = [as_text(table.columns[place]) for place in parts]
    dates: Cells = pc.binary_join_element_wise(*texts, pa.scalar("-", pa.large_string()))
    rest = [place for place in range(len(table.columns)) if place not in parts]
    header = ["Date" if any(table.header) else "", *(table.header[place] for place in rest)]
    return replace(table, header=header, columns=[dates, *(table.columns[n] for n in rest)])
