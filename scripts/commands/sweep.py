"""`battery-env sweep`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from ..flags import Jobs, Scheduler, Seeds, Steps
from ..request import Request, grid, names
from ..terminal import Result


def sweep(
    request: Request,
    algos: Annotated[str, Option(help="Joined by commas.")] = "ppo",
    seeds: Seeds = 3,
    settings: Annotated[
        list[str] | None,
        Option("--set", metavar="NAME=A,B", help="An env or SB3 argument to vary; repeatable."),
    ] = None,
    steps: Steps = None,
    out: Annotated[Path, Option(help="The folder that keeps the runs.")] = Path("runs/sweep"),
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> Result:
    """Train algorithms x seeds x settings in parallel, and compare them on the calibration days."""
    from baselines.scoring.subject import battery_summary
    from baselines.studies.leaderboard_report import run_and_report
    from baselines.studies.sweep import sweep_trials

    scenario = request.scenario("calibration")
    trials = sweep_trials(scenario, names(algos), request.seeds(seeds), grid(settings or []), steps)
    data, table = run_and_report(trials, [], out, jobs=jobs, scheduler=scheduler)
    # Where the batteries differ, each job's score names its own.
    first, *others = (battery_summary(trial.scenario) for trial in trials)
    data["battery"] = first if all(each == first for each in others) else None
    return Result(data, [table], failed=bool(data["failures"]))
