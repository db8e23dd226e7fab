"""A sweep, or one of every baseline and learner: its trials, and their table and files."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from baselines.catalogue.names import KSEARCH_VARIANTS, SHIELDED
from baselines.reports import tables
from baselines.reports.tables import Table, caption
from baselines.rl.runs.record import (
    ANY_POWER,
    DEFAULT_STEPS,
    THREE_ACTIONS,
    Training,
    storable_settings,
    trains_constrained,
)
from baselines.scoring.scorecard import cells_of, csv_table, over_seeds, statistics_in
from baselines.scoring.statistics import interquartile_interval
from baselines.studies.benchmark import with_oracles
from baselines.support.files import write_csv, write_text
from baselines.support.formats import share
from baselines.support.outputs import RESULTS, Outputs, csv_of
from baselines.trials.methods import Learner, Named
from baselines.trials.runner import run_trials
from baselines.trials.store import Store
from baselines.trials.trial import Row, Trial
from battery_env.arguments import ROWS
from battery_env.arrays import FloatArray
from battery_env.errors import BatteryEnvError, warn
from battery_env.scenario import Scenario
from battery_env.scenario.game import span_of

BASELINES = (
    "ksearch-paper+shield",
    "ksearch",
    "ksearch+shield",
    "ksearch-timed+shield",
    "ksearch-feasible+shield",
    "ksearch-predicted+shield",
    "schedule",
    "mpc",
    "sdp+shield",
    "sdp",
    "value",
    "oracle-epsilon",
)
_OTHER_PPOS: dict[str, dict[str, list[Any]]] = {
    "ppo constrained": {"constrained": [True]},
    "ppo taught by value": {"teacher": ["value"]},
}
_COLUMNS = ["label", "seed", "prices", "split", "profit", "oracle_share", "in_band", "error"]
_COLUMNS += ["settled_profit", "settled_share", "cycles", "score", "shielded_days"]
"""The first of jobs.csv, whose places never change."""


def sweep_trials(
    scenario: Scenario,
    algos: Sequence[str],
    seeds: Sequence[int],
    grid: Mapping[str, Sequence[Any]],
    steps: int | None = None,
    label: str | None = None,
) -> list[Trial]:
    """Return every combination. `grid` names arguments of the env, of `Training` or of SB3.

    Without a `label`, each is called after its algorithm and its values of the grid.
    """
    trials: list[Trial] = []
    known: dict[str, list[Any]] = {}
    for values, algo in product(product(*grid.values()), dict.fromkeys(algos)):
        chosen = dict(zip(grid, values, strict=True))
        case = scenario.replace(**{name: chosen[name] for name in chosen if name in ROWS})
        own = {name: value for name, value in chosen.items() if name not in ROWS}
        # Only a task's budget counts here, so that one run serves with `budget` and without.
        usual = trains_constrained(algo, case.replace(budget=case.settings.task is not None))
        constrained, teacher = own.pop("constrained", usual), own.pop("teacher", None)
        total = Training(algo, own.pop("steps", steps)).total_steps
        teacher = None if teacher == "none" else teacher
        training = Training(algo, total, 0, constrained, hyperparameters=own, teacher=teacher)
        title = label or " ".join([algo, *(f"{name}={value}" for name, value in chosen.items())])
        case = training.suited(case)
        effect = [training, *_in_effect(case)]
        if twin := next((other for other in known if known[other] == effect), None):
            warn(f"{title} is the same as {twin}, and is trained only once.")
        else:
            known[title] = effect
            trials += [Trial(title, Learner(training, title), case, seed) for seed in seeds]
    if not trials:
        raise BatteryEnvError("The sweep has no job. Give at least one algorithm and one seed.")
    return trials


def _in_effect(scenario: Scenario) -> list[Any]:
    """Return the settings by what they do, and not by how they were written."""
    written = dict.fromkeys(["round_trip", "efficiency", "forecast", "battery", "prices"])
    battery = replace(scenario.lattice.battery, kilo=False)
    return [storable_settings(scenario) | written, battery, scenario.fingerprint]


def leaderboard_trials(scenario: Scenario, seeds: Sequence[int], steps: int | None) -> list[Trial]:
    """Return one for each baseline, and one for each learner and seed."""
    span_of(scenario)  # refuses shuffled days before any training
    trials = [Trial(name, Named(name), scenario) for name in with_oracles(BASELINES, scenario)]
    if seeds:
        own = scenario.settings
        unsuited = THREE_ACTIONS if own.continuous or own.bids else ANY_POWER
        algos = [algo for algo in DEFAULT_STEPS if algo not in unsuited]
        plain = {} if own.task is None else {"constrained": [False]}
        trials += sweep_trials(scenario, algos, seeds, plain, steps)
        for label, grid in () if own.season else _OTHER_PPOS.items():
            trials += sweep_trials(scenario, ["ppo"], seeds, grid, steps, label)
    return trials


def entries(rows: Sequence[Row], lagged: Sequence[Row] = ()) -> list[dict[str, Any]]:
    """Return an entry for each label, in rank order and ready for JSON. Failures are left out.

    `lagged` are rows of the same methods, fitted or trained with a `price_lag`.
    """
    shares = {each["label"]: each["settled_share"] for each in entries(lagged)} if lagged else {}
    by_label: dict[str, list[Row]] = {}
    for row in rows:
        if row.error is None:
            by_label.setdefault(row.label, []).append(row)
    found = [_entry(own) | {"lagged_share": shares.get(label)} for label, own in by_label.items()]
    return sorted(
        found,
        key=lambda each: (tables.rate_in(each).standing(each["epsilon"]), -each["settled_profit"]),
    )


def _entry(rows: Sequence[Row]) -> dict[str, Any]:
    """Return interquartile means over the seeds, and for both profits a 95% interval over them."""

    def of(name: str) -> FloatArray:
        return np.array([row.summary.get(name) for row in rows], dtype=np.float64)

    return {
        "label": rows[0].label,
        "seeds": len(rows) if rows[0].folder else None,  # only a training is repeated
        **{name: rows[0].summary[name] for name in ("epsilon", "days", "task")},
        **over_seeds([statistics_in(row.summary) for row in rows]),
        "settled_interval": interquartile_interval(of("settled_profit")),
        "profit_interval": interquartile_interval(of("profit")),
        "worst_in_band": float(of("in_band").min()),
        **{name: bool(of(name).all()) for name in ("guaranteed", "cannot_miss")},
        "warnings": list(dict.fromkeys(each for row in rows for each in row.warnings)),
    }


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
    write_csv(folder / "jobs.csv", *csv_table(_COLUMNS, lines))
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
            **cells_of(each, ["cycles", "misses", *["of oracle"] * budget]),
            "lagged": None if each["lagged_share"] is None else share(each["lagged_share"]),
            "worst seed": share(each["worst_in_band"]) if each["seeds"] else "-",
            "promise": tables.verdict_words(each),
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
        notes += [tables.UNSHIELDED, tables.KEPT]
    notes.append(tables.delivered_note())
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
    return Table.of(title, cells, notes, spare=["cash", "worst seed", "interval", "delivered"])
