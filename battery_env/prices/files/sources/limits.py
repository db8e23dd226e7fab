"""How large a price file may be: fixed limits, and the memory that is free.

Each stage of reading estimates what it will need and calls `require_room` first. So a file that
cannot fit is refused at once, and not after a long wait or by the system's killing the process.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath

import psutil
import pyarrow as pa

from battery_env.errors import BatteryEnvError

MAX_BYTES = 2 * 10**9
"""For each file or archive, after decompression."""
MAX_FILES = 200_000
"""In a folder or an archive. A year of 5-minute reports is 105,120."""
MAX_COLUMNS = 50_000

_ALWAYS_FITS = 2**24
_LIBRARIES_AND_STACKS = 2**29  # addresses that are taken, though little of them is in memory
_MEMBERSHIP, _ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# For versions 2 and 1: the controller, its limit, its usage, and the prefix of its statistics.
_VERSIONS = (
    ("", "memory.max", "memory.current", ""),
    ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)


class TooLargeError(BatteryEnvError):
    """Prices past one of the limits."""

    def __init__(self, name: str, limit: str) -> None:
        super().__init__(name, limit)

    def __str__(self) -> str:
        return (
            "{} is larger than the limit {}. Export fewer nodes, columns or years, or read one "
            "part at a time."
        ).format(*self.args)


def require_size(name: str, size: int) -> None:
    """Refuse more bytes than a file or archive may hold."""
    if size > MAX_BYTES:
        raise TooLargeError(name, f"of {MAX_BYTES / 1e9:g} GB after decompression")


def require_files(name: str, files: int) -> None:
    """Refuse more files than a folder or archive may hold."""
    if files > MAX_FILES:
        raise TooLargeError(name, f"of {MAX_FILES:,} files")


def require_columns(name: str, columns: int) -> None:
    """Refuse more columns than a table may have."""
    if columns > MAX_COLUMNS:
        raise TooLargeError(name, f"of {MAX_COLUMNS:,} columns")


def require_room(name: str, needed: float, *, outside_arrow: bool = False) -> None:
    """Refuse to go on unless about `needed` more bytes of memory are to be had."""
    if needed <= _ALWAYS_FITS or needed <= free_bytes(outside_arrow):
        return
    pa.default_memory_pool().release_unused()
    if needed > (free := free_bytes(outside_arrow)):
        raise out_of_memory(
            name, f"about {needed / 1e9:,.2f} GB more, and {free / 1e9:.2f} are free"
        )


def out_of_memory(name: str, needs: str = "more than there is") -> TooLargeError:
    """Return the error for a file that does not fit in memory."""
    return TooLargeError(name, f"that memory sets: reading it needs {needs}")


def free_bytes(outside_arrow: bool = False) -> int:
    """Return the least of what the machine, a container and `ulimit -v` leave this process.

    Arrow reserves addresses a gigabyte at a time. Under `ulimit -v`, they are free to it alone.
    """
    used = psutil.Process().memory_info()
    rooms = [psutil.virtual_memory().available, *cgroup_rooms(used.rss)]
    if (cap := _address_cap()) is not None:
        filled = min(used.vms, used.rss + _LIBRARIES_AND_STACKS)
        rooms.append(cap - (used.vms if outside_arrow else filled))
    return max(int(min(rooms)), 0)


@contextmanager
def within_memory(name: str) -> Iterator[None]:
    """Read prices in here, so that an estimate that was too low ends in the same refusal."""
    try:
        yield
    except MemoryError:
        raise out_of_memory(name) from None


def _address_cap() -> int | None:
    if sys.platform == "win32":
        return None
    import resource

    cap = resource.getrlimit(resource.RLIMIT_AS)[0]
    return None if cap == resource.RLIM_INFINITY else cap


def cgroup_rooms(own: int) -> Iterator[int]:
    """Yield the bytes left under each limit, from this process's group up to the root.

    `own` is this process's memory, which stands in where a group does not say what it uses.
    """
    for controller, limit, usage, prefix in _VERSIONS:
        group = _own_group(controller)
        for folder in (_ROOT / controller / each for each in (group, *group.parents)):
            with suppress(OSError, ValueError):  # there is no such file, or it says "max"
                yield int((folder / limit).read_text()) - (_used(folder / usage, prefix) or own)


def _own_group(controller: str) -> PurePosixPath:
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controller in controllers.split(","):
                return PurePosixPath(path.lstrip("/"))
    return PurePosixPath()


def _used(usage: Path, prefix: str) -> int | None:
    """Return what a group uses, less the page cache, which the system gives back on demand."""
    try:
        words = usage.with_name("memory.stat").read_text().split()
        stats = dict(zip(words[::2], words[1::2], strict=True))
        cache = sum(int(stats.get(f"{prefix}{kind}_file", 0)) for kind in ("active", "inactive"))
        return max(int(usage.read_text()) - cache, 0)
    except (OSError, ValueError):
        return None
