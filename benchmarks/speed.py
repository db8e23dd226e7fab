"""`make speed`: the measurements by name, and their table. It takes the flags of any env."""

import os
import platform
from collections.abc import Sequence
from dataclasses import asdict
from typing import Annotated

import typer
from battery_env_cli.command import subcommand
from battery_env_cli.flags import EnvFlags
from battery_env_cli.request import Request, names
from battery_env_cli.terminal import Result

from baselines.reports.tables import Table, caption
from battery_env import BatteryEnvError, Scenario
from battery_env.errors import require_choice, warn
from battery_env.progress import announce
from benchmarks import scaling, timing
from benchmarks.timing import Measurement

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


def speed(
    request: Request,
    full: Annotated[bool, typer.Option("--full", help="Add paper, days, rows and memory.")] = False,
    only: Annotated[str | None, typer.Option(help=f"Some of {', '.join(EVERY)}.")] = None,
) -> Result:
    """Measure speed beside CartPole and HiGHS."""
    scenario = request.scenario("train", budget=False, carry_over=False)
    found = measure(scenario, names(only) if only else list(EVERY if full else QUICK))
    data = {"prices": scenario.days.origin.name, "measurements": [asdict(each) for each in found]}
    return Result(data, [speed_table(found, scenario)], scenario)


app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)
app.command()(subcommand(speed, EnvFlags))

if __name__ == "__main__":
    app()
