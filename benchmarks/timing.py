"""Taking times: of the envs as they step, and of the oracle and the case study."""

import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

from baselines import rl
from baselines.scoring.oracle import oracle
from baselines.studies.paper.reproduce import reproduce
from battery_env import (
    CHARGE,
    DISCHARGE,
    IDLE,
    BatteryArbitrageEnv,
    BatteryArbitrageVectorEnv,
    BatteryEnvError,
    Scenario,
)
from battery_env.arrays import FloatArray
from battery_env.scenario.game import daily

HIGHS_DAYS = 50
SINGLE_STEPS = 30_000
VECTOR_STEPS = {64: 1_000, 4_096: 250, 65_536: 25}  # whole days, each with its reset
PPO_STEPS = 100_000


@dataclass(frozen=True)
class Measurement:
    """One figure. `unit` is "x" for a ratio, "%", "ms", "s" or "MB".

    Those with a `column` go in the table of features, in the row of their `name`.
    """

    name: str
    value: float
    unit: str
    detail: str = ""
    column: str = ""


def medians(*jobs: Callable[[], object], rounds: int = 9) -> list[float]:
    """Return each job's median seconds. They take turns, after one round to warm up."""
    times: list[list[float]] = [[] for _ in jobs]
    for _ in range(rounds + 1):
        for job, taken in zip(jobs, times, strict=True):
            start = time.perf_counter()
            job()
            taken.append(time.perf_counter() - start)
    return [statistics.median(taken[1:]) for taken in times]


def highs_profits(scenario: Scenario, days: int) -> FloatArray:
    """Solve the oracle's problem day by day as a linear program, whose corners are whole trades.

    It is HiGHS at its fastest: no integer variables, and the matrix built once.
    """
    from scipy.optimize import Bounds, LinearConstraint, milp

    lattice, start = scenario.lattice, scenario.start_step
    if lattice.battery.is_real or scenario.settings.days > 1:
        raise BatteryEnvError("The linear program is of whole moves, on one day.")
    moves = (lattice.socs - lattice.socs[scenario.initial_levels[0]]) / lattice.move
    own = np.isclose(moves, moves.round())
    in_band = [moves[own & ~missed] for missed in lattice.misses[start + 1 :]]
    total = np.tri(len(in_band))
    limits = LinearConstraint(
        np.hstack([total, -total]), list(map(min, in_band)), list(map(max, in_band))
    )
    level = [lattice.allowed[:, action].argmax() for action in (DISCHARGE, IDLE, CHARGE)]
    trades = [(level[each], lattice.next_level[level[each], each]) for each in (CHARGE, DISCHARGE)]
    profits = []
    for prices in scenario.days.prices[:days, start:]:
        cash = [lattice.earned(prices, *trade) for trade in trades]
        profits.append(-milp(-np.concatenate(cash), constraints=limits, bounds=Bounds(0, 1)).fun)
    return np.array(profits)


def _afresh(scenario: Scenario) -> Scenario:
    """Return the same days, for which no plan of the oracle is remembered."""
    return scenario.part(np.arange(len(scenario.days)))


def oracle_speed(scenario: Scenario) -> Iterator[Measurement]:
    """Race the oracle against HiGHS, per day."""
    days = min(HIGHS_DAYS, len(scenario.days))
    ours, theirs = medians(
        lambda: oracle(_afresh(scenario), cash=True).profits, lambda: highs_profits(scenario, days)
    )
    ours, theirs = ours / len(scenario.days), theirs / days
    detail = f"{ours * 1e6:.1f} against {theirs * 1e6:,.0f} microseconds a day"
    yield Measurement("oracle over HiGHS", theirs / ours, "x", detail)


def paper(scenario: Scenario) -> Iterator[Measurement]:
    """Time the whole case study, once."""
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        reproduce(scenario, Path(folder))
        yield Measurement("paper", time.perf_counter() - start, "s")


def single_env(scenario: Scenario, name: str = "single env") -> Iterator[Measurement]:
    """Race the unwrapped env against the unwrapped CartPole-v1."""
    cartpole = gymnasium.make("CartPole-v1").unwrapped
    ours, theirs = medians(_stepper(BatteryArbitrageEnv(scenario)), _stepper(cartpole))
    detail = f"{SINGLE_STEPS / ours:,.0f} steps/s"
    yield Measurement(f"{name} over CartPole", theirs / ours, "x", detail)


