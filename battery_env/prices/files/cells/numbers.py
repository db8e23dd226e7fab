"""Prices from cells: decimal commas, thousands marks, currency signs, and placeholders."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from battery_env.arrays import BoolArray, FloatArray
from battery_env.errors import BatteryEnvError
from battery_env.prices.files.cells.table import Cells, Table, distinct, matching
from battery_env.prices.intervals import are_few, leave_out

NO_VALUE = r"(?i)^(-*|–|—|\.|\?|n/?a|n/e|#n/?[av]|nan|null|none)$"  # noqa: RUF001
_DECORATION = "[$€£¥'’ \u00a0\u202f\u2009]|USD|EUR|GBP|AUD"  # noqa: RUF001
_SPELLINGS = {
    "point": r"^[+-]?(([1-9]\d{0,2}(,\d{3})+|\d+)(\.\d*)?|\.\d+)([eE][+-]?\d+)?$",
    "comma": r"^[+-]?(([1-9]\d{0,2}(\.\d{3})+|\d+)(,\d*)?|,\d+)([eE][+-]?\d+)?$",
}
FLAGS = dict.fromkeys(["1", "1.0", "true", "wahr", "vrai", "yes", "y", "ja", "oui", "sí", "x"], 1.0)
FLAGS |= dict.fromkeys(["0", "0.0", "false", "falsch", "faux", "no", "n", "nein", "non"], 0.0)


def looks_like_number(cell: str) -> bool:
    """Tell whether a cell could be a price."""
    bare = re.sub(_DECORATION, "", cell).strip("()+-\u2212")
    return any(re.match(spelling, bare) for spelling in _SPELLINGS.values())


def holds_number(table: Table, column: int) -> BoolArray:
    """Return the rows in which a column could hold a price."""
    code = "(USD|EUR|GBP|AUD)?"
    return table.matching(column, rf"^{code}[^\pL]*\d[^\pL]*([eE][+-]?\d+)? ?{code}$")


def read_flags(table: Table, column: int) -> FloatArray:
    """Return 1 for yes, 0 for no or an empty cell, and NaN for anything else."""
    texts, codes = distinct(table.columns[column])
    return np.array([FLAGS.get(text.lower() or "no", np.nan) for text in texts])[codes]


def read_numbers(table: Table, column: int, decimal: str | None) -> FloatArray:
    """Return a column as numbers, with NaN for an empty cell or a placeholder."""
    cells = table.columns[column]
    if pa.types.is_floating(cells.type) or pa.types.is_integer(cells.type):
        return np.asarray(pc.cast(cells, pa.float64(), safe=False).to_numpy(zero_copy_only=False))
    text = table.text(column)
    if matching(text, r"[^\d.,+-]|\d-").any():
        for pattern, replacement in (
            (_DECORATION, ""),
            ("^[\u2212\u2013](.)", r"-\1"),
            (r"^\((.+)\)$", r"-\1"),
            (r"^([\d.,]+)-$", r"-\1"),
        ):
            text = pc.replace_substring_regex(text, pattern, replacement)
    empty = matching(text, NO_VALUE)
    mark, readable = _decimal_mark(table, column, text, empty, decimal)
    text = pc.replace_substring(text, "," if mark == "point" else ".", "")
    text = pc.if_else(pa.array(empty | ~readable), "nan", pc.replace_substring(text, ",", "."))
    return np.asarray(pc.cast(text, pa.float64()))


def _decimal_mark(
    table: Table, column: int, text: Cells, empty: BoolArray, given: str | None
) -> tuple[str, BoolArray]:
    """Return the one mark under which all cells but a few are numbers, and which cells are."""
    fits = {mark: matching(text, spelling) | empty for mark, spelling in _SPELLINGS.items()}
    most = max(rows.sum() for rows in fits.values())
    possible = [mark for mark, rows in fits.items() if rows.sum() == most]
    # The option applies to all files, so it is ignored for one that clearly has the other mark.
    if given and are_few(~fits[given]):
        possible = [given]
    readable = fits[possible[0]]
    if not readable.all():
        problem = f"is not a number with a decimal {possible[0]}. Correct or empty it."
        leave_out(~readable, table.bad_cell(column, int(readable.argmin()), problem))
    # Only where semicolons hint at decimal commas may 1.234 be more than a thousand.
    marks = "[.,]" if table.separator == ";" else ","
    if len(possible) == 2 and (doubtful := matching(text, marks) & readable).any():
        problem = "may have a decimal mark or a thousands mark. Set `decimal` to point or comma."
        raise BatteryEnvError(table.bad_cell(column, int(doubtful.argmax()), problem))
    return possible[0], readable
