"""Running a student's notebook as Jupyter would, but without its shell commands."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from IPython.core.inputtransformer2 import TransformerManager
from IPython.core.interactiveshell import InteractiveShell
from IPython.utils.text import SList

# Later cells may need what these define or write. Many of the others start a program.
_MAGICS = ("time", "prun", "capture", "run", "writefile")
as_python = TransformerManager().transform_cell  # type: ignore[no-untyped-call]


class _Shell(InteractiveShell):
    def run_line_magic(self, magic_name: str, line: str, _stack_depth: int = 1) -> Any:
        if magic_name not in _MAGICS:
            return self.system(f"%{magic_name}")
        return super().run_line_magic(magic_name, line, _stack_depth + 1)

    def run_cell_magic(self, magic_name: str, line: str, cell: str) -> Any:
        if magic_name not in _MAGICS:
            return self.system(f"%%{magic_name}")
        return super().run_cell_magic(magic_name, line, cell)  # type: ignore[no-untyped-call]

    def system(self, cmd: str) -> None:
        print(f"Not run: {cmd}")

    def getoutput(self, cmd: str, split: bool = True, depth: int = 0) -> SList:
        self.system(cmd)
        return SList()


def run_cells(cells: Sequence[str], scratch: Path) -> tuple[dict[str, Any], str]:
    """Return the names that the cells define, and what those that failed raised."""
    sys.path.insert(0, str(Path.cwd()))
    shell: Any = _Shell.instance(ipython_dir=str(scratch), colors="nocolor", display_page=True)
    results: list[Any] = []
    shell.events.register("post_run_cell", results.append)  # also of the cell inside a %%capture
    failed = []
    for number, cell in enumerate(cells, 1):
        results.clear()
        shell.run_cell(cell)
        for error in filter(
            None, (each.error_before_exec or each.error_in_exec for each in results)
        ):
            failed.append(f"code cell {number} raised {type(error).__name__}: {error}")
    return shell.user_ns, "; ".join(failed)
