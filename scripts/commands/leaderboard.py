"""`battery-env leaderboard`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from ..flags import Jobs, Scheduler, Seeds, Steps
from ..request import Request
from ..terminal import Result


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
) -> Result:
    """Rank the baselines and, over several seeds, every learner on the test days."""
    from baselines.studies.leaderboard import leaderboard_trials
    from baselines.studies.leaderboard_report import run_and_report

    scenario = request.scenario("test")
    trials, lagged = leaderboard_trials(scenario, request.seeds(seeds), steps), []
    if not scenario.settings.price_lag:
        late, fewer = scenario.replace(price_lag=1), request.seeds(min(seeds, lagged_seeds))
        lagged = leaderboard_trials(late, fewer, steps)
    data, table = run_and_report(trials, lagged, out, jobs=jobs, scheduler=scheduler)
    return Result(data, [table], scenario, failed=bool(data["failures"]))
