"""`battery-env leaderboard`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from .flags import Budget, Jobs, Scheduler, Seeds, Steps
from .request import Request
from .terminal import Result


def leaderboard(
    request: Request,
    seeds: Seeds = 5,
    lagged_seeds: Annotated[
        int, Option(min=0, help="How many of those the lagged column trains on.")
    ] = 1,
    steps: Steps = None,
    out: Annotated[Path, Option(help="The folder that keeps the runs.")] = Path("runs/leaderboard"),
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    budget: Budget = None,
) -> Result:
    """Rank the baselines and, over several seeds, every learner on the test days."""
    from baselines.studies.leaderboard import leaderboard as run
    from baselines.studies.leaderboard_report import (
        claim_entries,
        entries_summary,
        entry_table,
        save_entries,
    )

    scenario = request.scenario("test")
    budget = scenario.scoring(None, budget)[1]
    claim_entries(scenario, out)
    entries, outcomes = run(
        scenario,
        out,
        request.seeds(seeds),
        steps=steps,
        lagged_seeds=request.seeds(min(seeds, lagged_seeds)),
        budget=budget,
        workers=jobs,
        scheduler=scheduler,
    )
    table = entry_table(entries, outcomes, {"": scenario})
    save_entries(table, outcomes, out)
    failed = any(outcome.error for outcome in outcomes)
    return Result(entries_summary(entries, outcomes, scenario), [table], scenario, failed)
