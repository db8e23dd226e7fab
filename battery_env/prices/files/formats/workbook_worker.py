"""A program that turns the workbook on its input into pickled rows, for `workbooks`.

It imports nothing of the package, so that it starts in a hundredth of a second.
"""

import io
import pickle
import sys

from python_calamine import CalamineWorkbook


def main() -> None:
    """Write each sheet's title and rows, or exit with the reason why they cannot be read."""
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
        sheets = {
            title: book.get_sheet_by_name(title).to_python(skip_empty_area=False)
            for title in book.sheet_names
        }
        pickler = pickle.Pickler(sys.stdout.buffer)
        pickler.fast = True  # no cell refers to another, so none need be remembered
        pickler.dump(sheets)
    except BaseException as error:  # the reader's panics are no Exception
        sys.exit(" ".join(str(error).split()) or type(error).__name__)


if __name__ == "__main__":
    main()
