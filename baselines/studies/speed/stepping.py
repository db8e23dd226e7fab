"""How fast the envs step, with random actions and resets included."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium

from baselines import rl
from baselines.studies.speed.timing import Measurement, medians
from battery_env import BatteryArbitrageEnv, BatteryArbitrageVectorEnv, Scenario
from battery_env.scenario.game import daily

SINGLE_STEPS = 30_000
VECTOR_STEPS = {64: 1_000, 4_096: 250, 65_536: 25}  # whole days, each with its reset
PPO_STEPS = 100_000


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
