"""Starting and resuming a training. Its folder stays usable if the process is killed."""

import json
from collections.abc import Sequence
from dataclasses import replace
from importlib import metadata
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

_LIBRARIES = ("battery-env", "gymnasium", "numpy", "torch", "stable-baselines3", "sb3-contrib")


def train(
    scenario: Scenario | Sequence[Scenario],
    out: str | PathLike[str],
    training: Training | None = None,
    *,
    overwrite: bool = False,
) -> Run:
    """Train an agent on the training days of one scenario or several, and return the run's record.

    Checkpoints are scored on the calibration days, and the best is saved as `model.zip` in the
    folder `out`. `training` defaults to PPO. `overwrite` replaces an earlier run in that folder.
    """
    folder, training = Path(out), training or Training()
    # The lock is a file too, so a folder of someone else's is refused before it is taken.
    files.require_free(folder, overwrite or (folder / LOCK).exists())
    with locked(folder):
        files.require_free(folder, overwrite)
        return _start(_trained_on(Mixture.of(scenario), training), folder, training)


def _trained_on(mixture: Mixture, training: Training) -> Mixture:
    """Return the scenarios with the learner's kind of action. Most learners play single days."""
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
    first = days[0]

    # Everything is checked before an old run is cleared away.
    require_known_settings(training, first)
    if training.algo != record.THRESHOLDS:
        for each in (*days, *calibration):
            each.require_calls()
        count = hyperparameters(training, first)["num_envs"]
        sample = first.replace(season=1) if first.settings.season else first
        with alone_on_one_thread():  # SB3 checks the values as it builds a model
            new_model(training, first, BatteryVecEnv(count, sample, signed_actions=False))

    cash, settled = reference_profits(calibration)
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
        versions={name: metadata.version(name) for name in _LIBRARIES},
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
    """Continue the training in the folder `out` from its last checkpoint.

    `scenario` is needed only if the run's prices, forecast or signals were Python objects.
    `changes` may set two fields of `Training`: `steps`, which is the total, and `checkpoint_every`.
    `overwrite` allows replacing a `model.zip` or learning curve that was edited since.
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
    """Rebuild the run's scenarios. It stores no `reward`, so all take that of the first."""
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
            f"{folder} cannot resume with other settings: {'; '.join(differences.values())}. "
            "Keep the run's own, or train into a new `out`."
        )


def require_known_settings(training: Training, scenario: Scenario) -> None:
    """Refuse a setting that the learner does not have."""
    if training.algo == record.THRESHOLDS:
        Tuning.of(training.hyperparameters)
    else:
        with_classes(hyperparameters(training, scenario))


def _finish(mixture: Mixture, folder: Path, run: Run, overwrite: bool = False) -> Run:
    Outputs(overwrite=overwrite).claim_stored(folder, record.MODEL, record.CURVE)
    if run.training.algo == record.THRESHOLDS:
        return ThresholdTrainer(mixture[0], folder, run).finish()
    return SB3Trainer(mixture, folder, run).finish()
