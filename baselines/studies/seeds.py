"""Results over the seeds of each learner, in a sweep or a benchmark: JSON, a table and files."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from baselines.catalogue.names import KSEARCH_VARIANTS, SHIELDED
from baselines.reports import tables
from baselines.reports.tables import Table, caption
from baselines.scoring.scorecard import cells_of, csv_table, over_seeds, statistics_in
from baselines.scoring.statistics import interquartile_interval
from baselines.scoring.verdict import rate_in, verdict_of
from baselines.support.files import write_csv, write_text
from baselines.support.formats import share
from baselines.support.outputs import Outputs
from baselines.trials.methods import Learner
from baselines.trials.trial import Row, Trial
from battery_env.arrays import FloatArray

Scored = Sequence[tuple[Trial, Row]]
"""Trials, each with its result."""


def trainings_in(scored: Scored) -> Scored:
    """Return only the trials of learners, with their rows."""
    return [(trial, row) for trial, row in scored if isinstance(trial.method, Learner)]


def entries(scored: Scored) -> list[dict[str, Any]]:
    """Return an entry for each label, in rank order and ready for JSON. Failures are left out."""
    by_label: dict[str, list[Row]] = {}
    for _, row in scored:
        if row.error is None:
            by_label.setdefault(row.label, []).append(row)
    learners = {row.label for _, row in trainings_in(scored)}
    found = [_entry(own, label in learners) for label, own in by_label.items()]
    return sorted(
        found,
        key=lambda each: (rate_in(each).standing(each["epsilon"]), -each["settled_profit"]),
    )


def _entry(rows: Sequence[Row], is_trained: bool) -> dict[str, Any]:
    """Return interquartile means over the seeds, and for both profits a 95% interval over them."""

    def of(name: str) -> FloatArray:
        return np.array([row.summary.get(name) for row in rows], dtype=np.float64)

    entry = {
        "label": rows[0].label,
        "seeds": len(rows) if is_trained else None,
        **{name: rows[0].summary[name] for name in ("epsilon", "days", "task")},
        **over_seeds([statistics_in(row.summary) for row in rows]),
        "settled_interval": interquartile_interval(of("settled_profit")),
        "profit_interval": interquartile_interval(of("profit")),
        "worst_in_band": float(of("in_band").min()),
        **{name: bool(of(name).all()) for name in ("guaranteed", "cannot_miss")},
        "warnings": list(dict.fromkeys(each for row in rows for each in row.warnings)),
    }
    return entry | {"verdict": verdict_of(entry)}


def seeds_summary(scored: Scored) -> dict[str, Any]:
    """Return the entries, and a job for each training, ready for JSON."""
    scenario, results = scored[0][0].scenario, entries(scored)
    jobs = [
        {name: getattr(row, name) for name in ("label", "seed", "error", "warnings")}
        | {"folder": row.folder and str(row.folder), "score": row.summary or None}
        | {"reused": bool(row.reused)}
        for _, row in trainings_in(scored)
    ]
    tasks = {entry["task"] for entry in results}
    return {
        "prices": scenario.days.origin.name,
        "task": tasks.pop() if len(tasks) == 1 else None,
        "split": scenario.settings.split,
        "results": results,
        "jobs": jobs,
        "failures": [row.failure for _, row in scored if row.error],
    }


def claim_results(outputs: Outputs, folder: Path) -> None:
    """Refuse a folder in which `save_results` would replace a file of the user's."""
    outputs.claim_stored(folder, "results.md", "jobs.csv")


def save_results(scored: Scored, folder: Path) -> None:
    """Write the table to results.md, and a line for each training to jobs.csv."""
    write_text(folder / "results.md", seeds_table(scored).markdown())
    lines = [{**row.summary, **vars(row)} for _, row in trainings_in(scored)]
    first = ["label", "seed", "prices", "split", "error"]
    write_csv(folder / "jobs.csv", *csv_table(first, lines))


def seeds_table(scored: Scored) -> Table:
    """Return a row for each label."""
    results = entries(scored)
    budget = any(entry["score"] is not None for entry in results)
    cells = [
        {
            "policy": each["label"]
            + tables.TUNED * (each["label"].removesuffix(SHIELDED) in KSEARCH_VARIANTS),
            "seeds": str(each["seeds"] or "-"),
            **cells_of(each, ["cycles", "misses", *["of oracle"] * budget]),
            "worst seed": share(each["worst_in_band"]) if each["seeds"] else "-",
            "promise": tables.verdict_cell(each),
        }
        for each in results
    ]
    notes = [f"Failed: {row.failure}" for _, row in scored if row.error]
    if jobs := [row for _, row in trainings_in(scored)]:
        notes.append(
            "Over seeds, figures are interquartile means, with a 95% interval. "
            f"{sum(bool(job.reused) for job in jobs)} of {len(jobs)} jobs were already done."
        )
    if budget:
        notes += [tables.UNSHIELDED, tables.KEPT]
    notes.append(tables.delivered_note())
    cases = {trial.label: trial.scenario for trial, _ in scored}
    if len({caption(each) for each in cases.values()}) > 1:
        notes += [f"{label}: {caption(each)}." for label, each in cases.items()]
    title = tables.shared_caption(list(cases.values()))
    if not cells:
        return Table(title, ["policy", "seeds"], [], notes)
    if len({each["task"] for each in results}) == 1:
        title = tables.task_words(results[0]["task"], budget) + title
    return Table.of(title, cells, notes, spare=["cash", "worst seed", "interval", "delivered"])
