"""From paths to the bytes of each table file, through folders and archives, within a size limit."""

import gzip
import io
import os
import re
import unicodedata
import zipfile
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

from battery_env.errors import BatteryEnvError

MAX_BYTES = 2 * 10**9
"""For each file or archive, once it is unpacked."""
CELL_BYTES = 8
"""What a cell counts for in Parquet and JSON, which can store many cells in few bytes."""
SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".parquet", ".zip", ".gz")
# JSON is often a note beside the tables, so it counts only alone. So do OMIE's numbered versions.
_ONLY_ALONE = re.compile(r"(?i)\.(jsonl?|ndjson)$|_\d{8}\.\d$")
_CHUNK_BYTES = 2**22


def require_size(name: str, size: int) -> None:
    """Refuse more bytes than a file or archive may hold."""
    if size > MAX_BYTES:
        raise too_large(name)


def too_large(name: str, limit: str | None = None) -> BatteryEnvError:
    """Return the error for a file that is larger than `MAX_BYTES`, or than another `limit`."""
    limit = limit or f"the limit of {MAX_BYTES / 1e9:g} GB, once it is unpacked"
    return BatteryEnvError(
        f"{name} is larger than {limit}. Export fewer nodes, columns or years, or read one part "
        "at a time."
    )


def plain(text: object) -> str:
    """Return text from a file in one Unicode form, with single spaces and no control codes."""
    written = unicodedata.normalize("NFC", str(text))
    if not written.isprintable():
        written = "".join(c if c.isprintable() else " " for c in written)
    return " ".join(written.split())


@contextmanager
def opening(name: str, kind: str) -> Iterator[None]:
    """Report a library's failure as a damaged file. Damage surfaces as nearly any type of error."""
    try:
        yield
    except (BatteryEnvError, MemoryError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:  # the workbook reader's panics are no Exception
        raise BatteryEnvError(
            f"{name} is a damaged, cut-off or locked {kind} ({plain(error)[:200]}). "
            "Download or save it again."
        ) from error


def file_and_column(given: str | os.PathLike[str]) -> tuple[Path, str | None]:
    """Split FILE:COLUMN at the colon that follows a file's name. Either may hold other colons."""
    text = os.fspath(given)
    for colon in re.finditer("(?<=..):", text):  # not that of a drive, as in C:\load.csv
        if os.access(path := Path(text[: colon.start()]).expanduser(), os.F_OK):
            return path, text[colon.end() :].strip() or None
    return Path(text).expanduser(), None


def read_sources(paths: Sequence[Path]) -> Iterator[tuple[str, bytes]]:
    """Yield the name and the content of each table file."""
    try:
        files = [file for path in paths for file in _files_in(path.expanduser())]
        for file in files:  # before any is read, so that the last is refused at once too
            require_size(plain(file.name), file.stat().st_size)
        for file in files:
            yield from _unpacked(plain(file.name), file.read_bytes(), 0)
    except OSError as error:
        raise BatteryEnvError(f"{error.filename} cannot be read: {error.strerror}.") from error


def _files_in(path: Path) -> list[Path]:
    if path.is_file():
        return [path]
    if not path.is_dir():
        raise BatteryEnvError(f"There is no file or folder {str(path)!r}. Check its spelling.")
    tables = [path / name for name in _tables_among(each.name for each in path.iterdir())]
    files = sorted(filter(Path.is_file, tables))
    if not files:
        raise BatteryEnvError(
            f"The folder {path} has no file ending in {', '.join(SUFFIXES)} or .json."
        )
    return files


def _tables_among(names: Iterable[str]) -> list[str]:
    """Leave out documents, and the hidden and lock files of macOS and Excel."""
    shown = [name for name in names if not PurePosixPath(name).name.startswith((".", "~$"))]
    tables = [name for name in shown if name.lower().endswith(SUFFIXES)]
    return tables or list(filter(_ONLY_ALONE.search, shown))


def _unpacked(name: str, content: bytes, size: int) -> Generator[tuple[str, bytes], None, int]:
    """Open archives by their content. Nested ones share the limit, so return the `size` so far."""
    outermost = name.partition("/")[0]
    with opening(name, "archive"):
        if content.startswith(b"\x1f\x8b"):
            stream, unpacked = gzip.GzipFile(fileobj=io.BytesIO(content)), io.BytesIO()
            while chunk := stream.read(_CHUNK_BYTES):
                require_size(outermost, size := size + unpacked.write(chunk))
            return (yield from _unpacked(name, unpacked.getvalue(), size))
        if content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            archive = zipfile.ZipFile(io.BytesIO(content))
            size += sum(member.file_size for member in archive.infolist())
            require_size(outermost, size)
            if "xl/workbook.xml" not in archive.namelist():
                if not (members := sorted(_tables_among(archive.namelist()))):
                    raise BatteryEnvError(f"{name} holds no table. Export the report as CSV.")
                for member in members:
                    inner = f"{name}/{plain(member)}"
                    size = yield from _unpacked(inner, archive.read(member), size)
                return size
    yield name, content
    return size
