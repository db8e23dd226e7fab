"""A suite's result as tables, one picture, one page, and a JSON file that a paper can attach."""

import base64
import html
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from statistics import fmean
from typing import Any

from baselines.migration import SUITE_FORMAT
from baselines.reports.page import html_with_notes, plain_page
from baselines.reports.tables import UNSHIELDED, Table, delivered_note, reuse_notes
from baselines.studies.suite.standings import Attempt, Interval, gap, standings
from baselines.support.figures import legend_below, new_figure, save, style
from baselines.support.files import write_csv, write_text
from baselines.support.formats import missed, share
from baselines.support.outputs import Outputs
from baselines.trials.trial import Row
from battery_env.scenario import Scenario
from battery_env.tasks import TASKS

RESULT, DAYS, PICTURE, REPORT = "suite.json", "days.csv", "suite.png", "suite.html"
_DAY_COLUMNS = ["method", "task", "seed", "date", "settled_profit", "missed", "oracle_epsilon"]
_WIDTH, _NAME_WIDTH = 100, 23
_RAN_OUT = "'Spent' is the day on which its budget ran out; of several seeds, the earliest."
_SCORE = (
    "A score is settled profit on the {} days, over that of a clairvoyant with the same budget "
    "of misses. It is at most 1. Its 95% interval covers the days and any seeds."
)


def summary(
    attempt: Attempt, reference: str | None, free: dict[str, Any], scenarios: Mapping[str, Scenario]
) -> dict[str, Any]:
    """Return the result, ready for JSON. Differences are from `reference`, by default the best."""
    ranked = standings(attempt)
    fair = [each for each in ranked if not any(e["sees_future"] for e in each["evaluations"])]
    reference = reference or (fair or ranked)[0]["name"]
    others = [each["name"] for each in ranked if each["name"] != reference]
    return {
        "version": metadata.version("battery-env"),
        "tasks": {name: _identity(name, scenarios.get(name)) for name in attempt.tasks},
        "split": attempt.split,
        "arguments": free,
        "seeds": sorted({row.seed for row in attempt.rows if row.error is None}),
        "policies": ranked,
        "reference": reference,
        "differences": {name: asdict(gap(attempt, name, reference)) for name in others},
        "unavailable": attempt.unavailable,
        "failures": [row.failure for row in attempt.rows if row.error],
    }


def _identity(name: str, scenario: Scenario | None) -> dict[str, Any]:
    if name in TASKS:
        return {key: getattr(TASKS[name], key) for key in ("env_id", "version", "fingerprint")}
    return {"env_id": None, "version": 0, "fingerprint": scenario and scenario.fingerprint}


def suite_table(result: dict[str, Any], attempt: Attempt) -> Table:
    """Return a group of rows for each task and for the mean, with a row for each method."""
    methods, tasks = result["policies"], list(result["tasks"])
    notes = [_SCORE.format(attempt.split), UNSHIELDED, delivered_note(), _RAN_OUT]
    groups = [*tasks, *attempt.groups, "mean"]
    if attempt.refitted:
        notes.append(
            "* It was fitted on the earlier days of each case, which the others never saw."
        )
    notes += [f"{task} is not in the mean." for task in tasks if task not in attempt.averaged]
    if any(each["iqm_interval"] for each in methods):
        groups.append("IQM")
        notes.append("IQM is the interquartile mean of all runs. Its interval covers the seeds.")
    columns = ["", "score", "interval", "unshielded", "spent", "delivered"]
    if result["differences"]:
        columns += ["gap", "interval"]
        notes.append(
            f"A gap is the difference from {result['reference']}, paired by day. Where an interval "
            "holds 0, these days cannot tell the two apart."
        )
    rows = []
    for group in groups:
        rows.append([group, *[""] * (len(columns) - 1)])
        for each in methods:
            name = textwrap.indent(textwrap.fill(_marked(each), _NAME_WIDTH - 2), "  ")
            gap = result["differences"].get(each["name"], {})
            rows.append([name, *_cells(each, gap, group, attempt.averaged)][: len(columns)])
    notes += reuse_notes(attempt.rows)
    notes += [f"{task} was not scored. {why}" for task, why in result["unavailable"].items()]
    notes += [f"Failed: {failure}" for failure in result["failures"]]
    kind = "cases" if attempt.transfer else "tasks"
    which = tasks[0] if len(tasks) == 1 else f"{len(tasks)} {kind}"
    title = f"Scores on the {attempt.split} days of {which}, with battery-env {result['version']}"
    return Table(title, columns, rows, notes, width=_WIDTH)


