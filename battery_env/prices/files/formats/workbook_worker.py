"""A program that turns the workbook on its input into pickled rows, for `workbooks`.

It imports nothing of the package, so that it starts in a hundredth of a second.
"""

import io
import pickle
import sys
import warnings
from typing import Any

from python_calamine import CalamineWorkbook

STARTED = "The workbook reader has started."


def read_sheets(content: bytes) -> dict[str, list[list[Any]]]:
    """Return each sheet's rows by its title."""
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    with warnings.catch_warnings():
        # We use no merged ranges, so either default will do, and old readers lack the argument.
        warnings.filterwarnings("ignore", ".*load_merged_cells", DeprecationWarning)
        return {
            title: book.get_sheet_by_name(title).to_python(skip_empty_area=False)
            for title in book.sheet_names
        }


def main() -> None:
    """Write the sheets, or exit with the reason why they cannot be read."""
    print(STARTED, file=sys.stderr, flush=True)
    try:
        pickler = pickle.Pickler(sys.stdout.buffer)
        pickler.fast = True  # no cell refers to another, so none need be remembered
        pickler.dump(read_sheets(sys.stdin.buffer.read()))
    except BaseException as error:  # the reader's panics are no Exception
        sys.exit(" ".join(str(error).split()) or type(error).__name__)


if __name__ == "__main__":
    main()
