"""The JAX env, held against the NumPy env on the same draws and actions."""

import pickle
import subprocess
import sys
from dataclasses import astuple
from functools import cache
from types import SimpleNamespace

import gymnasium
import jax
import jax.numpy as jnp
import mixes
import numpy as np
import pytest

import battery_env.jax
from battery_env import CHARGE, DISCHARGE, BatteryEnvError, Bid, WithCost
from battery_env.errors import PricesUnavailableError
from battery_env.jax.env import _draws
from battery_env.scenario.starts import Draws

V1, SMALL = "BatteryArbitrage-v1", {"prices": mixes.DAYS, "split": "all"}
IDS = [name for name, spec in gymnasium.registry.items() if "battery_env" in str(spec.entry_point)]
TWO = [SMALL | {"battery": "10MW/4h"}, SMALL | {"battery": "1MW/2h", "band_at": "18:00"}]
KEY = jax.random.key(0)
MOST_STEPS = 288 * 367  # a year's season of five-minute steps, and one more day
pytestmark = pytest.mark.filterwarnings("ignore::battery_env.BatteryEnvWarning")


def rollout(env, params, keys, actions):
    """Return the first observation, and all that each step returns."""

    def step(state, given):
        result = env.step(given[0], state, given[1], params)
        return result[1], result

    first, state = env.reset(keys[0], params)
    return first, jax.lax.scan(step, state, (keys[1:], actions))[1]


def random_actions(env, steps):
    space, random = env.action_space(), np.random.default_rng(0)
    if space.shape:
        return random.uniform(-1.1, 1.1, (steps, *space.shape)).astype(np.float32)
    return random.integers(3, size=steps) + space.start


@cache
def keys_and_draws(more_draws):
    """Return a key's data for each step, and its draws. Each new length would be compiled anew."""
    keys, rules = jax.random.split(KEY, MOST_STEPS + 1), SimpleNamespace(more_draws=[more_draws])
    draws = jax.jit(jax.vmap(lambda key: astuple(_draws(rules, key))))(keys)
    return np.array(jax.random.key_data(keys)), np.array(draws, dtype=np.float64).T


def assert_same_episodes(monkeypatch, env_id, arguments, steps=None, for_cost=False):
    """Play both, and return how many episodes ended. By default, two end."""
    env, params = battery_env.jax.make(env_id, **arguments)
    scenario = env.scenario
    steps = steps or scenario.steps * (scenario.episode_days + 1)
    keys, draws = keys_and_draws(any(params.rules.more_draws))
    keys, actions = jax.random.wrap_key_data(keys[: steps + 1]), random_actions(env, steps)
    params = params.replace(penalty=0) if for_cost else params
    played = jax.jit(rollout, static_argnums=0)(env, params, keys, actions)
    first, (seen, states, rewards, terminated, truncated, infos) = jax.device_get(played)

    now = 0
    monkeypatch.setattr("battery_env.envs.single.next_draws", lambda *_: (0, Draws(*draws[now])))
    other = gymnasium.make(env_id, disable_env_checker=True, **arguments)
    bare = WithCost(other).unwrapped if for_cost else other.unwrapped
    np.testing.assert_allclose(first, other.reset()[0], atol=1e-6)
    rows, observations, dates = [], [], []
    for now, action in enumerate(actions, 1):  # noqa: B007
        lost = bare.days_lost
        last, reward, ended, cut, info = other.step(action)
        rows.append((reward, info["profit"], ended, cut, bare.days_lost - lost))
        following, info = other.reset() if ended or cut else (last, info)
        observations.append((last, following))
        dates.append(info.get("day", dates[-1:] and dates[-1]))

    *money, ends, cuts, costs = np.transpose(rows)
    np.testing.assert_array_equal([terminated, truncated, infos["cost"]], [ends, cuts, costs])
    for ours, theirs in zip((rewards, infos["profit"]), money, strict=True):
        assert ours.dtype == np.float32
        np.testing.assert_allclose(ours, theirs, atol=1e-5 * np.abs(theirs).max())
    both = np.stack([infos["final_observation"], seen], axis=1)
    assert np.abs(both - np.array(observations)).max() <= 1e-6
    started = np.flatnonzero(ends + cuts)
    assert env.scenarios.dates()[states.day[started]].tolist() == [dates[n] for n in started]
    return len(started)


@pytest.mark.slow
@pytest.mark.parametrize("env_id", IDS)
def test_every_id_plays_the_episodes_of_numpy(monkeypatch, env_id):
    arguments = {"split": "calibration"} if "/" in env_id else SMALL
    arguments = {"scenarios": TWO} if "Mixture" in env_id else arguments
    try:
        assert assert_same_episodes(monkeypatch, env_id, arguments)
    except PricesUnavailableError:
        pytest.skip("its files are absent: set BATTERY_ENV_DATA to their folder")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(16))
def test_so_does_any_mix_of_rules(monkeypatch, seed):
    assert assert_same_episodes(monkeypatch, V1, mixes.arguments(seed), steps=300) > 1


