"""One method on one scenario with one seed, and the row that comes of it."""

import tempfile
import threading
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from typing import Any

from baselines.scoring.evaluation import ORACLES, Evaluation, evaluate, evaluate_oracle
from baselines.scoring.oracle import oracle
from baselines.support.seeding import seed_globals
from baselines.trials.fairness import watching_days
from baselines.trials.methods import OBSERVED, Fit, Method, Named, effort_of, with_arguments
from battery_env.errors import BatteryEnvError, BatteryEnvWarning
from battery_env.scenario import Scenario
from battery_env.scenario.mixture import Mixture
from battery_env.user_code.inputs import Watch, auditing
from policies import Policy, Stochastic
from policies.adapters.conversion import warn_of_seen_days
from policies.adapters.wrapping import abilities_of

# Warnings and torch's seed belong to the whole process, and a cluster's worker has threads.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True, eq=False)
class Trial:
    """A method, and the `scenario` that it is scored on.

    Attributes:
        seed, start_seed: the seed of the method, and that of the initial SoCs.
        past: what the method learns from, if that is not the `scenario`.
        stochastic: whether the policy is asked to draw its actions.
        case: the scenario's name, if it is not a task, or has another forecast than its task.
    """

    label: str
    method: Method
    scenario: Scenario
    seed: int = 0
    start_seed: int = 0
    past: Scenario | Mixture | None = None
    stochastic: bool = False
    case: str | None = None

    @property
    def task(self) -> str | None:
        """The name that its score goes under."""
        return self.case or self.scenario.task

    @property
    def given(self) -> Mixture:
        """The scenarios that the method gets. Trials on a mixture share one fit."""
        return Mixture.of(self.past if self.past and self.method.learns else self.scenario)

    def failed(self, error: str) -> "Row":
        """Return the row of this trial if it has no score."""
        return Row(self.label, self.task, self.seed, error=error)


@dataclass(frozen=True)
class Row:
    """The result of a trial.

    Attributes:
        summary: `Evaluation.summary`. It is empty if there is an `error`.
        effort: the time, steps and misses of its training, and where its `model` is kept.
        dates, daily, missed: each day's date, its settled profit, and whether it missed.
        best: under a budget, each day's settled profit of `oracle-epsilon`.
        inputs: by path, the digest of each of the user's files that the score rests on.
        reused: "score" or "run", if that was kept from an earlier call.
        folder: where a learner's run is kept.
        files: what the method left in its folder, until that is kept.
        evaluation, policy: for plots, if `with_days` was asked for. A user's policy is left out.
    """

    label: str
    task: str | None
    seed: int
    summary: Mapping[str, Any] = field(default_factory=dict)
    effort: Mapping[str, Any] = field(default_factory=dict)
    dates: Sequence[str] = ()
    daily: Sequence[float] = ()
    missed: Sequence[bool] = ()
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
        """The error, after the trial's label, task and seed."""
        where = f" on {self.task}" if self.task else ""
        return f"{self.label}{where}, seed {self.seed}: {self.error}"


def perform(trials: Sequence[Trial], with_days: bool) -> list[Row]:
    """Fit one method once, and return the row of each trial that scores it.

    `with_days` is that of `run_trials`.
    """
    first, watch, rows = trials[0], Watch(), []
    is_direct = with_days and not first.method.is_users_code
    with _ONE_AT_A_TIME, ExitStack() as watching, warnings.catch_warnings(record=True) as caught:
        if first.method.is_users_code:  # which has this process to itself
            scored = [each.scenario for each in trials]
            watching.enter_context(auditing(watch.hear))
            watching.enter_context(watching_days("Its code", scored, first.given))
            seed_globals(first.seed)
        warnings.simplefilter("always", BatteryEnvWarning)
        try:
            for row in _rows(trials):
                evaluation = row.evaluation if with_days else None
                policy = row.policy if is_direct else None
                rows.append(replace(row, evaluation=evaluation, policy=policy))
        except Exception as error:  # one trial's failure must not sink the others
            if is_direct:
                raise
            plain = isinstance(error, BatteryEnvError)
            cause = str(error) if plain else f"{type(error).__name__}: {error}"
            rows += [trial.failed(cause) for trial in trials[len(rows) :]]
    told = list(dict.fromkeys(str(each.message) for each in caught))
    return [replace(row, warnings=told, inputs=watch.inputs) for row in rows]


def _rows(trials: Sequence[Trial]) -> Iterator[Row]:
    first, method = trials[0], trials[0].method
    if isinstance(method, Named) and method.name in ORACLES:
        may_miss = method.name != "oracle"
        result = evaluate_oracle(first.scenario, may_miss=may_miss, seed=first.start_seed)
        yield _row(first, result, effort=effort_of(None, 0.0))
        return
    with tempfile.TemporaryDirectory() as scratch:
        began, given, folder = time.monotonic(), first.given, Path(scratch)
        policy_on = method(given, first.seed, folder)
        # Each is made only once the one before has played, so that nothing of that play is left.
        is_fitted = isinstance(method, Fit) or len(given) > 1
        policies = (policy_on(each.scenario if is_fitted else given[0]) for each in trials)
        effort = effort_of(policy := next(policies), time.monotonic() - began)
        found = filter(Path.is_file, folder.rglob("[!.]*"))
        files = {file.relative_to(folder).as_posix(): file.read_bytes() for file in found}
        for trial, own in zip(trials, chain([policy], policies), strict=True):
            yield _row(trial, _evaluation(trial, own), effort=effort, files=files, policy=own)


def _evaluation(trial: Trial, policy: Policy) -> Evaluation:
    scenario, own = trial.scenario, abilities_of(policy)
    if trial.past:
        warn_of_seen_days(own, scenario, held_out="calibration")
    chosen = getattr(policy, "played_on", None) or with_arguments(scenario, own.arguments, OBSERVED)
    played = Stochastic(policy, chosen) if trial.stochastic else policy
    return evaluate(played, chosen, name=trial.label, seed=trial.start_seed)


def _row(trial: Trial, result: Evaluation, **known: Any) -> Row:
    scenario, seed = trial.scenario, trial.start_seed
    best = oracle(scenario, result.epsilon, seed).settled_profits.tolist() if result.budget else []
    return Row(
        trial.label,
        trial.task,
        trial.seed,
        summary=result.summary(),
        dates=scenario.days.dates.astype(str).tolist(),
        missed=(~result.settled_episodes.in_band).tolist(),
        daily=result.settled_episodes.settled_profits.tolist(),
        best=best,
        evaluation=result,
        **known,
    )
