"""Telling a second table below the first from more rows of the same one."""

import re

import numpy as np

from battery_env.prices.files.cells.dates import looks_like_date
from battery_env.prices.files.cells.numbers import holds_number, is_placeholder
from battery_env.prices.files.cells.table import Table, as_text, key, matching
from battery_env.prices.files.layouts.roles import Roles

_ANOTHER_QUANTITY = re.compile(
    r"(?i)\b(volume?n?|load|demand|generation|quantit|menge|flow|capacit)"
)
_MOST_ROWS = 100_000


def first_table(table: Table, roles: Roles) -> Table:
    """Return the rows above any second table.

    That starts at a row which gives the prices' column another name, or names another quantity.
    Joined exports repeat their header and their title, and go on as one table.
    """
    price, time = roles.prices[0], roles.time or 0
    priced = holds_number(table.columns[price])
    if priced.all() or not priced.any():
        return table
    first, last = priced.argmax(), len(priced) - priced[::-1].argmax()
    rows = np.flatnonzero(~priced & ~matching(as_text(table.columns[time]), r"^\d"))
    rows = rows[(first < rows) & (rows < last)][:_MOST_ROWS]
    own = key(" ".join([*table.preamble, *table.header]))
    cells = (as_text(table.columns[each].take(rows)).to_pylist() for each in (price, time, 0))
    for row, name, stamp, title in zip(rows, *cells, strict=True):
        renamed = not is_placeholder(name) and key(name) not in key(table.header[price])
        quantity = _ANOTHER_QUANTITY.search(f"{title} {stamp}")
        if (renamed or (quantity and key(quantity[0]) not in own)) and not looks_like_date(stamp):
            table.warn(f"a second table starts on line {table.lines[row]}, and is not read")
            return table.take(np.arange(row))
    return table
