"""Tables as plain text cells, for the terminal, Markdown and HTML alike."""

from collections.abc import Sequence
from dataclasses import dataclass

from battery_env.scenario import Scenario


@dataclass(frozen=True)
class Table:
    """A title, column names, rows of text, and notes. The first `labels` columns align left."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()
    labels: int = 1

    def markdown(self) -> str:
        """Return the table and its notes as Markdown."""
        rule = ["---" if column < self.labels else "---:" for column in range(len(self.columns))]
        lines = [
            "| " + " | ".join(_escaped(cell) for cell in row) + " |"
            for row in [self.columns, rule, *self.rows]
        ]
        return "\n\n".join([_escaped(self.title), "\n".join(lines), *self.notes]) + "\n"


def _escaped(text: str) -> str:
    return "".join(f"\\{letter}" if letter in "\\|<*`[" else letter for letter in text)


def caption(scenario: Scenario) -> str:
    """Name the prices and days that a result rests on."""
    days, split = scenario.days, scenario.settings.split
    kind = "" if split == "all" else f"{split} "
    return f"{days.origin.name}: {len(days):,} {kind}days, {days.dates[0]} to {days.dates[-1]}"


def promise(scenario: Scenario) -> str:
    """Say what the battery has promised."""
    return f"in {scenario.lattice.target} on {100 * (1 - scenario.settings.epsilon):.4g}% of days"


def money(amount: float) -> str:
    """Spell an amount to the cent, and never as minus zero."""
    return f"{round(amount, 2) + 0.0:,.2f}"


def share(value: float | None) -> str:
    """Spell a share from 0 to 1, or a dash where there is none."""
    return "-" if value is None else f"{round(value, 3) + 0.0:.3f}"
