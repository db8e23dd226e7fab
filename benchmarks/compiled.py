"""The time to a trained agent, and the JAX env beside gymnax's CartPole. All on `pjm-evening`."""

import importlib
import runpy
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from baselines import rl
from baselines.rl.learning.days import before_test_days
from battery_env import BatteryEnvError, Scenario
from battery_env.errors import is_installed, require_extra
from benchmarks.timing import Measurement, medians

TASK, GUIDES = "pjm-evening", Path(__file__).parents[1] / "docs" / "guides"
STEPS, ONE_UPDATE = 1_000_000, 6_144
ENVS, ENV_STEPS = (256, 4_096), 2_000_000


def training(_: Scenario) -> Iterator[Measurement]:
    """Race the two one-file methods and `train`. Each includes its own set-up."""
    rl.require_rl()
    require_extra("jax", "optax", "Compiled training")
    from baselines.rl.learning.trainer import alone_on_one_thread

    past = before_test_days(Scenario(task=TASK))
    _fit("ppo_jax.py", past, ONE_UPDATE)  # JAX compiles its own small functions only once
    compiling, _steps = _fit("ppo_jax.py", past, ONE_UPDATE)
    whole, steps = _fit("ppo_jax.py", past)
    compiled = (whole - compiling) / steps * 1e6
    with alone_on_one_thread():  # on which PyTorch is fastest for networks so small
        seconds, taken = _fit("ppo_lagrangian.py", past, STEPS)
    eager = seconds / taken * 1e6
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        rl.train(past, Path(folder), rl.Training(steps=STEPS, constrained=True))
        with_sb3 = (time.perf_counter() - start) / STEPS * 1e6

    yield Measurement("ppo_jax.py, whole", whole, "s", f"{steps:,} steps")
    yield Measurement("ppo_jax.py, compiling", compiling, "s", "a fit of one update")
    for name, own in {
        "ppo_jax.py": compiled,
        "ppo_lagrangian.py": eager,
        "train": with_sb3,
    }.items():
        yield Measurement(f"a million steps of {name}", own, "s")
    yield Measurement("ppo_jax.py over ppo_lagrangian.py", eager / compiled, "x", "once compiled")


def _fit(guide: str, scenario: Scenario, steps: int | None = None) -> tuple[float, int]:
    """Return the seconds and the steps of a guide's `fit`."""
    fit = runpy.run_path(str(GUIDES / guide))["fit"]
    fit.__globals__["STEPS"] = steps or fit.__globals__["STEPS"]
    start = time.perf_counter()
    taken = fit(scenario, 0).num_timesteps
    return time.perf_counter() - start, taken


def stepping(_: Scenario) -> Iterator[Measurement]:
    """Race both under `vmap` and `scan`, with random actions and resets."""
    if not is_installed("gymnax"):
        raise BatteryEnvError("The rival is gymnax, which `make speed` installs.")
    import battery_env.jax

    cartpole, its_params = importlib.import_module("gymnax").make("CartPole-v1")
    for envs in ENVS:
        job = _rollout(*battery_env.jax.make(f"battery/{TASK}-v0"), envs)
        start = time.perf_counter()
        job()
        first = time.perf_counter() - start
        ours, theirs = medians(job, _rollout(cartpole, its_params, envs))
        detail = (
            f"{ENV_STEPS / ours / 1e6:.0f} million steps/s, after {first - ours:.1f} s to compile"
        )
        yield Measurement(f"{envs:,} JAX envs over gymnax's CartPole", theirs / ours, "x", detail)


def _rollout(env: Any, params: Any, envs: int) -> Callable[[], object]:
    import jax

    def episode(key: Any, params: Any) -> Any:
        def step(carry: Any, _: None) -> Any:
            key, action_key, env_key = jax.random.split(carry[0], 3)
            action = env.action_space(params).sample(action_key)
            observation, state, reward, *_others = env.step(env_key, carry[2], action, params)
            return (key, observation, state), reward

        return jax.lax.scan(step, (key, *env.reset(key, params)), length=ENV_STEPS // envs)

    run = jax.jit(jax.vmap(episode, (0, None)))
    keys = jax.random.split(jax.random.key(0), envs)
    return lambda: run(keys, params)[1].block_until_ready()
