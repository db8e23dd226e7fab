"""Reading a suite's rows back: from an `out` folder, or from the leaderboard that ships here."""

import csv
import shutil
import zipfile
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from baselines.migration import SUITE_FORMAT, days_from_scores
from baselines.studies.suite.plan import identity
from baselines.studies.suite.standings import Attempt, standings
from baselines.support.files import damaged
from baselines.trials.trial import Row
from battery_env.errors import BatteryEnvError, warn
from battery_env.user_code.inputs import digest

RESULT, DAYS = "suite.json", "days.csv"
DAY_COLUMNS = ["method", "task", "seed", "date", "settled_profit", "missed", "oracle_epsilon"]
LEADERBOARD = Path(__file__).with_name("leaderboard")
"""For each track, a zip of those two files. docs/tools/cards.py writes them."""
ABOUT = ("source", "version", "arguments", "fitted_on_each_case")
_DAMAGED = "damaged"


def read_suite(folder: Path | zipfile.Path) -> Attempt:
    """Return the rows that were run for the suite in this folder; none if it has no suite."""
    if not (folder / RESULT).is_file():
        return Attempt([], {})
    result, days = SUITE_FORMAT.read(folder / RESULT), defaultdict(list)
    methods = [each for each in result["policies"] if each["source"] != "leaderboard"]
    with suppress(ValueError, csv.Error):  # the rows then lack their days
        lines: Any = days_from_scores(folder, methods)
        if (folder / DAYS).is_file():
            lines = list(csv.reader((folder / DAYS).read_text("utf-8").splitlines()))[1:]
        for name, task, seed, date, profit, missed, best in lines:
            day = date, float(profit), missed and int(missed), float(best)
            days[name.removeprefix("'"), task, int(seed)].append(day)  # as `write_csv` quotes it
    rows = [_row(each, trial, days) for each in methods for trial in each["evaluations"]]
    about = {each["name"]: {key: each[key] for key in ABOUT} for each in methods}
    return Attempt(rows, result["tasks"], {}, result["split"], result["track"], about)


def _row(method: dict[str, Any], trial: dict[str, Any], days: dict[Any, list[Any]]) -> Row:
    """Return a stored trial. It has an `error` unless its days are in order, and give its score."""
    row = Row(method["name"], trial.get("case", trial["task"]), trial["seed"], trial)
    if own := days[row.label, row.task, row.seed]:
        dates, daily, missed, best = zip(*own, strict=True)
        if list(dates) == sorted(dates) and abs(sum(daily) / sum(best) - trial["score"]) < 1e-4:
            row = replace(row, dates=dates, daily=daily, missed=missed, best=best)
            return replace(row, warnings=method["warnings"], reused="score")
    return replace(row, error="its days are lost")


def read_earlier(out: Path, overwrite: bool) -> Attempt:
    """Return the suite in `out`. With `overwrite`, a damaged one counts as having no rows."""
    try:
        standings(earlier := read_suite(out))  # so that a figure which is missing shows now
    except Exception as error:  # an edit by hand can lead to nearly any type
        if overwrite:
            return Attempt([], {}, split="unknown", track=_DAMAGED)
        raise (
            error if isinstance(error, BatteryEnvError) else damaged(out / RESULT, error)
        ) from None
    return earlier


def shipped(track: str) -> Attempt:
    """Return the leaderboard's rows on a track."""
    file = LEADERBOARD / f"{track}.zip"
    return read_suite(zipfile.Path(file)) if file.is_file() else Attempt([], {})


def joined(attempt: Attempt, stored: Attempt, source: str) -> Attempt:
    """Add the `stored` methods that the attempt lacks, where they played the same days."""
    today = {task: attempt.tasks.get(task, identity(task)) for task in stored.tasks}
    left_out = {*attempt.methods, *(row.label for row in stored.rows if row.error)}
    rows = [
        row
        for row in stored.rows
        if row.task in today and stored.tasks[row.task] == today[row.task]
        if stored.split == attempt.split and row.label not in left_out
    ]
    methods = {row.label: stored.methods[row.label] | {"source": source} for row in rows}
    more = {row.task: today[row.task] for row in rows if row.task and row.task not in attempt.tasks}
    return replace(
        attempt,
        rows=[*attempt.rows, *rows],
        methods=attempt.methods | methods,
        tasks=attempt.tasks | more,
        unasked={*attempt.unasked, *more},
    )


def with_stored_rows(attempt: Attempt, earlier: Attempt, reference: str | None) -> Attempt:
    """Add the `earlier` methods, and then the leaderboard's `reference` if need be."""
    if earlier.track == attempt.track:
        attempt = joined(attempt, earlier, "earlier")
    if reference is None or reference in attempt.methods:
        return attempt
    board = joined(attempt, shipped(attempt.track), "leaderboard")
    board = joined(board, shipped("fixed"), "leaderboard") if attempt.track == "open" else board
    offered = [row for row in board.rows if row.task in attempt.tasks]
    if not (rows := [row for row in offered if row.label == reference]):
        names = dict.fromkeys([*attempt.methods, *(row.label for row in offered)])
        hint = " The leaderboard has only test days." * (attempt.split != "test")
        raise BatteryEnvError(
            f"`reference` must be one of {', '.join(names)}; got {reference!r}.{hint} "
            "To compare with another method, add it to `policies`."
        )
    return joined(attempt, replace(board, rows=rows), "leaderboard")


def set_aside(out: Path, earlier: Attempt, attempt: Attempt) -> None:
    """Copy the `earlier` suite if it has rows that this attempt neither keeps nor scores anew."""
    is_alike = (earlier.split, earlier.track) == (attempt.split, attempt.track)
    scored = {(row.label, row.task) for row in attempt.rows if is_alike and not row.error}
    lost = {row.label: None for row in earlier.rows if (row.label, row.task) not in scored}
    if lost or earlier.track == _DAMAGED:
        folder = out / "earlier" / f"{earlier.track}-{earlier.split}-{digest(out / RESULT):.8}"
        folder.mkdir(parents=True, exist_ok=True)
        for file in filter(Path.is_file, (out / RESULT, out / DAYS)):
            shutil.copy(file, folder)
        warn(
            f"Some earlier results of {', '.join(lost) or 'a damaged file'} cannot be compared "
            f"with this command's, and leave {RESULT}. They are kept in {folder}."
        )
