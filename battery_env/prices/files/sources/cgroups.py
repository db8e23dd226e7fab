"""The memory that Linux's control groups leave this process, in a container or a cluster's job."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_MEMBERSHIP, _ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# For versions 2 and 1: the controller, its limit, its usage, and the prefix of its statistics.
_VERSIONS = (
    ("", "memory.max", "memory.current", ""),
    ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)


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