def vector_env(scenario: Scenario) -> Iterator[Measurement]:
    """Race the vector env against CartPole's own, and against only copying the observations."""
    for envs, steps in VECTOR_STEPS.items():
        env = BatteryArbitrageVectorEnv(envs, scenario)
        cartpole = gymnasium.make_vec("CartPole-v1", envs, "vector_entry_point")
        ours, theirs, copying = medians(
            _vector_stepper(env, steps), _vector_stepper(cartpole, steps), _copier(env, steps)
        )
        detail = f"{envs * steps / ours / 1e6:.1f} million steps/s"
        yield Measurement(f"{envs:,} envs over CartPole's", theirs / ours, "x", detail)
        yield Measurement(f"{envs:,} envs over copying observations", copying / ours, "x")


def season_env(scenario: Scenario) -> Iterator[Measurement]:
    """Race a season against the daily v1 env, singly and with 4,096 envs."""
    v1 = daily(scenario).replace(reward="settled")
    rules = {"budget": True, "carry_over": scenario.settings.carry_over}
    pair = v1.replace(season=min(90, len(v1.days)), **rules), v1
    ours, theirs = medians(*(_stepper(BatteryArbitrageEnv(each)) for each in pair))
    yield Measurement(
        "single season over v1", theirs / ours, "x", f"{SINGLE_STEPS / ours:,.0f} steps/s"
    )
    yield _vector_race("seasons", *pair)


def bids_env(scenario: Scenario) -> Iterator[Measurement]:
    """Race the bids env against CartPole singly, and against v1 with 4,096 envs."""
    v1 = scenario.replace(reward="settled", bids=False)
    bids = v1.replace(bids=True)
    yield from single_env(bids, "single bids env")
    yield _vector_race("bids envs", bids, v1)


def _vector_race(name: str, scenario: Scenario, v1: Scenario) -> Measurement:
    envs = 4_096
    steps = max(VECTOR_STEPS[envs], 2 * (v1.steps + 1))
    pair = (BatteryArbitrageVectorEnv(envs, each) for each in (scenario, v1))
    ours, theirs = medians(*(_vector_stepper(each, steps) for each in pair))
    detail = f"{envs * steps / ours / 1e6:.1f} million steps/s"
    return Measurement(f"{envs:,} {name} over v1's", theirs / ours, "x", detail)


def _stepper(env: Any) -> Callable[[], None]:
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(SINGLE_STEPS)]

    def run() -> None:
        env.reset(seed=0)
        for action in actions:
            result = env.step(action)
            if result[2] or result[3]:
                env.reset()

    return run


def _vector_stepper(env: Any, steps: int) -> Callable[[], None]:
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(steps)]

    def run() -> None:
        for action in actions:
            env.step(action)

    return run


def _copier(env: BatteryArbitrageVectorEnv, steps: int) -> Callable[[], None]:
    observations = env.reset(seed=0)[0]

    def run() -> None:
        for _ in range(steps):
            observations.copy()

    return run


def ppo_share(scenario: Scenario) -> Iterator[Measurement]:
    """Time the env inside the tuned PPO."""
    rl.require_rl()
    from baselines.rl.learning.algorithms import hyperparameters, new_model
    from baselines.rl.learning.trainer import alone_on_one_thread
    from baselines.rl.learning.vec_env import BatteryVecEnv

    spent = []

    class Timed(BatteryVecEnv):
        def step(self, actions: Any) -> Any:
            start = time.perf_counter()
            result = super().step(actions)
            spent.append(time.perf_counter() - start)
            return result

    training = rl.Training(steps=PPO_STEPS)
    envs = hyperparameters(training, scenario)["num_envs"]
    with alone_on_one_thread():
        env = Timed(envs, scenario, signed_actions=False, reward="settled")
        model = new_model(training, scenario, env)
        start = time.perf_counter()
        model.learn(PPO_STEPS)
        total = time.perf_counter() - start
    detail = f"{PPO_STEPS / total:,.0f} steps/s in all"
    yield Measurement("env's share of PPO's time", 100 * sum(spent) / total, "%", detail)
