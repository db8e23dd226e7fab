"""Writes the task cards and the tables of scores, from the tasks and from results of the suite.

`make cards` runs this, and a test fails if the pages are out of date. The pictures of the prices
are drawn only where the price files can be had.
"""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.dates import ConciseDateFormatter

from baselines.scoring.subject import battery_words
from baselines.studies.suite.report import save_picture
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
    "ppo": "Learns from rewards alone",
    "schedule": "Follows the forecast",
    "ksearch-paper+shield": "Trades on ladders of thresholds",
}
WORDS = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))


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


def score_table(methods: list[dict[str, Any]]) -> str:
    """Return a row for each method."""
    tasks = suite_tasks()
    rows = [
        [f"`{each['name']}`", *(cell(each, task) for task in tasks), f"{each['mean']:.3f}"]
        for each in methods
    ]
    return table(["Score (unshielded misses)", *tasks, "mean"], rows)


def headline(methods: list[dict[str, Any]]) -> str:
    """Return the README's table."""
    rows = [
        [f"`{each['name']}`", HEADLINE[each["name"]], f"{each['mean']:.3f}"]
        for each in methods
        if each["name"] in HEADLINE
    ]
    return table(["Method", "What it does", "Mean score"], rows, "---|")


def transfer_table() -> str:
    """Return each method's score in each group of unseen cases."""
    methods = result_of("transfer")["policies"]
    rows = [
        [
            f"`{each['name']}`" + " \\*" * each["fitted_on_each_case"],
            *(f"{own['score']:.3f} ({own['miss_rate']:.0%})" for own in each["groups"].values()),
            f"{each['mean']:.3f}",
            "{:.3f} to {:.3f}".format(*each["mean_interval"]),
            f"{np.mean(list(each['delivered'].values())):.2f}",
        ]
        for each in methods
    ]
    groups = methods[0]["groups"]
    return table(["Score (unshielded misses)", *groups, "mean", "95% interval", "delivered"], rows)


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


def season_table(daily: list[dict[str, Any]]) -> str:
    """Return PPO that was trained on seasons, beside the one that was trained on days."""
    (on_seasons,), tasks = result_of("season")["policies"], list(result_of("season")["tasks"])
    on_days = next(each for each in daily if each["name"] == "ppo")
    named = {"`ppo` on seasons": on_seasons, "`ppo` on days, constrained": on_days}
    rows = [[name, *(cell(each, task) for task in tasks)] for name, each in named.items()]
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
    suite = result_of("suite")
    methods = suite["policies"]
    opening = WORDS["opening"].format(free=", ".join(f"`{name}`" for name in FREE))
    columns = ["Task", "Days in each split", "Minutes a step", "Battery", "Band", "Actions"]
    facts = table(columns, [facts_of(task) for task in TASKS.values()], "---|")
    cards = "".join(map(card, TASKS.values()))
    found = {DOCS / "tasks.md": f"{opening}\n{facts}{cards}{shares_of_optimal()}"}
    for path, mark, text in (
        (DOCS / "leaderboard.md", "scores", f"{score_table(methods)}\n{lead(suite)}"),
        (DOCS / "leaderboard.md", "transfer", transfer_table()),
        (DOCS.parent / "README.md", "scores", headline(methods)),
        (DOCS / "season.md", "scores", season_table(methods)),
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
    """Write the pages and the pictures."""
    for path, text in pages().items():
        path.write_text(text, "utf-8")
    save_picture(result_of("suite"), DOCS / "suite.png")
    for name in TASKS:
        try:
            draw_prices(name)
        except PricesUnavailableError as error:
            print(f"The picture of {name} is kept. {error.cause}")


if __name__ == "__main__":
    main()
