"""Telling a file's format by its content."""

from collections.abc import Iterator

from battery_env.prices.files.cells.table import NoTableError, Table
from battery_env.prices.files.formats.frames import read_parquet
from battery_env.prices.files.formats.records import is_json, read_json
from battery_env.prices.files.formats.text import read_text
from battery_env.prices.files.formats.workbooks import read_workbook


def read_tables(name: str, content: bytes, node: str | None) -> Iterator[Table | NoTableError]:
    """Yield the file's table, or one for each sheet. What holds none yields the reason.

    If `node` names some of the sheets, the others are not read.
    """
    try:
        if content.startswith(b"PAR1"):
            yield read_parquet(name, content)
        elif content.startswith((b"PK", b"\xd0\xcf\x11\xe0")):
            yield from read_workbook(name, content, node)
        elif is_json(name, content):
            yield from read_json(name, content, node)
        else:
            yield read_text(name, content)
    except NoTableError as error:
        yield error
