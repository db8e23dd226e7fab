"""Gymnasium's array conversions around the envs."""

import array_api_compat  # noqa: F401
import gymnasium
import jax.numpy as jnp
import mixes
import numpy as np
import pytest
import torch
from gymnasium import wrappers

ARGUMENTS = {"prices": mixes.DAYS, "split": "all"}
SAME_STEP = {"autoreset_mode": "SameStep"}
VECTORS = [{}, SAME_STEP, SAME_STEP | {"season": 2, "shaped": True}, {"continuous": True}]
VECTORS += [{"vectorization_mode": "sync", "vector_kwargs": SAME_STEP}]


def assert_converted(ours, plain, kind):
    if isinstance(plain, dict):
        assert ours.keys() == plain.keys()
        ours, plain = list(ours.values()), list(plain.values())
    if isinstance(plain, list | tuple) or getattr(plain, "dtype", None) == np.dtype(object):
        for each in zip(ours, plain, strict=True):
            assert_converted(*each, kind)
    elif plain is None or isinstance(plain, str):
        assert ours == plain
    else:
        assert isinstance(ours, kind) or isinstance(plain, float | bool)
        np.testing.assert_allclose(ours, plain, rtol=1e-6)


def assert_plays_alike(converted, plain, xp, steps):
    kind = type(xp.asarray(0))
    assert_converted(converted.reset(seed=0), plain.reset(seed=0), kind)
    plain.action_space.seed(0)
    for _ in range(steps):
        action = plain.action_space.sample()
        assert_converted(converted.step(xp.asarray(action)), plain.step(action), kind)


@pytest.mark.parametrize("xp", [torch, jnp])
@pytest.mark.parametrize("env_id", ["BatteryArbitrage-v0", "BatteryArbitrage-v1"])
@pytest.mark.parametrize("more", VECTORS)
def test_a_vector_env_converts(xp, env_id, more):
    envs, plain = (gymnasium.make_vec(env_id, 3, **ARGUMENTS, **more) for _ in range(2))
    if xp is torch:
        envs = wrappers.vector.NumpyToTorch(envs)
    else:
        envs = wrappers.vector.ArrayConversion(envs, np, xp)
    assert_plays_alike(envs, plain, xp, 26)


@pytest.mark.parametrize("xp", [torch, jnp])
@pytest.mark.parametrize("more", [{}, {"bids": True}, {"season": 2, "budget": True}])
def test_a_single_env_converts_and_keeps_its_date(xp, more):
    env, plain = (gymnasium.make("BatteryArbitrage-v1", **ARGUMENTS, **more) for _ in range(2))
    env = wrappers.NumpyToTorch(env) if xp is torch else wrappers.ArrayConversion(env, np, xp)
    assert_plays_alike(env, plain, xp, 24)
