"""A suite's result as tables, one picture, one page, and a JSON file that a paper can attach."""

import base64
import html
import textwrap
from collections import defaultdict
from collections.abc import Iterator, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

from baselines.migration import SUITE_FORMAT
from baselines.reports.page import html_with_notes, plain_page
from baselines.reports.tables import UNSHIELDED, Table, delivered_note, reuse_notes
from baselines.studies.suite.standings import Attempt, Interval, gap, mean_of, standings
from baselines.studies.suite.stored import DAY_COLUMNS, DAYS, RESULT
from baselines.support.figures import legend_below, new_figure, save, style
from baselines.support.files import write_csv, write_text
from baselines.support.formats import missed, share
from baselines.trials.trial import Row

PICTURE, REPORT = "suite.png", "suite.html"
_WIDTH, _NAME_WIDTH = 100, 23
_RAN_OUT = "'Spent' is the day on which its budget ran out; of several seeds, the earliest."
_SCORE = (
    "A score is settled profit on the {} days, over that of an oracle with the same budget "
    "of misses. It is at most 1. Its 95% interval covers the days and any seeds."
)
_SECOND_RANKING = (
    "A method is ranked unless it misses on more than a share epsilon of the days, on one task or "
    "on all together, by more than chance explains. That allows for streaks of misses."
)
_SAME_DATES = (
    "New York's training days cover PJM's test days by date. In their day-ahead prices, the errors "
    "of a trailing forecast correlate at 0.76, so a learner's score on PJM may be a little high."
)
_SOURCES = {"earlier": "an earlier command", "leaderboard": "the leaderboard"}


def summary(attempt: Attempt, reference: str | None, arguments: dict[str, Any]) -> dict[str, Any]:
    """Return the result, ready for JSON. Differences are from `reference`, by default the best."""
    ranked = standings(attempt)
    fair = [each for each in ranked if not any(e["sees_future"] for e in each["evaluations"])]
    reference = reference or (fair or ranked)[0]["name"]
    others = [each["name"] for each in ranked if each["name"] != reference]
    reliable = {each["name"]: each["unshielded_mean"] for each in fair if each["within_epsilon"]}
    return {
        "version": metadata.version("battery-env"),
        "track": attempt.track,
        "tasks": attempt.tasks,
        "averaged": attempt.averaged,
        "split": attempt.split,
        "arguments": arguments,
        "seeds": sorted({row.seed for row in attempt.rows if row.error is None}),
        "policies": ranked,
        "unshielded_ranking": sorted(reliable, key=lambda name: -reliable[name]),
        "reference": reference,
        "differences": {name: gap(attempt, name, reference) for name in others},
        "unavailable": attempt.unavailable,
        "failures": list(_failures(attempt.rows)),
        "notes": list(_notes(attempt, ranked)),
    }


def _failures(rows: Sequence[Row]) -> Iterator[str]:
    """Yield each error of a method once, with the tasks and the seeds that it occurred on."""
    failed = defaultdict(list)
    for row in (each for each in rows if each.error):
        failed[row.label, row.error].append((str(row.task), str(row.seed)))
    for (label, error), trials in failed.items():
        tasks, seeds = (", ".join(dict.fromkeys(each)) for each in zip(*trials, strict=True))
        yield f"{label} on {tasks}, seed {seeds}: {error}"


def _notes(attempt: Attempt, ranked: list[dict[str, Any]]) -> Iterator[str]:
    """Say where the rows come from. A stored row's warnings are repeated."""
    stored = {each["name"]: each for each in ranked if each["source"] != "run"}
    yield from reuse_notes([row for row in attempt.rows if row.label not in stored])
    for name, each in stored.items():
        made = ", ".join([f"battery-env {each['version']}", *each["arguments"]])
        yield " ".join([f"{name} is from {_SOURCES[each['source']]} ({made}).", *each["warnings"]])
    if attempt.transfer and attempt.split == "test":
        yield _SAME_DATES


def suite_tables(result: dict[str, Any]) -> list[Table]:
    """Return the scores, and the ranking with no shield."""
    return [table for table in (_scores(result), _without_a_shield(result)) if table.rows]