def _marked(method: dict[str, Any]) -> str:
    return str(method["name"] + " *" * method["fitted_on_each_case"])


def _cells(
    method: dict[str, Any], gap: dict[str, Any], group: str, averaged: list[str]
) -> list[str]:
    if own := method["groups"].get(group):
        figures = share(own["score"]), _range(own["interval"]), missed(own["miss_rate"])
        return [*figures, "-", share(own["delivered"]), "-", "-"]
    if group in ("mean", "IQM"):
        score, interval = method[group.lower()], method[f"{group.lower()}_interval"]
        gap = gap if group == "mean" else {}
    else:
        score, interval = method["scores"].get(group), method["intervals"].get(group)
        gap = gap.get("by_task", {}).get(group, {})
    less = "-" if gap.get("mean") is None else f"{gap['mean']:+.3f}"
    rates = {task: each["miss_rate"] for task, each in method["unshielded"].items()}
    delivered, ran_out = dict(method["delivered"]), method["budget_ran_out"].get(group)
    for by_task in (rates, delivered):
        if method["mean"] is not None and None not in by_task.values():
            by_task["mean"] = fmean(by_task[task] for task in averaged)
    return [
        share(score),
        _range(interval),
        missed(rates.get(group)),
        "-" if ran_out is None else str(ran_out),
        share(delivered.get(group)),
        less,
        _range(gap.get("interval"), "+"),
    ]


def _range(interval: Interval | None, sign: str = "") -> str:
    return "-" if interval is None else " to ".join(f"{end:{sign}.2f}" for end in interval)


def claim_suite(folder: Path, overwrite: bool) -> None:
    """Refuse a folder in which `save_suite` would replace something else."""
    Outputs(overwrite=overwrite).claim_stored(folder, RESULT, DAYS, REPORT, PICTURE)


def save_suite(result: dict[str, Any], table: Table, rows: Sequence[Row], folder: Path) -> None:
    """Write the JSON file, each trial's days, the picture and the page."""
    days = (
        (row.label, row.task, row.seed, *day)
        for row in rows
        for day in zip(row.dates, row.daily, map(int, row.missed), row.best, strict=True)
    )
    write_csv(folder / DAYS, _DAY_COLUMNS, days)
    SUITE_FORMAT.write(folder / RESULT, result)
    save_picture(result, folder / PICTURE)
    picture = base64.b64encode((folder / PICTURE).read_bytes()).decode()
    image = f'<img src="data:image/png;base64,{picture}" alt="The scores below" width="100%">'
    body = f"{image}<h2>{html.escape(table.title)}</h2>{html_with_notes(table)}"
    write_text(folder / REPORT, plain_page("the suite", body))


def save_picture(result: dict[str, Any], path: Path) -> None:
    """Plot each method's score on each task, with its interval."""
    methods, rows = result["policies"], [*result["tasks"], "mean"]
    height = 1.6 + len(rows) * (0.25 + 0.08 * len(methods))
    figure, axes = new_figure("Score on each task, with its 95% interval", size=(8, height))
    for series, each in enumerate(methods):
        scores = each["scores"] | ({} if each["mean"] is None else {"mean": each["mean"]})
        intervals = each["intervals"] | {"mean": each["mean_interval"]}
        places = [rows.index(row) + 0.7 * ((series + 0.5) / len(methods) - 0.5) for row in scores]
        look = style(series) | {"markersize": 6, "clip_on": False}
        axes.plot(list(scores.values()), places, ls="", label=_marked(each), **look)
        for place, row in zip(places, scores, strict=True):
            axes.plot(intervals[row], [place, place], color=look["color"], lw=1)
    for row in range(len(rows) - 1, -1, -2):
        axes.axhspan(row - 0.5, row + 0.5, color="0.95", lw=0, zorder=0)
    axes.set(yticks=range(len(rows)), yticklabels=rows, ylim=(len(rows) - 0.5, -0.5))
    axes.set_xlim(right=1)
    axes.set_xlabel("settled profit, over that of a clairvoyant with the same budget of misses")
    legend_below(figure, axes, columns=5)
    save(figure, path)
