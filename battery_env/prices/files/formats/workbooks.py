"""Tables from workbooks."""

import io
from collections.abc import Iterator
from dataclasses import replace

from python_calamine import CalamineError, CalamineWorkbook

from battery_env.prices.files.cells.table import NoTableError, Table, as_cells, pick, spelled
from battery_env.prices.files.formats.header import SEARCHED_ROWS, FindHeader
from battery_env.prices.files.sources.archives import opening, plain
from battery_env.prices.files.sources.limits import require_size, too_large

_CELL_BYTES = 40


def read_workbook(
    name: str, content: bytes, node: str | None, find_header: FindHeader
) -> Iterator[Table | NoTableError]:
    """Yield the table of each sheet that `node` names, or of all; or the reason why it has none."""
    with opening(name, "workbook"):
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
            rows = sheet.to_python(skip_empty_area=False)
            title = titles[place] if len(titles) > 1 else None
            label = name if title is None else f"{name}, sheet {title}"
            if head := find_header([[*map(spelled, row)] for row in rows[:SEARCHED_ROWS]]):
                body = rows[head.first_row :]
                columns = [as_cells([row[n] for row in body]) for n in range(len(rows[0]))]
                yield replace(head.table(label, columns, head.first_row), sheet=title)
            elif rows:
                yield NoTableError(label)
