"""Tables from pandas objects and Parquet files."""

import numpy as np
import pandas as pd
import pyarrow as pa

from battery_env.prices.files.cells.table import Cells, Table, spelled
from battery_env.prices.files.sources.archives import opening, plain
from battery_env.prices.files.sources.limits import CELL_BYTES, require_size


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
