"""Algorithms x seeds x settings, in parallel, on this machine or on a Dask cluster."""

import copy
import hashlib
import json
import re
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

from baselines import rl
from baselines.rl.record import LATER_SETTINGS, Training, can_spend_misses, storable_settings
from baselines.rl.workers import Failure, in_parallel
from baselines.scoring.evaluation import evaluate
from baselines.support.files import (
    locked,
    read_versioned,
    replacing,
    write_versioned,
)
from battery_env.errors import BatteryEnvError, BatteryEnvWarning
from battery_env.prices.nyiso import as_once_dated
from battery_env.progress import Progress, announce
from battery_env.scenario import Scenario
from battery_env.scenario.settings import ARGUMENTS

FORMAT_VERSION = 3
RESULT = "result.json"


@dataclass(frozen=True)
class Job:
    """One training. `label` is shared by the seeds of an algorithm and its settings.

    `budget` says how it is scored, and has no bearing on the training.
    """

    label: str
    scenario: Scenario
    training: Training
    budget: bool = False

    def repeats(self, other: "Job") -> bool:
        """Tell whether both train and score the same agent, however their settings are spelt."""
        return self.training == other.training and _in_effect(self.scenario) == _in_effect(
            other.scenario
        )

    @property
    def folder_name(self) -> str:
        """A name that changes with anything that changes the outcome, so that none is stale."""
        settings = storable_settings(self.scenario)
        for name in ("prices", "forecast", "split"):
            del settings[name]
        for name, default in LATER_SETTINGS.items():  # so that stored jobs keep their names
            if settings[name] == default:
                del settings[name]
        training = asdict(self.training)
        if self.training.teacher is None:
            del training["teacher"]
        recipe = json.dumps([settings, _data(self.scenario), training], sort_keys=True)
        words = re.sub(r"[^\w.=]+", "-", self.label)[:80]
        return f"{words}-seed{self.training.seed}-{hashlib.sha256(recipe.encode()).hexdigest()[:8]}"


def _in_effect(scenario: Scenario) -> dict[str, Any]:
    """Return the settings by what they do, and not by how they were written."""
    battery = replace(scenario.lattice.battery, kilo=False)
    spelling = dict.fromkeys(["round_trip", "efficiency", "forecast"])
    return storable_settings(scenario) | spelling | {"battery": battery, "prices": _data(scenario)}


def _data(scenario: Scenario) -> list[str]:
    """Return checksums of the prices and of their forecast."""
    forecast = scenario.replace(split="all").forecast.round(3)
    return [scenario.all_days.checksum(), hashlib.sha256(forecast.tobytes()).hexdigest()]


@dataclass(frozen=True)
class Outcome:
    """A job's `Evaluation.summary`, or why it failed. `reused` marks one from an earlier sweep."""

    label: str
    seed: int
    folder: str
    score: dict[str, Any] | None
    error: str | None = None
    reused: bool = False


def plan_jobs(
    scenario: Scenario,
    algos: Sequence[str],
    seeds: Sequence[int],
    grid: Mapping[str, Sequence[Any]],
    steps: int | None = None,
    budget: bool = False,
) -> list[Job]:
    """Return every combination. `grid` names arguments of the env, of `Training` or of SB3.

    On a task, a learner trains constrained unless `grid` says otherwise.
    """
    of_env = set(ARGUMENTS)
    jobs: list[Job] = []
    for values in product(*grid.values()):
        chosen = dict(zip(grid, values, strict=True))
        case = scenario.replace(**{name: chosen[name] for name in chosen.keys() & of_env})
        own = {name: value for name, value in chosen.items() if name not in of_env}
        constrained, own_steps = own.pop("constrained", None), own.pop("steps", steps)
        teacher = own.pop("teacher", "none")
        teacher = None if teacher == "none" else teacher
        for algo, seed in product(dict.fromkeys(algos), dict.fromkeys(seeds)):
            label = " ".join([algo, *(f"{name}={value}" for name, value in chosen.items())])
            total = Training(algo, own_steps).total_steps
            usual = case.settings.task is not None and can_spend_misses(algo, case)
            spends = usual if constrained is None else constrained
            training = Training(algo, total, seed, spends, hyperparameters=own, teacher=teacher)
            job = Job(label, training.suited(case), training, budget)
            twin = next((each for each in jobs if each.repeats(job)), None)
            if twin is None:
                jobs.append(job)
            else:
                message = f"{label} is the same as {twin.label}, and is trained only once."
                warnings.warn(message, BatteryEnvWarning, stacklevel=2)
    if not jobs:
        raise BatteryEnvError("The sweep has no job. Give at least one algorithm and one seed.")
    return jobs


