"""Which column of a table plays which role."""

import re
from dataclasses import dataclass

from battery_env.prices.files.cells.dates import looks_like_date
from battery_env.prices.files.cells.table import Table, in_words
from battery_env.prices.files.layouts.markets import Layout
from battery_env.prices.options import ReadOptions

_ENDS = re.compile(
    r"(?<![a-z])(end|ending|ende|until|to|bis|he)(?![a-z])|(?:time|hour|period|interval|date)end"
    r"|(?<![a-z])end(?:time|date|utc|gmt)",
    re.I,
)
_BEGINS = re.compile(r"start|begin|(?<![a-z])(from|von|hb)(?![a-z])", re.I)


@dataclass(frozen=True)
class Roles:
    """Column numbers, as `Layout` describes them.

    Attributes:
        prices: the candidates; in a `wide` table, the day's steps in order.
        wide: whether a row is a day.
        utc: the same stamps as `time`, in UTC.
        local: beside a `time` in UTC, the local date if any, and the period or time of day.
    """

    layout: Layout
    prices: list[int]
    wide: bool = False
    time: int | None = None
    utc: int | None = None
    end: int | None = None
    hour: int | None = None
    node: int | None = None
    local: tuple[int | None, int] | None = None


def says_ending(name: str) -> bool | None:
    """Tell whether a column's name calls its stamps ends, or starts; None if it does not."""
    spaced = in_words(name)
    return True if _ENDS.search(spaced) else False if _BEGINS.search(spaced) else None


def market_roles(table: Table, layout: Layout, options: ReadOptions) -> Roles:
    """Return the roles that a market's layout declares."""
    fitting = table.named(layout.price)
    wide = len(fitting) >= 24 and not layout.areas
    time, end = table.find(layout.time), table.find(layout.end)
    if options.time_column is not None:
        time, end = table.choose(options.time_column, "`time_column`"), None
    if time is None and not wide:  # its owner renamed it
        first_row = (str(cells[0].as_py()).strip() for cells in table.columns)
        time = next((n for n, cell in enumerate(first_row) if looks_like_date(cell)), None)
    fitting = [column for column in fitting if column != time]
    hour, node = table.find(layout.hour), table.find(layout.node)
    return Roles(layout, fitting, wide, time, None, end, hour, node)
