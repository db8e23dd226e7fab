"""Narrowing a table to one series: its rows, and its price column."""

import re
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from battery_env.errors import BatteryEnvError
from battery_env.prices.files.cells.numbers import holds_number, looks_like_number
from battery_env.prices.files.cells.table import Table, distinct, key, leading_name, listed, pick
from battery_env.prices.files.layouts.columns import Sample, is_counter
from battery_env.prices.files.layouts.markets import recognise
from battery_env.prices.files.layouts.plain import plain_roles
from battery_env.prices.files.layouts.roles import Roles, market_roles
from battery_env.prices.files.selection import reshape
from battery_env.prices.files.sources.archives import plain
from battery_env.prices.options import ReadOptions, SeriesOptions

_ROWS_OF_A_DAY = 23


class OtherNodeError(BatteryEnvError):
    """A table without the node that was asked for. Another file may have it."""


def select(table: Table, options: ReadOptions) -> tuple[Table, Roles, str | None]:
    """Return a row for each interval, roles with one column of prices, and the series' node."""
    table = reshape.with_a_date_column(table)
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
    table = reshape.current_totals(reshape.first_table(table, roles), roles)
    if roles.node is not None:
        table, node = _rows_of_node(table, roles, roles.node, options.node)
    elif zones := [name for name in table.header if re.match(r"(?i)(BZN|CTA|CTY)\|", name)]:
        node = zones[_one_of(table, zones, options.node)]
    return *reshape.a_row_for_each_step(table, roles), node


def _price_column(table: Table, roles: Roles, options: ReadOptions) -> tuple[Roles, str | None]:
    """Settle on one price column, and return the area that it stands for, if any."""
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
    """Take any column that holds `wanted` for that of the nodes, whatever it is called."""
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
    priced = holds_number(table, roles.prices[0])  # footers and repeated headers are not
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
