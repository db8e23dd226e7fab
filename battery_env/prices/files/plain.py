"""The roles of columns in a table from no known market, by their names and what they hold."""

import re
from collections.abc import Callable, Sequence

from battery_env.prices.files.dates import DateHint, looks_like_date
from battery_env.prices.files.layouts import Layout
from battery_env.prices.files.names import choose
from battery_env.prices.files.numbers import looks_like_number
from battery_env.prices.files.roles import Roles, says_ending
from battery_env.prices.files.stamps import read_stamps
from battery_env.prices.files.table import NoTableError, Table, as_text, find, key
from battery_env.prices.intervals import DAY
from battery_env.prices.options import ReadOptions

_TIME_NAME = r".*(time|date|stamp|datum|zeit|utc|epoch|start|begin|period).* ts t day"
_HOUR_NAME = r"(delivery|trading|settlement|opr)?(hours?|hr|period)(ending|beginning|ofday)? h[eb]?"
_HOUR_NAME += " stunde heure hora interval"
_NODE_NAME = (
    r"(p?node|location|(bidding|price)?(zone|area)|region|hub|country|market)(name|id)? name"
)
_PRICE_NAME = r".*(price|preis|prix|precio|prezzo|prijs|pris|lb?mp|spp|rrp|spot|(eur|usd)[mk]wh).*"
_NOT_A_PRICE = (
    r".*(load|demand|volume|temp|generation).*|index|id|row|n[or]|unnamed\d*|year|month|mwh?"
)
_HOUR_LABEL = re.compile(
    r"(hour ?ending|hour|he|hb|hr|h|p)?[ _]?\d{1,3}([:\d ]|[ap]m|-|\u2013)*", re.I
)


def plain_roles(table: Table, options: ReadOptions) -> Roles:
    """Read a table as time and price, as date, hour and price, or as a row per day."""
    sample = table.sample()
    cells = [as_text(column).to_pylist() for column in sample.columns]
    header = table.header[: len(cells)]

    def mostly(test: Callable[[str], object], column: int) -> bool:
        filled = [cell for cell in cells[column] if any(map(str.isalnum, cell))][:60]
        return sum(bool(test(cell)) for cell in filled) > len(filled) / 2

    def named(pattern: str, columns: Sequence[int]) -> list[int]:
        return [column for column in columns if find([header[column]], pattern) is not None]

    every = range(len(cells))
    numeric = [column for column in every if mostly(looks_like_number, column)]
    dated = [column for column in every if mostly(looks_like_date, column)]
    # A number is a date only by its column's name or place: 45000 may as well be a load.
    dated = [n for n in dated if n not in numeric or named(_TIME_NAME, [n])] or dated[:1]
    if options.time_column is not None:
        dated = [choose(table, every, options.time_column, "time_column")]
    if not dated:
        raise NoTableError(table.name)
    time, utc, end = _time_columns(table, dated, [len(set(column)) for column in cells])
    rest = [column for column in every if column not in dated]
    node = next(iter(named(_NODE_NAME, rest)), None)

    steps = [column for column in rest if _HOUR_LABEL.fullmatch(header[column])]
    if len(steps) >= 24 or (not any(header) and len(rest) in (24, 48, 96, 288)):
        return Roles(Layout("a row per day", (), ""), steps or rest, True, time, node=node)

    clocks = [
        column for column in rest if mostly(re.compile(r"\d\d?(:\d\d| ?- ?\d\d?$)").match, column)
    ]
    hours = named(_HOUR_NAME, rest) + clocks
    has_times = _has_times_of_day(sample, time)
    if not hours and not has_times and not any(header):
        hours = rest[:1]
    hour = None if has_times or not hours else next(iter(clocks), hours[0])

    if node is None and has_times and len(set(cells[time])) < 0.7 * len(cells[time]):
        texts = [n for n in rest if n not in numeric + hours and len(set(cells[n])) > 1]
        node = next(iter(texts), None)
    others = [n for n in rest if n not in (node, *hours)]
    candidates = [n for n in others if n in numeric and (header[n] or not any(header[1:]))]
    prices = named(_PRICE_NAME, candidates) or [
        n for n in candidates if not named(_NOT_A_PRICE, [n])
    ]
    prices = prices or named(_PRICE_NAME, others)
    name = "time and price" if hour is None else "date, hour and price"
    layout = Layout(name, (), "", areas=node is None)
    return Roles(layout, prices, False, time, utc, end, hour, node)


def _has_times_of_day(sample: Table, column: int) -> bool:
    readings = (
        read_stamps(sample.columns[column], DateHint(order), sample.name)
        for order in ("day-first", "month-first")
    )
    return any((stamps.wall % DAY > 0).any() for stamps in readings)


def _time_columns(
    table: Table, dated: list[int], variety: list[int]
) -> tuple[int, int | None, int | None]:
    """Return the column of stamps, its twin in UTC, and the column of ends."""
    varied = [n for n in dated if variety[n] >= 0.8 * max(variety[column] for column in dated)]
    ends = [n for n in varied if says_ending(table.header[n])]
    starts = [n for n in varied if n not in ends]
    in_utc = [n for n in varied if re.search("utc|gmt", key(table.header[n]))]
    local = [n for n in starts or ends if n not in in_utc]
    time = choose(table, local or starts or ends, None, "time_column")
    utc = next((n for n in starts or ends if n in in_utc and n != time), None)
    end = next((n for n in ends if starts and (n in in_utc) == (time in in_utc)), None)
    return time, utc, end
