"""Start-up, and how time and memory grow. Each case runs in a process of its own."""

import multiprocessing
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from baselines.scoring.oracle import oracle
from baselines.scoring.play import play
from battery_env import BatteryArbitrageVectorEnv, BatteryEnvError, Scenario, load_prices
from benchmarks.timing import Measurement, medians
from policies import Schedule

FIVE_MINUTE_DAYS = (219, 2_190)
FILE_DAYS = (174, 1_737, 17_370)  # of 288 rows each: up to 5 million
LONG_RUN_STEPS = 100_000_000
_STATUS = Path("/proc/self/status")


def start_up(scenario: Scenario) -> Iterator[Measurement]:
    """Time a new Python that makes the env, and one that prints the help."""
    source = "pjm" if scenario.days.origin.name == "pjm" else "synthetic"
    make = (
        f"import battery_env, gymnasium; gymnasium.make('BatteryArbitrage-v0', prices='{source}')"
    )
    commands = ([sys.executable, "-c", make], [sys.executable, "-m", "battery_env_cli", "--help"])
    runs = [partial(subprocess.run, each, capture_output=True, check=True) for each in commands]
    made, helped = medians(*runs, rounds=5)
    yield Measurement("import and make", made, "s", source)
    yield Measurement("battery-env --help", helped, "s")


def more_days(scenario: Scenario) -> Iterator[Measurement]:
    """Build a scenario of 5-minute steps, and play the schedule and the oracle on all its days."""
    costs = [_cost(_play_days, days, 2) for days in FIVE_MINUTE_DAYS]
    yield from _growth("days", FIVE_MINUTE_DAYS, costs)
    yield Measurement(
        f"peak for {FIVE_MINUTE_DAYS[-1]:,} days of 5-minute steps", costs[-1][2], "MB"
    )


def more_rows(scenario: Scenario) -> Iterator[Measurement]:
    """Load a year of hourly prices, and ever longer files of 5-minute ones."""
    with tempfile.TemporaryDirectory() as folder:
        year, tiny = _write(Path(folder), 365, 60), _write(Path(folder), 2, 5)
        yield Measurement(
            "load a year of hourly prices", medians(lambda: load_prices(year))[0], "s"
        )
        costs = [_cost(load_prices, _write(Path(folder), days, 5), tiny) for days in FILE_DAYS]
    yield from _growth("rows", [288 * days for days in FILE_DAYS], costs)


def long_run(scenario: Scenario) -> Iterator[Measurement]:
    """Watch the memory of a vector env over a long run."""
    env = BatteryArbitrageVectorEnv(4_096, scenario)
    env.reset(seed=0)
    actions = [env.action_space.sample() for _ in range(100)]
    sizes = []
    for _ in range(LONG_RUN_STEPS // (env.num_envs * len(actions)) + 2):
        for action in actions:
            env.step(action)
        sizes.append(_megabytes("VmRSS"))
    yield Measurement(f"growth over {LONG_RUN_STEPS:,} vector steps", sizes[-1] - sizes[0], "MB")


def _growth(
    what: str, sizes: Sequence[int], costs: list[tuple[float, float, float]]
) -> Iterator[Measurement]:
    for (few, small), (many, large) in pairwise(zip(sizes, costs, strict=True)):
        name = f"{many:,} {what} over {few:,}"
        yield Measurement(f"{name}, time", large[0] / small[0], "x", f"{large[0]:.2f} s")
        yield Measurement(
            f"{name}, memory", large[1] / max(small[1], 1), "x", f"{large[1]:,.0f} MB"
        )


def _cost(
    job: Callable[[Any], object], case: object, warm_up: object
) -> tuple[float, float, float]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, job, case, warm_up).result()


def _measure(
    job: Callable[[Any], object], case: object, warm_up: object
) -> tuple[float, float, float]:
    """Return the median seconds, the first run's megabytes, and the process's peak by then."""
    job(warm_up)
    before, times, peaks = _megabytes("VmRSS"), [], []
    for _ in range(3):
        start = time.perf_counter()
        job(case)
        times.append(time.perf_counter() - start)
        peaks.append(_megabytes("VmHWM"))
    return statistics.median(times), peaks[0] - before, peaks[0]


def _play_days(days: int) -> None:
    prices = np.random.default_rng(0).normal(40, 15, (days, 288))
    scenario = Scenario(prices=prices, step_minutes=5, split="all")
    play(Schedule(scenario), scenario)
    oracle(scenario)


def _write(folder: Path, days: int, minutes: int) -> Path:
    stamps = pd.date_range("1980-01-01", periods=days * 1440 // minutes, freq=f"{minutes}min")
    prices = np.random.default_rng(0).normal(40, 15, len(stamps)).round(2)
    path = folder / f"{days}.csv"
    pd.DataFrame({"time": stamps, "price": prices}).to_csv(path, index=False)
    return path


def _megabytes(field: str) -> float:
    found = re.search(rf"{field}:\s*(\d+)", _STATUS.read_text()) if _STATUS.exists() else None
    if found is None:
        raise BatteryEnvError("Memory is read from /proc, which only Linux has.")
    return int(found[1]) * 1024 / 1e6
