"""What reaches the terminal. Results go to standard output, and all else to standard error."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rich.console import Console

    from baselines.reports.tables import Table
    from battery_env import Scenario


@dataclass(frozen=True)
class Result:
    """A subcommand's answer: `data` for --json, and `blocks` for people.

    `scenario` is the one whose battery the JSON names. `failed` exits with 1.
    """

    data: dict[str, Any]
    blocks: "Sequence[Table | str]"
    scenario: "Scenario | None" = None
    failed: bool = False


def console_on(stderr: bool = False) -> "Console":
    """Return a console on standard output, or on standard error."""
    from rich.console import Console

    # Markup is off, so that a name from a file is never read as a style.
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def as_flags(message: str) -> str:
    """Respell the options that a library message names: `initial_soc` becomes --initial-soc."""
    message = message.replace("`by`", "`critical_by`").replace("`periods`", "`critical`")
    return re.sub(r"`([a-z_]+)`", lambda match: "--" + match[1].replace("_", "-"), message)


def notice(message: str) -> None:
    """Tell the user something that is not the result."""
    printable = "".join(letter if letter.isprintable() else " " for letter in message)
    console_on(stderr=True).print(as_flags(printable), soft_wrap=True)


def show(blocks: "Sequence[Table | str]") -> None:
    """Print tables and paragraphs."""
    from rich import box
    from rich.table import Table

    console = console_on()
    if not console.is_terminal:
        console.width = 200  # a file or a pipe has no edge to fold at
    for number, block in enumerate(blocks):
        if isinstance(block, str):
            console.print(block, soft_wrap=True)
            continue
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        table.show_header = any(block.columns)
        places = _columns_that_fit(block, min(console.width, block.width or console.width))
        for place in places:
            justify: Any = "left" if place < block.labels else "right"
            whole = block.labels < len(block.columns) and place < len(block.columns) - 1
            table.add_column(block.columns[place], justify=justify, overflow="fold", no_wrap=whole)
        for row in block.rows:
            table.add_row(*(row[place] for place in places))
        if number and not isinstance(blocks[number - 1], str):
            console.print()
        console.print(block.title, style="bold", end="\n\n", width=block.width)
        console.print(table)
        console.print()
        for note in block.notes:
            console.print(note, style="dim", width=block.width)


def _columns_that_fit(table: "Table", width: int) -> list[int]:
    columns = list(zip(table.columns, *table.rows, strict=True))
    widths = {place: max(map(len, cells)) + 2 for place, cells in enumerate(columns)}
    widths[len(columns) - 1] = max(map(len, " ".join(columns[-1]).split()), default=0)  # it wraps
    for name in table.spare:
        if name in table.columns and sum(widths.values()) > width:
            del widths[table.columns.index(name)]
    return list(widths)
