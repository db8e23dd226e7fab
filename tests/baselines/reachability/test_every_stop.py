"""Backtests that share their plays give what each gives alone, under every rule of the game."""

import numpy as np
import pandas as pd
import pytest
from helpers import on_prices, wavy_prices

from baselines.reachability.backtests import replay
from baselines.reachability.budgets import with_budget_left
from baselines.reachability.every_stop import replay_every_stop
from baselines.scoring.player import Player
from battery_env import CHARGE, DISCHARGE, Scenario
from policies import MPC, KSearch, Random, Shield, as_policy
from policies.adapters.wrapping import SeesBudget

PROMISE = {"band": (5, 9), "band_at": "03:00", "carry_over": True, "epsilon": 0.2}
CALLED = np.arange(0, 30, 2).astype("datetime64[D]").astype(str).tolist()


def days(**more):
    return on_prices(wavy_prices(30, 6), **PROMISE | more)


def search(scenario):
    return KSearch(scenario, 2, 2, bounds=(15, 60))


def assert_as_alone(policy, scenario, rule="steer"):
    shared = list(replay_every_stop(policy, scenario, rule, 3))
    assert len(shared) == scenario.steps - scenario.start_step + 1
    for stopped, played in shared:
        alone = replay(stopped, scenario, 3)
        np.testing.assert_array_equal(played.levels, alone.levels)
        np.testing.assert_array_equal(played.settled_profits, alone.settled_profits)
    assert len({played.levels.tobytes() for _, played in shared}) > 1


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["hold", "steer"])
@pytest.mark.parametrize("budget", [False, True])
@pytest.mark.parametrize(
    "more",
    [
        {},
        {"called": CALLED, "initial_soc": [3, 7]},
        {"called": CALLED, "band": ("0%", "100%")},
        {"bids": True, "start_step": 1},
        {"band_at": "00:00-02:00", "price_lag": 1},
        {"battery": "3MW/10MWh", "round_trip": 0.81, "continuous": True},
    ],
)
def test_every_rule_of_the_game(rule, budget, more):
    scenario = days(budget=budget, **more)
    assert_as_alone(search(scenario), scenario, rule)


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        lambda on: MPC(on, budget=True),
        lambda on: SeesBudget(MPC(on, budget=True), on.replace(season=10)),
        lambda on: Shield(search(on), on),
        lambda on: MPC(on, max_cycles=0.3),
        Random,
        lambda on: as_policy(lambda seen: CHARGE if seen[4] < 0 else DISCHARGE, on),
    ],
)
def test_every_kind_of_policy(make):
    scenario = days(budget=True)
    assert_as_alone(make(scenario), scenario, "hold")


def test_a_fixed_budget_and_days_that_fit_neither_the_tables_nor_the_memory(monkeypatch):
    monkeypatch.setattr("baselines.scoring.player._STEPS_LAID_OUT", 0)
    monkeypatch.setattr("baselines.reachability.every_stop._MAX_STEPS", 200)
    assert_as_alone(*with_budget_left(search(days()), days(), 0, 9))


@pytest.mark.parametrize("band_at", ["02:00", "04:00"])  # the short day has no step at 02:00
def test_a_day_whose_clock_changes(band_at):
    hours = pd.date_range("2021-03-12", "2021-03-16", freq="h", tz="America/New_York")[:-1]
    prices = pd.Series(wavy_prices(4).ravel()[: len(hours)], hours)
    scenario = Scenario(prices=prices, **PROMISE | {"split": "all", "band_at": band_at})
    scenario = scenario.replace(initial_soc=1)
    assert_as_alone(KSearch(scenario, 0, 4, bounds=(1, 2)), scenario)


def test_the_policy_plays_a_day_only_once_from_each_soc(monkeypatch):
    asked, one_day = [], Player.one_day

    def counted(player, days, levels, *more):
        asked.extend(zip(days, levels, strict=True))
        return one_day(player, days, levels, *more)

    monkeypatch.setattr(Player, "one_day", counted)
    list(replay_every_stop(search(days()), days(), "steer", 0))
    assert len(asked) == len(set(asked)) > 30
