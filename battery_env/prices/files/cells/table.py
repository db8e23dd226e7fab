"""A table of cells, whatever file it came from, and finding a name in it."""

import datetime
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from battery_env.arrays import BoolArray, IntArray
from battery_env.errors import BatteryEnvError, warn
from battery_env.prices.units import is_garbled

Cells: TypeAlias = Any
"""An Arrow array of text, numbers or timestamps."""

Rows = Sequence[Sequence[str]]
_ABOUT_A_PRICE = re.compile(
    r"(?i)prices?|preis|prix|spot|lb?mp|dam?|rtm?|day|ahead|real|time|eur|usd|gbp|[mk]wh|per"
    r"|entry|area"
)


class NoTableError(BatteryEnvError):
    """A file or sheet in which no times and prices were found."""

    def __init__(self, name: str, cause: str = "no column of dates has prices beside it") -> None:
        super().__init__(
            f"{name} is not a price table: {cause}. Give a market's export, or columns for time "
            "and price, for date, hour and price, or for a date and each of its hours."
        )


@dataclass(frozen=True)
class Table:
    """Columns under a header.

    Attributes:
        header: the names; "" where there is none. The last may have no column below them.
        lines: (rows,) where each row is in the file, for messages.
        preamble: the text above the header.
        separator: that of a text file.
        sheet: its title, where the file holds several tables.
    """

    name: str
    header: list[str]
    columns: list[Cells]
    lines: IntArray
    preamble: Sequence[str] = ()
    separator: str | None = None
    sheet: str | None = None

    def take(self, rows: BoolArray | IntArray) -> "Table":
        """Return these rows."""
        if rows.dtype == bool:
            if rows.all():
                return self
            rows = np.flatnonzero(rows)
        columns = [column.take(rows) for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[rows])

    def sample(self, size: int = 300) -> "Table":
        """Return the first rows and some from all over, enough to tell what a column holds."""
        rows = len(self.lines)
        spread = np.linspace(0, rows - 1, min(rows, size)).astype(np.int64)
        return self.take(np.union1d(np.arange(min(rows, size)), spread))

    def label(self, column: int) -> str:
        """Return a column's name, or its number if it has none."""
        return self.header[column] or f"column {column + 1}"

    def listed(self, columns: Sequence[int] | None = None) -> str:
        """Join the labels of these columns, or of all, for a message."""
        return listed([self.label(column) for column in columns or range(len(self.columns))])

    def find(self, pattern: str | None) -> int | None:
        """Return the column whose `key` fits a pattern. Alternatives are tried in their order."""
        alternatives = pattern.split() if pattern else ()
        return next((column for each in alternatives for column in self.named(each)), None)

    def named(self, pattern: str, columns: Iterable[int] | None = None) -> list[int]:
        """Return those of these columns, or of all, whose `key` fits a pattern."""
        among = range(len(self.columns)) if columns is None else columns
        return [n for n in among if re.fullmatch(pattern.replace(" ", "|"), key(self.header[n]))]

    def choose(self, wanted: str | None, option: str, columns: Sequence[int] | None = None) -> int:
        """Return the one column that `wanted` names. If there is none, ask for it by `option`."""
        columns = columns or range(len(self.columns))
        labels = [self.label(column) for column in columns]
        found = columns if wanted is None else [columns[n] for n in pick(labels, wanted)]
        if len(found) == 1:
            return found[0]
        if len(set(map(self.label, found))) == 1:
            raise BatteryEnvError(
                f"{self.name} has several columns named {self.label(found[0])}. Rename one."
            )
        problem = "several columns that could be meant" if found else f"no column {wanted!r}"
        raise BatteryEnvError(
            f"{self.name} has {problem}. Pick one with {option}: {self.listed(found or columns)}."
        )

    def with_column(self, name: str, cells: Cells) -> "Table":
        """Return the table with one more column, after the others."""
        header = [*self.header[: len(self.columns)], name]
        return replace(self, header=header, columns=[*self.columns, cells])

    def text(self, column: int) -> Cells:
        """Return a column as trimmed text."""
        return as_text(self.columns[column])

    def matching(self, column: int, pattern: str) -> BoolArray:
        """Return the rows in which a column contains a match of an RE2 pattern."""
        return matching(self.text(column), pattern)

    def warn(self, message: str) -> None:
        """Tell the user of something in this table that was left out."""
        warn(f"{self.name}: {message}.")

    def bad_cell(self, column: int, row: int, problem: str) -> str:
        """Return a message that points at one cell."""
        value = spelled(self.columns[column][row].as_py())[:60]
        return f"{self.name}, line {self.lines[row]}: {value!r} in {self.label(column)} {problem}"


