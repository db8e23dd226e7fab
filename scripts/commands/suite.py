"""`battery-env suite`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from ..flags import STOCHASTIC, Jobs, Scheduler, Steps
from ..request import Request, names
from ..terminal import Result, notice


def suite(
    request: Request,
    policies: Annotated[
        str | None,
        Option(help="Built-ins, learners or file.py:name, by commas.", show_default="the planners"),
    ] = None,
    fit: Annotated[
        list[str] | None,
        Option(
            metavar="FILE.py:NAME", help="Your function from a scenario to a policy; repeatable."
        ),
    ] = None,
    tasks: Annotated[str | None, Option(help="Joined by commas.", show_default="the seven")] = None,
    seeds: Annotated[
        int, Option(min=1, help="For learners, and for a --fit that takes a seed.")
    ] = 3,
    steps: Steps = None,
    history: Annotated[bool, Option("--history", help="Show today's earlier errors too.")] = False,
    reachable_mask: Annotated[
        bool, Option("--reachable-mask", help="Mask what loses the target.")
    ] = False,
    season: Annotated[
        bool, Option("--season", help="Agents see the budget, and train on it.")
    ] = False,
    stochastic: Annotated[bool, Option("--stochastic", help=STOCHASTIC)] = False,
    split: Annotated[str, Option(help="Or calibration, to choose settings on.")] = "test",
    reference: Annotated[
        str | None, Option(help="The method to take differences from.", show_default="the best")
    ] = None,
    out: Annotated[Path, Option(help="The folder that keeps the results.")] = Path("runs/suite"),
    overwrite: Annotated[
        bool, Option("--overwrite", help="Score again what --out already holds.")
    ] = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> Result:
    """Score methods on the named tasks. Run it again to go on where it stopped."""
    from baselines.studies.suite import report
    from baselines.studies.suite.playing import Attempt, load_tasks, suite_trials
    from baselines.trials.runner import run_trials
    from baselines.trials.store import Store
    from battery_env.errors import require_choice
    from battery_env.tasks import suite_tasks

    chosen = names(policies or "") or ([] if fit else ["schedule", "mpc", "sdp", "value"])
    if reference is not None:
        require_choice("reference", reference, [*chosen, *(fit or [])])
    switches = {"history": history, "reachable_mask": reachable_mask, "season": season}
    free = {name: True for name, on in switches.items() if on}
    report.claim_suite(out)
    wanted = list(dict.fromkeys(names(tasks or "") or suite_tasks()))
    scenarios, unavailable = load_tasks(wanted, split, free)
    trials = suite_trials(chosen, fit or [], scenarios, request.seeds(seeds), steps, stochastic)
    rows = run_trials(trials, Store(out, out / "runs", overwrite), jobs, scheduler)
    attempt = Attempt(rows, wanted, unavailable, split)
    result = report.summary(attempt, reference, free | ({"stochastic": True} if stochastic else {}))
    table = report.suite_table(result, attempt)
    report.save_suite(result, table, rows, out)
    for task, why in unavailable.items():
        notice(f"{task} is left out, so there is no mean. {why}")
    notice(f"Saved {report.RESULT}, {report.DAYS}, {report.PICTURE} and {report.REPORT} in {out}")
    return Result(result, [table], failed=bool(result["failures"] or unavailable))
