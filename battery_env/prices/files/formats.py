"""Tables from workbooks, Parquet and pandas. Text files have a module of their own."""

import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from battery_env.errors import BatteryEnvError
from battery_env.prices.files import sources
from battery_env.prices.files.header import SEARCHED_ROWS, find_header
from battery_env.prices.files.sources import plain, too_large
from battery_env.prices.files.table import Cells, NoTableError, Table
from battery_env.prices.files.text import read_text

_BYTES_PER_CELL = 8


def read_tables(name: str, content: bytes) -> Iterator[Table | NoTableError]:
    """Yield the file's table, or one for each sheet. What holds none yields the reason."""
    try:
        if content.startswith(b"PAR1"):
            yield _read_parquet(name, content)
        elif content.startswith((b"PK", b"\xd0\xcf\x11\xe0")):
            yield from _read_workbook(name, content)
        else:
            yield read_text(name, content)
    except NoTableError as error:
        yield error


def from_pandas(name: str, data: pd.Series | pd.DataFrame) -> Table:
    """Return the columns, and the index too unless it only counts rows."""
    frame = data.to_frame(data.name or "price") if isinstance(data, pd.Series) else data
    named = [(label, frame.iloc[:, place]) for place, label in enumerate(frame.columns)]
    if not pd.api.types.is_integer_dtype(frame.index) or frame.index.name:
        levels = enumerate(frame.index.names)
        named[:0] = [(label or "", frame.index.get_level_values(level)) for level, label in levels]
    columns = [_from_column(pd.Series(values)) for _, values in named]
    return Table(name, [plain(label) for label, _ in named], columns, np.arange(len(frame)) + 1)


def _from_column(values: pd.Series) -> Cells:
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.start_time
    if pd.api.types.is_datetime64_any_dtype(values) or values.dtype.kind in "iuf":
        return pa.array(values)
    codes, different = pd.factorize(values)
    return pa.array([*map(_spelled, different), ""]).take(
        np.where(codes < 0, len(different), codes)
    )


def _read_parquet(name: str, content: bytes) -> Table:
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(content))
        about = file.metadata
        stored = sum(about.row_group(n).total_byte_size for n in range(about.num_row_groups))
        if max(stored, about.num_rows * about.num_columns * _BYTES_PER_CELL) > sources.MAX_BYTES:
            raise too_large(name)
        # As a dictionary, a long text that is repeated in every row takes its room only once.
        texts = [field.name for field in file.schema_arrow if "string" in str(field.type)]
        table = pq.ParquetFile(pa.BufferReader(content), read_dictionary=texts).read()
        frame = table.to_pandas()
        longest = [frame[text].cat.categories.str.len().max() for text in texts if text in frame]
        if np.nansum(longest) * len(frame) > 4 * sources.MAX_BYTES:
            raise too_large(name)
        return from_pandas(name, frame)
    except BatteryEnvError:
        raise
    except Exception as error:  # damaged metadata surfaces as nearly any type
        raise _damaged(name, "Parquet file", error) from error


def _read_workbook(name: str, content: bytes) -> Iterator[Table | NoTableError]:
    from python_calamine import CalamineWorkbook

    try:
        _refuse_vast_sheets(name, content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = {
            title: book.get_sheet_by_name(title).to_python(skip_empty_area=False)
            for title in book.sheet_names
        }
    except (BatteryEnvError, KeyboardInterrupt):
        raise
    except BaseException as error:  # the reader's panics are no Exception
        raise _damaged(name, "workbook", error) from error
    for title, rows in sheets.items():
        if rows:
            try:
                yield _from_sheet(
                    f"{name}, sheet {plain(title)}" if len(sheets) > 1 else name, rows
                )
            except NoTableError as error:
                yield error


def _refuse_vast_sheets(name: str, content: bytes) -> None:
    """A sheet is read as a full rectangle, so one far-off cell can make a small file vast."""
    if not content.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for sheet in filter(re.compile(r"xl/worksheets/[^/]+\.xml").fullmatch, archive.namelist()):
            xml = archive.read(sheet)
            letters = set(re.findall(rb'<c r="([A-Z]+)', xml)) or {b"A"}
            width = max(sum((c - 64) * 26**n for n, c in enumerate(each[::-1])) for each in letters)
            height = max(map(int, re.findall(rb'<row r="(\d+)', xml)), default=1)
            if width * height * 4 * _BYTES_PER_CELL > sources.MAX_BYTES:
                raise too_large(name)


def _from_sheet(name: str, rows: list[list[Any]]) -> Table:
    head = find_header([[_spelled(cell) for cell in row] for row in rows[:SEARCHED_ROWS]])
    if head is None:
        raise NoTableError(name)
    body = rows[head.first_row :]
    columns = []
    for place in range(len(rows[0])):
        cells = [row[place] for row in body]
        if all(type(cell) in (int, float) or cell == "" for cell in cells):
            columns.append(pa.array([None if c == "" else float(c) for c in cells], pa.float64()))
        else:
            columns.append(pa.array([_spelled(cell) for cell in cells], pa.string()))
    lines = head.first_row + 1 + np.arange(len(body))
    return Table(name, head.names_for(len(columns)), columns, lines, head.preamble)


def _spelled(cell: object) -> str:
    """Write a typed cell as a text file would."""
    if isinstance(cell, datetime.datetime) and cell.year <= 1900:  # a spreadsheet's 24:00
        cell = cell - datetime.datetime(1899, 12, 31)
    if isinstance(cell, datetime.timedelta):
        return "{}:{:02d}".format(*divmod(round(cell.total_seconds() / 60), 60))
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return str(cell)


def _damaged(name: str, kind: str, error: BaseException) -> BatteryEnvError:
    return BatteryEnvError(
        f"{name} is a damaged, cut-off or locked {kind} ({plain(error)[:200]}). Save it again."
    )
