"""What must hold for any battery, target, step length and prices."""

import hashlib

import gymnasium
import numpy as np
import pytest
from helpers import ENV_ID, assert_same, on_prices, scenarios, simulate
from hypothesis import given
from hypothesis import strategies as st

from baselines import evaluate, rl
from baselines.scoring.oracle import oracle
from battery_env import BatteryArbitrageEnv, BatteryArbitrageVectorEnv
from policies import KSearch, Random, Schedule, Shield

ACTIONS = st.lists(st.integers(0, 2), min_size=12, max_size=12)


def play(scenario, actions, seed=0):
    env = BatteryArbitrageEnv(scenario)
    first = env.reset(seed=seed)
    return (
        env,
        first,
        [env.step(action) for action in actions[scenario.start_step : scenario.steps]],
    )


@given(scenarios(), ACTIONS)
def test_the_env_follows_the_rules_as_written_in_plain_floats(scenario, actions):
    env, (observation, info), steps = play(scenario, actions)
    settings, prices = scenario.settings, scenario.days.prices[scenario.day_index(info["day"])]
    cash, socs, misses = simulate(
        settings, info["soc"], prices, actions[scenario.start_step : len(prices)]
    )
    assert [step[4]["soc"] for step in steps] == pytest.approx(socs[1:], abs=1e-9)
    assert all(settings.min_soc <= step[4]["soc"] <= settings.max_soc + 1e-12 for step in steps)
    fines = settings.penalty * len(misses) + settings.penalty_per_mwh * sum(misses)
    assert sum(step[4]["profit"] for step in steps) == pytest.approx(cash, abs=1e-6)
    assert sum(step[1] for step in steps) == pytest.approx(cash - fines, abs=1e-6)
    assert sum(step[4]["cost"] for step in steps) == len(misses)
    assert steps[-1][4]["is_success"] == (not misses)
    for seen in [observation, *(step[0] for step in steps)]:
        assert env.observation_space.contains(seen)


def test_tenths_of_a_mwh_never_drift():
    scenario = on_prices(
        np.ones((1, 288)), step_minutes=5, power=1.2, max_soc=1, initial_soc=0.3, band=(0.3, 0.3)
    )
    steps = play(scenario, [2] * 9 + [0, 2] * 100 + [0] * 7 + [1] * 72)[2]
    assert {step[4]["soc"] for step in steps} == {0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0}
    assert steps[-1][4]["is_success"]


def test_the_most_extreme_prices_stay_in_the_space():
    env = BatteryArbitrageEnv(prices=[[1e-3, 1e9, -1e9], [1e9, 0, 0], [0, 0, 0]], split="all")
    assert all(env.observation_space.contains(row) for row in env.scenario.rows.reshape(-1, 30))


@pytest.mark.slow
@given(scenarios(), st.integers(0, 99))
def test_the_shield_keeps_the_promise_and_nothing_in_band_beats_the_oracle(scenario, seed):
    best = oracle(scenario).settled_profits
    for policy in (Random(scenario, seed), KSearch(scenario, variant="timed"), Schedule(scenario)):
        episodes = evaluate(Shield(policy, scenario), scenario).episodes
        assert episodes.in_band.all()
        assert (episodes.settled_profits <= best + 1e-6).all()


@given(scenarios(), ACTIONS, st.integers(0, 2**40))
def test_the_single_vector_and_sb3_envs_agree(scenario, actions, seed):
    _, (first, _), steps = play(scenario, actions, seed)
    vector, sb3 = BatteryArbitrageVectorEnv(1, scenario), rl.BatteryVecEnv(1, scenario)
    sb3.seed(seed)
    assert_same((vector.reset(seed=seed)[0][0], sb3.reset()[0]), (first, first))
    for action, (seen, reward, ended, _, info) in zip(
        actions[scenario.start_step :], steps, strict=False
    ):
        batch = vector.step(np.array([action]))
        assert_same((batch[0][0], batch[1][0], batch[2][0]), (seen, reward, ended))
        assert_same({name: batch[4][name][0] for name in info}, info)
        observations, rewards, dones, (own,) = sb3.step(np.array([action]))
        assert_same(
            (own.pop("terminal_observation", observations[0]), own),
            (seen, info | {"TimeLimit.truncated": False}),
        )
        assert (rewards[0], dones[0]) == (np.float32(reward), ended)


@pytest.mark.parametrize(
    ("kwargs", "days", "total", "digest"),
    [
        ({}, ["2004-03-06", "2002-07-22", "2001-02-04"], -543.140000, "ec7eccf70c04c04c"),
        (
            {
                "split": "test",
                "initial_soc": [1, 4],
                "efficiency": 0.9,
                "cycle_cost": 2,
                "penalty_per_mwh": 5,
            },
            ["2006-11-10", "2006-04-26", "2005-10-30"],
            -894.652667,
            "fa21cff91aecc066",
        ),
    ],
)
def test_v0_is_pinned(kwargs, days, total, digest):
    """Published results rest on these. If they must change, register a new -vN id."""
    assert pinned(kwargs) == (days, pytest.approx(total, abs=1e-6), digest)


@pytest.mark.parametrize(
    ("name", "kwargs", "total", "digest"),
    [
        (
            "BatteryArbitrage-v1",
            {"battery": "3MW/7MWh", "round_trip": 0.88},
            -25.856347,
            "dea71fc11871f69b",
        ),
        ("BatteryArbitrageContinuous-v1", {"price_lag": 1}, -34.110385, "495db32d0c130d6d"),
    ],
)
def test_v1_is_pinned(name, kwargs, total, digest):
    assert pinned(kwargs, name)[1:] == (pytest.approx(total, abs=1e-6), digest)


def pinned(kwargs, name=ENV_ID):
    env = gymnasium.make(name, prices="synthetic", **kwargs)
    days, observations, rewards = [], [], []
    for episode in range(3):
        observation, info = env.reset(seed=None if episode else 0)
        actions = [(step * step // 3 + episode) % 3 for step in range(24)]
        steps = [env.step([0.7 * (a - 1)] if "Continuous" in name else a) for a in actions]
        days.append(info["day"])
        observations += [observation, *(step[0] for step in steps)]
        rewards += [step[1] for step in steps]
    # Rounded, so that the last bit of asinh on another processor does not count.
    rounded = np.rint(np.r_[np.ravel(observations) * 1e3, np.array(rewards) * 7]).astype("<i8")
    return days, sum(rewards), hashlib.sha256(rounded.tobytes()).hexdigest()[:16]
