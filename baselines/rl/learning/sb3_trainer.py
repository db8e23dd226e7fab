"""Training with Stable-Baselines3."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import fmean, median
from typing import Any

import numpy as np
from stable_baselines3 import PPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.distributions import CategoricalDistribution
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm

from baselines.migration import with_settled_profits
from baselines.rl.bidding import BidPolicy, Outcomes
from baselines.rl.features import AnyBattery
from baselines.rl.learning.algorithms import hyperparameters, new_model, set_schedule
from baselines.rl.learning.days import reshaped, with_copies
from baselines.rl.learning.dual_ascent import DualAscent, first_penalty, measure_miss_prices
from baselines.rl.learning.imitation import imitate, record_demonstrations
from baselines.rl.learning.regrets import Regrets
from baselines.rl.learning.shortcuts import FeaturesOnce, FewActions
from baselines.rl.learning.trainer import Trainer, checkpoint_of, judged_on, reference_profits
from baselines.rl.learning.vec_env import BatteryVecEnv
from baselines.rl.runs import record
from baselines.rl.runs.loading import PacedAgent
from baselines.rl.runs.models import load_model, save_model
from baselines.rl.runs.record import TEACHERS, Checkpoint, Run
from baselines.scoring.play import play
from baselines.scoring.scorecard import score_of
from baselines.support.files import replacing
from battery_env.errors import BatteryEnvError, warn
from battery_env.scenario.game import daily
from battery_env.scenario.mixture import Mixture
from policies import as_policy
from policies.planners.pacing import learning_days
from policies.planners.redrawing import redrawn

_PENALTY_UPDATES, _PENALTY_RATE = 60, 0.6
_SEASON_DAYS = 30


class SB3Trainer(Trainer, BaseCallback):
    """Runs an SB3 learner. It is also the callback that takes checkpoints between updates."""

    def __init__(self, mixture: Mixture, folder: Path, run: Run) -> None:
        mixture = mixture.replace(
            split="train",
            signed_actions=False,
            reachable_mask=True,
            reward="cash",
            penalty_spread=run.settings["penalty_spread"],
        )
        Trainer.__init__(self, scenario := mixture[0], folder, run)
        BaseCallback.__init__(self)
        self.calibration = judged_on(mixture)
        self._past = [learning_days(each, budget=True) for each in mixture]
        self._earlier_misses = run.curve[-1].training_misses if run.curve else 0
        tuned = hyperparameters(run.training, scenario)
        share = 1 if scenario.settings.season else tuned["penalty_share"]  # a season has no penalty
        penalty = share * scenario.settings.penalty
        if run.training.constrained and "penalty" not in scenario.settings.given:
            penalty = median(map(first_penalty, mixture))
        days = mixture.replace(reward="settled", penalty=penalty)
        if season := scenario.settings.season:
            # In seasons of all days, all envs would play the same days together.
            usual = min(_SEASON_DAYS, *(len(each.days) for each in days))
            days = days.replace(season=usual if season is True else season, shaped=True)
        seed = run.training.seed
        if len(days) > 1 and run.training.constrained:
            days = Mixture(reshaped(each, seed + n) for n, each in enumerate(days))
        elif run.training.teacher or run.plays_a_budget:
            days = Mixture(with_copies(each, seed + n) for n, each in enumerate(days))
        self.envs = BatteryVecEnv(tuned["num_envs"], days)
        # The penalty moves as often at any step length. A third of the episodes are counted.
        length = (scenario.steps - scenario.start_step) * scenario.settings.days
        episodes = run.training.total_steps // (length * 3 * _PENALTY_UPDATES)
        self.dual = DualAscent(scenario.settings.epsilon, _PENALTY_RATE, max(episodes, 10))

    def finish(self) -> Run:
        run = with_settled_profits(
            self.run, self._scored_again, lambda: reference_profits(self.calibration)[1]
        )
        if run is not self.run:
            self.run = run
            record.write_run(self.folder, run)
        super().finish()
        if not (self.run.plays_a_budget or self.run.meets_constraint(self.run.kept)):
            warn(
                f"No checkpoint of {run.training.algo} met the constraint on calibration days; the "
                f"one kept is in band on {self.run.kept.in_band:.1%}. Train for more `steps`, "
                "raise `penalty`, or train `constrained`."
            )
        return self.run

    def _scored_again(self, point: Checkpoint) -> Checkpoint | None:
        file = self._file(point.steps)
        return self._scored(load_model(file), point.penalty) if file.is_file() else None

    def _scored(self, model: BaseAlgorithm, penalty: float) -> Checkpoint:
        pairs = [(as_policy(model, days), days) for days in self.calibration]
        pacing: dict[str, Any] = {}
        if self.run.paces_itself:
            spread, scale = self.run.settings["penalty_spread"], self.run.usual_scale or 1.0
            prices = measure_miss_prices(partial(as_policy, model), self._past, scale, spread)
            pairs = [(PacedAgent(agent, days, prices, spread), days) for agent, days in pairs]
            pacing["miss_prices"] = prices.prices[1:-1].tolist()
        if self.run.plays_a_budget:
            scores = [score_of(play(agent, days.replace(budget=True))) for agent, days in pairs]
            pacing["score"] = None if None in scores else fmean(each or 0 for each in scores)
        return checkpoint_of(
            *(play(agent, daily(days)) for agent, days in pairs),
            **pacing,
            miss_rate=None if np.isnan(self.dual.miss_rate) else self.dual.miss_rate,
            steps=model.num_timesteps,
            penalty=penalty,
        )

    def _learn(self) -> None:
        training = self.run.training
        model = self._restored() if self.run.curve else self._new()
        logs = self.folder / record.LOGS
        model.set_logger(Logger(str(logs), [TensorBoardOutputFormat(str(logs))]))
        callbacks: list[BaseCallback] = [self]
        if training.constrained:
            callbacks.append(self.dual)
        # A user's own first layer may have weights, or not pass features on.
        ours = type(model.policy.features_extractor).__module__ == AnyBattery.__module__
        if ours and not training.keeps_a_buffer:
            callbacks.append(FeaturesOnce())
        if type(getattr(model.policy, "action_dist", None)) is CategoricalDistribution:
            model.policy.action_dist = FewActions(3)  # type: ignore[assignment]
        if isinstance(model.policy, BidPolicy):
            callbacks.append(Outcomes(self.envs.batch))
        if isinstance(model, PPO) and isinstance(model.policy.features_extractor, AnyBattery):
            callbacks.append(Regrets(self.envs.batch))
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
            days = redrawn(self.envs.scenario.replace(split="train", days=1), seed)
            count, gamma = tuned["lessons"], tuned["gamma"]
            imitate(model, record_demonstrations(teacher, days, count, gamma, seed))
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
        just_taught = self.run.training.teacher is not None and not self.run.curve
        if self._is_due(self.model.num_timesteps) or just_taught:
            self._checkpoint()

    def _checkpoint(self) -> None:
        model = self.model
        if not all(weights.isfinite().all() for weights in model.policy.parameters()):
            raise BatteryEnvError(
                f"The training diverged by step {model.num_timesteps:,}: its weights are no longer "
                "finite. Lower the `learning_rate`."
            )
        point = self._scored(model, self.envs.penalty)
        if self._earlier_misses is not None:
            point = replace(point, training_misses=self._earlier_misses + self.envs.misses)
        with replacing(self._file(point.steps)) as scratch:
            save_model(model, scratch)
        if isinstance(model, OffPolicyAlgorithm):
            with replacing(self._file(point.steps, ".pkl")) as scratch:
                model.save_replay_buffer(scratch)
        self._record(point)
        for name in ("settled_profit", "profit", "reward", "in_band"):
            model.logger.record(f"calibration/{name}", getattr(point, name))
        model.logger.dump(point.steps)
