"""A sweep's or a leaderboard's entries, as a table and as files."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from baselines.catalogue.names import KSEARCH_VARIANTS, SHIELDED
from baselines.reports.tables import (
    TUNED,
    Table,
    caption,
    money,
    money_range,
    share,
    shared_caption,
    verdict_words,
)
from baselines.rl.sweep import Outcome
from baselines.studies.leaderboard import Entry
from baselines.support.files import write_csv, write_text
from baselines.support.outputs import RESULTS, Outputs, csv_of
from battery_env.scenario import Scenario

_COLUMNS = ["label", "seed", "prices", "split", "profit", "oracle_share", "in_band", "error"]
_COLUMNS += ["settled_profit", "settled_share", "cycles", "score"]


def entry_table(
    entries: Sequence[Entry], outcomes: Sequence[Outcome], cases: Mapping[str, Scenario]
) -> Table:
    """Return a row for each entry, and a note for each job that failed.

    `cases` has the scenario of each label, or a single one for all.
    """
    budget = any(entry.score is not None for entry in entries)
    rows = [
        [
            entry.label + TUNED * (entry.label.removesuffix(SHIELDED) in KSEARCH_VARIANTS),
            str(entry.seeds or "-"),
            money(entry.settled_profit),
            money_range(entry.settled_interval),
            share(entry.score if budget else entry.settled_share),
            share(entry.lagged_share),
            money(entry.cash),
            share(entry.in_band),
            share(entry.worst_in_band) if entry.seeds else "-",
            verdict_words(entry.rate, entry.epsilon, entry.guaranteed),
        ]
        for entry in entries
    ]
    notes = [f"Failed: {job.label}, seed {job.seed}: {job.error}" for job in outcomes if job.error]
    if outcomes:
        notes.append(
            "Over seeds, figures are interquartile means, with a 95% interval. "
            f"{sum(job.reused for job in outcomes)} of {len(outcomes)} jobs were already done."
        )
    columns = [
        "policy",
        "seeds",
        "settled",
        "interval",
        "score" if budget else "of oracle",
        "lagged",
        "cash",
    ]
    columns += ["in band", "worst seed", "promise"]
    if any(entry.lagged_share is not None for entry in entries):
        notes.append("'Lagged' is the share of the oracle when each price is seen after its trade.")
    else:
        place = columns.index("lagged")
        columns, *rows = (row[:place] + row[place + 1 :] for row in [columns, *rows])
    if len({caption(each) for each in cases.values()}) > 1:
        notes += [f"{label}: {caption(each)}." for label, each in cases.items()]
    title = shared_caption(list(cases.values()))
    return Table(title, columns, rows, notes, spare=["cash", "worst seed", "interval"])


def entries_summary(
    entries: Sequence[Entry], outcomes: Sequence[Outcome], scenario: Scenario
) -> dict[str, Any]:
    """Return the results, ready for JSON."""
    tasks = {entry.task for entry in entries}
    return {
        "prices": scenario.days.origin.name,
        "task": tasks.pop() if len(tasks) == 1 else None,
        "split": scenario.settings.split,
        "results": [asdict(entry) for entry in entries],
        "jobs": [asdict(outcome) for outcome in outcomes],
    }


def claim_entries(scenario: Scenario, folder: Path) -> None:
    """Refuse a folder in which `save_entries` would replace something else."""
    outputs = Outputs(scenario)
    outputs.claim(folder / "results.md", RESULTS)
    outputs.claim(folder / "jobs.csv", csv_of(_COLUMNS))


def save_entries(table: Table, outcomes: Sequence[Outcome], folder: Path) -> None:
    """Write the table as results.md, and a row for each job as jobs.csv."""
    write_text(folder / "results.md", table.markdown())
    rows = [(job.score or {}) | asdict(job) for job in outcomes]
    write_csv(folder / "jobs.csv", _COLUMNS, [[row.get(name) for name in _COLUMNS] for row in rows])
