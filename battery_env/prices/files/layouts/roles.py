"""The roles of a table's columns, and how to tell them from their names and from some rows."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from battery_env.prices.files.cells.dates import ORDERS, looks_like_date
from battery_env.prices.files.cells.stamps import HOUR_NUMBER, read_stamps
from battery_env.prices.files.cells.table import Table, as_text, in_words
from battery_env.prices.files.layouts.markets import Layout
from battery_env.prices.intervals import DAY
from battery_env.prices.options import ReadOptions
from battery_env.prices.units import clear_unit

_ENDS = re.compile(
    r"(?<![a-z])(end|ending|ende|until|to|bis|he)(?![a-z])|(?:time|hour|period|interval|date)end"
    r"|(?<![a-z])end(?:time|date|utc|gmt)",
    re.I,
)
_BEGINS = re.compile(r"start|begin|(?<![a-z])(from|von|hb)(?![a-z])", re.I)
_PRICE = (
    "price|preis|prix|precio|prezzo|prijs|pris|cena|hinta|プライス|価格|电价|lb?mp|spp|rrp|spot"
)
PRICE_NAME = rf".*({_PRICE}|(eur|usd)[mk]wh).*"
_COUNTER = r"index|id|row|n[or]|unnamed\d*|year|month"
_NOT_A_PRICE = ".*(load|demand|volume|temp|generation).* mwh?"
# The rest are whole words of a name.
_DERIVED = re.compile(
    r"\b(changes?|chg|diff|difference|delta|returns?|pct|percent\w*|ratio|rank\w*|quantile|log"
    r"|z ?score|norm|normali[sz]ed|scaled|std|stdev|variance|volatility|spread|squared|error"
    r"|residual|lag|lagged|shift|shifted|prev|previous|yesterday|rolling|moving|[se]?ma \d+|[se]ma"
    r"|ewma?|flag|spike|congestion|loss|losses|component|mcc|mlc)\b"
)
_ANOTHER_PRICE = re.compile(
    r"\b(forecast\w*|fcst|pred|predicted|prediction|prognose|expected|gas|oil|coal|carbon|eua"
    r"|^co 2|fees?|tax|tariff|levy)\b"
)
_SAYS_ONLY_PRICE = re.compile(
    rf"(\b({_PRICE}|prices|day|ahead|real|time|dam?|rtm?|electricity|energy|power|market|clearing"
    r"|system|total|hourly|average|avg|marginal|settlement|point|wholesale|pool|eur|usd|gbp)\b| )+"
    r"|.*\b(lb?mp|spp|rrp|mcp)\b.*"
)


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


class Sample:
    """Some rows of a table, to tell what its columns hold."""

    def __init__(self, table: Table) -> None:
        self._table = table.sample()
        self._cells = [as_text(column).to_pylist() for column in self._table.columns]
        self.columns = list(range(len(table.columns)))

    def mostly(self, test: Callable[[str], object], columns: Sequence[int]) -> list[int]:
        """Return the columns in which most filled cells pass the test."""

        def passes(cells: list[str]) -> bool:
            filled = [cell for cell in cells if any(map(str.isalnum, cell))][:60]
            return sum(bool(test(cell)) for cell in filled) > len(filled) / 2

        return [column for column in columns if passes(self._cells[column])]

    def has_times_of_day(self, column: int) -> bool:
        """Tell stamps from bare dates."""
        cells, name = self._table.columns[column], self._table.name
        return any((read_stamps(cells, name, order).wall % DAY > 0).any() for order in ORDERS)

    def runs_ahead(self, column: int, of: int) -> bool:
        """Tell whether each of the first rows holds what the next row holds in another column."""
        ahead, behind = self._cells[column][:20], self._cells[of][1:21]
        return len(set(ahead)) > 2 and ahead == behind

    def variety(self, *columns: int | None) -> float:
        """Return the share of rows that differ in these columns. None is a role not filled."""
        rows = list(zip(*(self._cells[n] for n in columns if n is not None), strict=True))
        return len(set(rows)) / len(rows)

    def may_be_periods(self, column: int) -> bool:
        """Tell whether a column holds small whole numbers."""
        return bool(self.mostly(lambda cell: HOUR_NUMBER.fullmatch(cell.upper()), [column]))


def is_counter(table: Table, column: int) -> bool:
    """Tell whether a column only numbers the rows, as one without a name among others does."""
    return bool(table.named(_COUNTER, [column])) if table.header[column] else any(table.header[1:])


def price_columns(table: Table, others: list[int], numeric: list[int]) -> list[int]:
    """Return the columns that are the likeliest to be the price. Of several, the user must pick.

    One that states a price's unit comes first, beside any that is plainly called the price. Then
    come those with the word in their name, and then any other numbers. A forecast, a fee or a
    fuel's price is only as likely as those, and a change, a lag or a rank never counts.
    """
    words = {column: _words(table.header[column]) for column in others}
    others = [column for column in others if not _DERIVED.search(words[column])]
    numbers = [n for n in others if n in numeric and not is_counter(table, n)]
    own = [column for column in numbers if not _ANOTHER_PRICE.search(words[column])]
    units = {column: clear_unit(table.header[column]) for column in own}
    if with_unit := [column for column, unit in units.items() if unit and unit.names_money]:
        return [n for n in own if n in with_unit or _SAYS_ONLY_PRICE.fullmatch(words[n])]
    unlikely = set(table.named(_NOT_A_PRICE, numbers)) - set(table.named(PRICE_NAME, numbers))
    return (
        table.named(PRICE_NAME, own)
        or [column for column in numbers if column not in unlikely]
        or table.named(PRICE_NAME, others)
    )


def _words(name: str) -> str:
    spaced = re.sub("price(?!s)", " price ", in_words(name[:1_000]).lower())
    return " ".join(re.findall(r"[^\W\d_]+|\d+", spaced))
