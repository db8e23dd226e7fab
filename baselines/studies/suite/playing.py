"""Scoring methods on the tasks. This is a loop over the benchmark and the sweep."""

import hashlib
import inspect
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import baselines
import battery_env
import policies
from baselines.catalogue.names import SHIELDED, is_built_in_name, require_known
from baselines.catalogue.user_policy import blaming, load_user_object, reported
from baselines.rl.sweep import plan_jobs, sweep
from baselines.rl.workers import Failure, in_parallel
from baselines.scoring.evaluation import ORACLES, evaluate
from baselines.studies.benchmark import benchmark, is_learner
from baselines.support.files import locked, read_versioned, write_versioned
from battery_env.errors import (
    BatteryEnvError,
    BatteryEnvWarning,
    PricesUnavailableError,
    require_choice,
)
from battery_env.progress import Progress, announce
from battery_env.scenario import Scenario
from battery_env.tasks import TASKS

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Trial:
    """One method on one task, with one seed.

    Attributes:
        policy: what `benchmark` is given. For a learner, that is the folder of its run.
        fits: whether `policy` names a user's function from a scenario to a policy.
    """

    method: str
    scenario: Scenario
    seed: int
    policy: str
    fits: bool = False

    @property
    def file_name(self) -> str:
        """A name that changes with the code and the settings, so that no stored score is stale."""
        path = Path(self.policy.removesuffix(SHIELDED).rpartition(".py:")[0] + ".py")
        stored = Path(self.policy.removesuffix(SHIELDED))
        files = [stored, stored / "model.zip", *path.parent.glob("*.py" if path.is_file() else "-")]
        recipe = repr([self.policy, self.fits, sorted(self.scenario.settings.given.items())])
        content = b"".join(each.read_bytes() for each in sorted(files) if each.is_file())
        digest = hashlib.sha256(recipe.encode() + content + _own_code()).hexdigest()[:12]
        return f"{self.scenario.task}-seed{self.seed}-{digest}.json"


@dataclass(frozen=True)
class Played:
    """A trial's `Evaluation.summary`, with each day's settled profit and `oracle-epsilon`'s."""

    method: str
    task: str
    seed: int
    summary: dict[str, Any]
    daily: list[float]
    best: list[float]


@dataclass(frozen=True)
class Attempt:
    """All that a suite played, why it could not play some tasks, and which trials failed."""

    methods: list[str]
    tasks: list[str]
    played: list[Played]
    unavailable: dict[str, str]
    failures: list[str]


def play_suite(
    names: Sequence[str],
    fits: Sequence[str],
    tasks: Sequence[str],
    out: Path,
    *,
    seeds: Sequence[int] = (0,),
    steps: int | None = None,
    free: dict[str, Any] | None = None,
    overwrite: bool = False,
    progress: Progress = announce,
    **parallel: Any,
) -> Attempt:
    """Score each method on each task's test days, except where `out` holds that score already.

    Learners, and `fits` that take a `seed`, run once for each of `seeds`, and the others with the
    first. `free` has env arguments that a task leaves to the user.
    """
    names, fits, tasks = (list(dict.fromkeys(each)) for each in (names, fits, tasks))
    for task in tasks:
        require_choice("tasks", task, TASKS)
    for name in names:  # before any long work
        if not is_learner(name) and name not in ORACLES:
            require_known(name)
    seeds_of = {fit: seeds if _takes_a_seed(fit) else seeds[:1] for fit in fits}
    scenarios, unavailable = _load(tasks, free or {}, progress)
    with locked(out):
        trials, failures = _train(names, scenarios, out / "runs", seeds, steps, progress, parallel)
        for scenario in scenarios:
            trials += [Trial(n, scenario, seeds[0], n) for n in names if not is_learner(n)]
            trials += [Trial(f, scenario, seed, f, True) for f in fits for seed in seeds_of[f]]
        files = {trial: out / "scores" / trial.file_name for trial in trials}
        done = [each for each in trials if files[each].is_file() and not overwrite]
        pending = [each for each in trials if each not in done]
        pending.sort(
            key=lambda each: -each.scenario.days.prices.size
        )  # so that workers end together
        progress("Scoring", len(done), len(trials))
        for trial, answer in _answers(pending, **parallel):
            if isinstance(answer, Failure):
                failures.append(f"{trial.method} on {trial.scenario.task}: {answer.cause}")
            else:
                write_versioned(files[trial], FORMAT_VERSION, asdict(answer))
                done.append(trial)
            progress("Scoring", len(done) + len(failures), len(trials))
    stored = (read_versioned(files[each], FORMAT_VERSION)[1] for each in trials if each in done)
    return Attempt(
        [*names, *fits], tasks, [Played(**each) for each in stored], unavailable, failures
    )


