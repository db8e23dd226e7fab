"""Tables from pandas objects and Parquet files."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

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
    columns = [_from_column(name, pd.Series(values)) for _, values in named]
    return Table(name, [plain(label) for label, _ in named], columns, np.arange(len(frame)) + 1)


def _from_column(name: str, values: pd.Series) -> Cells:
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.start_time
    if pd.api.types.is_datetime64_any_dtype(values) or values.dtype.kind in "iuf":
        return pa.array(values)
    try:
        codes, different = pd.factorize(values)
    except (TypeError, NotImplementedError):  # lists and records, which are no time and no price
        return pa.nulls(len(values), pa.large_string())
    texts = pa.array([*map(spelled, different), ""], pa.large_string())
    codes = np.where(codes < 0, len(different), codes)
    require_size(name, np.asarray(pc.binary_length(texts))[codes].sum())
    return texts.take(codes)


def read_parquet(name: str, content: bytes) -> Table:
    """Return the table in a Parquet file, without its columns of lists and records."""
    import pyarrow.parquet as pq

    with opening(name, "Parquet file"):
        file = pq.ParquetFile(pa.BufferReader(content))
        kinds = {f.name: getattr(f.type, "storage_type", f.type) for f in file.schema_arrow}
        flat = [label for label, kind in kinds.items() if not kind.num_fields]
        groups = [file.metadata.row_group(n) for n in range(file.num_row_groups)]
        require_size(name, sum(group.total_byte_size for group in groups))
        require_size(name, sum(group.num_rows for group in groups) * len(flat) * CELL_BYTES)
        # As a dictionary, a long text that is repeated in every row takes its room only once.
        texts = [label for label in flat if re.search("string|binary$", str(kinds[label]))]
        file = pq.ParquetFile(pa.BufferReader(content), read_dictionary=texts)
        # Arrow aborts the process if it has no room to start a thread.
        return from_pandas(name, file.read(flat, use_threads=False).to_pandas(use_threads=False))
