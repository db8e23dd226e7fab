"""Training into a run folder that survives a kill."""

import json
import warnings
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from baselines.rl.learning.algorithms import hyperparameters, new_model
from baselines.rl.learning.dual_ascent import SPREAD
from baselines.rl.learning.sb3_trainer import SB3Trainer
from baselines.rl.learning.thresholds.learner import Tuning
from baselines.rl.learning.thresholds.trainer import ThresholdTrainer
from baselines.rl.learning.trainer import Trainer, alone_on_one_thread, reference_profits
from baselines.rl.learning.vec_env import BatteryVecEnv
from baselines.rl.runs import folder as files
from baselines.rl.runs import record
from baselines.rl.runs.record import Run, Training
from baselines.support.files import LOCK, locked
from battery_env.errors import BatteryEnvError, BatteryEnvWarning
from battery_env.market.scale import price_scale
from battery_env.progress import Progress, announce
from battery_env.scenario import Scenario
from battery_env.scenario.game import daily
from policies.planners.pacing import digests_of


def train(
    scenario: Scenario,
    out: str | PathLike[str],
    training: Training | None = None,
    *,
    overwrite: bool = False,
    progress: Progress = announce,
) -> Run:
    """Train on the scenario's training days, and keep the best checkpoint in the folder `out`."""
    folder, training = Path(out), training or Training()
    # The lock is a file too, so a folder of someone else's is refused before it is taken.
    files.require_free(folder, overwrite or (folder / LOCK).exists())
    with locked(folder):
        files.require_free(folder, overwrite)
        return _start(_trained_on(scenario, training), folder, training, progress)


def _trained_on(scenario: Scenario, training: Training) -> Scenario:
    """Return the scenario with the learner's actions. Most learners know no rules of the game."""
    if not record.learns_by_the_rules(training.algo, scenario):
        return daily(training.suited(scenario))
    unbound = scenario.lattice.misses.any() and not scenario.settings.budget
    if unbound and training.algo != record.THRESHOLDS:
        message = "With no `budget`, nothing in a `season` asks the agent to keep the band. Add it."
        warnings.warn(message, BatteryEnvWarning, stacklevel=3)
    return training.suited(scenario)


def _start(scenario: Scenario, folder: Path, training: Training, progress: Progress) -> Run:
    if training.constrained and scenario.settings.penalty_spread is None:
        scenario = scenario.replace(penalty_spread=SPREAD)
    calibration, days = scenario.replace(split="calibration"), scenario.replace(split="train")
    for each in (days, calibration) if training.algo != record.THRESHOLDS else ():
        each.require_calls()
    _require_valid(training, days)  # before an old run is cleared away
    cash, settled = reference_profits(calibration)
    kind = "Continuous" * scenario.settings.continuous + "Bids" * scenario.settings.bids
    run = Run(
        training=replace(training, steps=training.total_steps),
        settings=record.storable_settings(days, record.learns_by_the_rules(training.algo, days)),
        prices=scenario.days.origin.name,
        checksum=scenario.all_days.checksum(),
        calibration_days=len(calibration.days),
        yardsticks=cash,
        settled_yardsticks=settled,
        versions=record.library_versions(),
        env_id=f"BatteryArbitrage{kind}-v1",
        seen_days=" ".join(sorted(digests_of(scenario))),
        usual_scale=float(np.median(price_scale(days.forecast))),
    )
    files.clear(folder)
    record.write_run(folder, run)
    return _trainer(scenario, folder, run, progress).finish()


def resume(
    out: str | PathLike[str],
    scenario: Scenario | None = None,
    *,
    progress: Progress = announce,
    **changes: Any,
) -> Run:
    """Go on from a run's last checkpoint.

    `changes` are fields of `Training`. Only `steps`, the total, and `checkpoint_every` may differ.
    """
    folder = Path(out)
    record.read_run(folder)  # a folder that holds no run gets no lock file
    with locked(folder):
        run = record.read_run(folder)
        scenario = _trained_on(scenario or run.scenario(), run.training)
        training = replace(run.training, **changes)
        _require_unchanged(folder, run, training, scenario)
        return _trainer(scenario, folder, replace(run, training=training), progress).finish()


def _require_unchanged(folder: Path, run: Run, training: Training, scenario: Scenario) -> None:
    differences = run.differences(scenario)
    for name in ("algo", "seed", "constrained", "hyperparameters", "teacher"):
        if json.loads(json.dumps(getattr(training, name))) != getattr(run.training, name):
            differences[name] = f"`{name}` was {getattr(run.training, name)}"
    if scenario.settings.penalty_spread not in (None, run.settings["penalty_spread"]):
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
        hyperparameters(training, scenario)


def _require_valid(training: Training, days: Scenario) -> None:
    """Refuse also a value that Stable-Baselines3 does not take. `days` are the training days."""
    require_known_settings(training, days)
    if training.algo == record.THRESHOLDS:
        return
    count = hyperparameters(training, days)["num_envs"]
    with alone_on_one_thread():
        new_model(training, days, BatteryVecEnv(count, days, signed_actions=False))


def _trainer(scenario: Scenario, folder: Path, run: Run, progress: Progress) -> Trainer:
    kind = ThresholdTrainer if run.training.algo == record.THRESHOLDS else SB3Trainer
    return kind(scenario, folder, run, progress)
