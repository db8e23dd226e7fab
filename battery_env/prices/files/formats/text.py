"""Tables from delimited text: the encoding, the separator, and rows of uneven length."""

import codecs
import csv
import io
import itertools
import re
import statistics
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from battery_env.errors import BatteryEnvError
from battery_env.prices.files.cells.table import Cells, NoTableError, Table, as_text, matching
from battery_env.prices.files.formats.header import SEARCHED_ROWS, Header, find_header
from battery_env.prices.files.sources.limits import require_columns, require_room
from battery_env.prices.intervals import pass_over

UNREADABLE = "it has no rows, an overlong line, or a quote that is never closed"
_BLOCK_BYTES, _SAMPLE_BYTES = 2**20, 2**16
_ASCII = re.compile(rb"[\x00-\x7f]")
# Western words seldom have three accents in a row, or one of these signs after a letter.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[a-zA-Z][\x81\x8d\x8f\x90\x9d\x9f\xb3\xb9\xbf]")
_CODE_PAGES = (
    "cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949", "big5", "euc_jis_2004", "cp1253",
    "cp1254", "cp1255", "cp1256", "cp1257", "cp874", "koi8_r",
)  # fmt: skip
_USUAL_WORDS = re.compile(
    "(?i)価格|プライス|円|日時|[电電][价價]|价格|日期|[时時][间間刻]|가격|일시|원/|цена|ціна|дата|время"
    "|τιμή|ώρα|zł|kč|fiyatı|מחיר|سعر|ราคา"  # noqa: RUF001
)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OLD_CODE_PAGE = "battery_env.cp1252"
_SEPARATORS = ("\t", ";", "|", ",")  # the comma comes last: in the others it may be a decimal mark
_SEARCHED_BYTES = 2**20
_CELL_BYTES, _UNEVEN_ROW_BYTES, _UNEVEN_CELL_BYTES = 9, 400, 100
_JSON_FURTHER_ON = re.compile(rb'\{\s*"[^"]*"\s*:')
_ONE_FIELD = re.compile(rb'"((?:[^"]|"")*+)"[;,\t]*\s*')
_ROW_IN_A_FIELD = re.compile(rb"\d[^,;\t|]*[,;\t|].*\d")


def _in_old_code_page(error: Any) -> tuple[str, int]:
    """Read bytes that are no UTF-8. Code pages agree on digits, so at worst a name is misspelt."""
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error(_OLD_CODE_PAGE, _in_old_code_page)


def as_utf8(name: str, content: bytes, detect: bool = True) -> bytes:
    """Return the text in UTF-8. Without `detect`, an old code page is taken to be Western."""
    encoding = next((marked for mark, marked in _MARKS if content.startswith(mark)), None)
    for zeros, unmarked in ((content[1:200:2], "utf-16-le"), (content[:200:2], "utf-16-be")):
        if encoding is None and zeros.count(0) > 0.9 * len(zeros):
            encoding = unmarked
    if encoding is not None or not content.isascii():
        encoding = encoding or (_detected(content[:_SAMPLE_BYTES]) if detect else None)
        recoded = io.BytesIO()
        for text in _decoded(name, content, encoding):
            recoded.write(text.encode())
            require_room(name, recoded.tell())
        content = recoded.getvalue()
    return content.rstrip(b"\x1a\x00")


def _decoded(name: str, content: bytes, encoding: str | None) -> Iterator[str]:
    """Yield the text in blocks, since as one string it could take four times the room."""
    if encoding is not None:
        blocks = (content[at : at + _BLOCK_BYTES] for at in range(0, len(content), _BLOCK_BYTES))
        yield from codecs.iterdecode(blocks, encoding, errors="replace")
        return
    start = 0
    while start < len(content):
        farthest = start + 2 * _BLOCK_BYTES
        border = _ASCII.search(content, start + _BLOCK_BYTES, farthest)  # to cut no character
        if border is None and farthest < len(content):
            raise NoTableError(name, UNREADABLE)
        end = border.start() if border else len(content)
        block = content[start:end].replace(codecs.BOM_UTF8, b"")  # joined files have several
        if block.decode(errors="ignore").isascii():  # no UTF-8 in it: spare the slow handler
            yield block.decode("cp1252", errors="replace")
        else:
            yield block.decode(errors=_OLD_CODE_PAGE)
        start = end


