"""Prices from cells: decimal commas, thousands marks, currency signs, and placeholders."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from battery_env.arrays import BoolArray, FloatArray
from battery_env.prices.files.cells.table import Cells, Table, as_text, matching
from battery_env.prices.intervals import pass_over

_NO_VALUE = r"(?i)^(-*|–|—|\.|\?|n/?a|n/e|#n/?[av]|nan|null|none)$"  # noqa: RUF001
_DECORATION = "[$€£¥'’ \u00a0\u202f\u2009]|USD|EUR|GBP|AUD"  # noqa: RUF001
_SPELLINGS = {
    "point": r"^[+-]?(([1-9]\d{0,2}(,\d{3})+|\d+)(\.\d*)?|\.\d+)([eE][+-]?\d+)?$",
    "comma": r"^[+-]?(([1-9]\d{0,2}(\.\d{3})+|\d+)(,\d*)?|,\d+)([eE][+-]?\d+)?$",
}


def looks_like_number(cell: str) -> bool:
    """Tell whether a cell could be a price."""
    bare = re.sub(_DECORATION, "", cell).strip("()+-\u2212")
    return any(re.match(spelling, bare) for spelling in _SPELLINGS.values())


def is_placeholder(cell: str) -> bool:
    """Tell whether a cell stands for a missing price."""
    return re.match(_NO_VALUE, cell) is not None


def holds_number(cells: Cells) -> BoolArray:
    """Return which cells could be a price."""
    code = "(USD|EUR|GBP|AUD)?"
    return matching(as_text(cells), rf"^{code}[^\pL]*\d[^\pL]*([eE][+-]?\d+)? ?{code}$")


def read_numbers(table: Table, column: int, decimal: str | None) -> FloatArray:
    """Return a column as numbers, with NaN for an empty cell or a placeholder."""
    cells = table.columns[column]
    if pa.types.is_floating(cells.type) or pa.types.is_integer(cells.type):
        return np.asarray(pc.cast(cells, pa.float64(), safe=False).to_numpy(zero_copy_only=False))
    text = as_text(cells)
    if matching(text, r"[^\d.,+-]|\d-").any():
        for pattern, replacement in (
            (_DECORATION, ""),
            ("^[\u2212\u2013](.)", r"-\1"),
            (r"^\((.+)\)$", r"-\1"),
            (r"^([\d.,]+)-$", r"-\1"),
        ):
            text = pc.replace_substring_regex(text, pattern, replacement)
    empty = matching(text, _NO_VALUE)
    mark, readable = _decimal_mark(table, column, text, empty, decimal)
    text = pc.replace_substring(text, "," if mark == "point" else ".", "")
    text = pc.if_else(pa.array(empty | ~readable), "nan", pc.replace_substring(text, ",", "."))
    return np.asarray(pc.cast(text, pa.float64()))


def _decimal_mark(
    table: Table, column: int, text: Cells, empty: BoolArray, given: str | None
) -> tuple[str, BoolArray]:
    """Return the one mark under which all cells but a few are numbers, and which cells are."""
    fits = {
        mark: matching(text, _SPELLINGS[mark]) | empty
        for mark in ([given] if given else _SPELLINGS)
    }
    most = max(rows.sum() for rows in fits.values())
    possible = [mark for mark, rows in fits.items() if rows.sum() == most]
    readable = fits[possible[0]]
    if not readable.all():
        problem = (
            f"is not a number with a decimal {possible[0]}. Mend or empty it, or check `decimal`."
        )
        pass_over(~readable, table.bad_cell(column, int(readable.argmin()), problem))
    if len(possible) == 2:
        # Only where semicolons hint at decimal commas may 1.234 be more than a thousand.
        doubtful = matching(text, "[.,]" if table.separator == ";" else ",")
        doubtful = doubtful & readable
        if doubtful.any():
            problem = (
                "may have a decimal mark or a thousands mark. Set `decimal` to point or comma."
            )
            raise table.bad_cell(column, int(doubtful.argmax()), problem)
    return possible[0], readable
