"""Running calls in parallel, on this machine or on a Dask cluster, whatever happens to some."""

import logging
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import joblib

from battery_env.errors import BatteryEnvError, BatteryEnvWarning, require_extra, whole_number

_CONNECT_SECONDS = 10
Task = TypeVar("Task")
Answer = TypeVar("Answer")


@dataclass(frozen=True)
class Failure:
    """Why a task has no answer."""

    cause: str


_DIED = Failure("its worker process died")


@dataclass(frozen=True)
class _Surroundings:
    """A caller's working folder and our environment variables.

    joblib keeps its workers between calls, and they would keep those of the call that began them.
    """

    folder: Path
    variables: dict[str, str]

    def enter(self) -> None:
        os.chdir(self.folder)
        for name in _our_variables().keys() - self.variables.keys():
            del os.environ[name]
        os.environ.update(self.variables)


def _our_variables() -> dict[str, str]:
    return {name: value for name, value in os.environ.items() if name.startswith("BATTERY_ENV_")}


def in_parallel(
    work: Callable[[Task], Answer],
    tasks: Sequence[Task],
    workers: int | None,
    scheduler: str | None,
) -> Iterator[tuple[int, Answer | Failure]]:
    """Yield each task's position and answer as it comes, from `scheduler` or from this machine."""
    workers = whole_number("jobs", joblib.cpu_count() if workers is None else workers, 1)
    if scheduler is None:
        return _on_this_machine(work, tasks, workers)
    return _on_a_cluster(work, tasks, scheduler)


def _on_this_machine(
    work: Callable[[Task], Answer], tasks: Sequence[Task], workers: int
) -> Iterator[tuple[int, Answer | Failure]]:
    pending, here = dict(enumerate(tasks)), _Surroundings(Path.cwd(), _our_variables())

    def run(places: list[int]) -> Iterator[tuple[int, Answer]]:
        calls = [joblib.delayed(_numbered)(place, work, pending[place], here) for place in places]
        for place, answer in joblib.Parallel(batch_size=1, return_as="generator_unordered")(calls):
            del pending[place]
            yield place, answer

    config = joblib.parallel_config("loky", n_jobs=workers, inner_max_num_threads=1)
    with config, warnings.catch_warnings():
        # joblib replaces a worker that has grown, which is no cause for concern.
        warnings.filterwarnings("ignore", "A worker stopped while some jobs")
        try:
            yield from run(list(pending))
        except BrokenExecutor:
            # A worker died and took the pool with it. Alone, only the task at fault fails again.
            for place in list(pending):
                try:
                    yield from run([place])
                except BrokenExecutor:
                    yield place, _DIED


def _numbered(
    place: int, work: Callable[[Task], Answer], task: Task, surroundings: _Surroundings
) -> tuple[int, Answer]:
    surroundings.enter()
    return place, work(task)


def _on_a_cluster(
    work: Callable[[Task], Answer], tasks: Sequence[Task], scheduler: str
) -> Iterator[tuple[int, Answer | Failure]]:
    """Use Dask through its own client: joblib keeps a lone thread's work at home."""
    require_extra("cluster", "distributed", "A sweep on a Dask cluster")
    import distributed

    dask: Any = distributed
    # Dask logs a lost connection as a traceback. The failures say it in a line.
    log = logging.getLogger("distributed")
    loggers = [log, log.getChild("client")]
    levels = [each.level for each in loggers]
    try:
        for each in loggers:
            each.setLevel(logging.CRITICAL)
        with _connect(dask, scheduler) as client:
            if tasks and not client.nthreads():
                message = f"The cluster at {scheduler} has no worker yet. Waiting for one."
                warnings.warn(message, BatteryEnvWarning, stacklevel=2)
            places = {client.submit(work, task, pure=False): n for n, task in enumerate(tasks)}
            for future in dask.as_completed(list(places), loop=client.loop):
                yield places[future], _answer(dask, future, scheduler)
    finally:
        for each, level in zip(loggers, levels, strict=True):
            each.setLevel(level)


def _connect(dask: Any, scheduler: str) -> Any:
    try:
        return dask.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise BatteryEnvError(
            f"No Dask scheduler answers at {scheduler} ({error}). Check `scheduler`."
        ) from error


def _answer(dask: Any, future: Any, scheduler: str) -> Any:
    try:
        return future.result()
    except dask.KilledWorker:
        return _DIED
    except (CancelledError, OSError, dask.client.ClosedClientError):
        return Failure(f"the scheduler at {scheduler} was lost. Run the sweep again to finish it")
    except Exception as error:  # such as a worker that lacks this package
        return Failure(f"{type(error).__name__}: {error}")
