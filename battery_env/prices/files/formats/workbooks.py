"""Tables from workbooks, which a process of its own reads.

A small workbook can be vast in memory: a sheet is read as a full rectangle, with a copy of a shared
text in each cell that uses it. And when memory runs out, the reader aborts its process.
"""

import io
import os
import pickle
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import pyarrow as pa

from battery_env.prices.files.cells.table import NoTableError, Table, pick, spelled
from battery_env.prices.files.formats import workbook_worker
from battery_env.prices.files.formats.header import SEARCHED_ROWS, find_header
from battery_env.prices.files.sources import limits
from battery_env.prices.files.sources.archives import ARCHIVE_ERRORS, damaged, plain

Sheets = dict[str, list[list[Any]]]
_BYTES_PER_CELL = 80
_OUT_OF_MEMORY = ("memory allocation", "MemoryError", "limit exceeded")
_WORKERS_SHARE = 0.6  # of the free memory: its rows are then made again here, and into columns
_WATCH_SECONDS = 0.02


def read_workbook(name: str, content: bytes, node: str | None) -> Iterator[Table | NoTableError]:
    """Yield each sheet's table, or the reason why it holds none."""
    limits.require_room(name, _count_cells(content) * _BYTES_PER_CELL / _WORKERS_SHARE)
    sheets = read_sheets(name, content)
    several = len(sheets) > 1
    titles = list(sheets)
    picked = pick([*map(plain, titles)], node) if node and several else []
    for title in [titles[place] for place in picked] or titles:
        try:
            if sheets[title]:
                label = f"{name}, sheet {plain(title)}" if several else name
                table = _from_sheet(label, sheets.pop(title))
                yield replace(table, sheet=plain(title)) if several else table
        except NoTableError as error:
            yield error


def _count_cells(content: bytes) -> int:
    """Count roughly the filled cells of an xlsx file, in a tenth of the time of reading them."""
    cells = 0
    # What is damaged, or another kind of workbook, is for the reader to judge.
    with suppress(*ARCHIVE_ERRORS), zipfile.ZipFile(io.BytesIO(content)) as archive:
        for sheet in (part for part in archive.namelist() if "/worksheets/" in part):
            with archive.open(sheet) as xml:
                while block := xml.read(2**20):
                    cells += block.count(b"</c>")
    return cells


def read_sheets(name: str, content: bytes) -> Sheets:
    """Read in another process. In a program that embeds Python, there may be none to start."""
    version = "python{}.{}".format(*sys.version_info)
    homes = [Path(sys.base_exec_prefix, "bin", version), Path(sys.base_exec_prefix, "python.exe")]
    for python in [] if hasattr(sys, "frozen") else [Path(sys.executable or ""), *homes]:
        usable = python.name.lower().startswith("python") and os.access(python, os.X_OK)
        if usable and (sheets := _read_apart(name, content, python)) is not None:
            return sheets
    try:
        return workbook_worker.read_sheets(content)
    except (KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:  # the reader's panics are no Exception
        raise damaged(name, "workbook", error) from None


def _read_apart(name: str, content: bytes, python: Path) -> Sheets | None:
    """Return None if `python` does not run the worker."""
    allowance = min(_WORKERS_SHARE * limits.free_bytes(), 2 * limits.MAX_BYTES)
    # Files, since a pipe that is full would block one side while the other watches.
    with (
        tempfile.TemporaryFile() as book,
        tempfile.TemporaryFile() as rows,
        tempfile.TemporaryFile() as errors,
    ):
        book.write(content)
        book.seek(0)
        command = [str(python), "-S", "-P", workbook_worker.__file__]
        paths = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, map(str, sys.path)))}
        with subprocess.Popen(command, stdin=book, stdout=rows, stderr=errors, env=paths) as worker:
            try:
                fitted = _stays_within(worker, allowance)
            finally:
                worker.kill()
        errors.seek(0)
        said = errors.read().decode(errors="replace").strip()
        if not fitted or any(sign in said for sign in _OUT_OF_MEMORY):
            raise limits.out_of_memory(name, f"over {allowance / 1e9:.2f} GB for its cells")
        if workbook_worker.STARTED not in said:
            return None
        if worker.returncode:
            cause = said.partition(workbook_worker.STARTED)[2].rpartition("\n")[2]
            raise damaged(name, "workbook", cause or "its reader stopped")
        rows.seek(0)
        sheets: Sheets = pickle.load(rows)
        return sheets


def _stays_within(worker: "subprocess.Popen[bytes]", allowance: float) -> bool:
    """Wait for the worker to end, but no longer than it keeps to its allowance of memory."""
    while True:
        with suppress(subprocess.TimeoutExpired):
            worker.wait(_WATCH_SECONDS)
            return True
        with suppress(psutil.Error):  # it has just ended
            process = psutil.Process(worker.pid)
            # On Windows, a venv's Python is a launcher with the real one as its child.
            family = [process, *process.children()] if sys.platform == "win32" else [process]
            if sum(each.memory_info().rss for each in family) > allowance:
                for each in family:
                    each.kill()
                return False


def _from_sheet(name: str, rows: list[list[Any]]) -> Table:
    head = find_header([[spelled(cell) for cell in row] for row in rows[:SEARCHED_ROWS]])
    if head is None:
        raise NoTableError(name)
    body = rows[head.first_row :]
    columns = []
    for place in range(len(rows[0])):
        cells = [row[place] for row in body]
        if all(type(cell) in (int, float) or cell == "" for cell in cells):
            columns.append(pa.array([None if c == "" else float(c) for c in cells], pa.float64()))
        else:
            columns.append(pa.array([spelled(cell) for cell in cells], pa.large_string()))
    lines = head.first_row + 1 + np.arange(len(body))
    return Table(name, head.names_for(len(columns)), columns, lines, head.preamble)