def _detected(sample: bytes) -> str | None:
    """Return the code page of text that is neither UTF-8 nor Western, or else None."""
    if not _NOT_WESTERN.search(sample):
        return None
    read = sample.decode(errors="replace")
    wrong = read.count("\ufffd")
    if 2 * wrong <= len(read) - len(read.encode("ascii", errors="ignore")):
        return None  # mostly UTF-8
    import charset_normalizer

    # Digits say nothing of the language, and would drown the few words.
    cells = re.split(rb"[,;\t\r\n]", sample)[:-1]
    words = b" ".join(dict.fromkeys(cell for cell in cells if not cell.isascii()))[:4_000]
    guesses = charset_normalizer.from_bytes(words, cp_isolation=list(_CODE_PAGES))
    # A header is too short to judge by its letters alone, so its usual words count first.
    ranked = [
        (-len(_USUAL_WORDS.findall(str(guess))), guess.chaos, _CODE_PAGES.index(page), page)
        for guess in guesses
        for page in set(guess.could_be_from_charset) & set(_CODE_PAGES)
    ]
    page = min(ranked)[-1] if ranked else None
    return None if page == "cp1252" else page


def read_text(name: str, content: bytes) -> Table:
    """Return the table in a CSV or TSV file."""
    start = as_utf8(name, content[: 4 * _SEARCHED_BYTES])  # a character is up to four bytes
    whole = start if len(content) <= 4 * _SEARCHED_BYTES else None
    if _is_one_field(start[: 2**14].splitlines()[:SEARCHED_ROWS]):
        start = whole = _unquoted(name, whole or as_utf8(name, content))
    lines = start[:_SEARCHED_BYTES].splitlines(keepends=True)
    if not any(line.strip() for line in lines):
        raise NoTableError(name, "it is empty")
    if lines[0].lstrip().lower().startswith((b"<!doctype", b"<html", b"<?xml")):
        raise NoTableError(name, "it is a web page or XML, and not the portal's CSV")
    refusal = NoTableError(name)
    if _JSON_FURTHER_ON.search(start[:2_000]):
        refusal = NoTableError(name, "it has other text before its JSON, which must be removed")
    for separator in _SEPARATORS:
        if separator != "," and separator.encode() not in start[:_SEARCHED_BYTES]:
            continue
        reader = csv.reader((line.decode(errors="ignore") for line in lines), delimiter=separator)
        rows, line_after = [], [0]
        try:
            for row in itertools.islice(reader, SEARCHED_ROWS):
                rows.append(row)
                line_after.append(reader.line_num)
        except csv.Error:
            refusal = NoTableError(name, UNREADABLE) if separator == "," else refusal
            continue
        require_columns(name, max(map(len, rows), default=0))
        if head := find_header(rows):
            skipped = line_after[head.first_row]
            body = memoryview(whole or as_utf8(name, content))[sum(map(len, lines[:skipped])) :]
            widths = [len(row) for row in rows[head.first_row :] if len(row) > 1]
            width = statistics.mode(widths or [len(head.names)])
            return _read_body(name, head, body, separator, width, skipped)
    raise refusal


def _is_one_field(lines: list[bytes]) -> bool:
    """Tell whether a spreadsheet that expected another separator saved each line as one cell."""
    fields = [_ONE_FIELD.fullmatch(line) for line in lines if line.strip()]
    return sum(bool(each and _ROW_IN_A_FIELD.search(each[1])) for each in fields) > len(fields) / 2


def _unquoted(name: str, content: bytes) -> bytes:
    require_room(name, 3 * len(content))
    text = io.BytesIO()
    for line in re.finditer(rb"[^\r\n]*(?:\r\n?|\n|$)", content):
        field = _ONE_FIELD.fullmatch(line[0])
        text.write(field[1].replace(b'""', b'"') + b"\n" if field else line[0])
    return text.getvalue()


