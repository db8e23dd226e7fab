"""What the trainers of all learners share: checkpoints, and a folder that follows its record."""

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch

from baselines.catalogue.tuning import tune_ksearch
from baselines.rl.runs import folder as files
from baselines.rl.runs import record
from baselines.rl.runs.folder import save_learning_curve
from baselines.rl.runs.record import Checkpoint, Run
from baselines.scoring.episodes import Episodes
from baselines.scoring.evaluation import evaluate, evaluate_oracle
from baselines.scoring.verdict import rate_of
from battery_env.progress import Progress
from battery_env.scenario import Scenario
from battery_env.scenario.game import daily
from policies.shield import Shield

_ONE_AT_A_TIME = threading.RLock()


class Trainer(ABC):
    """Takes a run from its last checkpoint to its end."""

    def __init__(self, scenario: Scenario, folder: Path, run: Run, progress: Progress) -> None:
        self.scenario, self.folder, self.run, self.progress = scenario, folder, run, progress
        seconds = run.curve[-1].seconds if run.curve else 0.0
        self._began = None if seconds is None else time.monotonic() - seconds

    def finish(self) -> Run:
        """Train the steps that are left, and return the run."""
        if self.run.curve:
            self._publish()
        if self.run.steps < self.run.training.total_steps:
            with alone_on_one_thread():
                self._learn()
        return self.run

    @abstractmethod
    def _learn(self) -> None:
        """Train, and call `_record` whenever `_is_due` and at the end."""

    def _is_due(self, done: int) -> bool:
        """Report that so many steps are done, and tell whether it is time for a checkpoint."""
        training = self.run.training
        self.progress(f"Training {training.algo}", done, training.total_steps)
        return done >= self.run.steps + (training.checkpoint_every or 0)

    def _record(self, point: Checkpoint) -> None:
        """Add a checkpoint. Write its model first, so that a kill leaves a matching pair."""
        seconds = None if self._began is None else time.monotonic() - self._began
        self.run = replace(self.run, curve=(*self.run.curve, replace(point, seconds=seconds)))
        record.write_run(self.folder, self.run)
        self._publish()

    def _publish(self) -> None:
        """Bring the folder in line with its record."""
        files.publish(self.folder, self.run)
        # Drawing at every checkpoint would take a quarter of the run.
        if len(self.run.curve) % 8 == 1 or self.run.steps >= self.run.training.total_steps:
            save_learning_curve(self.run, self.folder / record.CURVE)

    def _file(self, steps: int, suffix: str = ".zip") -> Path:
        return files.checkpoint_file(self.folder, steps, suffix)


def checkpoint_of(episodes: Episodes, **known: Any) -> Checkpoint:
    """Return the one whose calibration days these are. `known` are its other fields."""
    return Checkpoint(
        profit=float(episodes.profits.mean()),
        reward=float(episodes.returns.mean()),
        in_band=float(episodes.kept.mean()),
        settled_profit=float(episodes.settled_profits.mean()),
        in_band_lower=rate_of(episodes.kept).lower,
        **known,
    )


def reference_profits(calibration: Scenario) -> tuple[dict[str, float], dict[str, float]]:
    """Return the cash, and the settled profit, of shielded k-search and of the oracle."""
    calibration = daily(calibration)
    ksearch = Shield(tune_ksearch(calibration, shielded=True), calibration)
    scores = [evaluate(ksearch, calibration, name="ksearch+shield")]
    scores.append(evaluate_oracle(calibration))
    return (
        {each.name: each.profit for each in scores},
        {each.name: each.settled_profit for each in scores},
    )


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
