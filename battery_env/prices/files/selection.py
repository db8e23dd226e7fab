"""Narrowing a table to one series: one price column, and one dated row for each interval."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from battery_env.errors import BatteryEnvError
from battery_env.prices.files.cells.dates import (
    DATE_THEN_PERIOD,
    dates_in_title,
    is_date_and_period,
    looks_like_date,
    year_month_day,
)
from battery_env.prices.files.cells.numbers import NO_VALUE, holds_number, looks_like_number
from battery_env.prices.files.cells.table import (
    NoTableError,
    Table,
    as_text,
    distinct,
    key,
    leading_name,
    listed,
    pick,
)
from battery_env.prices.files.layouts.markets import recognise
from battery_env.prices.files.layouts.plain import plain_roles
from battery_env.prices.files.layouts.roles import Roles, Sample, is_counter, market_roles
from battery_env.prices.files.sources import plain
from battery_env.prices.options import ReadOptions, SeriesOptions

_ROWS_OF_A_DAY = 23
_ANOTHER_QUANTITY = re.compile(
    r"(?i)\b(volume?n?|load|demand|generation|quantit|menge|flow|capacit)"
)
_MOST_ROWS = 100_000
_SEARCHED_COLUMNS = 12
_PARTS = ("year|jahr|año|ano|anno|année", "month|monat|mes|mese|mois", "day|tag|d[ií]a|giorno|jour")
_COMPACT = r"^(?P<date>(?:19|20)\d\d[01]\d[0-3]\d)(?P<period>\d\d)$"


class OtherNodeError(BatteryEnvError):
    """A table without the node that was asked for. Another file may have it."""


def select(table: Table, options: ReadOptions) -> tuple[Table, Roles, str | None]:
    """Return a row for each interval, roles with one column of prices, and the series' node."""
    table = _with_a_date_column(table)
    sheet, wanted = table.sheet or "", options.node or ""
    is_the_node = sheet and wanted and pick([sheet], wanted)
    try:
        table, roles, node = _select(table, options)
    except OtherNodeError:
        if not is_the_node and not isinstance(options, SeriesOptions):
            raise
        table, roles, node = _select(table, replace(options, node=None))
    if is_the_node and roles.node is None:
        node = sheet if key(sheet) == key(wanted) else wanted
    return table, roles, node


def _select(table: Table, options: ReadOptions) -> tuple[Table, Roles, str | None]:
    if isinstance(options, SeriesOptions) and not pick(table.header, options.time_column or "?"):
        options = replace(options, time_column=None)  # it is meant for the prices
    layout = recognise(table.header)
    roles = plain_roles(table, options) if layout is None else market_roles(table, layout, options)
    if options.node:
        names = table.header if roles.node is None else distinct(table.columns[roles.node])[0]
        if not pick([*map(plain, names)], options.node):
            roles = _with_nodes_where_found(table, roles, options.node)
    roles, node = _price_column(table, roles, options)
    table = _current_totals(_first_table(table, roles), roles)
    if roles.node is not None:
        table, node = _rows_of_node(table, roles, roles.node, options.node)
    elif zones := [name for name in table.header if re.match(r"(?i)(BZN|CTA|CTY)\|", name)]:
        node = zones[_one_of(table, zones, options.node)]
    return *_a_row_for_each_step(table, roles), node


def _price_column(table: Table, roles: Roles, options: ReadOptions) -> tuple[Roles, str | None]:
    """Choose one price column, and return the area that it stands for, if any."""
    if roles.wide:
        return roles, None
    labels = [table.label(column) for column in roles.prices]
    areas = roles.layout.areas and (len(roles.prices) > 1 or bool(roles.layout.marks))
    if isinstance(options, SeriesOptions):
        column, areas = _value_column(table, roles, options.price_column), False
    elif options.price_column is not None:
        column = table.choose(options.price_column, "`price_column`")
    elif not roles.prices:
        raise BatteryEnvError(
            f"{table.name} has no column that is clearly the price. Name one with `price_column`: "
            f"{table.listed()}."
        )
    elif roles.layout.areas and options.node and pick(table.header, options.node):
        # A hub's congestion and loss carry its name too, and are not what is meant.
        likely = roles.prices if pick(labels, options.node) else None
        column, areas = table.choose(options.node, "`node`", likely), True
    elif areas and options.node is not None:
        column = roles.prices[_one_of(table, labels, options.node)]
    else:
        option = "`node` or `price_column`" if areas else "`price_column`"
        column = table.choose(None, option, roles.prices)
    return replace(roles, prices=[column]), leading_name(table.label(column)) if areas else None


