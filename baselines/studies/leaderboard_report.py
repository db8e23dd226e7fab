"""The rows of a sweep or a leaderboard, as a table, as JSON and as files."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from baselines.catalogue.names import KSEARCH_VARIANTS, SHIELDED
from baselines.reports import tables
from baselines.reports.tables import Table, caption, money, money_range, share
from baselines.studies.leaderboard import entries, rate_in
from baselines.support.files import write_csv, write_text
from baselines.support.outputs import RESULTS, Outputs, csv_of
from baselines.trials.trial import Row
from battery_env.scenario import Scenario

_COLUMNS = ["label", "seed", "prices", "split", "profit", "oracle_share", "in_band", "error"]
_COLUMNS += ["settled_profit", "settled_share", "cycles", "score"]


def claim_results(scenario: Scenario, folder: Path) -> None:
    """Refuse a folder in which `save_results` would replace something else."""
    outputs = Outputs(scenario)
    outputs.claim(folder / "results.md", RESULTS)
    outputs.claim(folder / "jobs.csv", csv_of(_COLUMNS))


def save_results(
    rows: Sequence[Row], cases: Mapping[str, Scenario], folder: Path, lagged: Sequence[Row] = ()
) -> tuple[dict[str, Any], Table]:
    """Write results.md, and a line for each training in jobs.csv. Return the JSON and the table.

    `cases` has the scenario of each label, or a single one for all.
    """
    results, scenario = entries(rows, lagged), next(iter(cases.values()))
    rows = [*rows, *(replace(row, label=f"{row.label} price_lag=1") for row in lagged)]
    table = _table(results, rows, cases)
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


def _table(
    results: Sequence[dict[str, Any]], rows: Sequence[Row], cases: Mapping[str, Scenario]
) -> Table:
    budget = any(entry["score"] is not None for entry in results)
    cells = [
        [
            each["label"]
            + tables.TUNED * (each["label"].removesuffix(SHIELDED) in KSEARCH_VARIANTS),
            str(each["seeds"] or "-"),
            money(each["settled_profit"]),
            money_range(each["settled_interval"]),
            share(each["score" if budget else "settled_share"]),
            share(each["lagged_share"]),
            money(each["cash"]),
            share(each["in_band"]),
            share(each["worst_in_band"]) if each["seeds"] else "-",
            tables.verdict_words(rate_in(each), each["epsilon"], each["guaranteed"]),
        ]
        for each in results
    ]
    notes = [f"Failed: {row.failure}" for row in rows if row.error]
    if jobs := [row for row in rows if row.folder]:
        notes.append(
            "Over seeds, figures are interquartile means, with a 95% interval. "
            f"{sum(bool(job.reused) for job in jobs)} of {len(jobs)} jobs were already done."
        )
    notes += tables.reuse_notes([row for row in rows if not row.folder])
    columns = ["policy", "seeds", "settled", "interval", "score" if budget else "of oracle"]
    columns += ["lagged", "cash", "in band", "worst seed", "promise"]
    if any(entry["lagged_share"] is not None for entry in results):
        notes.append("'Lagged' is the share of the oracle when each price is seen after its trade.")
    else:
        place = columns.index("lagged")
        columns, *cells = (line[:place] + line[place + 1 :] for line in [columns, *cells])
    if len({caption(each) for each in cases.values()}) > 1:
        notes += [f"{label}: {caption(each)}." for label, each in cases.items()]
    title = tables.shared_caption(list(cases.values()))
    return Table(title, columns, cells, notes, spare=["cash", "worst seed", "interval"])
