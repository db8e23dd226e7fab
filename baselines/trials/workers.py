"""Running calls in fresh processes or on a Dask cluster, whatever happens to some of them."""

import gc
import io
import logging
import math
import multiprocessing
import os
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from multiprocessing.connection import Connection, wait
from types import ModuleType
from typing import Any, TypeVar

import cloudpickle
import psutil

from battery_env.errors import BatteryEnvError, require_extra, warn

_CONNECT_SECONDS, _EXIT_SECONDS, _TICK_SECONDS = 10, 5, 0.2
_MOST_HANDLES = 60  # Windows waits on no more before Python 3.13
_LONGEST_TMPDIR = 70  # the fork server's socket lies there, and its path may have 107 bytes
_ONE_THREAD = {f"{each}_NUM_THREADS": "1" for each in ("OMP", "OPENBLAS", "MKL")}
_ONE_THREAD["PJRT_NPROC"] = "1"  # JAX's
_PRELOADED = ["baselines.trials.trial", "sklearn.linear_model"]

Task = TypeVar("Task")
Answer = TypeVar("Answer")


@dataclass(frozen=True)
class Failure:
    """Why a task has no answer."""

    cause: str


def in_fresh_processes(
    work: Callable[[Task], Answer],
    tasks: Mapping[int, Task],
    at_once: int,
    seconds: float = math.inf,
) -> Iterator[tuple[int, Answer | Failure]]:
    """Yield each task's key and answer as it comes. No process does more than one task.

    One that has not answered after `seconds` is killed. A `BatteryEnvError` in any is raised here.
    """
    waiting, deadlines = list(tasks), {}
    running: dict[int, tuple[Any, Connection]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < at_once:
                key = waiting.pop(0)
                running[key] = _start(work, tasks[key])
                deadlines[key] = time.monotonic() + seconds
            ends = [end for process, pipe in running.values() for end in (process.sentinel, pipe)]
            wait(ends[:_MOST_HANDLES], timeout=_TICK_SECONDS)  # any others are seen at the tick
            for key, (process, pipe) in list(running.items()):
                if _has_ended(pipe) or not process.is_alive():
                    yield key, _collect(*running.pop(key))
                elif time.monotonic() > deadlines[key]:
                    process.kill()
                    _collect(*running.pop(key))
                    yield key, Failure(f"it did not end within {seconds:g} seconds")
    finally:
        for process, _ in running.values():
            process.kill()


def _has_ended(pipe: Connection) -> bool:
    try:
        return pipe.poll()
    except OSError:  # as on Windows, once the other end is gone
        return True


def _start(work: Callable[[Task], Answer], task: Task) -> tuple[Any, Connection]:
    """Start the task's process. On Linux it forks from a server that has done the imports."""
    forks = sys.platform == "linux" and len(os.fsencode(tempfile.gettempdir())) <= _LONGEST_TMPDIR
    context: Any = multiprocessing.get_context("forkserver" if forks else "spawn")
    context.set_forkserver_preload([*_PRELOADED, work.__module__])
    (ours, theirs), usual = context.Pipe(duplex=False), dict(os.environ)
    # The caller's script is hidden, or each process would run it again. What it defines is copied.
    job, script = cloudpickle.dumps(partial(work, task)), sys.modules["__main__"]
    process = context.Process(target=_serve, args=(job, _ONE_THREAD | usual, theirs))
    sys.modules["__main__"] = ModuleType("__main__")
    # The safe path keeps a policies.py in the working folder from hiding ours.
    _set_environment(_ONE_THREAD | usual | {"PYTHONSAFEPATH": "1"})
    try:
        with theirs:
            process.start()
    finally:
        sys.modules["__main__"] = script
        _set_environment(usual)
    return process, ours


def _set_environment(variables: dict[str, str]) -> None:
    for name in os.environ.keys() - variables.keys():
        del os.environ[name]
    os.environ.update(variables)


def _serve(job: bytes, variables: dict[str, str], pipe: Any) -> None:
    gc.freeze()  # or else a collection would copy all that it shares with the fork server
    _set_environment(variables)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    os.dup2(2, 1)  # what a user's code prints must not end up inside the JSON
    threading.Thread(target=_end_with_the_parent, daemon=True).start()
    multiprocessing.set_forkserver_preload(["battery_env"])  # a SubprocVecEnv needs the env ids
    try:
        answer = cloudpickle.loads(job)()
    except (KeyboardInterrupt, BatteryEnvError) as stop:
        answer = stop
    # The pipe's own pickler would leave an agent's tensors in this process, which is about to end.
    pipe.send_bytes(cloudpickle.dumps(answer))


def _end_with_the_parent() -> None:
    """Exit once the parent is gone, since a parent that is killed cannot stop its children."""
    if parent := multiprocessing.parent_process():
        parent.join()
        for child in psutil.Process().children(recursive=True):
            with suppress(psutil.Error):
                child.kill()
        os._exit(1)


def _collect(process: Any, pipe: Connection) -> Any:
    try:
        with pipe:
            answer = pipe.recv() if pipe.poll() else None
    except (EOFError, OSError):
        answer = None
    finally:
        process.join(_EXIT_SECONDS)
        process.kill()
    if isinstance(answer, BaseException):
        raise answer
    died = Failure(f"its process ended with exit code {process.exitcode}, and gave no result")
    return died if answer is None else answer


def on_a_cluster(
    work: Callable[[Task], Answer], tasks: Mapping[int, Task], scheduler: str
) -> Iterator[tuple[int, Answer | Failure]]:
    """Yield each task's key and answer. joblib's Dask backend would run a lone thread locally."""
    require_extra("cluster", "distributed", "Running on a Dask cluster")
    import distributed

    dask: Any = distributed
    # Dask logs a lost connection as a traceback. The failures say it in a line.
    logging.disable(logging.ERROR)
    try:
        with _connect(dask, scheduler) as client:
            if not client.nthreads():
                warn(f"The cluster at {scheduler} has no worker yet. Waiting for one.")
            places = {client.submit(work, task, pure=False): n for n, task in tasks.items()}
            for future in dask.as_completed(list(places), loop=client.loop):
                yield places[future], _answer(dask, future, scheduler)
    finally:
        logging.disable(logging.NOTSET)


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
        return Failure("its worker process died")
    except (CancelledError, OSError, dask.client.ClosedClientError):
        return Failure(f"the scheduler at {scheduler} was lost. Run the command again to finish")
    except Exception as error:  # such as a worker that lacks this package
        return Failure(f"{type(error).__name__}: {error}")