def _value_column(table: Table, roles: Roles, wanted: str | None) -> int:
    """Return the column of a series that is no price: the one that is named, or the only one."""
    sample, taken = Sample(table), (roles.time, roles.utc, roles.end, roles.hour, roles.node)
    free = [n for n in sample.columns if n not in taken and not is_counter(table, n)]
    found = sample.mostly(looks_like_number, free) or free
    return table.choose(wanted, "FILE:COLUMN", None if wanted else found)


def _with_nodes_where_found(table: Table, roles: Roles, wanted: str) -> Roles:
    """Use any column that holds `wanted` as the column of nodes, whatever it is called."""
    taken = [roles.time, roles.utc, roles.end, roles.hour, roles.node]
    taken += roles.prices if roles.wide or len(roles.prices) == 1 else []
    for column in (each for each in range(len(table.columns)) if each not in taken):
        cells = pc.utf8_lower(table.text(column))
        rows = pc.sum(pc.equal(cells, wanted.strip().lower())).as_py()
        # A number must fill a day, or it may be a quantity that happens to be the same.
        if rows >= (_ROWS_OF_A_DAY if looks_like_number(wanted) and not roles.wide else 1):
            prices = [each for each in roles.prices if each != column]
            layout = replace(roles.layout, areas=False)
            return replace(roles, layout=layout, prices=prices, node=column)
    return roles


def _rows_of_node(
    table: Table, roles: Roles, column: int, wanted: str | None
) -> tuple[Table, str | None]:
    texts, codes = distinct(table.columns[column])
    names = [plain(text) for text in texts]
    priced = holds_number(table, roles.prices[0])  # false for footers and repeated headers
    qualifier = table.find(roles.layout.qualifier)
    if qualifier is not None and qualifier != column:
        kinds, kind_codes = distinct(table.columns[qualifier])
        both = codes.astype(np.int64) * len(kinds) + kind_codes
        pairs, codes = np.unique(both, return_inverse=True)
        owner, kind = np.divmod(pairs, len(kinds))
        shared = np.bincount(owner, np.bincount(codes, priced) > 0) > 1
        names = [
            f"{names[node]} ({plain(kinds[of])})" if shared[node] else names[node]
            for node, of in zip(owner, kind, strict=True)
        ]
    present = np.flatnonzero(np.bincount(codes, priced))
    nodes = list({names[code].casefold(): names[code] for code in present if names[code]}.values())
    if not nodes:
        return table, None
    node = nodes[_one_of(table, nodes, wanted)]
    return table.take(np.array([name.casefold() == node.casefold() for name in names])[codes]), node


def _one_of(table: Table, nodes: list[str], wanted: str | None) -> int:
    found = list(range(len(nodes))) if wanted is None else pick(nodes, wanted)
    if len(found) == 1:
        return found[0]
    names = listed(sorted(nodes[place] for place in found or range(len(nodes))))
    if not found:
        raise OtherNodeError(f"{table.name} has no node {wanted!r}. Set `node` to one of: {names}.")
    raise BatteryEnvError(f"{table.name} holds {len(found)} nodes. Pick one with `node`: {names}.")


def _first_table(table: Table, roles: Roles) -> Table:
    """Return the rows above any second table.

    That starts at a row which gives the prices' column another name, or names another quantity.
    Joined exports repeat their header and their title, and go on as one table.
    """
    price, time = roles.prices[0], roles.time or 0
    priced = holds_number(table, price)
    if priced.all() or not priced.any():
        return table
    first, last = priced.argmax(), len(priced) - priced[::-1].argmax()
    rows = np.flatnonzero(~priced & ~table.matching(time, r"^\d"))
    rows = rows[(first < rows) & (rows < last)][:_MOST_ROWS]
    own = key(" ".join([*table.preamble, *table.header]))
    cells = (as_text(table.columns[each].take(rows)).to_pylist() for each in (price, time, 0))
    for row, name, stamp, title in zip(rows, *cells, strict=True):
        renamed = not re.match(NO_VALUE, name) and key(name) not in key(table.header[price])
        quantity = _ANOTHER_QUANTITY.search(f"{title} {stamp}")
        if (renamed or (quantity and key(quantity[0]) not in own)) and not looks_like_date(stamp):
            table.warn(f"a second table starts on line {table.lines[row]}, and is not read")
            return table.take(np.arange(row))
    return table


