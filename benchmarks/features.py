"""Each feature, timed through Python and through the command, at two sizes. A row adds one."""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import chdir
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from baselines import decide, evaluate, make_policy, rl
from baselines.course import Game
from baselines.course.adversary import ksearch_ratio
from baselines.course.grading import grade_all, submissions_in
from baselines.reachability import Certifier, Moment, reach, stopping_time, worst_day
from baselines.studies.benchmark import benchmark
from baselines.studies.frontier import frontier
from battery_env import BatteryEnvWarning, Scenario, load_prices
from battery_env.prices.synthetic import synthetic_days
from battery_env.progress import listening
from benchmarks.timing import Measurement
from policies import Policy

DAYS, STUDENTS, STEPS = 200, 2, 5_000  # the small input
SIZES = (1, 10)
ABOUT = (
    f"Seconds for {DAYS} days of prices, {STUDENTS} students or {STEPS:,} steps of training, and "
    "for ten times as many. A command also starts Python, reads the prices, fits and plots."
)
FUNCTION, RUN, PLANNERS = "mine.py:act", "run", "ksearch+shield,schedule,mpc,sdp"
_FUNCTION_FILE = """
from policies import decoded

@decoded
def act(seen):
    return 2 if seen.price < 0.85 * seen.scale else 0 if seen.price > 1.15 * seen.scale else 1
"""
_STUDENT_FILE = "def sells(turn):\n    return turn.price >= {}\n"


class Feature:
    """One job, as a command and as a call.

    Args:
        command: what follows `battery-env`. In it, {steps} stands for a `Case`'s steps.
        policy: as the command names it. The call gets it ready made.
        env: the env's arguments, for both.
    """

    def __init__(
        self, command: str, call: Callable[["Case"], object], policy: str = "", **env: Any
    ) -> None:
        self.command, self.call, self.policy, self.env = command, call, policy, env


def _stop(case: "Case") -> object:
    stop = stopping_time(reach(*case.asked))
    return stop, stop.cost_with_resuming()


def _decide(case: "Case") -> object:
    return decide(*case.asked, Moment(prices=[30, 28], soc=5, price=27))


def _grade(case: "Case") -> object:
    game, handed_in = Game(1, 10, 3), submissions_in(Path("students"), but=[])
    return grade_all(handed_in, "sells", game, ksearch_ratio(game), 60, 0, None)


def _train(case: "Case") -> object:
    return rl.train(case.scenario, RUN, rl.Training(steps=case.steps), overwrite=True)


_DECIDE, _WORST = "decide --so-far 30,28 --soc 5 --price 27", "reach --model worst"
FEATURES = {
    "prices": Feature("prices", lambda case: load_prices(case.prices), step_minutes=5),
    "evaluate": Feature("evaluate", lambda case: evaluate(*case.asked), "mpc"),
    "evaluate-function": Feature("evaluate", lambda case: evaluate(*case.asked), FUNCTION),
    "benchmark": Feature(
        f"benchmark --policies {PLANNERS}",
        lambda case: benchmark(case.scenario, PLANNERS.split(",")),
    ),
    "reach": Feature("reach --model markov", lambda case: reach(*case.asked, "markov"), "ksearch"),
    "analog": Feature(
        "reach --model analog", lambda case: reach(*case.asked, "analog"), "schedule"
    ),
    "stop": Feature("stop", _stop, "mpc", split="train"),
    "stop-carry-over": Feature("stop", _stop, "mpc", split="train", carry_over=True),
    "certify": Feature("certify", lambda case: Certifier(*case.asked).certify(), "ksearch"),
    "worst": Feature(_WORST, lambda case: worst_day(*case.asked), "ksearch"),
    "worst-function": Feature(
        _WORST, lambda case: worst_day(*case.asked), FUNCTION, step_minutes=5
    ),
    "decide": Feature(_DECIDE, _decide, "mpc", carry_over=True),
    "decide-run": Feature(_DECIDE, _decide, RUN, carry_over=True),
    "frontier": Feature("frontier --epsilons 0.1", lambda case: frontier(case.scenario, [0.1])),
    "grade": Feature("grade students", _grade),
    "train": Feature(f"train --steps {{steps}} --out {RUN} --overwrite", _train, split="train"),
}


