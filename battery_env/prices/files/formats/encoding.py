"""From text in any encoding to UTF-8."""

import codecs
import io
import re
from collections.abc import Iterator
from typing import Any

from battery_env.prices.files.cells.table import NoTableError
from battery_env.prices.files.sources.limits import require_room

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
