"""Writes the task cards, and the tables of scores from the leaderboard's shipped rows.

`make cards` runs this, and a test fails if the pages are out of date. The pictures of the prices
are drawn only where the price files can be had.

Given `--out` folders of `suite`, it first ships their rows. Each replaces a shipped row of its
name, or one in a folder before it. To drop rows, delete their track's zip.
"""

import csv
import io
import json
import re
import sys
import tomllib
import zipfile
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.dates import ConciseDateFormatter

from baselines.migration import SUITE_FORMAT
from baselines.scoring.subject import battery_words
from baselines.studies.suite import plan, stored
from baselines.studies.suite.report import save_picture, summary
from baselines.studies.suite.standings import Attempt
from baselines.support.figures import COLOURS, legend_below, new_figure, save
from battery_env import Scenario
from battery_env.arguments import FREE
from battery_env.envs.drawing import price_unit
from battery_env.errors import PricesUnavailableError
from battery_env.prices.published import SOURCES
from battery_env.tasks import TASKS, Task, suite_tasks

DOCS = Path(__file__).parents[1]
HEADLINE = {
    "thresholds": "Learns thresholds by exact gradient",
    "mpc": "Plans again after every price",
    "ppo_jax.py:pid": "Learns from rewards and costs, in JAX",
    "ppo": "Learns from rewards alone",
    "schedule": "Follows the forecast",
    "ksearch-paper+shield": "Trades on ladders of thresholds",
}
FIRST_COLUMNS = ["Method", "mean", "no shield", "misses"]
WORDS = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))


def ship(folders: list[Path]) -> None:
    """Put the rows of these folders on their tracks. Nothing is written unless all can go there."""
    found = {folder: stored.read_suite(folder) for folder in reversed(folders)}
    for folder, each in found.items():
        if not each.rows or each.split != "test":
            sys.exit(f"{folder} has no finished suite on the test days.")
    boards = []
    for track in dict.fromkeys(each.track for each in found.values()):
        board = Attempt([], tasks_on(track), track=track)
        parts = [each for each in [*found.values(), stored.shipped(track)] if each.track == track]
        for part in parts:
            rows = [row for row in part.rows if row.task in board.tasks]
            board = stored.joined(board, replace(part, rows=rows), "run")
            for name in part.methods:
                runs = Counter(row.task for row in board.rows if row.label == name)
                if lacks := [task for task in board.tasks if runs[task] < max([1, *runs.values()])]:
                    sys.exit(f"{name} lacks a score on today's {', '.join(lacks)}. Run it again.")
        boards.append(board)
    for board in boards:
        write_track(board)
        print(f"The {board.track} track has {', '.join(board.methods)}.")


def tasks_on(track: str) -> dict[str, Any]:
    """Return the identity of each of its tasks or cases."""
    if track != "transfer":
        return {task: plan.identity(task) for task in suite_tasks()}
    cases = plan.transfer_cases("test")
    return {name: plan.identity(name, Scenario(**cases[name])) for name in cases}


def write_track(board: Attempt) -> None:
    """Write what `read_suite` needs. Profits are rounded, and models and curves are left out."""
    result = summary(board, None, {})
    result = {key: result[key] for key in ("version", "track", "tasks", "split", "policies")}
    for method in result["policies"]:
        caveats = [text for word, text in WORDS["caveats"].items() if word in method["name"]]
        method["warnings"] = list(dict.fromkeys(method["warnings"] + caveats))
        for trial in method["evaluations"]:
            trial |= {"curve": None, "model": None}
        for key in method.keys() - {"name", "warnings", "evaluations", *stored.ABOUT}:
            del method[key]
    lines = [
        (row.label, row.task, row.seed, date, round(profit, 2), int(missed), round(best, 2))
        for row in board.rows
        for date, profit, missed, best in zip(
            row.dates, row.daily, row.missed, row.best, strict=True
        )
    ]
    lines.sort(key=lambda line: (line[1], line[3], line[0], line[2]))  # by day, which packs best
    csv.writer(days := io.StringIO()).writerows([stored.DAY_COLUMNS, *lines])
    content = json.dumps({"format_version": SUITE_FORMAT.version} | result)
    stored.LEADERBOARD.mkdir(exist_ok=True)
    with zipfile.ZipFile(stored.LEADERBOARD / f"{board.track}.zip", "w") as archive:
        for name, text in ((stored.RESULT, content), (stored.DAYS, days.getvalue())):
            archive.writestr(zipfile.ZipInfo(name), text, zipfile.ZIP_LZMA)


