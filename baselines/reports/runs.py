"""What `train` says of a finished run."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from baselines.reports.tables import TUNED, Table, caption, money, share
from baselines.rl.runs.record import THRESHOLDS, Run
from battery_env.scenario import Scenario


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
    """Set the kept checkpoint beside tuned k-search and the oracle."""
    kept = run.kept
    rows = [
        [
            f"{run.training.label} at {kept.steps:,} steps",
            money(kept.settled_profit),
            share(kept.in_band),
        ]
    ]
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
