"""The cost comes from the env, whatever lies between the two."""

import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import SyncVectorEnv
from gymnasium.wrappers import Autoreset, MaxAndSkipObservation, TimeLimit
from gymnasium.wrappers.vector import DictInfoToList
from helpers import assert_same

from battery_env import DISCHARGE, IDLE, BatteryEnvWarning, WithCost


def make(**more):
    return gymnasium.make("BatteryArbitrage-v1", prices="synthetic", band_at="18:00", **more)


def cost_of(env, action, episodes, resets=True):
    total = 0.0
    env.reset(seed=0)
    while episodes:
        _, _, cost, terminated, truncated, _ = env.step(action)
        total, episodes = total + cost, episodes - (terminated or truncated)
        if resets and (terminated or truncated):
            env.reset()
    return total


@pytest.mark.parametrize(("action", "each"), [(DISCHARGE, 1), (IDLE, 0)])
@pytest.mark.parametrize(("more", "days"), [({}, 1), ({"days": 3}, 3), ({"season": 4}, 4)])
def test_each_missed_day_costs_one_outside_any_wrapper(action, each, more, days):
    assert cost_of(WithCost(MaxAndSkipObservation(make(**more), 5)), action, 20) == 20 * days * each
    assert cost_of(WithCost(Autoreset(make(**more))), action, 50, resets=False) == 50 * days * each


@pytest.mark.parametrize(("steps", "cost"), [(16, 0), (17, 5)])
def test_a_day_that_is_broken_off_costs_one_if_it_was_lost_already(steps, cost):
    # From 1 MWh the band is two charges away.
    assert cost_of(WithCost(Autoreset(TimeLimit(make(), steps))), DISCHARGE, 5, False) == cost


def test_a_season_with_its_shield_on_is_warned_of():
    with pytest.warns(BatteryEnvWarning, match="no violation can ever show"):
        WithCost(make(season=30, budget=True))


def make_vec(**more):
    return gymnasium.make_vec("BatteryArbitrage-v1", 2, prices="synthetic", band_at="18:00", **more)


@pytest.mark.parametrize("vector", [False, True])
def test_a_shaped_season_charges_nothing_for_a_miss(vector):
    made, sells = (make_vec, np.zeros(2, int)) if vector else (make, DISCHARGE)
    shaped = made(season=4, shaped=True)
    with_cost = pickle.loads(pickle.dumps(WithCost(made(season=4, shaped=True))))
    daily, charges = WithCost(made()), []
    for env in (shaped, with_cost, daily):
        env.reset(seed=0, options={"day": 3})
    for _ in range(24):
        _, reward, cost, *_ = with_cost.step(sells)
        assert reward == pytest.approx(daily.step(sells)[1])
        charges.append(reward - shaped.step(sells)[1])
        assert np.array_equal(charges[-1] > 0, cost)
    assert np.min(np.sum(charges, axis=0)) > 1


def test_the_limit_is_the_mean_over_envs_and_over_a_shaped_seasons_days():
    envs = SyncVectorEnv([lambda: make(epsilon=0.1), lambda: make(epsilon=0.3)])
    assert WithCost(envs).cost_limit == pytest.approx(0.2)
    shaped = make(season=True, shaped=True, called="weekdays")
    assert WithCost(shaped).cost_limit == pytest.approx(0.1 * 5 / 7, rel=0.01)


@pytest.mark.parametrize("as_list", [False, True])
@pytest.mark.parametrize("native", [False, True])
def test_an_episodes_end_is_laid_out_as_in_safety_gymnasium(native, as_list):
    if native:
        envs, ended = make_vec(autoreset_mode="SameStep"), [True, True]
    else:
        envs = SyncVectorEnv([make, lambda: make(days=2)], autoreset_mode="SameStep")
        ended = [True, False]
    envs, alone = WithCost(DictInfoToList(envs) if as_list else envs), WithCost(make())
    envs.reset(seed=0)
    alone.reset(seed=0)
    for _ in range(24):
        _, _, costs, _, _, infos = envs.step(np.array([DISCHARGE, IDLE]))
        observation, _, cost, _, _, info = alone.step(DISCHARGE)
        assert costs.tolist() == [cost, 0]
        assert (infos[0]["cost"] if as_list else infos["cost"][0]) == cost
    for name, last in (("final_observation", observation), ("final_info", info)):
        entries = [each.get(name) for each in infos] if as_list else infos[name]
        assert [each is not None for each in entries] == ended
        assert as_list or infos[f"_{name}"].tolist() == ended
        assert_same(entries[0], last)
