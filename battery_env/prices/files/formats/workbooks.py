"""Tables from workbooks."""

import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook

from battery_env.prices.files.cells.table import NoTableError, Table, as_cells, pick, spelled
from battery_env.prices.files.formats.header import SEARCHED_ROWS, find_header
from battery_env.prices.files.sources.archives import opening, plain, read_member
from battery_env.prices.files.sources.limits import require_size, too_large

_CELL_BYTES = 40


def read_workbook(name: str, content: bytes, node: str | None) -> Iterator[Table | NoTableError]:
    """Yield each sheet's table, or the reason why it holds none."""
    for title, rows in read_sheets(name, content, node):
        label = name if title is None else f"{name}, sheet {title}"
        if head := find_header([[spelled(cell) for cell in row] for row in rows[:SEARCHED_ROWS]]):
            body = rows[head.first_row :]
            columns = [as_cells([row[place] for row in body]) for place in range(len(rows[0]))]
            yield replace(head.table(label, columns, head.first_row), sheet=title)
        elif rows:
            yield NoTableError(label)


def read_sheets(
    name: str, content: bytes, node: str | None = None
) -> Iterator[tuple[str | None, list[list[Any]]]]:
    """Yield the title and rows of the sheets that `node` names, or of all. An only one has None."""
    with opening(name, "workbook"):
        require_size(name, _shared_text_bytes(content) if content.startswith(b"PK") else 0)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        titles = [plain(title) for title in book.sheet_names]
        for place in (node and pick(titles, node)) or range(len(titles)):
            try:
                sheet = book.get_sheet_by_index(place, load_merged_cells=False)
            except CalamineError as error:
                raise too_large(name) if "limit exceeded" in str(error) else error from None
            # A sheet is read as the full rectangle from A1 to its farthest cell.
            last_row, last_column = sheet.end or (0, 0)
            require_size(name, (last_row + 1) * (last_column + 1) * _CELL_BYTES)
            yield titles[place] if len(titles) > 1 else None, sheet.to_python(skip_empty_area=False)


def _shared_text_bytes(content: bytes) -> int:
    """Return the size of an xlsx file's texts. Each is stored once, and copied to every use."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    if "xl/sharedStrings.xml" not in archive.namelist():
        return 0
    sizes = [len(text) for text in read_member(archive, "xl/sharedStrings.xml").split(b"</si>")]
    sheets = (read_member(archive, part) for part in archive.namelist() if "/worksheets/" in part)
    return sum(sizes[int(n)] for xml in sheets for n in re.findall(rb't="s"[^>]*><v>(\d+)', xml))
