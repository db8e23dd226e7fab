"""The named tasks as a table, and each one's facts. No prices are read."""

from typing import Any

from baselines.reports.tables import Table
from battery_env.scenario.settings import Settings
from battery_env.tasks import TASKS, Task


def task_summary(task: Task) -> dict[str, Any]:
    """Return a task's facts, ready for JSON."""
    plain = (
        "name",
        "env_id",
        "season_id",
        "version",
        "fingerprint",
        "carry_over",
        "hard",
        "in_suite",
    )
    return {name: getattr(task, name) for name in plain} | {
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
