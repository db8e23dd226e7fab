"""`train`, `sweep` and `suite`: work that is kept in a folder, and can go on."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ..flags import STOCHASTIC, Jobs, Overwrite, Scheduler, Seeds, Steps
from ..request import Request, grid, names
from ..terminal import Result, notice


def train(
    request: Request,
    algo: Annotated[
        str | None,
        Option(help="ppo, thresholds, maskable-ppo, dqn, a2c, sac or td3.", show_default="ppo"),
    ] = None,
    steps: Steps = None,
    out: Annotated[Path | None, Option(help="The run's folder.", show_default="runs/ALGO")] = None,
    constrained: Annotated[
        bool | None,
        Option(
            help="Learn to miss on a share epsilon, and to pace a budget.",
            show_default="on with --task",
        ),
    ] = None,
    teacher: Annotated[
        str | None, Option(help="A planner to copy first: value, mpc, sdp or schedule.")
    ] = None,
    checkpoint_every: Annotated[int | None, Option(help="Steps.", show_default="tuned")] = None,
    resume: Annotated[bool, Option("--resume", help="Go on from the last checkpoint.")] = False,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace the run; with --resume, only its changed files.")
    ] = False,
) -> Result:
    """Train an agent on the training days, and keep its best checkpoint."""
    from baselines import rl
    from baselines.catalogue.names import stored_settings
    from baselines.reports.facts import run_summary, run_table
    from baselines.rl.runs.record import learns_by_the_rules, read_run, trains_constrained
    from battery_env import BatteryEnvError

    if request.env.get("split", "train") != "train":
        raise BatteryEnvError("Agents train on the training days alone. Leave `split` out.")
    folder = out or Path("runs", algo or "ppo")
    flags: dict[str, Any] = {
        "algo": algo,
        "steps": steps,
        "seed": request.given_seed,
        "constrained": constrained,
        "teacher": teacher,
        "checkpoint_every": checkpoint_every,
    }
    given = {name: value for name, value in flags.items() if value is not None}
    # A run stores these in another spelling, and a setting may not be given in two.
    twofold = request.env.keys() & {"band_at", "efficiency", "round_trip"}
    respelt = {name: request.env[name] for name in twofold}
    stored = stored_settings(str(folder.resolve()), respelt) if resume else {}
    scenario = request.scenario("train", **stored)
    if request.env.get("carry_over") and not (
        resume or learns_by_the_rules(algo or "ppo", scenario)
    ):
        raise BatteryEnvError("Training on single days carries nothing over. Add `season`.")
    if resume:
        own = None if read_run(folder).mixture else scenario
        run = rl.resume(folder, own, overwrite=overwrite, **given)
    else:
        request.note_unused_penalties([algo or "ppo"])
        given.setdefault("constrained", trains_constrained(algo or "ppo", scenario))
        training = rl.Training(**given)
        run = rl.train(scenario, folder, training, overwrite=overwrite)
    scenario = run.training.suited(scenario)
    return Result(run_summary(run, folder), [run_table(run, folder, scenario)], scenario)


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
    overwrite: Overwrite = False,
) -> Result:
    """Train algorithms x seeds x settings in parallel, and compare them on the calibration days."""
    from baselines.scoring.subject import battery_summary
    from baselines.studies.seeds import claim_results, save_results, seeds_summary, seeds_table
    from baselines.studies.sweep import sweep_trials
    from baselines.support.outputs import Outputs
    from baselines.trials.runner import run_trials
    from baselines.trials.store import Store

    scenario = request.scenario("calibration")
    request.note_unused_penalties(names(algos))
    trials = sweep_trials(scenario, names(algos), request.seeds(seeds), grid(settings or []), steps)
    claim_results(Outputs(trials[0].scenario, overwrite=overwrite), out)
    rows = run_trials(trials, Store(out, runs=out), jobs, scheduler)
    scored = list(zip(trials, rows, strict=True))
    save_results(scored, out)
    data = seeds_summary(scored)
    # Where the batteries differ, each job's score names its own.
    first, *others = (battery_summary(trial.scenario) for trial in trials)
    data["battery"] = first if all(each == first for each in others) else None
    return Result(data, [seeds_table(scored)], failed=bool(data["failures"]))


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
    transfer: Annotated[
        bool, Option("--transfer", help="Learn once on battery/mixed-v0, and play unseen cases.")
    ] = False,
    open_forecast: Annotated[
        bool, Option("--open-forecast", help="The track where methods choose the next two.")
    ] = False,
    forecast: Annotated[str | None, Option(help="trailing, regression or file.py:name.")] = None,
    signals: Annotated[str | None, Option(help="own: all that each market has.")] = None,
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
        str | None,
        Option(help="A method here or on the leaderboard to pair with.", show_default="the best"),
    ] = None,
    out: Annotated[Path, Option(help="The folder that keeps the results.")] = Path("runs/suite"),
    overwrite: Annotated[
        bool, Option("--overwrite", help="Score again, and replace outputs that were changed.")
    ] = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> Result:
    """Score methods on the named tasks. Run it again to go on where it stopped."""
    flags = {name: value for name, value in locals().items() if name != "request"}
    import baselines
    from baselines.studies.suite import report

    result = baselines.suite(**flags, seed=request.seed)
    notice(f"Saved suite.json, days.csv, {report.PICTURE} and {report.REPORT} in {out}")
    failed = bool(result["failures"] or result["unavailable"])
    return Result(result, report.suite_tables(result), failed=failed)
