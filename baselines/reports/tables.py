"""Tables as plain text cells, for the terminal, Markdown and HTML alike."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

from baselines.scoring.subject import battery_words
from baselines.scoring.verdict import Verdict, days_to_show
from baselines.support.formats import share
from baselines.trials.trial import Row
from battery_env.scenario import Scenario
from battery_env.scenario.clock import times_in_words
from battery_env.scenario.game import first_steps, hours_left_out, span_of

Cells = Mapping[str, str | None]


@dataclass(frozen=True)
class Table:
    """A title, column names, rows of text, and notes. The first `labels` columns align left.

    A terminal that is too narrow leaves out the `spare` columns, in this order. `width`
    limits the lines of the title and the notes, also in a file.
    """

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()
    labels: int = 1
    spare: Sequence[str] = ()
    width: int | None = None

    @classmethod
    def of(cls, title: str, rows: Sequence[Cells], notes: Sequence[str], **more: Any) -> "Table":
        """Build it from cells by column name. A column that is None in every row is left out."""
        columns = [name for name in rows[0] if any(row[name] is not None for row in rows)]
        cells = [["-" if row[name] is None else row[name] for name in columns] for row in rows]
        return cls(title, columns, cast("list[list[str]]", cells), notes, **more)

    def markdown(self) -> str:
        """Return the table and its notes as Markdown."""
        rule = ["---" if column < self.labels else "---:" for column in range(len(self.columns))]
        lines = [
            "| " + " | ".join(_escaped(cell) for cell in row) + " |"
            for row in [self.columns, rule, *self.rows]
        ]
        return (
            "\n\n".join([_escaped(self.title), "\n".join(lines), *map(_escaped, self.notes)]) + "\n"
        )


def _escaped(text: str) -> str:
    """Keep a name from a file, or an error's text, from being read as Markdown or HTML."""
    line = " ".join(text.split())
    return re.sub(r"[\\|<>*`\[~&$]|(?<!\w)_|_(?!\w)|^(?:#|[-+] )", r"\\\g<0>", line)


def caption(scenario: Scenario) -> str:
    """Name the prices, days and battery that a result rests on."""
    return f"{days_words(scenario)}. Battery: {battery_words(scenario)}"


def shared_caption(scenarios: Sequence[Scenario]) -> str:
    """Name what the rows of several scenarios have in common, and say what they do not."""
    days, batteries = ({words(each) for each in scenarios} for words in (days_words, battery_words))
    return "{}. Battery: {}".format(
        days.pop() if len(days) == 1 else "The days differ by row",
        batteries.pop() if len(batteries) == 1 else "differs by row",
    )


def days_words(scenario: Scenario) -> str:
    """Name the prices and the days."""
    days, split = scenario.days, scenario.settings.split
    kind = "" if split == "all" else f"{split} "
    dates, settings = f"{days.dates[0]} to {days.dates[-1]}", scenario.settings
    if settings.carry_over or settings.days > 1:
        dates += ", SoC carried over" + (
            "" if settings.carry_over else f" for {settings.days} days"
        )
    lag = "a step" if settings.price_lag == 1 else f"{settings.price_lag} steps"
    if settings.bids:
        dates += f", bids {lag} ahead" if settings.price_lag else ", bids with the price seen"
    elif settings.price_lag:
        dates += f", prices seen {lag} late"
    return f"{days.origin.name}: {len(days):,} {kind}days, {dates}"


def task_words(task: str | None, budget: bool) -> str:
    """Return the sentence that opens a title, if the result is on a task."""
    if task is None:
        return ""
    return f"Task {task}. " if budget else f"Task {task}, with no budget applied. "


UNSHIELDED = "'Unshielded' is the share of the same days that it misses with no shield."
KEPT = (
    "'Kept' means within the budget on these days. 'Kept by the shield' means that the evaluator "
    "had to overrule it, which a real battery would not."
)
MEDIAN_SEED = "Above and in the plots, a learner is its median seed. These are all of its seeds:"
TUNED = " (tuned)"
"""Follows the name of a k-search that is not the paper's, but chosen for profit."""


def delivered_note(steps: str = "the most expensive 1% of steps") -> str:
    """Explain the column "delivered"."""
    return f"'Delivered' is the mean share of full power that it sold in {steps}."