@pytest.mark.parametrize(
    "rules",
    [
        {"season": 3, "shaped": True, "budget": True, "max_episode_steps": 10},
        {"days": 2, "max_episode_steps": 30},
        {"scenarios": TWO, "season": 3, "shaped": True, "context": True},
        {"scenarios": TWO, "penalty_spread": 3},
        {"penalty": 0, "penalty_per_mwh": 5},
        {"forecast": "published", "context": True, "season": 3},
    ],
)
def test_and_time_limits_and_mixtures(monkeypatch, rules):
    assert assert_same_episodes(monkeypatch, V1, SMALL | rules, steps=400) > 1


@pytest.mark.parametrize(
    "rules", [{"penalty_per_mwh": 5}, {"season": 5, "shaped": True}, {"reward": "cash", "days": 2}]
)
def test_with_no_penalty_the_reward_is_that_of_with_cost(monkeypatch, rules):
    assert assert_same_episodes(monkeypatch, V1, SMALL | rules, steps=200, for_cost=True)


def test_vmap_sweeps_the_penalty_and_the_seeds():
    env, params = battery_env.jax.make("BatteryArbitrage-v0", **SMALL)

    def reward_of(penalty, key):
        selling = jnp.full(24, DISCHARGE)
        steps = rollout(env, params.replace(penalty=penalty), jax.random.split(key, 25), selling)[1]
        return steps[2].sum(), steps[1].day[0]

    sweep = jax.jit(jax.vmap(jax.vmap(reward_of, (None, 0)), (0, None)))
    rewards, days = sweep(jnp.array([0.0, 50.0, 200.0]), jax.random.split(KEY, 400))
    np.testing.assert_allclose(rewards[0] - rewards[1:], [[50] * 400, [200] * 400], rtol=1e-5)
    assert set(days[0].tolist()) == set(range(30))


def test_no_table_is_compiled_into_the_program():
    env, params = battery_env.jax.make(V1, prices="synthetic")
    state = env.reset(KEY, params)[1]
    program = jax.jit(env.step).lower(KEY, state, CHARGE, params).as_text()
    assert len(program) < len(env.scenario.days) * 24 * 4


def test_an_env_plays_the_params_of_another_split():
    env, _ = battery_env.jax.make(V1, prices="synthetic")
    test, params = battery_env.jax.make(V1, prices="synthetic", split="test")
    np.testing.assert_array_equal(env.reset(KEY, params)[0], test.reset(KEY, params)[0])


def test_params_survive_a_pickle():
    env, params = battery_env.jax.make(V1, **SMALL)
    copied = pickle.loads(pickle.dumps(params))
    np.testing.assert_array_equal(env.reset(KEY, copied)[0], env.reset(KEY, params)[0])


def test_a_bid_may_be_in_money():
    env, params = battery_env.jax.make("BatteryArbitrageBids-v1", **SMALL)
    state = env.reset(KEY, params)[1]
    price = env.scenario.days.prices[state.day, 0]
    bids = [Bid(price + 1, np.inf), Bid(price - 1, price + 1), Bid(-np.inf, price - 1)]
    profits = [env.step(KEY, state, bid, params)[5]["profit"] for bid in bids]
    np.testing.assert_allclose(profits, [-2 * price, 0, 2 * price], rtol=1e-6)


def test_the_mask_is_that_of_numpy():
    arguments = SMALL | {"reachable_mask": True, "initial_soc": 1, "band_at": "02:00"}
    env, params = battery_env.jax.make(V1, **arguments)
    mask = env.action_mask(env.reset(KEY, params)[1], params).tolist()
    assert mask == gymnasium.make(V1, **arguments).reset()[1]["action_mask"].tolist() == [0, 0, 1]


@pytest.mark.parametrize("more", [{"signed_actions": True}, {"continuous": True}, {"bids": True}])
def test_a_space_draws_from_a_key(more):
    env, params = battery_env.jax.make(V1, **SMALL, **more)
    space = gymnasium.make(V1, **SMALL, **more).action_space
    drawn = np.array(jax.vmap(env.action_space(params).sample)(jax.random.split(KEY, 200)))
    assert all(each in space for each in drawn)
    assert (drawn.min().round(1), drawn.max().round(1)) == (-1, 1)


@pytest.mark.parametrize(
    ("more", "invalid", "malformed"),
    [
        ({}, 3, 1.0),
        ({}, -1, [1, 1]),
        ({"continuous": True}, [np.nan], [0.1, 0.2]),
        ({"bids": True}, [np.nan, 0.0], 1),
    ],
)
def test_a_bad_action_is_never_taken_for_a_good_one(more, invalid, malformed):
    env, params = battery_env.jax.make(V1, **SMALL, **more)
    before, state = env.reset(KEY, params)
    after, _, reward, *_ = env.step(KEY, state, jnp.array(invalid), params)
    assert np.isnan(reward)
    assert after[1] == before[1]
    with pytest.raises(BatteryEnvError, match="(action|bid) is"):
        env.step(KEY, state, jnp.array(malformed), params)


def test_a_bad_argument_gets_the_usual_error():
    with pytest.raises(BatteryEnvError, match="`epsilon`"):
        battery_env.jax.make(V1, epsilon=2, **SMALL)
    with pytest.raises(BatteryEnvError, match="not an env of battery-env"):
        battery_env.jax.make("CartPole-v1")


def test_the_package_needs_no_jax_and_the_error_names_the_extra():
    code = "import sys; sys.modules['jax'] = None; import battery_env; import battery_env.jax"
    shown = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert "battery_env.jax needs the jax extra" in shown.splitlines()[-1]
