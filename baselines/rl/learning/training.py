"""Training into a run folder that survives a kill."""

import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm

from baselines.reachability.choosing_k import tune_ksearch
from baselines.rl.bidding import BidPolicy, Outcomes
from baselines.rl.learning.algorithms import hyperparameters, new_model, set_schedule
from baselines.rl.learning.dual_ascent import DualAscent
from baselines.rl.learning.imitation import imitate, record_demonstrations
from baselines.rl.learning.miss_prices import SPREAD, first_penalty, measure_miss_prices
from baselines.rl.learning.vec_env import BatteryVecEnv
from baselines.rl.runs import folder as files
from baselines.rl.runs import record
from baselines.rl.runs.curve import save_learning_curve
from baselines.rl.runs.models import load_model
from baselines.rl.runs.paced_agent import PacedAgent
from baselines.rl.runs.record import TEACHERS, Checkpoint, Run, Training
from baselines.scoring.evaluation import evaluate, evaluate_oracle, score_of
from baselines.scoring.rollout import play_game, rollout
from baselines.scoring.verdict import rate_of
from baselines.support.files import LOCK, locked, replacing
from battery_env.errors import BatteryEnvError, BatteryEnvWarning
from battery_env.market.scale import price_scale
from battery_env.progress import Progress, announce
from battery_env.scenario import Scenario
from battery_env.scenario.game import daily
from policies import Policy, as_policy
from policies.adapters.fitted_on import digests_of
from policies.planners.pacing import learning_days
from policies.shield import Shield

_ONE_AT_A_TIME = threading.RLock()
_PENALTY_UPDATES, _PENALTY_RATE = 60, 0.6
_SEASON_DAYS = 30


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
    """Return the scenario with the learner's actions. The game's rules bear on a season alone."""
    if not scenario.settings.season:
        return daily(training.suited(scenario))
    if scenario.lattice.misses.any() and not scenario.settings.budget:
        message = "With no `budget`, nothing in a `season` asks the agent to keep the band. Add it."
        warnings.warn(message, BatteryEnvWarning, stacklevel=3)
    return training.suited(scenario)


def _start(scenario: Scenario, folder: Path, training: Training, progress: Progress) -> Run:
    if training.constrained and scenario.settings.penalty_spread is None:
        scenario = scenario.replace(penalty_spread=SPREAD)
    calibration, days = scenario.replace(split="calibration"), scenario.replace(split="train")
    # Bad settings must fail here, before an old run is cleared away.
    with alone_on_one_thread():
        count = hyperparameters(training, scenario)["num_envs"]
        envs = BatteryVecEnv(
            count, days if scenario.settings.season else calibration, signed_actions=False
        )
        new_model(training, scenario, envs)
    cash, settled = _reference_profits(calibration)
    kind = "Continuous" * scenario.settings.continuous + "Bids" * scenario.settings.bids
    run = Run(
        training=replace(training, steps=training.total_steps),
        settings=record.storable_settings(days),
        prices=scenario.days.origin.name,
        checksum=scenario.all_days.checksum(),
        calibration_days=len(calibration.days),
        yardsticks=cash,
        settled_yardsticks=settled,
        versions=record.library_versions(),
        env_id=f"BatteryArbitrage{kind}-v1",
        seen_days=" ".join(digests_of(scenario)),
        usual_scale=float(np.median(price_scale(days.forecast))),
    )
    files.clear(folder)
    record.write_run(folder, run)
    return _Trainer(scenario, folder, run, progress).finish()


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
        return _Trainer(scenario, folder, replace(run, training=training), progress).finish()


def _require_unchanged(folder: Path, run: Run, training: Training, scenario: Scenario) -> None:
    differences = run.differences(scenario)
    for name in ("algo", "seed", "constrained", "hyperparameters", "teacher"):
        if getattr(training, name) != getattr(run.training, name):
            differences[name] = f"`{name}` was {getattr(run.training, name)}"
    if scenario.settings.penalty_spread not in (None, run.settings["penalty_spread"]):
        differences["penalty_spread"] = f"`penalty_spread` was {run.settings['penalty_spread']}"
    if differences:
        raise BatteryEnvError(
            f"{folder} cannot go on with other settings: {'; '.join(differences.values())}. "
            "Keep the run's own, or train into a new `out`."
        )


