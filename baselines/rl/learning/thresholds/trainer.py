"""Training `thresholds`: into a run's folder, or only in memory."""

import numpy as np

from baselines.rl.learning.thresholds.learner import ThresholdLearner, Tuning
from baselines.rl.learning.trainer import Trainer, alone_on_one_thread, checkpoint_of
from baselines.rl.runs.models import load_arrays, save_arrays
from baselines.rl.runs.record import DEFAULT_STEPS, THRESHOLDS
from baselines.scoring.episodes import Episodes
from baselines.scoring.rollout import at_every_miss_price, play_game
from baselines.scoring.scorecard import score_of
from baselines.scoring.verdict import Verdict, rate_of
from baselines.support.files import replacing
from battery_env.arrays import AnyArray
from battery_env.progress import announce
from battery_env.scenario import Scenario
from policies.adapters.wrapping import labelled
from policies.planners.pacing import digests_of
from policies.planners.thresholds.policy import Thresholds


class ThresholdTrainer(Trainer):
    """A checkpoint holds the optimiser too, so a resumed run goes on just as an unbroken one."""

    def _learn(self) -> None:
        training = self.run.training
        learner = ThresholdLearner(
            self.scenario, training.seed, Tuning.of(training.hyperparameters)
        )
        if self.run.curve:
            learner.restore(load_arrays(self._file(self.run.steps)), self.run.steps)
        while learner.steps < training.total_steps:
            learner.update(training.total_steps)
            if self._is_due(learner.steps) or learner.steps >= training.total_steps:
                self._checkpoint(learner)

    def _checkpoint(self, learner: ThresholdLearner) -> None:
        days, score = self.scenario.replace(split="calibration", called=None), None
        model, episodes = _keeping_epsilon(learner, days)
        if days.settings.budget:
            score = score_of(play_game(Thresholds(days, model), days))
        with replacing(self._file(learner.steps)) as scratch:
            save_arrays(scratch, model | learner.moments())
        self._record(checkpoint_of(episodes, steps=learner.steps, penalty=0.0, score=score))


def learned_policy(scenario: Scenario, seed: int) -> Thresholds:
    """Return the policy that a run with the usual settings would keep."""
    days, total = scenario.replace(split="calibration", called=None), DEFAULT_STEPS[THRESHOLDS]
    with alone_on_one_thread():
        learner = ThresholdLearner(scenario, seed, Tuning())
        while learner.steps < total:
            announce(f"Training {THRESHOLDS}", learner.steps, total)
            learner.update(total)
    policy = Thresholds(scenario, _keeping_epsilon(learner, days)[0])
    return labelled(policy, seen_days=digests_of(scenario))


def _keeping_epsilon(
    learner: ThresholdLearner, calibration: Scenario
) -> tuple[dict[str, AnyArray], Episodes]:
    """Return the model with the price of a miss to play at where no budget paces it, and its days.

    That is the lowest from which on the calibration days have the verdict "met", or else infinity.
    """
    model, epsilon = learner.model(), calibration.settings.epsilon
    played = at_every_miss_price(Thresholds(calibration, model), calibration)
    index = len(played) - 1
    while index and rate_of(played[index - 1].in_band).verdict(epsilon) is Verdict.MET:
        index -= 1
    return model | {"price_index": np.asarray(index)}, played[index]
