"""Training into a run folder that survives a kill."""

import json
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from baselines.rl.learning.algorithms import hyperparameters, new_model
from baselines.rl.learning.dual_ascent import SPREAD
from baselines.rl.learning.sb3_trainer import SB3Trainer
from baselines.rl.learning.thresholds.learner import ThresholdTrainer, Tuning
from baselines.rl.learning.trainer import alone_on_one_thread, judged_on, reference_profits
from baselines.rl.learning.vec_env import BatteryVecEnv
from baselines.rl.runs import folder as files
from baselines.rl.runs import record
from baselines.rl.runs.record import Run, Training
from baselines.rl.runs.storable import with_classes
from baselines.support.files import LOCK, locked
from baselines.support.outputs import Outputs
from battery_env.errors import BatteryEnvError, warn
from battery_env.market.scale import price_scale
from battery_env.scenario import Scenario
from battery_env.scenario.game import daily
from battery_env.scenario.mixture import Mixture
from policies.planners.pacing import digests_of


def train(
    scenario: Scenario | Sequence[Scenario],
    out: str | PathLike[str],
    training: Training | None = None,
    *,
    overwrite: bool = False,
) -> Run:
    """Train on the training days of a scenario, or of several, and keep the best checkpoint."""
    folder, training = Path(out), training or Training()
    # The lock is a file too, so a folder of someone else's is refused before it is taken.
    files.require_free(folder, overwrite or (folder / LOCK).exists())
    with locked(folder):
        files.require_free(folder, overwrite)
        return _start(_trained_on(Mixture.of(scenario), training), folder, training)


def _trained_on(mixture: Mixture, training: Training) -> Mixture:
    """Return the scenarios with the learner's actions. Most learners know no rules of the game."""
    scenario = mixture[0]
    if len(mixture) > 1 and (training.teacher or training.algo == record.THRESHOLDS):
        raise BatteryEnvError(f"{training.label} needs one battery. On several, train plain ppo.")
    if not record.learns_by_the_rules(training.algo, scenario):
        return Mixture.of(daily(training.suited(each)) for each in mixture)
    unbound = scenario.lattice.misses.any() and not scenario.settings.budget
    if unbound and training.algo != record.THRESHOLDS:
        warn("With no `budget`, nothing in a `season` asks the agent to keep the band. Add it.")
    return Mixture.of(map(training.suited, mixture))


def _start(mixture: Mixture, folder: Path, training: Training) -> Run:
    if training.constrained and mixture[0].settings.penalty_spread is None:
        mixture = mixture.replace(penalty_spread=SPREAD)
    if len(mixture) > 1 and training.steps is None:
        training = replace(training, steps=record.MIXTURE_STEPS)
    calibration, days = judged_on(mixture), mixture.replace(split="train")
    for each in (*days, *calibration) if training.algo != record.THRESHOLDS else ():
        each.require_calls()
    _require_valid(training, days)  # before an old run is cleared away
    cash, settled = reference_profits(calibration)
    first = days[0]
    kind = "Continuous" * first.settings.continuous + "Bids" * first.settings.bids
    rules = record.learns_by_the_rules(training.algo, first)
    parts: list[dict[str, Any]] = [
        {"settings": record.storable_settings(each, rules), "checksum": each.all_days.checksum()}
        for each in days
    ]
    run = Run(
        training=replace(training, steps=training.total_steps),
        **parts[0],
        prices=", ".join(dict.fromkeys(each.days.origin.name for each in days)),
        calibration_days=sum(len(each.days) for each in calibration),
        yardsticks=cash,
        settled_yardsticks=settled,
        versions=record.library_versions(),
        env_id="BatteryMixture-v0" if len(days) > 1 else f"BatteryArbitrage{kind}-v1",
        seen_days=" ".join(sorted(frozenset().union(*map(digests_of, days)))),
        usual_scale=float(np.median(np.hstack([price_scale(each.forecast) for each in days]))),
        mixture=parts if len(days) > 1 else (),
    )
    files.clear(folder)
    record.write_run(folder, run)
    return _finish(mixture, folder, run)


def resume(
    out: str | PathLike[str],
    scenario: Scenario | Sequence[Scenario] | None = None,
    *,
    overwrite: bool = False,
    **changes: Any,
) -> Run:
    """Go on from a run's last checkpoint.

    `changes` are fields of `Training`. Only `steps`, the total, and `checkpoint_every` may differ.
    With `overwrite`, a model.zip or a learning curve that was changed meanwhile is replaced.
    """
    folder = Path(out)
    record.read_run(folder)  # a folder that holds no run gets no lock file
    with locked(folder):
        run = record.read_run(folder)
        given = Mixture.of(scenario) if scenario else _scenarios_of(run)
        mixture, training = _trained_on(given, run.training), replace(run.training, **changes)
        _require_unchanged(folder, run, training, mixture)
        return _finish(mixture, folder, replace(run, training=training), overwrite)


def _scenarios_of(run: Run) -> Mixture:
    """A task brings back a reward and rules that the run does not store, so those may differ."""
    first, *others = (part.scenario() for part in run.parts)
    return Mixture([first, *(each.replace(reward=first.settings.reward) for each in others)])


def _require_unchanged(folder: Path, run: Run, training: Training, mixture: Mixture) -> None:
    differences: dict[str, str] = {}
    if len(mixture) != len(run.parts):
        differences["scenarios"] = f"it had {len(run.parts)} scenario(s), not {len(mixture)}"
    else:
        for part, scenario in zip(run.parts, mixture, strict=True):
            differences |= part.differences(scenario)
    for name in ("algo", "seed", "constrained", "hyperparameters", "teacher"):
        if json.loads(json.dumps(getattr(training, name))) != getattr(run.training, name):
            differences[name] = f"`{name}` was {getattr(run.training, name)}"
    if mixture[0].settings.penalty_spread not in (None, run.settings["penalty_spread"]):
        differences["penalty_spread"] = f"`penalty_spread` was {run.settings['penalty_spread']}"
    if differences:
        raise BatteryEnvError(
            f"{folder} cannot go on with other settings: {'; '.join(differences.values())}. "
            "Keep the run's own, or train into a new `out`."
        )


def require_known_settings(training: Training, scenario: Scenario) -> None:
    """Refuse a setting that the learner does not have."""
    if training.algo == record.THRESHOLDS:
        Tuning.of(training.hyperparameters)
    else:
        with_classes(hyperparameters(training, scenario))


def _require_valid(training: Training, days: Mixture) -> None:
    """Refuse also a value that Stable-Baselines3 does not take. `days` are the training days."""
    require_known_settings(training, days[0])
    if training.algo == record.THRESHOLDS:
        return
    count = hyperparameters(training, days[0])["num_envs"]
    sample = days[0].replace(season=1) if days[0].settings.season else days[0]
    with alone_on_one_thread():
        new_model(training, days[0], BatteryVecEnv(count, sample, signed_actions=False))


def _finish(mixture: Mixture, folder: Path, run: Run, overwrite: bool = False) -> Run:
    Outputs(overwrite=overwrite).claim_stored(folder, record.MODEL, record.CURVE)
    if run.training.algo == record.THRESHOLDS:
        return ThresholdTrainer(mixture[0], folder, run).finish()
    return SB3Trainer(mixture, folder, run).finish()