def _reference_profits(calibration: Scenario) -> tuple[dict[str, float], dict[str, float]]:
    calibration = daily(calibration)
    ksearch = Shield(tune_ksearch(calibration, shielded=True), calibration)
    scores = [evaluate(ksearch, calibration, name="ksearch+shield")]
    scores.append(evaluate_oracle(calibration))
    return (
        {each.name: each.profit for each in scores},
        {each.name: each.settled_profit for each in scores},
    )


class _Trainer(BaseCallback):
    """Runs the learner, and between its updates takes checkpoints."""

    def __init__(self, scenario: Scenario, folder: Path, run: Run, progress: Progress) -> None:
        super().__init__()
        self.folder, self.run, self.progress = folder, run, progress
        scenario = scenario.replace(
            split="train",
            signed_actions=False,
            reachable_mask=True,
            reward="cash",
            penalty_spread=run.settings["penalty_spread"],
        )
        self.scenario, self.calibration = scenario, scenario.replace(split="calibration")
        tuned = hyperparameters(run.training, scenario)
        penalty = tuned["penalty_share"] * scenario.settings.penalty
        if run.training.constrained and "penalty" not in scenario.settings.given:
            penalty = first_penalty(scenario)
        days = scenario.replace(reward="settled", penalty=penalty)
        if scenario.settings.season is True:  # or else all envs would play the same days together
            days = days.replace(season=min(_SEASON_DAYS, len(days.days)))
        if run.training.teacher or run.paces_itself:
            days = days.redrawn(run.training.seed, swap_errors=scenario.settings.bids)
        self.envs = BatteryVecEnv(tuned["num_envs"], days)
        # The penalty moves as often at any step length. A third of the episodes are counted.
        length = (scenario.steps - scenario.start_step) * scenario.settings.days
        episodes = run.training.total_steps // (length * 3 * _PENALTY_UPDATES)
        self.dual = DualAscent(scenario.settings.epsilon, _PENALTY_RATE, max(episodes, 10))

    def finish(self) -> Run:
        """Train the steps that are left, and return the run."""
        training = self.run.training
        if not self.run.settled_yardsticks or (self.run.curve and self.run.kept.outdated):
            self._settle_again()
        if self.run.curve:
            self._publish()
        if self.run.steps < training.total_steps:
            with alone_on_one_thread():
                self._learn()
        if not (self.run.plays_a_budget or self.run.meets_constraint(self.run.kept)):
            warnings.warn(
                f"No checkpoint of {training.algo} met the constraint on calibration days; the one "
                f"kept is in band on {self.run.kept.in_band:.1%}. Train for more `steps`, raise "
                "`penalty`, or train `constrained`.",
                BatteryEnvWarning,
                stacklevel=3,
            )
        return self.run

    def _settle_again(self) -> None:
        """Give an older format's checkpoints their settled scores, where the folder holds them."""
        curve = list(self.run.curve)
        for place, then in enumerate(curve):
            if self._file(then.steps).is_file():
                now = self._scored(load_model(self._file(then.steps)), then.penalty)
                curve[place] = replace(
                    then,
                    settled_profit=now.settled_profit,
                    in_band_lower=then.in_band_lower or now.in_band_lower,
                    outdated=False,
                )
        settled = _reference_profits(self.calibration)[1]
        self.run = replace(self.run, curve=tuple(curve), settled_yardsticks=settled)
        record.write_run(self.folder, self.run)

    def _scored(self, model: BaseAlgorithm, penalty: float) -> Checkpoint:
        agent: Policy = model
        pacing: dict[str, Any] = {}
        if self.run.paces_itself:
            spread, scale = self.run.settings["penalty_spread"], self.run.usual_scale or 1.0
            agent = as_policy(model, self.calibration)
            miss_prices = measure_miss_prices(
                agent, learning_days(self.scenario, budget=True), scale, spread
            )
            agent = PacedAgent(agent, self.calibration, miss_prices, spread)
            pacing["miss_prices"] = miss_prices.prices[1:-1].tolist()
        if self.run.plays_a_budget:
            pacing["score"] = score_of(play_game(agent, self.calibration.replace(budget=True)))
        episodes = rollout(agent, self.calibration)
        return Checkpoint(
            **pacing,
            miss_rate=None if np.isnan(self.dual.miss_rate) else self.dual.miss_rate,
            steps=model.num_timesteps,
            penalty=penalty,
            profit=float(episodes.profits.mean()),
            reward=float(episodes.returns.mean()),
            in_band=float(episodes.in_band.mean()),
            settled_profit=float(episodes.settled_profits.mean()),
            in_band_lower=rate_of(episodes.in_band).lower,
        )

    def _learn(self) -> None:
        training, last = self.run.training, self.run.curve[-1] if self.run.curve else None
        misses, seconds = (last.training_misses, last.seconds) if last else (0, 0.0)
        self._counted_from = misses, None if seconds is None else time.monotonic() - seconds
        model = self._restored() if self.run.curve else self._new()
        logs = self.folder / record.LOGS
        model.set_logger(Logger(str(logs), [TensorBoardOutputFormat(str(logs))]))
        callbacks: list[BaseCallback] = [self]
        if training.constrained:
            callbacks.append(self.dual)
        if isinstance(model.policy, BidPolicy):
            callbacks.append(Outcomes(self.envs.batch))
        try:
            model.learn(
                training.total_steps - self.run.steps,
                callbacks,
                log_interval=200 if training.keeps_a_buffer else 1,
                reset_num_timesteps=not self.run.curve,
            )
            self._checkpoint()
        finally:
            model.logger.close()

    def _new(self) -> BaseAlgorithm:
        training = self.run.training
        model = new_model(training, self.scenario, self.envs)
        if training.teacher:
            tuned, seed = hyperparameters(training, self.scenario), training.seed
            teacher = TEACHERS[training.teacher](self.scenario, seed)
            days = self.envs.scenario.replace(days=1).redrawn(seed)
            count, gamma = tuned["lessons"], tuned["gamma"]
            demonstrations = record_demonstrations(teacher, days, count, gamma, seed, self.progress)
            imitate(model, demonstrations, self.progress)
        return model

    def _restored(self) -> BaseAlgorithm:
        model = load_model(self._file(self.run.steps), self.envs)
        if isinstance(model, OffPolicyAlgorithm):
            model.load_replay_buffer(self._file(self.run.steps, ".pkl"))
        set_schedule(model, self.run.training, self.scenario)
        model.set_random_seed((self.run.training.seed + self.run.steps) % 2**31)
        self.envs.set_penalty(self.run.curve[-1].penalty)
        return model

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        training, done = self.run.training, self.model.num_timesteps
        self.progress(f"Training {training.algo}", done, training.total_steps)
        just_taught = training.teacher is not None and not self.run.curve
        if just_taught or done >= self.run.steps + training.checkpoint_every:
            self._checkpoint()

    def _checkpoint(self) -> None:
        """Write the model, and then the record that names it, so a kill leaves a matching pair."""
        model, (misses, began) = self.model, self._counted_from
        point = replace(
            self._scored(model, self.envs.penalty),
            training_misses=None if misses is None else misses + self.envs.misses,
            seconds=None if began is None else time.monotonic() - began,
        )
        with replacing(self._file(point.steps)) as scratch:
            model.save(scratch)
        if isinstance(model, OffPolicyAlgorithm):
            with replacing(self._file(point.steps, ".pkl")) as scratch:
                model.save_replay_buffer(scratch)
        self.run = replace(self.run, curve=(*self.run.curve, point))
        record.write_run(self.folder, self.run)
        self._publish()
        for name in ("settled_profit", "profit", "reward", "in_band"):
            model.logger.record(f"calibration/{name}", getattr(point, name))
        model.logger.dump(point.steps)

    def _publish(self) -> None:
        """Bring the folder in line with its record."""
        files.publish(self.folder, self.run)
        # Drawing at every checkpoint would take a quarter of the run.
        if len(self.run.curve) % 8 == 1 or self.run.steps >= self.run.training.total_steps:
            save_learning_curve(self.run, self.folder / record.CURVE)

    def _file(self, steps: int, suffix: str = ".zip") -> Path:
        return files.checkpoint_file(self.folder, steps, suffix)


@contextmanager
def alone_on_one_thread() -> Iterator[None]:
    """Make a run repeatable: SB3 seeds global generators, and sums depend on the thread count."""
    with _ONE_AT_A_TIME:
        threads = torch.get_num_threads()
        torch.set_num_threads(1)
        try:
            yield
        finally:
            torch.set_num_threads(threads)
