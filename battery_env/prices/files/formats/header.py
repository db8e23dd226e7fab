"""Finding the header among title rows, in a table of prices or in a calendar."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from battery_env.prices.files.cells.dates import dates_in_title, looks_like_date, year_month_day
from battery_env.prices.files.cells.numbers import FLAGS, looks_like_number
from battery_env.prices.files.cells.table import Cells, Rows, Table
from battery_env.prices.files.layouts.events import read_event
from battery_env.prices.files.layouts.markets import names_under, recognise
from battery_env.prices.files.sources import plain

SEARCHED_ROWS = 100
_FIRST_HOUR = re.compile(r"(?i)(HE? ?)?0?[01](:\d\d){0,2}( ?[-\u2013] ?[\d:]+)?")
_UNIT = re.compile(r"(?i)\[.*\]|\(.*\)|(\S{0,9} ?/ ?)?[MK]?Wh?|UTC|USD|EUR|h|\W*")
_A_DATE_MISTYPED = re.compile(r"(?!#)\W*([^\W\d]+\W+)?(\d+\D{1,10}\d|\d{6})")
_NAME_OF_DATES = re.compile(r"(?i)(\w+[ _])?(dates?|datum|days?|start)")


@dataclass(frozen=True)
class Header:
    """The column names (none if the table has no header), and where the data starts.

    In a `whole` table, no row is dropped for having too many or too few cells.
    """

    names: list[str]
    first_row: int
    preamble: list[str]
    whole: bool = False

    def table(self, name: str, columns: list[Cells], skipped: int) -> Table:
        """Return the table of these columns, which start after `skipped` lines."""
        names = self.names + [""] * (len(columns) - len(self.names))
        return Table(name, names, columns, skipped + 1 + np.arange(len(columns[0])), self.preamble)


FindHeader = Callable[[Rows], Header | None]


def find_calendar_header(rows: Rows) -> Header | None:
    """Return what stands above the first date. A row that nearly has one is no header."""
    cells = [[plain(cell) for cell in row] for row in rows]
    filled = [row for row, each in enumerate(cells) if any(each)]
    dated = (row for row in filled if any(map(read_event, cells[row])))
    if (first := next((row for row in dated if not cells[row][0].startswith("#")), None)) is None:
        return None
    if any(looks_like_date(",".join(each)) and not any(map(read_event, each)) for each in cells):
        return None  # the comma in "March 30, 2024" is no separator
    above = [row for row in filled if row < first]
    while above and any(map(_A_DATE_MISTYPED.match, cells[above[-1]])):
        first = above.pop()
    above = [row for row in above if any(map(_NAME_OF_DATES.fullmatch, cells[row]))] or above
    names, first = (cells[above[-1]], above[-1] + 1) if above else ([], first)
    wrong_separator = len(names) == 1 < max(map(len, cells)) and names[0].count(",") > 1
    return None if wrong_separator else Header(names, first, [], whole=True)


def find_header(rows: Rows) -> Header | None:
    """Return a market's header if there is one, and else what stands above the first prices."""
    cells = [[plain(cell) for cell in row] for row in rows]

    def header(row: int, names: list[str], first_row: int) -> Header:
        return Header(names, first_row, [cell for above in cells[:row] for cell in above if cell])

    for row, names in enumerate(cells):
        if len(names) > 1 and recognise(names):
            return header(row, names, row + 1)
        known = names_under(names[0]) if names and not any(names[1:]) else ()
        if known and max(map(len, cells[row:])) >= len(known):  # or else the separator is wrong
            return header(row, list(known), row + 1)

    filled = [row for row, names in enumerate(cells) if any(names)]
    dated = [_has_date(cells[row]) and len(cells[row]) > 1 for row in filled]
    # A title may hold a date too, but the row after it does not.
    first = next((n for n in range(len(filled)) if all(dated[n : n + 2])), None)
    if first is None or not any(_has_price(cells[row]) for row in filled[first:]):
        # Rows of one day may have only their hour, under a title with the date.
        first = next((n for n, row in enumerate(filled) if _has_hour_and_price(cells[row])), 0)
        if not dates_in_title([cell for row in filled[: max(first - 1, 0)] for cell in cells[row]]):
            return None
    above = [row for row in filled[:first] if any(cells[row][1:])]
    if not above:
        return header(filled[first], [], filled[first])
    row, names = above[-1], cells[above[-1]]
    upper = cells[above[-2]] if len(above) > 1 else []
    # A second line of the header gives units, or adds a word to some of the names.
    columns = list(zip(upper, names, cells[filled[first]], strict=False))[1:]
    adds_words = any(name and value and not word for name, word, value in columns)
    if len(upper) == len(names) and (adds_words or all(map(_UNIT.fullmatch, names[1:]))):
        row, names = above[-2], [" ".join(each).strip() for each in zip(upper, names, strict=True)]
    return header(row, names, filled[first])


def _has_date(row: list[str]) -> bool:
    return any(map(looks_like_date, row)) or year_month_day(row) is not None


def _has_price(row: list[str]) -> bool:
    if (year := year_month_day(row)) is not None:
        return any(map(looks_like_number, row[:year] + row[year + 3 :]))
    dates = {place for place, cell in enumerate(row) if looks_like_date(cell)}
    others = [cell for place, cell in enumerate(row) if dates - {place}]
    return any(looks_like_number(cell) or cell.lower() in FLAGS for cell in others)


def _has_hour_and_price(row: list[str]) -> bool:
    hour = next((n for n, cell in enumerate(row) if _FIRST_HOUR.fullmatch(cell)), len(row))
    return any(map(looks_like_number, row[hour + 1 :]))
