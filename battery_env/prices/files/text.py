"""Tables from delimited text: the encoding, the separator, and rows of uneven length."""

import codecs
import csv
import io
import itertools
import statistics
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from battery_env.errors import BatteryEnvError
from battery_env.prices.files.header import SEARCHED_ROWS, Header, find_header
from battery_env.prices.files.table import Cells, NoTableError, Table, as_text, matching

_SEPARATORS = ("\t", ";", "|", ",")  # the comma comes last: in the others it may be a decimal mark
_SEARCHED_BYTES = 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OLD_CODE_PAGE = "battery_env.cp1252"


def _in_old_code_page(error: Any) -> tuple[str, int]:
    """Read bytes that are no UTF-8. Code pages agree on digits, so at worst a name is misspelt."""
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error(_OLD_CODE_PAGE, _in_old_code_page)


def read_text(name: str, content: bytes) -> Table:
    """Return the table in a CSV or TSV file."""
    content = _as_utf8(content)
    lines = content[:_SEARCHED_BYTES].splitlines(keepends=True)
    if not any(line.strip() for line in lines):
        raise NoTableError(name, "it is empty")
    if lines[0].lstrip().lower().startswith((b"<!doctype", b"<html", b"<?xml", b"{", b"[{")):
        raise NoTableError(name, "it is a web page, XML or JSON, and not the portal's CSV")
    for separator in _SEPARATORS:
        reader = csv.reader((line.decode(errors="ignore") for line in lines), delimiter=separator)
        rows, line_after = [], [0]
        try:
            for row in itertools.islice(reader, SEARCHED_ROWS):
                rows.append(row)
                line_after.append(reader.line_num)
        except csv.Error:
            continue
        if head := find_header(rows):
            skipped = line_after[head.first_row]
            body = memoryview(content)[sum(map(len, lines[:skipped])) :]
            widths = [len(row) for row in rows[head.first_row :] if len(row) > 1]
            width = statistics.mode(widths or [len(head.names)])
            return _read_body(name, head, body, separator, width, skipped)
    raise NoTableError(name)


def _as_utf8(content: bytes) -> bytes:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    for zeros, unmarked in ((content[1:200:2], "utf-16-le"), (content[:200:2], "utf-16-be")):
        if encoding is None and zeros.count(0) > 0.9 * len(zeros):
            encoding = unmarked
    if encoding is not None:
        content = content.decode(encoding, errors="replace").encode()
    elif not content.isascii():
        content = content.replace(codecs.BOM_UTF8, b"")  # files that were joined have several
        content = content.decode(errors=_OLD_CODE_PAGE).encode()
    return content.rstrip(b"\x1a\x00")


def _read_body(
    name: str, head: Header, body: memoryview, separator: str, width: int, skipped: int
) -> Table:
    """Let Arrow read the rows of the usual `width`, and put the others back among them."""
    uneven: dict[int, str] = {}

    def set_aside(row: Any) -> str:
        uneven[row.number - 1] = row.text
        return "skip"

    names = [str(place) for place in range(width)]
    try:
        even = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(body)),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
            pyarrow.csv.ParseOptions(
                delimiter=separator,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
        extra = [
            next(csv.reader(io.StringIO(text), delimiter=separator), []) for text in uneven.values()
        ]
    except (pa.ArrowException, csv.Error) as error:
        raise NoTableError(name, "it has no rows, or a quote that is never closed") from error

    places = np.fromiter(uneven, dtype=np.int64)
    if len(extra) == 1 and places[0] == len(even) and bytes(body[-1:]) not in b"\r\n":
        # The download broke off here, perhaps in the middle of a price.
        extra, places = ([], places[:0]) if len(extra[0]) < width else (extra, places)
    columns: list[Cells] = list(even.columns)
    if extra:
        columns = _merged(columns, extra, places)
    lines = skipped + 1 + np.arange(len(columns[0]))
    table = Table(name, head.names_for(len(columns)), columns, lines, head.preamble, separator)
    _refuse_overflow(table, len(head.names) or width)
    return table


def _merged(columns: list[Cells], extra: list[list[str]], places: Any) -> list[Cells]:
    even = len(columns[0])
    is_extra = np.isin(np.arange(even + len(extra)), places)
    order = np.where(is_extra, even + np.cumsum(is_extra), np.cumsum(~is_extra)) - 1
    # One column past the usual width is enough to show that a row overflows.
    rows = [[*row[: len(columns)], "".join(row[len(columns) :])] for row in extra]
    merged = []
    for place, column in enumerate(
        [*columns, pa.chunked_array([pa.nulls(even, pa.large_string())])]
    ):
        added = pa.array(
            [row[place] if place < len(row) else "" for row in rows], pa.large_string()
        )
        merged.append(pa.chunked_array([*column.chunks, added]).take(order))
    return merged


def _refuse_overflow(table: Table, width: int) -> None:
    """Refuse a row of data with more cells than names: its price may have been cut in two."""
    for column in table.columns[width:]:
        overflows = matching(as_text(column), r"^\d")
        if overflows.any():
            raise BatteryEnvError(
                f"{table.name}, line {table.lines[overflows.argmax()]} has more cells than the "
                "header has names. If its numbers have commas, quote them or use semicolons."
            )
