"""Tables from JSON: lists of records or of rows, and objects of columns, at any depth."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from battery_env.prices.files.cells.dates import looks_like_date
from battery_env.prices.files.cells.table import NoTableError, Table, as_cells, pick, spelled
from battery_env.prices.files.sources import CELL_BYTES, opening, plain, require_size

JSON_START = re.compile(rb'\s*(\{\s*["}]|\[\s*[\[\]{"])')
_NAMES = ("name", "title", "id")
Columns = dict[str, list[Any]]
Found = tuple[str, list[str], Columns]
"""A title, the texts that stand around the table, and its columns."""


def read_json(name: str, text: bytes, node: str | None) -> Iterator[Table]:
    """Yield each table. Like a workbook's sheets, several may follow each other or be nodes."""
    with opening(name, "JSON file"):
        found = list(_tables(name, _parsed(text.decode()), "", []))
    if not found:
        raise NoTableError(name, "its JSON holds no records with a time")
    # A short list of another shape is a summary, such as the means of peak hours.
    rows = [len(next(iter(columns.values()))) for _, _, columns in found]
    usual = found[np.argmax(rows)][2].keys()
    found = [each for n, each in enumerate(found) if rows[n] >= 23 or each[2].keys() == usual]
    picked = pick([title for title, _, _ in found], node) if node and len(found) > 1 else []
    for place in picked or range(len(found)):
        title, around, columns = found[place]
        cells = [as_cells(values) for values in columns.values()]
        header = ["" if label.isdecimal() and "0" in columns else plain(label) for label in columns]
        label = f"{name}, list {title}" if len(found) > 1 else name
        lines = np.arange(len(cells[0])) + 1
        yield Table(label, header, cells, lines, around, sheet=title if len(found) > 1 else None)


def _parsed(text: str) -> Any:
    """Read one document, or one on each line."""
    decoder, documents, at = json.JSONDecoder(), [], 0
    filled = re.compile(r"\S")
    while start := filled.search(text, at):
        document, at = decoder.raw_decode(text, start.start())
        documents.append(document)
    return documents[0] if len(documents) == 1 else documents


def _tables(name: str, value: Any, title: str, around: list[str]) -> Iterator[Found]:
    if isinstance(value, dict):
        texts = {key: plain(item[:200]) for key, item in value.items() if isinstance(item, str)}
        title = next((texts[key] for key in _NAMES if key in texts), title)
        dates = [plain(key[:200]) for key in texts if _is_time(texts[key])]  # which may name a zone
        around = [*list(texts.values())[:20], *dates[:5], *around[:80]]
    if not isinstance(value, dict | list) or not value:
        return
    columns = _from_object(name, value) if isinstance(value, dict) else _from_list(name, value)
    if any(_is_time(each) for values in columns.values() for each in values[:3]):
        yield title, around, columns
    elif isinstance(value, dict):
        for key, item in value.items():
            named = any(each in value for each in _NAMES)
            yield from _tables(name, item, title if named else plain(key), around)
    else:
        for item in value:
            yield from _tables(name, item, title, around)


def _from_list(name: str, rows: list[Any]) -> Columns:
    if isinstance(rows[0], str):
        return {"0": rows}
    if all(isinstance(row, list) for row in rows):
        rows = [dict(enumerate(row)) for row in rows]
    if not isinstance(rows[0], dict) or any(map(_holds_records, rows[0].values())):
        return {}
    return _from_records(name, [row if isinstance(row, dict) else {} for row in rows])


def _from_records(name: str, rows: list[dict[Any, Any]], prefix: str = "") -> Columns:
    keys = dict.fromkeys(key for row in rows for key in row)
    columns: Columns = {}
    require_size(name, len(rows) * len(keys) * CELL_BYTES)
    for key in keys:
        values = [row.get(key) for row in rows]
        if isinstance(next((each for each in values if each is not None), None), dict):
            inner = [each if isinstance(each, dict) else {} for each in values]
            columns |= _from_records(name, inner, f"{prefix}{key} ")
        else:
            columns[f"{prefix}{key}"] = values
    return columns


def _from_object(name: str, value: dict[str, Any]) -> Columns:
    """Read parallel lists, names beside rows, or what pandas writes: cells under their index."""
    items, names = list(value.values()), value.get("columns")
    if isinstance(names, list) and isinstance(rows := value.get("data"), list) and rows:
        index = value.get("index")
        columns = dict(zip(map(str, names), _from_list(name, rows).values(), strict=False))
        dated = isinstance(index, list) and len(index) == len(rows) and _is_time(index[0])
        return {"time": value["index"]} | columns if dated else columns
    if _is_time(next(iter(value))) and not isinstance(items[0], list):
        rows = [item if isinstance(item, dict) else {"price": item} for item in items]
        return {"time": list(value)} | _from_records(name, rows)
    if all(isinstance(item, dict) and item and item.keys() == items[0].keys() for item in items):
        first = next(iter(items[0]))
        if first.isdecimal() or _is_time(first):
            columns = {key: [item[row] for row in items[0]] for key, item in value.items()}
            return {"time": list(items[0])} | columns if _is_time(first) else columns
    lists = {key: item for key, item in value.items() if isinstance(item, list) and item}
    lists = {key: item for key, item in lists.items() if not _holds_records(item)}
    longest = max(map(len, lists.values()), default=0)
    columns = {key: item for key, item in lists.items() if len(item) == longest}
    return columns if len(columns) > 1 else {}


def _holds_records(value: Any) -> bool:
    if isinstance(value, dict):
        return any(map(_holds_records, value.values()))
    return isinstance(value, list) and len(value) > 3 and isinstance(value[0], dict | list)


def _is_time(value: Any) -> bool:
    return isinstance(value, str | int | float) and looks_like_date(spelled(value))
