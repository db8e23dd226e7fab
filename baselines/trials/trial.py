"""One method on one scenario with one seed, and the row that comes of it."""

import tempfile
import threading
import time
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from baselines.scoring.evaluation import ORACLES, Evaluation, evaluate, evaluate_oracle
from baselines.scoring.oracle import oracle
from baselines.support.seeding import seed_globals
from baselines.trials.inputs import watch_days, watch_inputs
from baselines.trials.methods import Fit, Method, Named, effort_of, with_choices_of
from battery_env.errors import BatteryEnvError, BatteryEnvWarning
from battery_env.scenario import Scenario
from policies import Policy, Stochastic
from policies.adapters.conversion import warn_of_seen_days
from policies.adapters.wrapping import abilities_of

# Warnings and torch's seed belong to the whole process, and a cluster's worker has threads.
_ONE_AT_A_TIME = threading.Lock()
_STORED = {"stored": True}


@dataclass(frozen=True)
class Trial:
    """A method, and the `scenario` that it is scored on.

    Attributes:
        seed, start_seed: the method's, and that of the initial SoCs, which compared rows share.
        past: what a method that learns is given, where the calibration days are held out too.
        stochastic: whether the policy is asked to draw its actions.
    """

    label: str
    method: Method
    scenario: Scenario
    seed: int = 0
    start_seed: int = 0
    past: Scenario | None = None
    stochastic: bool = False

    @property
    def given(self) -> Scenario:
        """The scenario that the method gets."""
        return self.past if self.past and self.method.learns else self.scenario

    def failed(self, error: str) -> "Row":
        """Return the row of this trial if it has no score."""
        return Row(self.label, self.scenario.task, self.seed, error=error)


@dataclass(frozen=True)
class Row:
    """What came of a trial.

    Attributes:
        summary: `Evaluation.summary`. It is empty if there is an `error`.
        effort: what went into the policy, and where its `model` is kept.
        dates, daily, missed: each day's date, its settled profit, and whether it missed.
        best: under a budget, each day's settled profit of `oracle-epsilon`.
        inputs: by path, the digest of each of the user's files that the score rests on.
        reused: "score" or "run", if that was kept from an earlier call.
        folder: where a learner's run is kept.
        files: what the method left in its folder, until that is kept.
        evaluation, policy: for plots, in a row that is not kept. A user's policy is left out.
    """

    label: str
    task: str | None
    seed: int
    summary: Mapping[str, Any] = field(default_factory=dict, metadata=_STORED)
    effort: Mapping[str, Any] = field(default_factory=dict, metadata=_STORED)
    dates: Sequence[str] = field(default=(), metadata=_STORED)
    daily: Sequence[float] = field(default=(), metadata=_STORED)
    missed: Sequence[bool] = field(default=(), metadata=_STORED)
    best: Sequence[float] = field(default=(), metadata=_STORED)
    warnings: Sequence[str] = field(default=(), metadata=_STORED)
    inputs: Mapping[str, str | None] = field(default_factory=dict, metadata=_STORED)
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
        watch_days(trial.scenario)
        seed_globals(trial.seed)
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
    policy, files, effort = None, {}, effort_of(None, 0.0)
    if isinstance(method, Named) and method.name in ORACLES:
        result = evaluate_oracle(scenario, may_miss=method.name != "oracle", seed=seed)
    else:
        with tempfile.TemporaryDirectory() as scratch:
            began = time.monotonic()
            policy = method(trial.given, trial.seed, folder := Path(scratch))
            effort = effort_of(policy, time.monotonic() - began)
            found = filter(Path.is_file, folder.rglob("[!.]*"))
            files = {file.relative_to(folder).as_posix(): file.read_bytes() for file in found}
        if trial.past:
            warn_of_seen_days(abilities_of(policy), scenario, held_out="calibration")
        chosen = with_choices_of(policy, scenario) if isinstance(method, Fit) else scenario
        played = Stochastic(policy, chosen) if trial.stochastic else policy
        result = evaluate(played, chosen, name=trial.label, seed=seed)
    best = oracle(scenario, result.epsilon, seed).settled_profits.tolist() if result.budget else []
    return Row(
        trial.label,
        scenario.task,
        trial.seed,
        summary=result.summary(),
        effort=effort,
        dates=scenario.days.dates.astype(str).tolist(),
        missed=(~result.settled_episodes.in_band).tolist(),
        daily=result.settled_episodes.settled_profits.tolist(),
        best=best,
        files=files,
        evaluation=result,
        policy=policy,
    )
