"""Tables from delimited text: the encoding, the separator, and rows of uneven length."""

import csv
import io
import re
import statistics
from contextlib import suppress
from dataclasses import replace
from itertools import filterfalse, islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from battery_env.errors import BatteryEnvError
from battery_env.prices.files.cells.table import NoTableError, Table
from battery_env.prices.files.formats.header import SEARCHED_ROWS, FindHeader, Header
from battery_env.prices.intervals import leave_out

_UNREADABLE = "it has no rows, an overlong line, or a quote that is never closed"
_UNICODE = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
_CODE_PAGES = ("cp1252", "shift_jis")  # Western Europe's, and Japan's for JEPX
# The comma comes late, as it may be a decimal mark. The last stands for none.
_SEPARATORS = ("\t", ";", "|", ",", "\x1f")
_SEARCHED_BYTES = 2**20
_JSON_FURTHER_ON = re.compile(rb'\{\s*"[^"]*"\s*:')
_ONE_FIELD = re.compile(rb'(?<![^\r\n])"((?:[^"\r\n]|"")*+)"[;,\t ]*(?![^\r\n])')
_ROW_IN_A_FIELD = re.compile(rb"\d[^,;\t|]*[,;\t|].*\d")


def as_utf8(name: str, content: bytes, encoding: str | None = None) -> bytes:
    """Return the text in UTF-8. `encoding` is its code page, in case it is not Unicode."""
    if not _is_ascii(content):
        import chardet

        rows = dict.fromkeys(filterfalse(_is_ascii, io.BytesIO(content)))
        pages = (encoding,) if encoding else _CODE_PAGES
        # Rows of numbers would drown the few accents, and on under 16 of them chardet only guesses.
        sample = b"".join(rows)[: 2**18] * 16
        page = chardet.detect(sample, include_encodings=_UNICODE + pages)["encoding"] or pages[0]
        text = ""
        with suppress(UnicodeDecodeError):
            text = content.decode(page)
        # A code page of single bytes fits anything, so also lines that were written in UTF-8.
        in_utf8 = (row.decode(errors="ignore").encode() == row for row in rows if max(row) > 127)
        if not text or (len(text) == len(content) and any(in_utf8)):
            raise BatteryEnvError(
                f"{name} is not all in one known encoding. Name its code page with `encoding`, "
                "such as cp1251. If it was joined from several files, give those instead."
            )
        content = text.replace("\ufeff", "").encode()  # joined files have several byte-order marks
    return content.rstrip(b"\x1a\0")


def _is_ascii(text: bytes) -> bool:
    return text.isascii() and b"\0" not in text[:2]  # which would be half a character of UTF-16


def read_text(name: str, text: bytes, find_header: FindHeader) -> Table:
    """Return the table in a CSV or TSV file, given in UTF-8."""
    if _is_one_field(text[: 2**14].splitlines()[:SEARCHED_ROWS]):
        text = _ONE_FIELD.sub(lambda field: field[1].replace(b'""', b'"'), text)
    start = text[:_SEARCHED_BYTES]
    if not start.strip():
        raise NoTableError(name, "it is empty")
    lines = start.splitlines(keepends=True)
    if lines[0].lstrip().lower().startswith((b"<!doctype", b"<html", b"<?xml")):
        raise NoTableError(name, "it is a web page or XML, and not the portal's CSV")
    refusal = NoTableError(name)
    if _JSON_FURTHER_ON.search(start[:2_000]):
        refusal = NoTableError(name, "it has other text before its JSON, which must be removed")
    for separator in _SEPARATORS:
        if separator in "\t;|" and separator.encode() not in start:
            continue
        reader = csv.reader((line.decode(errors="ignore") for line in lines), delimiter=separator)
        rows, line_after = [], [0]
        try:
            for row in islice(reader, SEARCHED_ROWS):
                rows.append(row)
                line_after.append(reader.line_num)
        except csv.Error:
            refusal = NoTableError(name, _UNREADABLE) if separator == "," else refusal
            continue
        if head := find_header(rows):
            skipped = line_after[head.first_row]
            body = memoryview(text)[sum(map(len, lines[:skipped])) :]
            widths = [len(row) for row in rows[head.first_row :] if len(row) > 1]
            width = statistics.mode(widths or [1])
            try:
                columns = _read_cells(body, separator, width, head).columns
            except (pa.ArrowInvalid, csv.Error) as error:
                raise NoTableError(name, _UNREADABLE) from error
            table = replace(head.table(name, columns, skipped), separator=separator)
            return table if head.whole else _without_overflow(table, len(head.names) or width)
    raise refusal


def _is_one_field(lines: list[bytes]) -> bool:
    """Tell whether a spreadsheet that expected another separator saved each line as one cell."""
    fields = [_ONE_FIELD.fullmatch(line) for line in lines if line.strip()]
    return sum(bool(each and _ROW_IN_A_FIELD.search(each[1])) for each in fields) > len(fields) / 2


def _read_cells(body: memoryview, separator: str, width: int, head: Header) -> pa.Table:
    """Let Arrow read the rows of the usual `width`, and put the others back among them."""
    uneven: dict[int, str] = {}

    def set_aside(row: Any) -> str:
        uneven[row.number - 1] = row.text
        return "skip"

    names = [str(place) for place in range(width)]
    block = min(max(2**20, 2**12 * width), 2**28)  # each column of each block has its overhead
    even = pyarrow.csv.read_csv(
        pa.BufferReader(pa.py_buffer(body)),
        pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=block),
        pyarrow.csv.ParseOptions(
            delimiter=separator,
            newlines_in_values=True,
            ignore_empty_lines=False,
            invalid_row_handler=set_aside,
        ),
        pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
    )
    rows = [next(csv.reader(io.StringIO(row), delimiter=separator), []) for row in uneven.values()]
    if not rows:
        return even
    cut_off = not head.whole and bytes(body[-1:]) not in b"\r\n"
    if cut_off and list(uneven) == [len(even)] and len(rows[0]) < width:
        return even  # the download broke off in this row, perhaps in the middle of a price
    # One column past the named ones is enough to show that a row overflows.
    width = max(width, min(len(head.names), max(map(len, rows))))
    rows = [[*row[:width], *[""] * (width - len(row)), "".join(row[width:])] for row in rows]
    columns = enumerate(zip(*rows, strict=True))
    others = pa.table({str(place): pa.array(cells, pa.large_string()) for place, cells in columns})
    both = pa.concat_tables([even, others], promote_options="default")
    is_uneven = np.isin(np.arange(len(both)), list(uneven))
    return both.take(np.where(is_uneven, len(even) + is_uneven.cumsum(), (~is_uneven).cumsum()) - 1)


def _without_overflow(table: Table, width: int) -> Table:
    """Drop a row of data with more cells than names: its price may have been cut in two."""
    overflows = np.zeros(len(table.lines), dtype=bool)
    for column in range(width, len(table.columns)):
        overflows |= table.matching(column, r"^\d")
    if overflows.any():
        leave_out(
            overflows,
            f"{table.name}, line {table.lines[overflows.argmax()]} has more cells than the "
            "header has names. If its numbers have commas, quote them or use semicolons.",
        )
    return table.take(~overflows)
