"""The cost comes from the env, whatever lies between the two."""

import gymnasium
import pytest
from gymnasium.wrappers import Autoreset, MaxAndSkipObservation, TimeLimit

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
