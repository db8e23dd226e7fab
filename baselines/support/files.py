"""Writing files so that a crash leaves the old one or the new one, never half of either."""

import csv
import errno
import os
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

from filelock import FileLock, Timeout

from battery_env.errors import BatteryEnvError, warn

LOCK = ".battery-env.lock"
BEFORE_REPLACING: dict[Path, Callable[[Path, Path], None]] = {}
"""For each claimed output, what `replacing` calls with its path and its finished scratch file."""
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path beside `path`, and move it into place once it is written."""
    require_writable(path)
    scratch = path.with_name(f".partial-{uuid.uuid4().hex[:8]}-{path.name}")
    try:
        yield scratch
        with scratch.open("r+b") as written:
            os.fsync(written.fileno())
        if record := BEFORE_REPLACING.get(path.absolute()):
            record(path, scratch)
        scratch.replace(path)
    except OSError as error:
        if error.filename is not None and os.fspath(error.filename) != str(scratch):
            raise  # it names a file of its own
        cause = error.strerror or str(error)
        raise OSError(error.errno, f"{cause}, so this was not written", str(path)) from error
    finally:
        scratch.unlink(missing_ok=True)


def remove_partial_files(folder: Path) -> None:
    """Delete what a kill left of `replacing`'s scratch files."""
    for stale in folder.glob(".partial-" + "[0-9a-f]" * 8 + "-*"):
        if stale.is_file():
            stale.unlink()


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold `folder` against any other writer."""
    require_writable(folder / LOCK)
    lock = FileLock(folder / LOCK)
    try:
        lock.acquire(blocking=False)
    except Timeout:  # without flock, the file itself is the lock, and it outlasts a kill
        raise BatteryEnvError(
            f"Another training is writing to {folder}. Wait for it, or choose another `out`. "
            f"If it was killed, and none is running on any machine, delete {folder / LOCK}."
        ) from None
    except (OSError, NotImplementedError) as error:
        if isinstance(error, OSError) and error.errno not in _NO_LOCKS:
            raise
        warn(
            f"The file system of {folder} has no locks, so nothing stops a second training from "
            "writing there. Start only one, or choose an `out` on a local disk."
        )
    try:
        yield
    finally:
        lock.release()


def require_writable(path: Path) -> None:
    """Make the folder of `path`, or refuse now, before any long work is lost."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise BatteryEnvError(
            f"{path} cannot be written: {error.strerror} ({error.filename}). Choose another path."
        ) from error
    if path.is_dir() or not os.access(path.parent, os.W_OK):
        cause = "it is a folder" if path.is_dir() else "its folder is read-only"
        raise BatteryEnvError(f"{path} cannot be written: {cause}. Choose another path.")


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="backslashreplace")


def damaged(path: Path, error: Exception) -> BatteryEnvError:
    """Return the error for a stored file that does not read."""
    return BatteryEnvError(
        f"{path} is damaged, or another tool's ({type(error).__name__}: {error}). "
        "Restore it, or make it again."
    )


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a table. Text that a spreadsheet would run as a formula gets a leading quote."""

    def plain(cell: object) -> object:
        is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{cell}" if is_formula else cell

    with (
        replacing(path) as scratch,
        scratch.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file,
    ):
        csv.writer(file).writerows(map(plain, row) for row in chain([columns], rows))
