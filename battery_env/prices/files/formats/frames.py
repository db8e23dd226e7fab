"""Tables from pandas objects and Parquet files."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from battery_env.errors import BatteryEnvError
from battery_env.prices.files.cells.table import Cells, Table, spelled
from battery_env.prices.files.sources.archives import damaged, plain
from battery_env.prices.files.sources.limits import require_columns, require_room, require_size

_NUMBER_BYTES, _OBJECT_BYTES = 8, 160


def from_pandas(name: str, data: pd.Series | pd.DataFrame) -> Table:
    """Return the columns, and the index too unless it only counts rows."""
    frame = data.to_frame(data.name or "price") if isinstance(data, pd.Series) else data
    require_columns(name, frame.shape[1])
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
    require_room(name, len(different) * _OBJECT_BYTES)
    texts = pa.array([*map(spelled, different), ""], pa.large_string())
    codes = np.where(codes < 0, len(different), codes)
    # A text that was stored once now takes room in every row, twice over while the array grows.
    require_room(name, 2 * (np.asarray(pc.binary_length(texts)) + _NUMBER_BYTES)[codes].sum())
    return texts.take(codes)


def read_parquet(name: str, content: bytes) -> Table:
    """Return the table in a Parquet file, without its columns of lists and records."""
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(content))
        about = file.metadata
        require_columns(name, about.num_columns)
        kinds = [(f.name, getattr(f.type, "storage_type", f.type)) for f in file.schema_arrow]
        flat = [(label, kind) for label, kind in kinds if not kind.num_fields]
        groups = [about.row_group(n) for n in range(about.num_row_groups)]
        stored, rows = sum(g.total_byte_size for g in groups), sum(g.num_rows for g in groups)
        require_size(name, max(stored, rows * len(flat) * _NUMBER_BYTES))
        require_room(name, 2 * stored + rows * sum(_cell_bytes(kind) for _, kind in flat))
        # As a dictionary, a long text that is repeated in every row takes its room only once.
        texts = [label for label, kind in flat if _is_text(kind)]
        file = pq.ParquetFile(pa.BufferReader(content), read_dictionary=texts)
        # Arrow aborts the process if it has no room to start a thread.
        table = file.read([label for label, _ in flat], use_threads=False)
        return from_pandas(name, table.to_pandas(use_threads=False))
    except (BatteryEnvError, MemoryError):
        raise
    except Exception as error:  # damaged metadata surfaces as nearly any type
        raise damaged(name, "Parquet file", error) from error


def _is_text(kind: Any) -> bool:
    named = str(kind)
    return ("string" in named or "binary" in named) and not pa.types.is_fixed_size_binary(kind)


def _cell_bytes(kind: Any) -> int:
    """Estimate the memory that a cell of this Arrow type takes on its way through pandas."""
    if pa.types.is_fixed_size_binary(kind):
        return _OBJECT_BYTES + 3 * int(kind.byte_width)
    is_object = pa.types.is_decimal(kind) or pa.types.is_date(kind) or pa.types.is_time(kind)
    return _OBJECT_BYTES if is_object else 3 * _NUMBER_BYTES