def _load(
    tasks: Sequence[str], free: dict[str, Any], progress: Progress
) -> tuple[list[Scenario], dict[str, str]]:
    scenarios, errors = [], {}
    for done, task in enumerate(tasks):
        progress("Loading prices", done, len(tasks))
        try:
            scenarios.append(Scenario(task=task, split="test", **free))
        except PricesUnavailableError as error:
            errors[task] = error
    if errors and not scenarios:
        raise next(iter(errors.values()))
    return scenarios, {task: str(error) for task, error in errors.items()}


def _train(
    names: Sequence[str],
    scenarios: Sequence[Scenario],
    out: Path,
    seeds: Sequence[int],
    steps: int | None,
    progress: Progress,
    parallel: dict[str, Any],
) -> tuple[list[Trial], list[str]]:
    """Sweep over the learners, and return a trial for each run and a line for each failure."""
    planned = []
    for name in filter(is_learner, names):
        for test in scenarios:
            grid = {"constrained": [False]} if name.endswith(SHIELDED) else {}
            days, algo = test.replace(split="calibration"), name.removesuffix(SHIELDED)
            jobs = plan_jobs(days, [algo], seeds, grid, steps, budget=True)
            planned += [(name, test, replace(job, label=f"{algo} {test.task}")) for job in jobs]
    if not planned:
        return [], []
    outcomes = sweep([job for *_, job in planned], out, progress=progress, **parallel)
    trials, failures = [], []
    for (name, test, _), outcome in zip(planned, outcomes, strict=True):
        if outcome.error is None:
            policy = outcome.folder + SHIELDED * name.endswith(SHIELDED)
            trials.append(Trial(name, test, outcome.seed, policy))
        else:
            failures.append(f"{name} on {test.task}, seed {outcome.seed}: {outcome.error}")
    return trials, failures


def _answers(
    trials: list[Trial], workers: int | None = None, scheduler: str | None = None
) -> Iterator[tuple[Trial, Played | Failure]]:
    # A cluster has no copy of a run or of a user's file, so those are scored here.
    away = [each for each in trials if scheduler is not None and is_built_in_name(each.policy)]
    for group, place in ((away, scheduler), ([each for each in trials if each not in away], None)):
        for number, answer in in_parallel(_play, group, workers, place) if group else ():
            yield group[number], answer


def _play(trial: Trial) -> Played | Failure:
    scenario = trial.scenario
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", BatteryEnvWarning)
            names = [] if trial.fits else [trial.policy]
            found = benchmark(scenario, names, steps=0, seed=trial.seed).evaluations
            rows = {each.name: each for each in found}
            if trial.fits:
                rows[trial.policy] = evaluate(_fitted(trial), scenario, seed=trial.seed)
    except Exception as error:  # one trial's failure must not sink the others
        plain = isinstance(error, BatteryEnvError)
        return Failure(str(error) if plain else f"{type(error).__name__}: {error}")
    own, best = rows[trial.policy], rows["oracle-epsilon"]
    daily = (each.settled_episodes.settled_profits.tolist() for each in (own, best))
    summary = own.summary() | {"name": trial.method}
    return Played(trial.method, str(scenario.task), trial.seed, summary, *daily)


def _fitted(trial: Trial) -> policies.Policy:
    fit, path = load_user_object(trial.policy)
    seed = {"seed": trial.seed} if "seed" in inspect.signature(fit).parameters else {}
    with blaming(path):
        policy = fit(trial.scenario.before_test_days(), **seed)
    return reported(policy, trial.scenario, path)


def _takes_a_seed(reference: str) -> bool:
    fit = load_user_object(reference)[0]
    if not callable(fit):
        raise BatteryEnvError(
            f"`fit` names a function from a scenario to a policy, and {reference} is a "
            f"{type(fit).__name__}. Give a ready policy under `policies`."
        )
    return "seed" in inspect.signature(fit).parameters


@cache
def _own_code() -> bytes:
    folders = (Path(str(each.__file__)).parent for each in (battery_env, policies, baselines))
    files = sorted(file for folder in folders for file in folder.rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()