def sweep(
    jobs: Sequence[Job],
    out: Path,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = announce,
) -> list[Outcome]:
    """Run the jobs that `out` does not hold yet, and keep each one's run as soon as it is done.

    Workers get the prices and send back the files, so a cluster needs no shared disk.
    """
    rl.require_rl()
    from baselines.rl.algorithms import hyperparameters

    for job in jobs:  # a misspelt setting is refused before any training
        hyperparameters(job.training, job.scenario)
    folders = [_folder_of(job, out) for job in jobs]
    with locked(out):
        done = {folder for folder in folders if (folder / RESULT).is_file()}
        pending = {f: job for f, job in zip(folders, jobs, strict=True) if f not in done}
        answers = in_parallel(_work, list(pending.values()), workers, scheduler)
        errors: dict[Path, str] = {}
        progress("Sweeping", len(jobs) - len(pending), len(jobs))
        for count, (place, answer) in enumerate(answers, 1):
            if isinstance(answer, Failure):
                errors[list(pending)[place]] = answer.cause
            else:
                _store(list(pending)[place], *answer)
            progress("Sweeping", len(jobs) - len(pending) + count, len(jobs))
        return [
            _outcome(folder, job, errors.get(folder), folder in done)
            for job, folder in zip(jobs, folders, strict=True)
        ]


def _folder_of(job: Job, out: Path) -> Path:
    """Return the job's folder. One that was done on NYISO's former dates keeps its name."""
    former = as_once_dated(job.scenario.all_days)
    if former is not None and any(out.glob(f"*/{RESULT}")):
        folder = out / replace(job, scenario=job.scenario.replace(prices=former)).folder_name
        if (folder / RESULT).is_file():
            return folder
    return out / job.folder_name


def _outcome(folder: Path, job: Job, error: str | None, reused: bool) -> Outcome:
    score = None
    if error is None:
        try:
            score = _score(folder, job)
        except BatteryEnvError as damage:
            error = str(damage)
    return Outcome(job.label, job.training.seed, str(folder), score, error, reused)


def _work(job: Job) -> tuple[dict[str, bytes], dict[str, Any]] | Failure:
    """Return the run's files and its score, or what went wrong."""
    try:
        from baselines.rl.training import alone_on_one_thread

        # Even loading a model reseeds torch, which would disturb a job on another thread.
        with (
            alone_on_one_thread(),
            tempfile.TemporaryDirectory() as scratch,
            warnings.catch_warnings(),
        ):
            warnings.simplefilter("ignore", BatteryEnvWarning)  # the scores tell the same
            rl.train(job.scenario, scratch, job.training)
            found = [file for file in Path(scratch).rglob("[!.]*") if file.is_file()]
            files = {file.relative_to(scratch).as_posix(): file.read_bytes() for file in found}
            return files, {_kind(job): {job.scenario.settings.split: _scored(Path(scratch), job)}}
    except Exception as error:  # one job's failure must not sink the others
        return Failure(f"{type(error).__name__}: {error}")


def _kind(job: Job) -> str:
    """Return the key of result.json under which this job's way of scoring is kept."""
    carry_over = job.scenario.scoring(None, None)[0]
    return "carried_" * carry_over + "budget_" * job.budget + "scores"


def _scored(folder: Path, job: Job) -> dict[str, Any]:
    policy = rl.load_run(folder, job.scenario)
    return evaluate(policy, job.scenario, name=job.label, budget=job.budget).summary()


def _store(folder: Path, files: dict[str, bytes], result: dict[str, Any]) -> None:
    for name, content in files.items():
        with replacing(folder / name) as scratch:
            scratch.write_bytes(content)
    # Written last, since it marks the job as done.
    write_versioned(folder / RESULT, FORMAT_VERSION, result)


def _score(folder: Path, job: Job) -> dict[str, Any]:
    """Return the stored score. What an older format or an earlier sweep lacks, the model gives."""
    version, stored = read_versioned(folder / RESULT, FORMAT_VERSION)
    split, before = job.scenario.settings.split, copy.deepcopy(stored)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BatteryEnvWarning)  # the folder's name vouches for it
        for name, then in before["scores"].items() if version < FORMAT_VERSION else ():
            now = _scored(
                folder, replace(job, scenario=job.scenario.replace(split=name), budget=False)
            )
            stored["scores"][name] = now | {key: then[key] for key in ("profit", "oracle_share")}
        scores: dict[str, dict[str, Any]] = stored.setdefault(_kind(job), {})
        if split not in scores:
            scores[split] = _scored(folder, job)
    if stored != before:
        _store(folder, {}, stored)
    return scores[split]
