"""What `tasks`, `prices` and `train` say: of the named tasks, of a price source, and of a run."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from baselines.reports.tables import TUNED, Table, caption
from baselines.rl.runs.record import THRESHOLDS, Run
from baselines.support.figures import legend_below, new_figure
from baselines.support.formats import money, share
from battery_env.envs.drawing import BLUE, ORANGE, price_unit
from battery_env.prices.days import PriceDays
from battery_env.scenario import Scenario
from battery_env.scenario.settings import Settings
from battery_env.tasks import TASKS, Task
from policies.ksearch.bounds import TRAINING_QUANTILES

_MOST_LISTED = 30


def task_summary(task: Task) -> dict[str, Any]:
    """Return a task's facts, ready for JSON."""
    return vars(task) | {
        "env_id": task.env_id,
        "season_id": task.season_id,
        "carry_over": task.carry_over,
        "budget": True,
        "arguments": dict(task.arguments),
        "days": dict(zip(("train", "calibration", "test"), task.days, strict=True)),
    }


def task_table() -> Table:
    """Return a row for each task."""
    rows = []
    for task in TASKS.values():
        own = Settings.from_kwargs({"task": task.name})
        has_band = tuple(own.band) != (own.min_soc, own.max_soc)
        rows.append(
            {
                "task": task.name,
                "prices": str(own.prices),
                "step": f"{own.step_minutes} min",
                "battery": own.battery or "the paper's",
                "band at": str(own.band_at or "midnight") if has_band else "no band",
                "actions": f"bids, lag {own.price_lag}" if own.bids else "three",
                "test days": f"{task.days[2]:,}",
                "what is hard": task.hard,
            }
        )
    note = 'Use one as --task texas, Scenario(task="texas") or gymnasium.make("battery/texas-v0").'
    spare = ["test days", "prices", "battery"]
    return Table.of("The named tasks", rows, [note], labels=len(rows[0]), spare=spare)


def source_summary(days: PriceDays) -> dict[str, Any]:
    """Return how a price source was read, ready for JSON."""
    origin = asdict(days.origin)
    return {
        "prices": origin.pop("name"),
        **origin,
        "step_minutes": days.step_minutes,
        "days": len(days),
        "first": str(days.dates[0]),
        "last": str(days.dates[-1]),
        "min": float(days.prices.min()),
        "mean": float(days.prices.mean()),
        "max": float(days.prices.max()),
        "left_out": [day.date for day in days.left_out],
        "reasons": {day.date: day.reason for day in days.left_out},
    }


def source_table(days: PriceDays) -> Table:
    """Return how a price source was read, with the days that were left out and why."""
    origin, prices = days.origin, days.prices
    step = f"{' and '.join(map(str, origin.native_minutes))} minutes"
    if origin.native_minutes != (days.step_minutes,):
        step += f", averaged to {days.step_minutes}"
    unit = origin.unit or "per MWh"
    if origin.unit_assumed:
        unit = f"assumed to be whole money {unit}; if not, set --unit"
    rows = [
        ["layout", origin.layout or "-"],
        ["node", origin.node or "-"],
        ["column", origin.column or "-"],
        ["time zone", origin.timezone or "none: the stamps are taken as they stand"],
        ["step", step],
        ["currency", origin.currency or "not stated"],
        ["unit", unit],
        ["days", f"{len(days):,}, from {days.dates[0]} to {days.dates[-1]}"],
        ["per MWh", f"{money(prices.min())} to {money(prices.max())}, mean {money(prices.mean())}"],
    ]
    rows += [["left out", f"{day.date}: {day.reason}"] for day in days.left_out[:_MOST_LISTED]]
    if len(days.left_out) > _MOST_LISTED:
        rows.append(["left out", f"{len(days.left_out) - _MOST_LISTED:,} more; --json lists all"])
    return Table(origin.name, ["", ""], rows, labels=2)


def price_band(days: PriceDays) -> pd.DataFrame:
    """Return each step's hour, and its 5%, 50% and 95% quantiles."""
    low, high = np.quantile(days.prices, TRAINING_QUANTILES, axis=0)
    hours = np.arange(days.steps) * days.step_minutes / 60
    return pd.DataFrame(
        {"hour": hours, "low": low, "median": np.median(days.prices, axis=0), "high": high}
    )


def price_band_figure(days: PriceDays) -> Figure:
    """Plot the range of prices at each step, and k-search's static bounds around it."""
    band = price_band(days)
    figure, axes = new_figure(f"{days.origin.name}: prices of {len(days):,} days")
    edges = np.arange(days.steps + 1) * days.step_minutes / 60
    axes.stairs(
        band["high"],
        edges,
        baseline=band["low"],
        fill=True,
        color=BLUE,
        alpha=0.2,
        label="5% to 95%",
    )
    axes.stairs(band["median"], edges, baseline=None, color=BLUE, lw=1.5, label="median")
    extremes = [band["low"].min(), band["high"].max()]
    axes.hlines(extremes, 0, edges[-1], color=ORANGE, ls="--", label="static bounds")
    axes.use_sticky_edges = False
    axes.set(xlabel="hour", ylabel=price_unit(days), xlim=(0, edges[-1]))
    axes.set_xticks(np.arange(0, edges[-1] + 0.5, 3))
    legend_below(figure, axes, columns=3)
    return figure


def run_summary(run: Run, folder: Path) -> dict[str, Any]:
    """Return the run's outcome, ready for JSON. `penalty` is where training left it."""
    return {
        "out": str(folder),
        "prices": run.prices,
        "algo": run.training.algo,
        "teacher": run.training.teacher,
        "steps": run.steps,
        "penalty": run.curve[-1].penalty,
        "kept": asdict(run.kept),
        "meets_constraint": run.meets_constraint(run.kept),
    }


def run_table(run: Run, folder: Path, scenario: Scenario) -> Table:
    """Compare the kept checkpoint with tuned k-search and the oracle."""
    kept = run.kept
    agent = f"{run.training.label} at {kept.steps:,} steps"
    rows = [[agent, money(kept.settled_profit), share(kept.in_band)]]
    rows += [
        [name + TUNED * name.startswith("ksearch"), money(profit), share(1.0)]
        for name, profit in run.settled_yardsticks.items()
    ]
    penalty = f", ending with a penalty of {run.curve[-1].penalty:.4g}"
    has_none = run.training.algo == THRESHOLDS or run.settings["season"]
    notes = [f"Trained for {run.steps:,} steps{'' if has_none else penalty}."]
    if run.training.algo == THRESHOLDS and run.settings["budget"]:
        notes.append("Under a budget it learns from these days too, so they are no test of it.")
    command = f"battery-env evaluate {folder}"
    if kept.score is not None:
        notes.append(f"It scores {share(kept.score)} on these days under a budget.")
        command += " --budget"
    notes.append(f"To score it on the test days: {command}")
    title = caption(scenario.replace(split="calibration", carry_over=False))
    return Table(title, ["policy", "settled", "in band"], rows, notes)