def _scores(result: dict[str, Any]) -> Table:
    """Return a group of rows for each task and for the mean, with a row for each method."""
    methods, tasks, averaged = result["policies"], list(result["tasks"]), result["averaged"]
    notes = [_SCORE.format(result["split"]), UNSHIELDED, delivered_note(), _RAN_OUT]
    transfer = result["track"] == "transfer"
    groups = ["mean", *methods[0]["groups"], *tasks] if transfer else [*tasks, "mean"]
    if any(each["fitted_on_each_case"] for each in methods):
        notes.append(
            "* It was fitted on the earlier days of each case, which the others never saw."
        )
    if others := [task for task in tasks if task not in averaged]:
        notes.append(f"The mean leaves out {', '.join(others)}.")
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
            lines = textwrap.fill(_marked(each).replace("@", " @"), _NAME_WIDTH - 2)
            name = textwrap.indent(lines.replace(" @", "@"), "  ")  # a long one breaks at its @
            gap = result["differences"].get(each["name"], {})
            rows.append([name, *_cells(each, gap, group, averaged)][: len(columns)])
    notes += result["notes"]
    notes += [f"{task} was not scored. {why}" for task, why in result["unavailable"].items()]
    notes += [f"Failed: {failure}" for failure in result["failures"]]
    which = tasks[0] if len(tasks) == 1 else f"{len(tasks)} {'cases' if transfer else 'tasks'}"
    which += " with open forecasts" * (result["track"] == "open")
    title = f"Scores on the {result['split']} days of {which}, with battery-env {result['version']}"
    return Table(title, columns, rows, notes, width=_WIDTH)


def _without_a_shield(result: dict[str, Any]) -> Table:
    means = {each["name"]: each["unshielded_mean"] for each in result["policies"]}
    rows = [[name, share(means[name])] for name in result["unshielded_ranking"]]
    over = [each["name"] for each in result["policies"] if each["within_epsilon"] is False]
    rows += [[name, "misses too often"] for name in over]
    title = "Ranked by the mean score with no shield"
    return Table(title, ["", "score"], rows, [_SECOND_RANKING], width=_WIDTH)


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
        by_task["mean"] = mean_of(map(by_task.get, averaged))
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


def save_suite(result: dict[str, Any], rows: Sequence[Row], folder: Path) -> None:
    """Write the JSON file, each trial's days, the picture and the page."""
    days = (
        (row.label, row.task, row.seed, *day)
        for row in rows
        for day in zip(row.dates, row.daily, [1 * m for m in row.missed], row.best, strict=True)
    )
    write_csv(folder / DAYS, DAY_COLUMNS, days)
    SUITE_FORMAT.write(folder / RESULT, result)
    save_picture(result, folder / PICTURE)
    picture = base64.b64encode((folder / PICTURE).read_bytes()).decode()
    image = f'<img src="data:image/png;base64,{picture}" alt="The scores below" width="100%">'
    tables = (f"<h2>{html.escape(t.title)}</h2>{html_with_notes(t)}" for t in suite_tables(result))
    write_text(folder / REPORT, plain_page("the suite", image + "".join(tables)))


def save_picture(result: dict[str, Any], path: Path) -> None:
    """Plot each method's score on each task, with its interval."""
    methods, rows = result["policies"], [*result["tasks"], "mean"]
    height = 1.6 + len(rows) * (0.25 + 0.08 * len(methods)) + 0.07 * len(methods)
    figure, axes = new_figure("Score on each task, with its 95% interval", size=(8, height))
    for series, each in enumerate(methods):
        scores = each["scores"] | ({} if each["mean"] is None else {"mean": each["mean"]})
        intervals = each["intervals"] | {"mean": each["mean_interval"]}
        places = [rows.index(row) + 0.7 * ((series + 0.5) / len(methods) - 0.5) for row in scores]
        look = style(series) | {"markersize": 6, "clip_on": False, "in_layout": False}
        axes.plot(list(scores.values()), places, ls="", label=_marked(each), **look)
        for place, row in zip(places, scores, strict=True):
            axes.plot(intervals[row], [place, place], color=look["color"], lw=1)
    for row in range(len(rows) - 1, -1, -2):
        axes.axhspan(row - 0.5, row + 0.5, color="0.95", lw=0, zorder=0)
    axes.set(yticks=range(len(rows)), yticklabels=rows, ylim=(len(rows) - 0.5, -0.5))
    axes.set_xlim(right=1)
    axes.set_xlabel("settled profit, over that of an oracle with the same budget of misses")
    legend_below(figure, axes, columns=3)
    save(figure, path)
