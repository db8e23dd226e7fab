"""The unit and currency of a price column."""

import re

from battery_env.prices.files.table import (
    Table,
    as_text,
    distinct,
    find,
    key,
)

_CURRENCIES = r"(?<![A-Z])(USD|EUR|GBP|AUD|CAD|NZD|CHF|DKK|NOK|SEK|PLN|CZK|HUF|RON|JPY)(?![A-Z])"


def per_mwh(label: str) -> float:
    """Return what turns a price in the unit that `label` names into one per MWh."""
    if "kwh" not in key(label):
        return 1.0
    in_cents = re.search(
        r"(?<![^\W_])(c|ct|cents?|p|pence|öre|øre)[ _/]+(per.)?kwh|¢", label.lower()
    )
    return 10.0 if in_cents else 1000.0


def currency(table: Table, column: int) -> str | None:
    """Return the code that a currency column, the price's name or the title gives."""
    texts = [table.label(column), *table.preamble]
    if (own := find(table.header[: len(table.columns)], "currency")) is not None:
        texts[:0] = distinct(as_text(table.columns[own]))[0]
    for text in texts:
        if found := re.search(
            _CURRENCIES, text.upper().replace("€", " EUR ").replace("£", " GBP ")
        ):
            return found[1]
    return None
