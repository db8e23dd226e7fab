"""The rows of a sweep or a leaderboard, as a table, as JSON and as files."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from baselines.catalogue.names import KSEARCH_VARIANTS, SHIELDED
from baselines.reports import tables
from baselines.reports.tables import Table, caption, money, money_range, share
from baselines.studies.leaderboard import entries, rate_in
from baselines.support.files import write_csv, write_text
from baselines.support.outputs import RESULTS, Outputs, csv_of
from baselines.trials.runner import run_trials
from baselines.trials.store import Store
from baselines.trials.trial import Row, Trial

_COLUMNS = ["label", "seed", "prices", "split", "profit", "oracle_share", "in_band", "error"]
_COLUMNS += ["settled_profit", "settled_share", "cycles", "score", "shielded_days"]


def run_and_report(
    trials: Sequence[Trial], lagged_trials: Sequence[Trial], folder: Path, **where: Any
) -> tuple[dict[str, Any], Table]:
    """Write results.md, and a line for each training in jobs.csv. Return the JSON and the table.

    `lagged_trials` are the same methods with a `price_lag`. `where` is for `run_trials`.
    """
    scenario = trials[0].scenario
    outputs = Outputs(scenario)
    outputs.claim(folder / "results.md", RESULTS)
    outputs.claim(folder / "jobs.csv", csv_of(_COLUMNS))
    rows = run_trials([*trials, *lagged_trials], Store(folder, runs=folder), **where)
    rows, lagged = rows[: len(trials)], rows[len(trials) :]
    results = entries(rows, lagged)
    rows = [*rows, *(replace(row, label=f"{row.label} price_lag=1") for row in lagged)]
    table = _table(results, rows, trials)
    trained = [row for row in rows if row.folder]
    jobs = [
        {name: getattr(row, name) for name in ("label", "seed", "error", "warnings")}
        | {"folder": str(row.folder), "score": row.summary or None, "reused": bool(row.reused)}
        for row in trained
    ]
    write_text(folder / "results.md", table.markdown())
    lines = [{**row.summary, **vars(row)} for row in trained]
    write_csv(folder / "jobs.csv", _COLUMNS, [list(map(line.get, _COLUMNS)) for line in lines])
    tasks = {entry["task"] for entry in results}
    return {
        "prices": scenario.days.origin.name,
        "task": tasks.pop() if len(tasks) == 1 else None,
        "split": scenario.settings.split,
        "results": results,
        "jobs": jobs,
        "failures": [row.failure for row in rows if row.error],
    }, table


def _table(results: list[dict[str, Any]], rows: list[Row], trials: Sequence[Trial]) -> Table:
    budget = any(entry["score"] is not None for entry in results)
    cells = [
        {
            "policy": each["label"]
            + tables.TUNED * (each["label"].removesuffix(SHIELDED) in KSEARCH_VARIANTS),
            "seeds": str(each["seeds"] or "-"),
            "settled": money(each["settled_profit"]),
            "interval": money_range(each["settled_interval"]),
            "score": share(each["score"]) if budget else None,
            "unshielded": each["unshielded"] and tables.missed(each["unshielded"]["miss_rate"]),
            "of oracle": None if budget else share(each["settled_share"]),
            "lagged": None if each["lagged_share"] is None else share(each["lagged_share"]),
            "cash": money(each["cash"]),
            "in band": share(each["in_band"]),
            "worst seed": share(each["worst_in_band"]) if each["seeds"] else "-",
            "promise": tables.verdict_words(rate_in(each), each["epsilon"], each["guaranteed"]),
        }
        for each in results
    ]
    notes = [f"Failed: {row.failure}" for row in rows if row.error]
    if jobs := [row for row in rows if row.folder]:
        notes.append(
            "Over seeds, figures are interquartile means, with a 95% interval. "
            f"{sum(bool(job.reused) for job in jobs)} of {len(jobs)} jobs were already done."
        )
    notes += tables.reuse_notes([row for row in rows if not row.folder])
    if budget:
        notes.append(tables.UNSHIELDED)
    if any(entry["lagged_share"] is not None for entry in results):
        notes.append("'Lagged' is the share of the oracle when each price is seen after its trade.")
    cases = {trial.label: trial.scenario for trial in trials}
    if len({caption(each) for each in cases.values()}) > 1:
        notes += [f"{label}: {caption(each)}." for label, each in cases.items()]
    title = tables.shared_caption(list(cases.values()))
    if not cells:
        return Table(title, ["policy", "seeds"], [], notes)
    if len({each["task"] for each in results}) == 1:
        title = tables.task_words(results[0]["task"], budget) + title
    return Table.of(title, cells, notes, spare=["cash", "worst seed", "interval"])
