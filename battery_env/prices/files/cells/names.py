"""Finding the node or column that the user means, or listing those that they could."""

import re
import unicodedata
from collections.abc import Callable, Sequence

from battery_env.errors import BatteryEnvError
from battery_env.prices.files.cells.table import Table, in_words, key

_ABOUT_A_PRICE = re.compile(
    r"(?i)prices?|preis|prix|spot|lb?mp|dam?|rtm?|day|ahead|real|time|eur|usd|gbp|[mk]wh|per"
    r"|entry|area"
)


def leading_name(label: str) -> str:
    """Return an area's name without the unit and remarks that follow it."""
    return re.split(r" ?[\[(]| price\b", label, flags=re.I)[0] or label


def _area(label: str) -> str:
    """Return the `key` of a column's name, less the words that only say that it is a price."""
    words = re.findall(r"[^\W_]+", in_words(re.split(r"[\[(]", label)[0]))
    return "".join(key(word) for word in words if not _ABOUT_A_PRICE.fullmatch(word))


def pick(names: Sequence[str], wanted: str) -> list[int]:
    """Return where `wanted` is among `names`: in any letter case, whole or as a price's area."""
    wanted = unicodedata.normalize("NFC", wanted)
    tests: tuple[Callable[[str], bool], ...] = (
        lambda name: name == wanted,
        lambda name: name.casefold() == " ".join(wanted.casefold().split()),
        lambda name: key(wanted) != "" and key(wanted) in (key(name), key(leading_name(name))),
        lambda name: name.casefold().startswith(wanted.casefold() + " "),
        lambda name: _area(name) == key(wanted) != "",
    )
    for test in tests:
        if found := [place for place, name in enumerate(names) if test(name)]:
            return found
    return []


def choose(table: Table, columns: Sequence[int], wanted: str | None, option: str) -> int:
    """Return the one column that `wanted` names, or list those that `option` could name."""
    labels = [table.label(column) for column in columns]
    found = list(range(len(labels))) if wanted is None else pick(labels, wanted)
    if len(found) == 1:
        return columns[found[0]]
    if found and len({labels[place] for place in found}) == 1:
        raise BatteryEnvError(
            f"{table.name} has several columns named {labels[found[0]]}. Rename one."
        )
    problem = "several columns that could be meant" if found else f"no column {wanted!r}"
    names = [labels[place] for place in found] or labels
    raise BatteryEnvError(f"{table.name} has {problem}. Pick one with `{option}`: {listed(names)}.")


def listed(names: Sequence[str], most: int = 60) -> str:
    """Join names for a message."""
    more = f", and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(name[:70] for name in names[:most]) + more
