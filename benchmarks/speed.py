"""`make speed`: the measurements by name, and their table. It takes the flags of any env."""

import os
import platform
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from functools import partial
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
from benchmarks import compiled, features, scaling, timing
from benchmarks.timing import Measurement

QUICK: dict[str, Callable[[Scenario], Iterator[Measurement]]] = {
    "training": compiled.training,
    "jax": compiled.stepping,
    "env": timing.single_env,
    "vector": timing.vector_env,
    "bids": timing.bids_env,
    "season": timing.season_env,
    "ppo": timing.ppo_share,
    "oracle": timing.oracle_speed,
    "start": scaling.start_up,
    **{name: partial(features.times, name) for name in features.FEATURES},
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


def speed_tables(measurements: Sequence[Measurement], scenario: Scenario) -> list[Table]:
    """Return the single figures and the features' times, with the machine that gave them."""
    rows, by_feature = [], dict[str, dict[str, str]]()
    for each in measurements:
        figure = f"{each.value:,.{0 if each.value >= 100 else 2}f}"
        if each.column:
            by_feature.setdefault(each.name, {"feature": each.name})[each.column] = figure
        else:
            rows.append([each.name, f"{figure} {each.unit}", each.detail])
    machine = f"{os.cpu_count()} {platform.machine()} cores, Python {platform.python_version()}."
    tables = [Table(caption(scenario), ["measure", "figure", ""], rows, [machine])] if rows else []
    if by_feature:
        tables.append(Table.of(features.ABOUT, list(by_feature.values()), [machine]))
    return tables


def speed(
    request: Request,
    full: Annotated[bool, typer.Option("--full", help="Add paper, days, rows and memory.")] = False,
    only: Annotated[
        str | None, typer.Option(help=f"features, or some of {', '.join(EVERY)}.")
    ] = None,
) -> Result:
    """Measure speed beside CartPole and HiGHS, and time each feature."""
    scenario = request.scenario("train", budget=False, carry_over=False)
    parts = names(only.replace("features", ",".join(features.FEATURES))) if only else None
    found = measure(scenario, parts or list(EVERY if full else QUICK))
    data = {"prices": scenario.days.origin.name, "measurements": [asdict(each) for each in found]}
    return Result(data, speed_tables(found, scenario), scenario)


app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)
app.command()(subcommand(speed, EnvFlags))

if __name__ == "__main__":
    app()