def _count_lines(body: memoryview) -> int:
    codes = np.frombuffer(body, np.uint8)
    blocks = [codes[at : at + _BLOCK_BYTES] for at in range(0, len(codes), _BLOCK_BYTES)]
    return 1 + sum(int(max(np.count_nonzero(b == end) for end in b"\n\r")) for b in blocks)


def _read_body(
    name: str, head: Header, body: memoryview, separator: str, width: int, skipped: int
) -> Table:
    """Let Arrow read the rows of the usual `width`, and put the others back among them."""
    count = _count_lines(body)
    require_room(name, 1.1 * len(body) + count * (width + 1) * _CELL_BYTES)
    uneven: dict[int, str] = {}
    uneven_bytes = 0
    refusals: list[BatteryEnvError] = []

    def set_aside(row: Any) -> str:
        nonlocal uneven_bytes
        uneven[row.number - 1] = row.text
        cells = max(row.actual_columns, width)
        uneven_bytes += _UNEVEN_ROW_BYTES + 3 * len(row.text) + cells * _UNEVEN_CELL_BYTES
        try:
            # Such rows are slow, so judge the rest of the file by those so far.
            if len(uneven) % 2**16 == 0:
                require_room(name, uneven_bytes * count / row.number)
        except BatteryEnvError as error:  # Arrow would print it and go on
            refusals.append(error)
        return "error" if refusals else "skip"

    names = [str(place) for place in range(width)]
    block = max(_BLOCK_BYTES, 2**12 * width)  # each column of each block has its overhead
    try:
        even = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(body)),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=block),
            pyarrow.csv.ParseOptions(
                delimiter=separator,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
        require_room(name, uneven_bytes)
        extra = [
            next(csv.reader(io.StringIO(text), delimiter=separator), []) for text in uneven.values()
        ]
    except MemoryError:  # Arrow's is an ArrowException too
        raise
    except (pa.ArrowException, csv.Error) as error:
        raise (refusals[0] if refusals else NoTableError(name, UNREADABLE)) from error

    places = np.fromiter(uneven, dtype=np.int64)
    if len(extra) == 1 and places[0] == len(even) and bytes(body[-1:]) not in b"\r\n":
        # The download broke off here, perhaps in the middle of a price.
        extra, places = ([], places[:0]) if len(extra[0]) < width else (extra, places)
    columns: list[Cells] = list(even.columns)
    if extra:
        require_room(name, 1.5 * even.nbytes + 6 * count * _CELL_BYTES)
        columns = _merged(columns, extra, places)
    lines = skipped + 1 + np.arange(len(columns[0]))
    table = Table(name, head.names_for(len(columns)), columns, lines, head.preamble, separator)
    return _without_overflow(table, len(head.names) or width)


def _merged(columns: list[Cells], extra: list[list[str]], places: Any) -> list[Cells]:
    even = len(columns[0])
    is_extra = np.isin(np.arange(even + len(extra)), places)
    order = np.where(is_extra, even + np.cumsum(is_extra), np.cumsum(~is_extra)) - 1
    # One column past the usual width is enough to show that a row overflows.
    rows = [[*row[: len(columns)], "".join(row[len(columns) :])] for row in extra]
    merged = []
    for place, column in enumerate(
        [*columns, pa.chunked_array([pa.nulls(even, pa.large_string())])]
    ):
        added = pa.array(
            [row[place] if place < len(row) else "" for row in rows], pa.large_string()
        )
        merged.append(pa.chunked_array([*column.chunks, added]).take(order))
    return merged


def _without_overflow(table: Table, width: int) -> Table:
    """Drop a row of data with more cells than names: its price may have been cut in two."""
    overflows = np.zeros(len(table.lines), dtype=bool)
    for column in table.columns[width:]:
        overflows |= matching(as_text(column), r"^\d")
    if overflows.any():
        error = BatteryEnvError(
            f"{table.name}, line {table.lines[overflows.argmax()]} has more cells than the "
            "header has names. If its numbers have commas, quote them or use semicolons."
        )
        pass_over(overflows, error)
    return table.take(~overflows)
