"""Narrowing a table to one series: its rows, and its price column."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from battery_env.errors import BatteryEnvError
from battery_env.prices.files.cells.numbers import holds_number, looks_like_number
from battery_env.prices.files.cells.table import (
    NoTableError,
    Table,
    as_text,
    choose,
    distinct,
    find,
    key,
    leading_name,
    listed,
    matching,
    pick,
)
from battery_env.prices.files.layouts.columns import PRICE_NAME, Sample
from battery_env.prices.files.layouts.markets import recognise
from battery_env.prices.files.layouts.plain import plain_roles
from battery_env.prices.files.layouts.roles import Roles, market_roles
from battery_env.prices.files.selection.reshape import (
    dated_by_title,
    first_table,
    with_a_date_column,
)
from battery_env.prices.files.sources.archives import plain
from battery_env.prices.options import ReadOptions, SeriesOptions

_ROWS_OF_A_DAY = 23
_A_VALUE = (
    (r"index|id|row|n[or]|unnamed\d*|year|month|day|", False),
    (PRICE_NAME, False),
    (".*(load|demand|consum|last|verbrauch).*|[mg]wh?", True),
    (".*(forecast|prognos).*", False),
)
"""Patterns of names, and whether to prefer the columns that fit. Each narrows the choice."""


class OtherNodeError(BatteryEnvError):
    """A table without the node that was asked for. Another file may have it."""


@dataclass(frozen=True)
class Selection:
    """A table of one series, with a row for each interval and one column in `roles.prices`."""

    table: Table
    roles: Roles
    node: str | None


def select(table: Table, options: ReadOptions) -> Selection:
    """Return the series that the options ask for, or the only one."""
    if not len(table.lines):
        raise NoTableError(table.name, "it has no rows")
    table = with_a_date_column(table)
    if table.sheet is None or options.node is None or not pick([table.sheet], options.node):
        return _select(table, options)
    try:
        selection = _select(table, options)
    except OtherNodeError:
        selection = _select(table, replace(options, node=None))
    if selection.roles.node is not None:
        return selection
    return replace(
        selection, node=table.sheet if key(table.sheet) == key(options.node) else options.node
    )


def _select(table: Table, options: ReadOptions) -> Selection:
    layout = recognise(table.header)
    roles = plain_roles(table, options) if layout is None else market_roles(table, layout, options)
    if roles.node is None and options.node and not pick(table.header, options.node):
        roles = _with_nodes_where_found(table, roles, options.node)
    roles, node = _price_column(table, roles, options)
    table = first_table(table, roles)
    if roles.layout.only and (flag := find(table.header, roles.layout.only[0])) is not None:
        counts = f"(?i)^({roles.layout.only[1]})$"
        table = table.take(matching(as_text(table.columns[flag]), counts))
        if not len(table.lines):
            raise NoTableError(
                table.name, f"no row is a current total price, by {table.label(flag)}"
            )
    if roles.node is not None:
        table, node = _rows_by_any_name(table, roles, roles.node, options.node)
    elif zones := [name for name in table.header if re.match(r"(?i)(BZN|CTA|CTY)\|", name)]:
        node = zones[_one_of(table, zones, options.node)]
    if roles.time is None:
        if not roles.wide or (dated := dated_by_title(table)) is None:
            raise NoTableError(table.name, "it has no column of dates, and none in its title")
        table, roles = dated, replace(roles, time=len(table.columns))
    if roles.wide:
        table, roles = _a_row_for_each_step(table, roles)
    return Selection(table, roles, node)


def _price_column(table: Table, roles: Roles, options: ReadOptions) -> tuple[Roles, str | None]:
    """Settle on one price column, and return the area that it stands for, if any."""
    if roles.wide:
        return roles, None
    every = range(len(table.columns))
    areas = roles.layout.areas and (len(roles.prices) > 1 or bool(roles.layout.marks))
    if isinstance(options, SeriesOptions) and options.price_column is None:
        column, areas = _value_column(table, roles), False
    elif options.price_column is not None:
        column = choose(table, every, options.price_column, "price_column")
    elif not roles.prices:
        raise BatteryEnvError(
            f"{table.name} has no column that is clearly the price. Name one with `price_column`: "
            f"{listed([table.label(column) for column in every])}."
        )
    elif roles.layout.areas and options.node and pick([*map(table.label, every)], options.node):
        # A hub's congestion and loss carry its name too, and are not what is meant.
        likely = pick([*map(table.label, roles.prices)], options.node)
        column, areas = choose(table, roles.prices if likely else every, options.node, "node"), True
    elif areas:
        labels = [table.label(column) for column in roles.prices]
        if len(labels) > 1 and options.node is None:
            raise BatteryEnvError(
                f"{table.name} has several price columns. Pick one with `node` or `price_column`: "
                f"{listed(labels)}."
            )
        column = roles.prices[_one_of(table, labels, options.node)]
    else:
        column = choose(table, roles.prices, None, "price_column")
    return replace(roles, prices=[column]), leading_name(table.label(column)) if areas else None


def _value_column(table: Table, roles: Roles) -> int:
    """Return the column of a series that is no price: a load if there is one, and a price last."""
    sample, taken = Sample(table), (roles.time, roles.utc, roles.end, roles.hour, roles.node)
    found = [n for n in sample.mostly(looks_like_number, sample.columns) if n not in taken]
    for pattern, wanted in _A_VALUE:
        named = sample.named(pattern, found)
        found = [column for column in found if (column in named) == wanted] or found
    if len(found) != 1:
        raise BatteryEnvError(
            f"{table.name} needs one column of values beside its times, and has "
            f"{listed([table.label(column) for column in found]) or 'none'}. Keep just one."
        )
    return found[0]


def _with_nodes_where_found(table: Table, roles: Roles, wanted: str) -> Roles:
    """Take any column that holds `wanted` for that of the nodes, whatever it is called."""
    taken = [roles.time, roles.utc, roles.end, roles.hour, roles.node]
    taken += roles.prices if roles.wide or len(roles.prices) == 1 else []
    for column in (each for each in range(len(table.columns)) if each not in taken):
        cells = pc.utf8_lower(as_text(table.columns[column]))
        rows = pc.sum(pc.equal(cells, wanted.strip().lower())).as_py()
        # A number must fill a day, or it may be a quantity that happens to be the same.
        if rows >= (_ROWS_OF_A_DAY if looks_like_number(wanted) and not roles.wide else 1):
            prices = [each for each in roles.prices if each != column]
            layout = replace(roles.layout, areas=False)
            return replace(roles, layout=layout, prices=prices, node=column)
    return roles


def _rows_by_any_name(
    table: Table, roles: Roles, column: int, wanted: str | None
) -> tuple[Table, str | None]:
    """Look for the node by its name, and then in the other columns, such as that of its number."""
    try:
        return _rows_of_node(table, roles, column, wanted)
    except OtherNodeError:
        other = _with_nodes_where_found(table, roles, wanted or "").node
        if other is None or other == column:
            raise
        return _rows_of_node(table, roles, other, wanted)


def _rows_of_node(
    table: Table, roles: Roles, column: int, wanted: str | None
) -> tuple[Table, str | None]:
    texts, codes = distinct(as_text(table.columns[column]))
    names = [plain(text) for text in texts]
    priced = holds_number(table.columns[roles.prices[0]])  # footers and repeated headers are not
    qualifier = find(table.header[: len(table.columns)], roles.layout.qualifier)
    if qualifier is not None and qualifier != column:
        kinds, kind_codes = distinct(as_text(table.columns[qualifier]))
        pairs, codes = np.unique(
            codes.astype(np.int64) * len(kinds) + kind_codes, return_inverse=True
        )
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
    if not found:
        raise OtherNodeError(
            f"{table.name} has no node {wanted!r}. Set `node` to one of: {listed(sorted(nodes))}."
        )
    names = sorted(nodes[place] for place in found)
    raise BatteryEnvError(
        f"{table.name} holds {len(names):,} nodes. Pick one with `node`: {listed(names)}."
    )


def _a_row_for_each_step(table: Table, roles: Roles) -> tuple[Table, Roles]:
    labels = [table.header[column] or str(step) for step, column in enumerate(roles.prices)]
    row, step = np.divmod(np.arange(len(table.lines) * len(labels)), len(labels))
    cells = [table.columns[column] for column in roles.prices]
    if len({each.type for each in cells}) > 1:
        cells = [as_text(each) for each in cells]
    prices = pa.chunked_array(cells).take(step * len(table.lines) + row)
    time = roles.time or 0
    long = replace(
        table,
        header=[table.header[time], labels[0], f"{labels[0]}..{labels[-1]}"],
        columns=[table.columns[time].take(row), pa.array(labels).take(step), prices],
        lines=table.lines[row],
    )
    return long, Roles(roles.layout, [2], time=0, hour=1)
