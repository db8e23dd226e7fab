"""The one limit on a price file: its size once it is unpacked."""

from battery_env.errors import BatteryEnvError

MAX_BYTES = 2 * 10**9
"""For each file or archive."""
CELL_BYTES = 8
"""What a cell counts for in Parquet and JSON, which can store many cells in few bytes."""


def require_size(name: str, size: int) -> None:
    """Refuse more bytes than a file or archive may hold."""
    if size > MAX_BYTES:
        raise too_large(name)


def too_large(name: str, limit: str | None = None) -> BatteryEnvError:
    """Return the error for a file past the limit on size, or past another."""
    limit = limit or f"the limit of {MAX_BYTES / 1e9:g} GB, once it is unpacked"
    return BatteryEnvError(
        f"{name} is larger than {limit}. Export fewer nodes, columns or years, or read one part "
        "at a time."
    )
