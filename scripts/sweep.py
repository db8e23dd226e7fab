"""`battery-env sweep`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from .flags import Budget, Jobs, Scheduler, Seeds, Steps
from .lists import grid, names
from .request import Request
from .terminal import Result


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
    budget: Budget = None,
) -> Result:
    """Train algorithms x seeds x settings in parallel, and compare them on the calibration days."""
    from baselines.rl.sweep import plan_jobs
    from baselines.rl.sweep import sweep as run
    from baselines.scoring.subject import battery_summary
    from baselines.studies.leaderboard import summarise
    from baselines.studies.leaderboard_report import (
        claim_entries,
        entries_summary,
        entry_table,
        save_entries,
    )

    scenario = request.scenario("calibration")
    budget = scenario.scoring(None, budget)[1]
    planned = plan_jobs(
        scenario, names(algos), request.seeds(seeds), grid(settings or []), steps, budget
    )
    claim_entries(scenario, out)
    outcomes = run(planned, out, workers=jobs, scheduler=scheduler)
    entries, cases = summarise(outcomes), {job.label: job.scenario for job in planned}
    table = entry_table(entries, outcomes, cases)
    save_entries(table, outcomes, out)
    failed = any(outcome.error for outcome in outcomes)
    # Where the batteries differ, each job's score names its own.
    first, *others = map(battery_summary, cases.values())
    battery = first if all(each == first for each in others) else None
    data = entries_summary(entries, outcomes, scenario) | {"battery": battery}
    return Result(data, [table], failed=failed)