def promise(scenario: Scenario) -> str:
    """Say what the battery has promised."""
    days = f"{100 * (1 - scenario.settings.epsilon):.4g}% of days"
    if scenario.settings.called is not None:
        days = days.replace("days", f"the {scenario.called.sum():,} called days")
    return f"in {scenario.lattice.band_words}{band_time(scenario)} on {days}"


def day_notes(scenario: Scenario) -> list[str]:
    """Say which days count, and what the clock changes did to the band and to the SoC."""
    notes = [] if scenario.settings.called is None else [_called_note(scenario)]
    days, span = scenario.days, span_of(scenario)
    if unscored := days.dates[scenario.unscored].astype(str).tolist():
        notes.append(
            "The band is not scored where the clock changed and no step ended at its time: "
            f"{_listed(unscored)}."
        )
    if long := hours_left_out(scenario, span):
        notes.append(f"One hour of each 25-hour day was left out: {_listed(long)}.")
    if (first_steps(scenario, span) > scenario.start_step).any():
        notes.append("The hour that a 23-hour day shares with another is traded once.")
    return notes


def _called_note(scenario: Scenario) -> str:
    note = f"Misses and their bounds count only the {scenario.called.sum():,} called days."
    if needed := days_to_show(scenario.settings.epsilon):
        note += (
            f" To show the promised rate without a shield takes {needed:,} of them with no miss, "
            "and more with any."
        )
    return note


def _listed(dates: Sequence[str]) -> str:
    return ", ".join(dates[:3]) + (", ..." if len(dates) > 3 else "")


def counted(number: int, noun: str, plural: str = "s") -> str:
    """Write such as "1 day" or "2 days"."""
    return f"{number:,} {noun}{'' if number == 1 else plural}"


def energy_words(scenario: Scenario, *mwh: float, digits: int = 4) -> str:
    """Write an energy, or the range of several, rounded and in the battery's unit."""
    ends = {float(f"{end:.{digits}g}") for end in (min(mwh), max(mwh))}
    return scenario.lattice.battery.energy(*sorted(ends))


def budget_notes(misses_left: int | None, days_left: int | None) -> list[str]:
    """Say what is left of a violation budget; nothing if there is none."""
    if misses_left is None or days_left is None:
        return []
    misses, days = counted(misses_left, "miss", "es"), counted(days_left, "day")
    shielded = ", so the policy is shielded" * (misses_left == 0)
    return [f"The budget has {misses} left for {days}{shielded}."]


def cap_sentence(max_cycles: float) -> str:
    """Say which rows a cap on cycles applies to."""
    return f"The planners hold their cycles to {max_cycles:g} a day. No other row has that cap."


def band_time(scenario: Scenario) -> str:
    """Return such as " at 18:00"; nothing for a band at the day's end alone."""
    steps = scenario.lattice.target.steps
    return "" if steps == (scenario.steps,) else f" {times_in_words(steps, scenario.step_hours)}"


def settled_note(scenario: Scenario) -> str:
    """Say what settled profit is."""
    currency = scenario.days.origin.currency
    return (
        f"Settled profit is {currency or 'money'} per day: cash, plus the change in stored energy "
        "as if traded at the last price."
    )


def verdict_cell(figures: Mapping[str, Any]) -> str:
    """Write the verdict in a result's JSON, with the bounds if they leave it open."""
    if (verdict := Verdict(figures["verdict"])) is Verdict.INCONCLUSIVE:
        return f"{verdict}: {share(figures['in_band_lower'])} to {share(figures['in_band_upper'])}"
    return verdict.value


def reuse_notes(rows: Sequence[Row]) -> list[str]:
    """Say which scores were kept from an earlier call, and which runs were only scored anew."""
    notes = []
    for kind, words in (("score", "Kept scores were"), ("run", "Kept runs were")):
        tasks: dict[str, dict[str, None]] = {}
        for row in (each for each in rows if each.reused == kind):
            tasks.setdefault(row.label, {})[row.task or "these days"] = None
        if listed := "; ".join(f"{label} on {', '.join(own)}" for label, own in tasks.items()):
            notes.append(f"{words} used again for {listed}.")
    return notes
