"""Tables whose cells have types: pandas objects, Parquet files and workbooks."""

import io
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook

from battery_env.prices.files.cells.table import Cells, NoTableError, Table, as_cells, pick, spelled
from battery_env.prices.files.formats.header import SEARCHED_ROWS, FindHeader
from battery_env.prices.files.sources import CELL_BYTES, opening, plain, require_size, too_large

_WORKBOOK_CELL_BYTES = 40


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
    try:
        codes, different = pd.factorize(values)
    except (TypeError, NotImplementedError):  # lists and records, which are no time and no price
        return pa.nulls(len(values), pa.large_string())
    texts = pa.array([*map(spelled, different), ""], pa.large_string())
    return texts.take(np.where(codes < 0, len(different), codes))


def read_parquet(name: str, content: bytes) -> Table:
    """Return the table in a Parquet file."""
    import pyarrow.parquet as pq

    with opening(name, "Parquet file"):
        file = pq.ParquetFile(pa.BufferReader(content))
        groups = [file.metadata.row_group(n) for n in range(file.num_row_groups)]
        require_size(name, sum(group.total_byte_size for group in groups))
        require_size(name, file.metadata.num_rows * file.metadata.num_columns * CELL_BYTES)
        # Arrow aborts the process if it has no room to start a thread.
        return from_pandas(name, file.read(use_threads=False).to_pandas(use_threads=False))


def read_workbook(
    name: str, content: bytes, node: str | None, find_header: FindHeader
) -> Iterator[Table | NoTableError]:
    """Yield the table of each sheet that `node` names, or of all; or the reason why it has none."""
    with opening(name, "workbook"):
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        titles = [plain(title) for title in book.sheet_names]
        for place in (node and pick(titles, node)) or range(len(titles)):
            try:
                sheet = book.get_sheet_by_index(place, load_merged_cells=False)
            except CalamineError as error:
                raise too_large(name) if "limit exceeded" in str(error) else error from None
            # A sheet is read as the full rectangle from A1 to its farthest cell.
            last_row, last_column = sheet.end or (0, 0)
            require_size(name, (last_row + 1) * (last_column + 1) * _WORKBOOK_CELL_BYTES)
            rows = sheet.to_python(skip_empty_area=False)
            title = titles[place] if len(titles) > 1 else None
            label = name if title is None else f"{name}, sheet {title}"
            if head := find_header([[*map(spelled, row)] for row in rows[:SEARCHED_ROWS]]):
                body = rows[head.first_row :]
                columns = [as_cells([row[n] for row in body]) for n in range(len(rows[0]))]
                yield replace(head.table(label, columns, head.first_row), sheet=title)
            elif rows:
                yield NoTableError(label)
