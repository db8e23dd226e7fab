"""`battery-env train`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ..flags import Steps
from ..request import Request
from ..terminal import Result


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
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the run in --out.")] = False,
) -> Result:
    """Train an agent on the training days, and keep its best checkpoint."""
    from baselines import rl
    from baselines.catalogue.names import stored_settings
    from baselines.reports.runs import run_summary, run_table
    from baselines.rl.runs.record import learns_by_the_rules, trains_constrained
    from battery_env import BatteryEnvError

    if request.env.get("split", "train") != "train":
        raise BatteryEnvError("Agents train on the training days alone. Leave `split` out.")
    if resume and overwrite:
        raise BatteryEnvError("Give `resume` or `overwrite`, not both.")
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
    respelt = request.env.keys() & {"band_at", "efficiency", "round_trip"}
    stored = stored_settings(str(folder.resolve()), respelt) if resume else {}
    scenario = request.scenario("train", **stored)
    if request.env.get("carry_over") and not (
        resume or learns_by_the_rules(algo or "ppo", scenario)
    ):
        raise BatteryEnvError("Training on single days carries nothing over. Add `season`.")
    if resume:
        run = rl.resume(folder, scenario, **given)
    else:
        given.setdefault("constrained", trains_constrained(algo or "ppo", scenario))
        training = rl.Training(**given)
        run = rl.train(scenario, folder, training, overwrite=overwrite)
    scenario = run.training.suited(scenario)
    return Result(run_summary(run, folder), [run_table(run, folder, scenario)], scenario)
