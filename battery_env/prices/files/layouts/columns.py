"""Telling what a table's columns hold from some of its rows, and which may be the price."""

import re
from collections.abc import Callable, Sequence

from battery_env.prices.files.cells.dates import DateHint
from battery_env.prices.files.cells.stamps import HOUR_NUMBER, read_stamps
from battery_env.prices.files.cells.table import Table, as_text, find, in_words
from battery_env.prices.intervals import DAY
from battery_env.prices.units import UnknownUnitError, read_unit

_PRICE = (
    "price|preis|prix|precio|prezzo|prijs|pris|cena|hinta|プライス|価格|电价|lb?mp|spp|rrp|spot"
)
PRICE_NAME = rf".*({_PRICE}|(eur|usd)[mk]wh).*"
_NOT_A_PRICE = (
    r".*(load|demand|volume|temp|generation).*|index|id|row|n[or]|unnamed\d*|year|month|mwh?"
)
# The rest are whole words of a name.
_WORKED_OUT = re.compile(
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


class Sample:
    """Some rows of a table, to tell what its columns hold."""

    def __init__(self, table: Table) -> None:
        self._table = table.sample()
        columns = range(len(table.columns))
        self._cells = [as_text(column).to_pylist() for column in self._table.columns]
        self.header = table.header[: len(self._cells)]
        self.columns = list(columns)
        self.variety = [len(set(cells)) / len(cells) for cells in self._cells]
        """The share of each column's cells that are different."""

    def mostly(self, test: Callable[[str], object], columns: Sequence[int]) -> list[int]:
        """Return the columns in which most filled cells pass the test."""

        def passes(cells: list[str]) -> bool:
            filled = [cell for cell in cells if any(map(str.isalnum, cell))][:60]
            return sum(bool(test(cell)) for cell in filled) > len(filled) / 2

        return [column for column in columns if passes(self._cells[column])]

    def named(self, pattern: str, columns: Sequence[int]) -> list[int]:
        """Return the columns whose name fits."""
        return [column for column in columns if find([self.header[column]], pattern) is not None]

    def has_times_of_day(self, column: int) -> bool:
        """Tell stamps from bare dates."""
        readings = (
            read_stamps(self._table.columns[column], DateHint(order), self._table.name)
            for order in ("day-first", "month-first")
        )
        return any((stamps.wall % DAY > 0).any() for stamps in readings)

    def runs_ahead(self, column: int, of: int) -> bool:
        """Tell whether each of the first rows holds what the next row holds in another column."""
        ahead, behind = self._cells[column][:20], self._cells[of][1:21]
        return len(set(ahead)) > 2 and ahead == behind

    def variety_of(self, *columns: int | None) -> float:
        """Return the share of rows that differ in these columns. None is a role not filled."""
        rows = list(zip(*(self._cells[n] for n in columns if n is not None), strict=True))
        return len(set(rows)) / len(rows)

    def may_be_periods(self, column: int) -> bool:
        """Tell whether a column holds small whole numbers."""
        return bool(self.mostly(lambda cell: HOUR_NUMBER.fullmatch(cell.upper()), [column]))


def price_columns(sample: Sample, others: list[int], numeric: list[int]) -> list[int]:
    """Return the columns that are the likeliest to be the price. Of several, the user must pick.

    One that states a price's unit comes first, beside any that is plainly called the price. Then
    come those with the word in their name, and then any other numbers. A forecast, a fee or a
    fuel's price is only as likely as those, and a change, a lag or a rank never counts.
    """
    has_names = any(sample.header[1:])  # then a column without one only numbers the rows
    words = {column: _words(sample.header[column]) for column in others}
    others = [column for column in others if not _WORKED_OUT.search(words[column])]
    numbers = [n for n in others if n in numeric and (sample.header[n] or not has_names)]
    own = [column for column in numbers if not _ANOTHER_PRICE.search(words[column])]
    if with_unit := [column for column in own if _states_a_unit(sample.header[column])]:
        return [n for n in own if n in with_unit or _SAYS_ONLY_PRICE.fullmatch(words[n])]
    unlikely = set(sample.named(_NOT_A_PRICE, numbers)) - set(sample.named(PRICE_NAME, numbers))
    return (
        sample.named(PRICE_NAME, own)
        or [column for column in numbers if column not in unlikely]
        or sample.named(PRICE_NAME, others)
    )


def _words(name: str) -> str:
    spaced = re.sub("price(?!s)", " price ", in_words(name[:1_000]).lower())
    return " ".join(re.findall(r"[^\W\d_]+|\d+", spaced))


def _states_a_unit(name: str) -> bool:
    """Tell whether it names money for each unit of energy."""
    try:
        unit = read_unit(name)
    except UnknownUnitError:
        return False
    return unit is not None and unit.names_money
