"""The env and the baselines under the libraries that people drive them with."""

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers
from helpers import ENV_ID, assert_same, on_prices, wavy_prices
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import SubprocVecEnv, VecMonitor

from baselines import evaluate
from baselines.rl import BatteryVecEnv
from policies import MPC, SDP, Idle, KSearch, Schedule, Shield

SMALL = on_prices(wavy_prices(20, steps=6))
IN_ANY_PROCESS = f"battery_env:{ENV_ID}"


@pytest.mark.parametrize("name", [ENV_ID, "BatteryArbitrage-v1", "BatteryArbitrageContinuous-v1"])
def test_sb3s_checker_has_no_warning(name):
    check_env(gymnasium.make(name, prices="synthetic"), skip_render_check=False)


@pytest.mark.parametrize(("algorithm", "options"), [(PPO, {"n_steps": 64}), (DQN, {})])
def test_sb3_learns_with_no_wrapper(algorithm, options):
    model = algorithm("MlpPolicy", gymnasium.make(ENV_ID, prices="synthetic"), **options).learn(256)
    assert len(model.ep_success_buffer) == 10


@pytest.mark.parametrize("native", [True, False])
def test_maskable_ppo_never_misses(native):
    scenario = SMALL.replace(reachable_mask=True)
    env = BatteryVecEnv(4, scenario) if native else gymnasium.make(ENV_ID, scenario=scenario)
    model = MaskablePPO("MlpPolicy", env, n_steps=64).learn(256)
    assert set(model.ep_success_buffer) == {True}
    assert evaluate(model, scenario).guaranteed


@pytest.mark.parametrize(
    "make", [Idle, KSearch, Schedule, MPC, SDP, lambda s: Shield(KSearch(s), s)]
)
def test_evaluate_policy_runs_our_baselines(make):
    policy = make(SMALL)
    envs = VecMonitor(BatteryVecEnv(3, SMALL))
    rewards, lengths = evaluate_policy(policy, envs, 9, return_episode_rewards=True)
    ours = evaluate(policy, SMALL).episodes.returns
    assert lengths == [6] * 9
    assert np.abs(np.subtract.outer(rewards, ours)).min(axis=1).max() < 1e-3


@pytest.mark.slow
def test_subproc_vec_env_matches_ours():
    options = {"env_kwargs": {"scenario": SMALL}, "vec_env_kwargs": {"start_method": "spawn"}}
    theirs = make_vec_env(IN_ANY_PROCESS, 2, seed=3, vec_env_cls=SubprocVecEnv, **options)
    ours = BatteryVecEnv(2, SMALL, render_mode="rgb_array")
    ours.seed(3)
    try:
        assert_same(ours.reset(), theirs.reset())
        for actions in np.random.default_rng(0).integers(3, size=(15, 2)):
            for one, other in zip(ours.step(actions)[:3], theirs.step(actions), strict=False):
                np.testing.assert_allclose(one, other, rtol=1e-6)
        assert_same(ours.render(), theirs.render())
    finally:
        theirs.close()


def test_async_vector_env_with_spawn_matches_ours():
    theirs = gymnasium.make_vec(IN_ANY_PROCESS, 2, "async", {"context": "spawn"}, scenario=SMALL)
    ours = gymnasium.make_vec(ENV_ID, 2, scenario=SMALL)
    try:
        assert_same(ours.reset(seed=3), theirs.reset(seed=3))
        for actions in np.random.default_rng(0).integers(3, size=(15, 2)):
            assert_same(ours.step(actions), theirs.step(actions))
    finally:
        theirs.close()


@pytest.mark.parametrize("vector", [False, True])
def test_episode_statistics_and_normalised_observations(vector):
    kit = wrappers.vector if vector else wrappers
    env = (
        gymnasium.make_vec(ENV_ID, 2, scenario=SMALL)
        if vector
        else gymnasium.make(ENV_ID, scenario=SMALL)
    )
    env = kit.NormalizeObservation(kit.RecordEpisodeStatistics(env))
    env.reset(seed=0)
    steps = [env.step(env.action_space.sample()) for _ in range(6)]
    assert steps[-1][4]["episode"]["r"] == pytest.approx(sum(step[1] for step in steps))
    assert np.all(steps[-1][4]["episode"]["l"] == 6)
    assert np.isfinite(steps[-1][0]).all()


def test_frames_are_collected():
    env = wrappers.RenderCollection(gymnasium.make(ENV_ID, scenario=SMALL, render_mode="rgb_array"))
    env.reset(seed=0)
    env.step(2), env.step(0)
    frames = env.render()
    assert [(frame.shape, frame.dtype) for frame in frames] == [((400, 640, 3), np.uint8)] * 3
    assert len({frame.tobytes() for frame in frames}) == 3