@lru_cache(maxsize=4_096)  # each layout and each role asks about the same few names
def key(name: str) -> str:
    """Reduce a name to its letters and digits, so that case and spacing do not matter."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold().replace("€", "eur"))


def in_words(name: str) -> str:
    """Put spaces into a name such as GMTIntervalEnd."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z])", " ", name)


def spelled(cell: object) -> str:
    """Write a typed cell as a text file would."""
    if isinstance(cell, datetime.datetime) and cell.year <= 1900:  # a spreadsheet's 24:00
        cell = cell - datetime.datetime(1899, 12, 31)
    if isinstance(cell, datetime.timedelta):
        return "{}:{:02d}".format(*divmod(round(cell.total_seconds() / 60), 60))
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None or isinstance(cell, (dict, list)) else str(cell)


def as_cells(values: list[Any]) -> Cells:
    """Return a column of Python values as numbers if it holds nothing else, and else as text."""
    if str in (kinds := set(map(type, values))):
        values = [None if each == "" else each for each in values]
        kinds = set(map(type, values))
    if kinds <= {int, float, type(None)}:
        with suppress(OverflowError, pa.ArrowInvalid):
            return pa.array(values, pa.float64() if float in kinds else pa.int64())
    # JSON can spell half a character, which UTF-8 cannot.
    return pa.array(
        [text.encode(errors="replace") for text in map(spelled, values)], pa.large_string()
    )


def as_text(cells: Cells) -> Cells:
    """Return the cells as trimmed text, with "" for an empty one. Zoned stamps are given in UTC."""
    if pa.types.is_timestamp(cells.type):
        # Arrow would look the zone up in the system's database, which may be absent.
        cells = pc.cast(cells, pa.timestamp(cells.type.unit))
    return pc.utf8_trim_whitespace(pc.fill_null(pc.cast(cells, pa.large_string()), ""))


def distinct(cells: Cells) -> tuple[list[str], IntArray]:
    """Return a column's different texts, and which of them each row holds."""
    encoded = pc.dictionary_encode(as_text(cells))
    if isinstance(encoded, pa.ChunkedArray):
        encoded = encoded.combine_chunks()
    return encoded.dictionary.to_pylist(), np.asarray(encoded.indices)


def matching(text: Cells, pattern: str) -> BoolArray:
    """Return which texts contain a match of an RE2 pattern."""
    return np.asarray(pc.match_substring_regex(text, pattern), dtype=bool)


def leading_name(label: str) -> str:
    """Return an area's name without the unit and remarks that follow it."""
    return re.split(r" ?[\[(]| price\b", label, flags=re.I)[0] or label


def _area(label: str) -> str:
    """Return the `key` of a column's name, less the words that only say that it is a price."""
    words = re.findall(r"[^\W_]+", in_words(re.split(r"[\[(]", label)[0]))
    return "".join(key(word) for word in words if not _ABOUT_A_PRICE.fullmatch(word))


def pick(names: Sequence[str], wanted: str) -> list[int]:
    """Return where `wanted` is among `names`: in any letter case, whole or as a price's area."""
    wanted = unicodedata.normalize("NFC", wanted)
    tests: tuple[Callable[[str], bool], ...] = (
        lambda name: name == wanted,
        lambda name: name.casefold() == " ".join(wanted.casefold().split()),
        lambda name: key(wanted) != "" and key(wanted) in (key(name), key(leading_name(name))),
        lambda name: name.casefold().startswith(wanted.casefold() + " "),
        lambda name: _area(name) == key(wanted) != "",
    )
    for test in tests:
        if found := [place for place, name in enumerate(names) if test(name)]:
            return found
    return []


def listed(names: Sequence[str], most: int = 60) -> str:
    """Join names for a message."""
    more = f", and {len(names) - most:,} more" if len(names) > most else ""
    hint = " (if these are garbled, set `encoding`)" if any(map(is_garbled, names[:most])) else ""
    return ", ".join(name[:70] for name in names[:most]) + more + hint
