import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode
from helpers import ENV_ID, assert_same, wavy_prices

from battery_env import BatteryArbitrageVectorEnv, BatteryEnvError

PLAIN = {"prices": wavy_prices(steps=6)}
BUSY = PLAIN | {
    "initial_soc": [4, 5],
    "efficiency": 0.9,
    "cycle_cost": 2,
    "target_steps": [3, 5],
    "penalty_per_mwh": 7,
    "start_step": 1,
    "signed_actions": True,
    "reachable_mask": True,
    "render_mode": "ansi",
}


@pytest.mark.parametrize("kwargs", [PLAIN, BUSY], ids=["plain", "busy"])
@pytest.mark.parametrize("mode", AutoresetMode)
def test_it_matches_sync_vector_env_step_for_step(mode, kwargs):
    native = gymnasium.make_vec(ENV_ID, 4, autoreset_mode=mode, **kwargs)
    sync = gymnasium.make_vec(ENV_ID, 4, "sync", {"autoreset_mode": mode}, **kwargs)
    assert isinstance(native, BatteryArbitrageVectorEnv)
    assert (native.observation_space, native.action_space) == (
        sync.observation_space,
        sync.action_space,
    )

    def reset_both(seed=None, **options):
        assert_same(*(env.reset(seed=seed, options=dict(options)) for env in (native, sync)))

    reset_both(seed=0)
    sync.action_space.seed(0)
    for step in range(80):
        actions = sync.action_space.sample()
        result = native.step(actions)
        assert_same(result, sync.step(actions))
        if native.render_mode:
            assert native.render() == sync.render()
        if mode is AutoresetMode.DISABLED and result[2].any():
            reset_both(reset_mask=result[2])
        if step == 30:  # from here on the envs are out of step with each other
            reset_both(reset_mask=np.array([True, False, False, True]), day=2, initial_soc=6.5)
        if step == 52:
            reset_both([7, None, 8, 9], reset_mask=np.array([False, True, True, False]))


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_keeps_the_running_episodes(clone):
    env = gymnasium.make_vec(ENV_ID, 3, **PLAIN)
    env.reset(seed=1)
    env.step([0, 1, 2])
    twin = clone(env)
    for actions in np.random.default_rng(0).integers(3, size=(20, 3)):
        assert_same(twin.step(actions), env.step(actions))


def test_later_steps_leave_earlier_results_alone():
    env = gymnasium.make_vec(ENV_ID, 3, autoreset_mode="SameStep", **PLAIN)
    results, copies = [env.reset(seed=1)], []
    for actions in np.random.default_rng(0).integers(3, size=(20, 3)):
        copies.append(copy.deepcopy(results[-1]))
        results.append(env.step(actions))
    assert_same(tuple(results[:-1]), tuple(copies))


@pytest.mark.parametrize(
    ("actions", "message"),
    [([0, 3], "not 3"), ([-1, 0], "not -1"), ([0.0, 1.0], "integer"), ([1], r"shape \(2,\)")],
)
def test_bad_actions_are_refused(actions, message):
    env = gymnasium.make_vec(ENV_ID, 2, **PLAIN)
    env.reset()
    with pytest.raises(BatteryEnvError, match=message):
        env.step(actions)


def test_stepping_without_a_reset_is_refused():
    env = gymnasium.make_vec(ENV_ID, 2, prices=[[1]], split="all", autoreset_mode="Disabled")
    with pytest.raises(ResetNeeded, match="No day has started"):
        env.step([1, 1])
    env.reset()
    env.step([1, 1])
    with pytest.raises(ResetNeeded, match="reset_mask"):
        env.step([1, 1])


def test_too_many_envs_are_refused():
    with pytest.raises(BatteryEnvError, match="from 1 to 1,048,576"):
        gymnasium.make_vec(ENV_ID, 10**9, **PLAIN)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize(("limit", "days"), [(4, 1), (6, 1), (9, 1), (8, 2)])
@pytest.mark.parametrize("env_id", ["BatteryArbitrage-v0", "BatteryArbitrage-v1"])
def test_max_episode_steps_truncates_as_it_does_a_single_env(env_id, limit, days, mode):
    kwargs = {"prices": wavy_prices(9, 6), "days": days, "max_episode_steps": limit}
    ours = gymnasium.make_vec(env_id, 2, autoreset_mode=mode, **kwargs)
    theirs = gymnasium.make_vec(env_id, 2, "sync", {"autoreset_mode": mode}, **kwargs)
    assert_same(ours.reset(seed=0), theirs.reset(seed=0))
    for step, actions in enumerate(np.random.default_rng(0).integers(3, size=(30, 2))):
        if step == 2:  # from here on, the two envs are out of step
            first = {"options": {"reset_mask": np.array([True, False])}}
            assert_same(ours.reset(**copy.deepcopy(first)), theirs.reset(**first))
        assert_same(ours.step(actions), theirs.step(actions))
