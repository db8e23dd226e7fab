"""One method on one scenario with one seed, and the row that comes of it."""

import random
import tempfile
import threading
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from baselines.scoring.evaluation import ORACLES, Evaluation, evaluate, evaluate_oracle
from baselines.scoring.oracle import oracle
from baselines.trials.inputs import watch_inputs
from baselines.trials.methods import Method, Named
from battery_env.errors import BatteryEnvError, BatteryEnvWarning
from battery_env.scenario import Scenario
from policies import Policy

# Warnings and torch's seed belong to the whole process, and a cluster's worker has threads.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Trial:
    """`seed` is the method's. `start_seed` draws the initial SoCs, which compared rows share."""

    label: str
    method: Method
    scenario: Scenario
    seed: int = 0
    start_seed: int = 0

    def failed(self, error: str) -> "Row":
        """Return the row of this trial if it has no score."""
        return Row(self.label, self.scenario.task, self.seed, error=error)


@dataclass(frozen=True)
class Row:
    """What came of a trial.

    Attributes:
        summary: `Evaluation.summary`. It is empty if there is an `error`.
        daily, best: each day's settled profit and, under a budget, that of `oracle-epsilon`.
        inputs: by path, the digest of each of the user's files that the score rests on.
        reused: "score" or "run", if that was kept from an earlier call.
        folder: where a learner's run is kept.
        files: what the method left in its folder, until that is kept.
        evaluation, policy: for plots, in a row that is not kept. A user's policy is left out.
    """

    label: str
    task: str | None
    seed: int
    summary: Mapping[str, Any] = field(default_factory=dict)
    daily: Sequence[float] = ()
    best: Sequence[float] = ()
    warnings: Sequence[str] = ()
    inputs: Mapping[str, str | None] = field(default_factory=dict)
    error: str | None = None
    reused: str | None = None
    folder: Path | None = None
    files: Mapping[str, bytes] = field(default_factory=dict)
    evaluation: Evaluation | None = None
    policy: Policy | None = None

    @property
    def failure(self) -> str:
        """The error, with the trial that it befell."""
        where = f" on {self.task}" if self.task else ""
        return f"{self.label}{where}, seed {self.seed}: {self.error}"


def perform(trial: Trial, direct: bool = False) -> Row:
    """Return the trial's row. A `direct` call raises any error, and hands back the policy too."""
    inputs = {}
    if trial.method.is_users_code:  # which has this process to itself
        inputs = watch_inputs()
        random.seed(trial.seed)
        np.random.seed(trial.seed)
    with _ONE_AT_A_TIME, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", BatteryEnvWarning)
        try:
            row = _scored(trial)
        except Exception as error:  # one trial's failure must not sink the others
            if direct:
                raise
            plain = isinstance(error, BatteryEnvError)
            row = trial.failed(str(error) if plain else f"{type(error).__name__}: {error}")
    told = list(dict.fromkeys(str(each.message) for each in caught))
    return replace(row, warnings=told, inputs=dict(inputs), policy=row.policy if direct else None)


def _scored(trial: Trial) -> Row:
    method, scenario, seed = trial.method, trial.scenario, trial.start_seed
    policy, files = None, {}
    if isinstance(method, Named) and method.name in ORACLES:
        result = evaluate_oracle(scenario, may_miss=method.name != "oracle", seed=seed)
    else:
        with tempfile.TemporaryDirectory() as scratch:
            policy = method(scenario, trial.seed, folder := Path(scratch))
            found = filter(Path.is_file, folder.rglob("[!.]*"))
            files = {file.relative_to(folder).as_posix(): file.read_bytes() for file in found}
        result = evaluate(policy, scenario, name=trial.label, seed=seed)
    best = oracle(scenario, result.epsilon, seed).settled_profits.tolist() if result.budget else []
    return Row(
        trial.label,
        scenario.task,
        trial.seed,
        summary=result.summary(),
        daily=result.settled_episodes.settled_profits.tolist(),
        best=best,
        files=files,
        evaluation=result,
        policy=policy,
    )