def leaderboard(track: str) -> dict[str, Any]:
    """Return what `suite` would write for the shipped rows of a track."""
    return summary(stored.shipped(track), None, {})


def result_of(name: str) -> dict[str, Any]:
    """Return what `suite` wrote for a page."""
    return dict(json.loads((DOCS / f"{name}.json").read_text("utf-8")))


def facts_of(task: Task) -> list[str]:
    """Return its row in the table of all tasks."""
    minutes = task.arguments.get("step_minutes", 60)
    any_prices = {"prices": np.ones((1, 1440 // minutes)), "forecast": "trailing"}
    scenario = Scenario(task=task.name, **any_prices, split="all", split_dates=None)
    own = scenario.settings
    promise = f"{scenario.lattice.band_words} at {own.band_at or 'midnight'}"
    return [
        f"[{task.name}](#{task.name})",
        "{:,}/{:,}/{:,}".format(*task.days),
        str(minutes),
        battery_words(scenario) + ", carried over" * task.carry_over,
        promise if scenario.lattice.misses.any() else "None",
        f"Bids, lag {own.price_lag}" if own.bids else "Three",
    ]


def card(task: Task) -> str:
    """Return one task's section."""
    source, forecast = task.arguments["prices"], task.arguments.get("forecast", "trailing")
    copy = SOURCES[source].repository if source in SOURCES else ""
    credit = WORDS["credits"][source].format(copy=f"[{copy}](https://github.com/{copy})")
    return (
        f"\n## {task.name}\n\n{WORDS['why'][task.name]}\n\n"
        f"Its prices are `{source}`, and its forecast `{forecast}`. {credit}\n\n"
        f"![The prices of {task.name}](tasks/{task.name}.png)\n"
    )


def table(columns: list[str], rows: list[list[str]], rule: str = "---:|") -> str:
    """Return Markdown. By default, all columns but the first are aligned right."""
    head, *body = (f"| {' | '.join(row)} |\n" for row in [columns, *rows])
    return f"{head}|---|{rule * (len(columns) - 1)}\n{''.join(body)}"


def cell(method: dict[str, Any], task: str) -> str:
    """Return a score, and beside it the share of days that miss with no shield."""
    return f"{method['scores'][task]:.3f} ({method['unshielded'][task]['miss_rate']:.0%})"


def name_cell(method: dict[str, Any]) -> str:
    """Return its name, marked if it was fitted on each case, or has a caveat."""
    has_caveat = any(word in method["name"] for word in WORDS["caveats"])
    return f"`{method['name']}`" + "\\*" * method["fitted_on_each_case"] + "†" * has_caveat


def means(method: dict[str, Any], result: dict[str, Any]) -> list[str]:
    """Return its mean score, its score and place in the second ranking, and its most misses."""
    ranking, alone = result["unshielded_ranking"], "-"
    if method["name"] in ranking:
        alone = f"{method['unshielded_mean']:.3f} (#{ranking.index(method['name']) + 1})"
    most = max(each["miss_rate"] for each in method["unshielded"].values())
    return [f"{method['mean']:.3f}", alone, f"{most:.0%}"]


def caveats(result: dict[str, Any]) -> str:
    """Return what the daggers of a table stand for."""
    names = " ".join(each["name"] for each in result["policies"])
    return "".join(f"\n† {text}\n" for word, text in WORDS["caveats"].items() if word in names)


def score_table(result: dict[str, Any]) -> str:
    """Return a row for each method."""
    tasks = suite_tasks()
    rows = [
        [name_cell(each), *means(each, result), *(f"{each['scores'][task]:.3f}" for task in tasks)]
        for each in result["policies"]
    ]
    return table([*FIRST_COLUMNS, *tasks], rows) + caveats(result)


def headline(methods: list[dict[str, Any]]) -> str:
    """Return the README's table."""
    rows = [
        [f"`{each['name']}`", HEADLINE[each["name"]], f"{each['mean']:.3f}"]
        for each in methods
        if each["name"] in HEADLINE
    ]
    return table(["Method", "What it does", "Mean score"], rows, "---|")


def transfer_table(result: dict[str, Any]) -> str:
    """Return each method's mean, and its score in each group of unseen cases."""
    rows = [
        [
            name_cell(each),
            *means(each, result),
            "{:.3f} to {:.3f}".format(*each["mean_interval"]),
            *(f"{own['score']:.3f}" for own in each["groups"].values()),
            f"{np.mean(list(each['delivered'].values())):.2f}",
        ]
        for each in result["policies"]
    ]
    groups = result["policies"][0]["groups"]
    return table([*FIRST_COLUMNS, "95% interval", *groups, "delivered"], rows)


def lead(result: dict[str, Any]) -> str:
    """Say how far the best method is ahead of the next, and whether the days can tell."""
    best, gaps = result["reference"], result["differences"]
    second = max((name for name in gaps if name != "oracle"), key=lambda name: gaps[name]["mean"])
    high, low = (-end for end in gaps[second]["interval"])
    verdict = "excludes zero" if low > 0 else "holds zero, so these days cannot tell the two apart"
    return (
        f"Paired by day, `{best}` leads `{second}` by {-gaps[second]['mean']:.3f} in the mean. "
        f"The 95% interval is from {low:+.3f} to {high:+.3f}, which {verdict}.\n"
    )


def season_table() -> str:
    """Return the scores of PPO that was trained on seasons."""
    (on_seasons,), tasks = result_of("season")["policies"], list(result_of("season")["tasks"])
    rows = [["`ppo` on seasons", *(cell(on_seasons, task) for task in tasks)]]
    return table(["Score (unshielded misses)", *tasks], rows)


def shares_of_optimal() -> str:
    """Return each method's result on markov."""
    methods = result_of("markov")["policies"]
    best = next(each["mean"] for each in methods if each["name"] == "optimal")
    rows = [[f"`{each['name']}`", f"{each['mean'] / best:.3f}"] for each in methods]
    columns = ["Method", "Share of `optimal`"]
    return f"\n{table(columns, rows)}\n{WORDS['shares']}\n"


def pages() -> dict[Path, str]:
    """Return what each of the pages should hold."""
    suite = leaderboard("fixed")
    methods = suite["policies"]
    opening = WORDS["opening"].format(free=", ".join(f"`{name}`" for name in FREE))
    columns = ["Task", "Days in each split", "Minutes a step", "Battery", "Band", "Actions"]
    facts = table(columns, [facts_of(task) for task in TASKS.values()], "---|")
    cards = "".join(map(card, TASKS.values()))
    found = {DOCS / "tasks.md": f"{opening}\n{facts}{cards}{shares_of_optimal()}"}
    for path, mark, text in (
        (DOCS / "leaderboard.md", "scores", f"{score_table(suite)}\n{lead(suite)}"),
        (DOCS / "leaderboard.md", "open", score_table(leaderboard("open"))),
        (DOCS / "leaderboard.md", "transfer", transfer_table(leaderboard("transfer"))),
        (DOCS.parent / "README.md", "scores", headline(methods)),
        (DOCS / "season.md", "scores", season_table()),
    ):
        page = found.get(path) or path.read_text("utf-8")
        marked = rf"(?s)(?<=<!-- {mark} -->\n).*(?=<!-- /{mark} -->)"
        found[path] = re.sub(marked, f"\n{text}\n", page)
    return found


def draw_prices(name: str) -> None:
    """Plot each month's quantiles of price, and those through the test days."""
    whole, test = (Scenario(task=name, split=split) for split in ("all", "test"))
    figure, (years, day) = new_figure(name, 1, 2, (9, 3), width_ratios=(3, 2))
    months = whole.days.dates.astype("datetime64[M]")
    by_month = [whole.days.prices[months == each].ravel() for each in np.unique(months)]
    hours = np.arange(test.steps) * test.step_hours
    for axes, places, groups in (
        (years, np.unique(months), by_month),
        (day, hours, test.days.prices.T),
    ):
        low, middle, high = np.array([np.quantile(each, [0.05, 0.5, 0.95]) for each in groups]).T
        axes.fill_between(places, low, high, color=COLOURS[0], alpha=0.2, lw=0, label="5% to 95%")
        axes.plot(places, middle, color=COLOURS[0], label="median")
    years.axvline(test.days.dates[0], color="0.3", ls="--", label="first test day")
    years.xaxis.set_major_formatter(ConciseDateFormatter(years.xaxis.get_major_locator()))
    years.set(ylabel=price_unit(whole.days), xlabel="month by month")
    day.set(xlabel="hour of the test days", xticks=range(0, 25, 6))
    legend_below(figure, years, columns=3)
    save(figure, DOCS / f"tasks/{name}.png")


def main() -> None:
    """Ship the rows of any folders, and write the pages and the pictures."""
    ship([Path(folder) for folder in sys.argv[1:]])
    for path, text in pages().items():
        path.write_text(text, "utf-8")
    save_picture(leaderboard("fixed"), DOCS / "suite.png")
    for name in TASKS:
        try:
            draw_prices(name)
        except PricesUnavailableError as error:
            print(f"The picture of {name} is kept. {error.cause}")


if __name__ == "__main__":
    main()
