"""From paths to the bytes of each table file, through folders and archives."""

import gzip
import io
import lzma
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path, PurePosixPath

from battery_env.errors import BatteryEnvError
from battery_env.prices.files.sources.limits import require_files, require_room, require_size

SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".parquet", ".zip", ".gz")
# JSON is often a note beside the tables, so it counts only alone. So do OMIE's numbered versions.
_ONLY_ALONE = re.compile(r"(?i)\.(jsonl?|ndjson)$|_\d{8}\.\d$")
_MAX_NESTING = 3
_CHUNK_BYTES = 2**22
_ZIP_ENTRY = b"PK\x01\x02"
ARCHIVE_ERRORS = (
    OSError,
    EOFError,
    RuntimeError,
    ValueError,
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
)


def plain(text: object) -> str:
    """Return text from a file in one Unicode form, with single spaces and no control codes."""
    written = unicodedata.normalize("NFC", str(text))
    if not written.isprintable():
        written = "".join(c if c.isprintable() else " " for c in written)
    return " ".join(written.split())


def damaged(name: str, kind: str, cause: object) -> BatteryEnvError:
    """Return the error for a file that its reader cannot open."""
    return BatteryEnvError(
        f"{name} is a damaged, cut-off or locked {kind} ({plain(cause)[:200]}). Save it again."
    )


def read_sources(paths: Sequence[Path]) -> Iterator[tuple[str, bytes, float]]:
    """Yield each file's name and content, and the share of all bytes that it and earlier ones hold.

    Unpacking is quick beside parsing, so a first pass lets even the last file be refused early.
    """
    sizes, only = [], []
    for file in _unpacked(paths):
        sizes.append(len(file[1]) + 1)
        only = [file] if len(sizes) == 1 else []
        del file
    done, total = 0, sum(sizes)
    for name, content in only or _unpacked(paths):
        done += len(content) + 1
        yield name, content, done / total


def _unpacked(paths: Sequence[Path]) -> Iterator[tuple[str, bytes]]:
    for path in paths:
        try:
            for file in _files_in(path.expanduser()):
                name, size = plain(file.name), file.stat().st_size
                require_size(name, size)
                require_room(name, 2 * size)  # its table takes no less again
                yield from _Unpacker(name).unpack(name, file.read_bytes())
        except OSError as error:
            raise BatteryEnvError(f"{path} cannot be read: {error.strerror}.") from error


def _files_in(path: Path) -> list[Path]:
    if path.is_file():
        return [path]
    if not path.is_dir():
        raise BatteryEnvError(
            f"There is no file or folder {str(path)!r}. Prices are pjm, synthetic, or a path."
        )
    tables = [path / name for name in _tables_among(each.name for each in path.iterdir())]
    require_files(f"The folder {path}", len(tables))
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


class _Unpacker:
    """Opens archives by their content, not their name, on one allowance of bytes and files."""

    def __init__(self, name: str) -> None:
        self._name, self._bytes, self._files = name, 0, 0

    def unpack(self, name: str, content: bytes, depth: int = 0) -> Iterator[tuple[str, bytes]]:
        if depth > _MAX_NESTING:
            raise BatteryEnvError(f"{self._name} holds archives within archives. Unpack it first.")
        try:
            if content.startswith(b"\x1f\x8b"):
                yield from self.unpack(name, self._gunzip(content), depth + 1)
            elif content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
                yield from self._unzip(name, content, depth)
            else:
                yield name, content
        except BatteryEnvError:
            raise
        except ARCHIVE_ERRORS as error:
            raise BatteryEnvError(
                f"{name} is a damaged, cut-off or locked archive ({error}). Download it again."
            ) from error

    def _unzip(self, name: str, content: bytes, depth: int) -> Iterator[tuple[str, bytes]]:
        # Opening an archive lists it, which is slow for millions of entries.
        require_files(self._name, content.count(_ZIP_ENTRY))
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            # zipfile never returns more than a member's declared size, so the sizes can be trusted.
            self._spend(sum(member.file_size for member in archive.infolist()))
            if "xl/workbook.xml" in archive.namelist():
                yield name, content
                return
            members = sorted(_tables_among(archive.namelist()))
            if not members:
                raise BatteryEnvError(f"{name} holds no table. Export the report as CSV.")
            self._files += len(members)
            require_files(self._name, self._files)
            for member in members:
                label, size = f"{name}/{plain(member)}", archive.getinfo(member).file_size
                require_room(label, 2 * size)
                with archive.open(member) as stream:
                    yield from self.unpack(label, stream.read(size + 1), depth + 1)

    def _gunzip(self, content: bytes) -> bytes:
        unpacked = io.BytesIO()
        with gzip.GzipFile(fileobj=io.BytesIO(content)) as stream:
            while chunk := stream.read(_CHUNK_BYTES):
                self._spend(unpacked.write(chunk))
                require_room(self._name, 2 * unpacked.tell())  # to grow, and for its table
        return unpacked.getvalue()

    def _spend(self, size: int) -> None:
        self._bytes += size
        require_size(self._name, self._bytes)
