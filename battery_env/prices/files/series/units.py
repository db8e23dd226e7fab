"""The unit and currency of a price column."""

import re
from dataclasses import replace

import numpy as np

from battery_env.arrays import FloatArray
from battery_env.errors import BatteryEnvError, warn
from battery_env.prices.files.cells.table import Table, distinct
from battery_env.prices.files.layouts.markets import Layout
from battery_env.prices.intervals import Intervals
from battery_env.prices.units import Unit, UnknownUnitError, currency_in, is_garbled, read_unit

_UNIT_COLUMN = "(price)?(units?|uom|einheit|unité|unidad)(name)?"
_IN_A_TITLE = re.compile(r"(?i)(/|\bper\b|\bpro\b) ?([kmg]?wh|(kilo|mega)watt|[км]вт)")
_IN_THE_US = re.compile(r"(?<![A-Za-z])(EIA|PJM|MISO|ISO-?NE|NYISO|CAISO|ERCOT|SPP)(?![A-Za-z])")
_TOO_FEW_CENTS = 1.0  # for each kWh, as a usual price
_TOO_SMALL_FOR_A_MWH = 4.0  # a kWh costs less than this in crowns too


def price_unit(
    table: Table, column: int, layout: Layout, numbers: FloatArray, given: str | None
) -> Unit | None:
    """Return the table's own unit, or else the given one.

    Its own comes first, since the option applies to all files, including a forecast's.
    """
    wanted = None if given is None else read_unit(given)
    try:
        own = _stated(table, column)
    except UnknownUnitError as error:
        if wanted is None:
            raise BatteryEnvError(f"{table.name}: {error}") from None
        return wanted
    if own is not None and own.factor != 1 and not own.names_money:
        if wanted is not None:
            return wanted
        if np.nanmedian(np.abs(numbers)) >= _TOO_FEW_CENTS:
            raise BatteryEnvError(
                f"{table.name} has prices {own.name}, which may be in cents or not. Name the unit "
                "with `unit`, such as ct/kWh or EUR/kWh."
            )
    if own is None and layout.currency is not None:
        code = currency(table, column) or layout.currency
        own = Unit(f"{code}/MWh", 1.0, code)
    if own is None or wanted is None:
        return own or wanted
    money = own.currency or wanted.currency
    if own.factor != wanted.factor or wanted.currency not in (None, money):
        table.warn(f"it states that its prices are in {own.name}, so `unit` is not used")
        return own
    return replace(own, currency=money)


def _stated(table: Table, column: int) -> Unit | None:
    """Return the unit that stands nearest to the prices: in their name, a column or the title."""
    titles = [text for text in table.preamble if len(text) < 1_000]
    titles = [text for text in titles if _IN_A_TITLE.search(text) or is_garbled(text)]
    for texts in [table.label(column)], _texts_under(table, _UNIT_COLUMN), titles:
        units = {unit.factor: unit for unit in map(read_unit, texts) if unit is not None}
        if len(units) > 1:
            names = " and ".join(unit.name for unit in units.values())
            raise UnknownUnitError(f"it names both {names}. If all prices share one, set `unit`.")
        if units:
            return next(iter(units.values()))
    return None


def _texts_under(table: Table, pattern: str) -> list[str]:
    column = table.find(pattern)
    return [] if column is None else distinct(table.columns[column])[0][:100]


def currency(table: Table, column: int) -> str | None:
    """Return the code that a currency column, the price's name or the title gives.

    Many countries write $, so it counts only beside the name of a market in the US.
    """
    texts = [*_texts_under(table, "currency"), table.label(column), *table.preamble]
    in_us_dollars = any("$" in text for text in texts) and any(map(_IN_THE_US.search, texts))
    return next(filter(None, map(currency_in, texts)), "USD" if in_us_dollars else None)


def warn_of_prices_per_kwh(intervals: Intervals) -> None:
    """Warn if no unit is known, and the prices are too small to be per MWh."""
    origin, usual = intervals.origin, float(np.quantile(np.abs(intervals.prices), 0.9))
    if origin.unit is not None or not 0 < usual < _TOO_SMALL_FOR_A_MWH:
        return
    if usual < 1 or len(np.unique(intervals.prices)) > 12:  # a few round numbers are made up
        warn(
            f"{origin.name} names no unit, so its prices count as per MWh. But nearly all are "
            f"under {usual:.2g}, as prices per kWh would be. Say which with `unit`, such as "
            "EUR/kWh or EUR/MWh."
        )