@dataclass
class Case:
    """A feature's input of one size. Its files lie in the current folder.

    Attributes:
        scenario: the one that a call works on.
        asked: the feature's policy and that scenario, as most calls take them.
    """

    feature: Feature
    size: int
    scenario: Scenario = field(init=False)
    asked: tuple[Policy, Scenario] = field(init=False)
    prices = "prices.csv"

    @property
    def steps(self) -> int:
        """How long to train."""
        return STEPS * self.size

    @cached_property
    def arguments(self) -> dict[str, Any]:
        """Those of the env."""
        return {"prices": self.prices, "split": "test"} | self.feature.env

    def write_files(self) -> None:
        """Write the prices, a user's function, the students' files and, if it is needed, a run."""
        _prices(DAYS * self.size, self.arguments.get("step_minutes", 60)).to_csv(self.prices)
        Path("mine.py").write_text(_FUNCTION_FILE)
        Path("students").mkdir()
        for n, threshold in enumerate(np.linspace(2, 6, STUDENTS * self.size)):
            Path("students", f"student_{n}.py").write_text(_STUDENT_FILE.format(threshold))
        if self.feature.policy == RUN:
            rl.train(Scenario(prices=self.prices), RUN, rl.Training(steps=STEPS))

    def call(self) -> Callable[[], object]:
        """Return the call, on a new scenario and policy, so that no earlier result is reused."""
        self.scenario = Scenario(**self.arguments)
        self.asked = make_policy(self.feature.policy or "idle", self.scenario), self.scenario
        return partial(self.feature.call, self)

    def command(self) -> Callable[[], object]:
        """Return a run of the command, with an empty cache of fitted planners."""
        words = [*self.feature.command.format(steps=self.steps).split(), self.feature.policy]
        for name, value in self.arguments.items() if words[0] != "grade" else ():
            words += [f"--{name.replace('_', '-')}", "" if value is True else str(value)]
        line = [sys.executable, "-m", "battery_env_cli", *filter(None, words)]
        environment = os.environ | {"BATTERY_ENV_CACHE": "cache"}
        return partial(subprocess.run, line, env=environment, capture_output=True, check=True)


def times(name: str, scenario: Scenario) -> Iterator[Measurement]:
    """Time a feature once in each way and size. It brings its own prices, so no env flag counts."""
    for size in SIZES:
        with tempfile.TemporaryDirectory() as folder, chdir(folder), warnings.catch_warnings():
            warnings.simplefilter("ignore", BatteryEnvWarning)
            case = Case(FEATURES[name], size)
            case.write_files()
            with listening(lambda *report: None):  # showing progress takes time too
                taken = {"Python": _seconds(case.call), "command": _seconds(case.command)}
        for way, seconds in taken.items():
            yield Measurement(name, seconds, "s", column=f"{way} x{size}")


def _seconds(prepare: Callable[[], Callable[[], object]]) -> float:
    """Time a job. If it had to import a library first, time it again."""
    job, loaded, start = prepare(), len(sys.modules), time.perf_counter()
    job()
    return time.perf_counter() - start if len(sys.modules) == loaded else _seconds(prepare)


def _prices(days: int, minutes: int) -> pd.Series:
    """Return synthetic prices with noise. Each length has its own, and none is the built-in's."""
    random, hourly = np.random.default_rng(days), np.empty(0)
    while len(hourly) < 24 * days:
        hourly = np.append(hourly, synthetic_days(int(random.integers(1, 2**31))).prices)
    prices = hourly[: 24 * days].repeat(60 // minutes)
    stamps = pd.date_range("2001-01-01", periods=len(prices), freq=f"{minutes}min", name="time")
    return pd.Series(prices * random.lognormal(0, 0.05, len(prices)), stamps, name="price").round(2)
