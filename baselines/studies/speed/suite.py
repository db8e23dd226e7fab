"""The measurements by name, and their table."""

import os
import platform
from collections.abc import Sequence

from baselines.reports.tables import Table, caption
from baselines.studies.speed import scaling, timing
from baselines.studies.speed.timing import Measurement
from battery_env import BatteryEnvError, Scenario
from battery_env.errors import require_choice, warn
from battery_env.progress import announce

QUICK = {
    "env": timing.single_env,
    "vector": timing.vector_env,
    "bids": timing.bids_env,
    "season": timing.season_env,
    "ppo": timing.ppo_share,
    "oracle": timing.oracle_speed,
    "evaluators": timing.evaluators,
    "start": scaling.start_up,
}
EVERY = QUICK | {
    "paper": timing.paper,
    "days": scaling.more_days,
    "rows": scaling.more_rows,
    "memory": scaling.long_run,
}


def measure(scenario: Scenario, parts: Sequence[str]) -> list[Measurement]:
    """Run these parts. One that cannot run here is skipped, with a word."""
    for part in parts:
        require_choice("only", part, EVERY)
    found: list[Measurement] = []
    for done, part in enumerate(parts):
        announce("Measuring", done, len(parts))
        try:
            found += EVERY[part](scenario)
        except BatteryEnvError as error:
            warn(f"Skipped {part}: {error}")
    return found


def speed_table(measurements: Sequence[Measurement], scenario: Scenario) -> Table:
    """Return the figures, with the machine that they were taken on."""
    rows = [
        [each.name, f"{each.value:,.{0 if each.value >= 100 else 2}f} {each.unit}", each.detail]
        for each in measurements
    ]
    machine = f"{os.cpu_count()} {platform.machine()} cores, Python {platform.python_version()}."
    return Table(caption(scenario), ["measure", "figure", ""], rows, [machine])
