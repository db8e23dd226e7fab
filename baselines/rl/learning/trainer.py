"""What all trainers share: taking checkpoints, and keeping the run's folder up to date."""

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
import torch

from baselines.catalogue.tuning import tune_ksearch
from baselines.rl.runs import folder as files
from baselines.rl.runs import record
from baselines.rl.runs.folder import save_learning_curve
from baselines.rl.runs.models import single_precision
from baselines.rl.runs.record import Checkpoint, Run
from baselines.scoring.episodes import Episodes
from baselines.scoring.evaluation import Evaluation, evaluate, evaluate_oracle
from baselines.scoring.verdict import rate_of
from battery_env.progress import announce
from battery_env.scenario import Scenario
from battery_env.scenario.game import daily
from battery_env.scenario.mixture import Mixture
from policies.shield import Shield

_ONE_AT_A_TIME = threading.RLock()
_SECONDS_BETWEEN_CURVES = 60  # drawing one takes as long as scoring a checkpoint


class Trainer(ABC):
    """Takes a run from its last checkpoint to its end."""

    def __init__(self, scenario: Scenario, folder: Path, run: Run) -> None:
        self.scenario, self.folder, self.run = scenario, folder, run
        seconds = run.curve[-1].seconds if run.curve else 0.0
        self._began = None if seconds is None else time.monotonic() - seconds
        self._curve_due = time.monotonic()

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
        announce(f"Training {training.algo}", done, training.total_steps)
        scenarios = len(self.run.mixture) or 1
        return done >= self.run.steps + (training.checkpoint_every or 0) * scenarios

    def _record(self, point: Checkpoint) -> None:
        """Add a checkpoint. Write its model first, so that a kill leaves a matching pair."""
        seconds = None if self._began is None else time.monotonic() - self._began
        self.run = replace(self.run, curve=(*self.run.curve, replace(point, seconds=seconds)))
        record.write_run(self.folder, self.run)
        self._publish()

    def _publish(self) -> None:
        """Update `model.zip`, the checkpoint files and the learning curve to match `run.json`."""
        files.publish(self.folder, self.run)
        if time.monotonic() >= self._curve_due or self.run.steps >= self.run.training.total_steps:
            save_learning_curve(self.run, self.folder / record.CURVE)
            self._curve_due = time.monotonic() + _SECONDS_BETWEEN_CURVES

    def _file(self, steps: int, suffix: str = ".zip") -> Path:
        return files.checkpoint_file(self.folder, steps, suffix)


def judged_on(mixture: Mixture) -> Mixture:
    """Return the calibration days of the first, middle and last scenario. All would take long."""
    places = dict.fromkeys([0, len(mixture) // 2, len(mixture) - 1])
    return Mixture(mixture[place].replace(split="calibration") for place in places)


def checkpoint_of(*played: Episodes, **known: Any) -> Checkpoint:
    """Return a checkpoint with the results of these calibration days, and the `known` fields."""

    def of_all(name: str) -> Any:
        return np.concatenate([getattr(each, name) for each in played])

    return Checkpoint(
        profit=float(of_all("profits").mean()),
        reward=float(of_all("returns").mean()),
        in_band=float(of_all("kept").mean()),
        settled_profit=float(of_all("settled_profits").mean()),
        in_band_lower=rate_of(of_all("kept")).lower,
        **known,
    )


def reference_profits(calibration: Mixture) -> tuple[dict[str, float], dict[str, float]]:
    """Return the cash, and the settled profit, of shielded k-search and of the oracle."""
    scores: dict[str, list[Evaluation]] = {"ksearch+shield": [], "oracle": []}
    for days in map(daily, calibration):
        ksearch = Shield(tune_ksearch(days, shielded=True), days)
        scores["ksearch+shield"].append(evaluate(ksearch, days))
        scores["oracle"].append(evaluate_oracle(days))
    weights = [len(each.days) for each in calibration]
    cash, settled = (
        {name: fmean([getattr(each, kind) for each in scores[name]], weights) for name in scores}
        for kind in ("profit", "settled_profit")
    )
    return cash, settled


@contextmanager
def alone_on_one_thread() -> Iterator[None]:
    """Make a run repeatable: SB3 seeds global generators, and sums depend on the thread count."""
    with _ONE_AT_A_TIME:
        threads = torch.get_num_threads()
        torch.set_num_threads(1)
        try:
            with single_precision():
                yield
        finally:
            torch.set_num_threads(threads)