def _current_totals(table: Table, roles: Roles) -> Table:
    """Drop the rows that a market marks as superseded, or as only a part of the price."""
    if roles.layout.only and (flag := table.find(roles.layout.only[0])) is not None:
        table = table.take(table.matching(flag, f"(?i)^({roles.layout.only[1]})$"))
        if not len(table.lines):
            cause = f"no row is a current total price, by {table.label(flag)}"
            raise NoTableError(table.name, cause)
    return table


def _with_a_date_column(table: Table) -> Table:
    """Join year, month and day, or split "2031-01-13 24" into a date and a period."""
    if not len(table.lines) or len(table.columns) < 2:
        raise NoTableError(table.name, "it has no rows, or only one column")
    columns = table.columns[:_SEARCHED_COLUMNS]
    middle = len(table.lines) // 2
    row = [str(cells[middle].as_py()).strip().removesuffix(".0") for cells in columns]
    for place, cell in enumerate(row):
        if is_date_and_period(cell):
            return _split_off_period(table, place, DATE_THEN_PERIOD)
        if re.match(_COMPACT, cell) and table.matching(place, r"^\d{8}24$").any():
            return _split_off_period(table, place, _COMPACT)
    parts = [found for part in _PARTS if (found := table.find(part)) is not None]
    if not any(table.header) and (first := year_month_day(row)) is not None:
        parts = [first, first + 1, first + 2]
    dated = any(re.search(r"\d[-/.]\w+[-/.]\d|^\d{8,}$", cell) for cell in row)
    if len(parts) == 3 and not dated:
        return _joined(table, parts)
    is_long = len(table.columns) < 24 and recognise(table.header) is None
    # Several rows, so that one stray row does not decide.
    some = (cell for column in table.sample(5).columns for cell in as_text(column).to_pylist())
    return _dated_by_title(table) if is_long and not any(map(looks_like_date, some)) else table


def _dated_by_title(table: Table) -> Table:
    """Return the table with a last column for the date that stands above its header, if any."""
    if not (dates := dates_in_title(table.preamble)):
        return table
    if len(dates) > 1:
        raise BatteryEnvError(
            f"{table.name} has no column of dates, and its title names several: {listed(dates)}. "
            "Keep only the day of the prices there."
        )
    return table.with_column("the title", pa.repeat(dates[0], len(table.lines)))


def _split_off_period(table: Table, place: int, pattern: str) -> Table:
    parts, columns = pc.extract_regex(table.text(place), pattern), [*table.columns]
    columns[place] = pc.coalesce(pc.struct_field(parts, "date"), table.text(place))
    name = table.header[place] and f"{table.header[place]} period"
    return replace(table, columns=columns).with_column(name, pc.struct_field(parts, "period"))


def _joined(table: Table, parts: list[int]) -> Table:
    texts = [table.text(place) for place in parts]
    dates = pc.binary_join_element_wise(*texts, pa.scalar("-", pa.large_string()))
    rest = [place for place in range(len(table.columns)) if place not in parts]
    header = ["Date" if any(table.header) else "", *(table.header[place] for place in rest)]
    return replace(table, header=header, columns=[dates, *(table.columns[n] for n in rest)])


def _a_row_for_each_step(table: Table, roles: Roles) -> tuple[Table, Roles]:
    """Give each row its date, and turn a row for each day into one for each of its steps."""
    if roles.time is None:
        if not dates_in_title(table.preamble):
            raise NoTableError(table.name, "it has no column of dates, and none in its title")
        table, roles = _dated_by_title(table), replace(roles, time=len(table.columns))
    if not roles.wide:
        return table, roles
    time = roles.time or 0
    labels = [table.header[column] or str(step) for step, column in enumerate(roles.prices)]
    row, step = np.divmod(np.arange(len(table.lines) * len(labels)), len(labels))
    cells = [table.columns[column] for column in roles.prices]
    if len({each.type for each in cells}) > 1:
        cells = [as_text(each) for each in cells]
    prices = pa.chunked_array(cells).take(step * len(table.lines) + row)
    long = replace(
        table,
        header=[table.header[time], labels[0], f"{labels[0]}..{labels[-1]}"],
        columns=[table.columns[time].take(row), pa.array(labels).take(step), prices],
        lines=table.lines[row],
    )
    return long, Roles(roles.layout, [2], time=0, hour=1)
