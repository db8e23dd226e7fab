"""From paths to the bytes of each table file, through folders and archives."""

import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path, PurePosixPath

from battery_env.errors import BatteryEnvError

MAX_BYTES = 2 * 10**9
"""For each file or archive, after decompression."""

SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".parquet", ".zip", ".gz")
_MAX_NESTING = 3
_ARCHIVE_ERRORS = (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)


def plain(text: object) -> str:
    """Return text from a file without control characters, and with single spaces."""
    return " ".join("".join(c if c.isprintable() else " " for c in str(text)).split())


def too_large(name: str) -> BatteryEnvError:
    """Return the error for a file past the limit."""
    return BatteryEnvError(
        f"{name} is larger than the limit of {MAX_BYTES / 1e9:g} GB after decompression. "
        "Export fewer nodes, or split it by month and give the folder."
    )


def read_sources(paths: Sequence[Path]) -> Iterator[tuple[str, bytes]]:
    """Yield the name and content of each file, one at a time."""
    for path in paths:
        try:
            for file in _files_in(path.expanduser()):
                name = plain(file.name)
                if file.stat().st_size > MAX_BYTES:
                    raise too_large(name)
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
    files = sorted(each for each in path.iterdir() if each.is_file() and _is_table(each.name))
    if not files:
        raise BatteryEnvError(f"The folder {path} has no file ending in {', '.join(SUFFIXES)}.")
    return files


def _is_table(name: str) -> bool:
    """Leave out documents, and the hidden and lock files of macOS and Excel."""
    last = PurePosixPath(name).name
    return last.lower().endswith(SUFFIXES) and not last.startswith((".", "~$"))


class _Unpacker:
    """Opens archives by their content, not their name, on one allowance of bytes."""

    def __init__(self, name: str) -> None:
        self._name, self._left = name, MAX_BYTES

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
        except (*_ARCHIVE_ERRORS, ValueError) as error:
            raise BatteryEnvError(
                f"{name} is a damaged, cut-off or locked archive ({error}). Download it again."
            ) from error

    def _unzip(self, name: str, content: bytes, depth: int) -> Iterator[tuple[str, bytes]]:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            # zipfile never reads past a member's declared size, so the sizes can be trusted.
            self._spend(sum(member.file_size for member in archive.infolist()))
            if "xl/workbook.xml" in archive.namelist():
                yield name, content
                return
            members = sorted(filter(_is_table, archive.namelist()))
            if not members:
                raise BatteryEnvError(f"{name} holds no table. Export the report as CSV.")
            for member in members:
                yield from self.unpack(f"{name}/{plain(member)}", archive.read(member), depth + 1)

    def _gunzip(self, content: bytes) -> bytes:
        # Counting first keeps a file that is past the limit out of memory.
        with gzip.GzipFile(fileobj=io.BytesIO(content)) as stream:
            while chunk := stream.read(2**22):
                self._spend(len(chunk))
        return gzip.decompress(content)

    def _spend(self, size: int) -> None:
        self._left -= size
        if self._left < 0:
            raise too_large(self._name)
