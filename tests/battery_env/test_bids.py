"""Bids and longer lags, in every env."""

import math
import pickle

import gymnasium
import numpy as np
import pandas as pd
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import assert_same, on_prices, simulate, wavy_prices
from hypothesis import given
from hypothesis import strategies as st

from battery_env import BatteryArbitrageEnv, BatteryEnvError, Bid, Scenario, load_prices
from battery_env.scenario.bids import Bids
from battery_env.scenario.observation import SOC

BIDS = "BatteryArbitrageBids-v1"
PRICES = st.sampled_from([-40.0, 0.0, 20.0, 35.5, 900.0])
SIDES = PRICES | st.sampled_from([-math.inf, math.inf, 19.99])


@given(st.lists(st.tuples(PRICES, SIDES, SIDES), min_size=2, max_size=12), st.sampled_from([0, 10]))
def test_clearing_matches_a_plain_loop(steps, soc):
    prices, bids = [step[0] for step in steps], [Bid(*step[1:]) for step in steps]
    battery = {"initial_soc": soc, "band": (0, 10), "efficiency": 0.9, "cycle_cost": 3}
    scenario = on_prices([prices], bids=True, **battery)
    meant = [2 if p <= buy else 0 if p >= sell else 1 for p, buy, sell in steps]
    cash, socs, _ = simulate(scenario.settings, soc, prices, meant)

    env, envs = (
        gymnasium.make(BIDS, scenario=scenario),
        gymnasium.make_vec(BIDS, 2, scenario=scenario),
    )
    env.reset(), envs.reset()
    infos = [env.step(bid)[4] for bid in bids]
    assert [info["soc"] for info in infos] == socs[1:]
    assert sum(info["profit"] for info in infos) == pytest.approx(cash)
    for step, (bid, after) in enumerate(zip(bids, socs[1:], strict=True)):
        spelt = [bid, bid] if step % 2 else Bid(np.full(2, bid.buy_below), bid.sell_above)
        assert envs.step(spelt)[4]["soc"].tolist() == [after] * 2


@pytest.mark.parametrize(
    ("action", "price", "soc"),
    [
        ([0, 1], 40, 7),  # a tie with the forecast's mean
        ([0, 1], 40.01, 5),
        ([0.5, 1], 79.99, 7),  # one swing above it
        ([0.5, 1], 80.01, 5),
        ([-1, -0.5], 0.01, 3),
        ([-1, -0.5], -0.01, 5),
        ([1, -1], 1e9, 7),
        ([-1, -1], -1e9, 3),
        ([-7, 7], -1e9, 5),
    ],
)
def test_an_action_stands_for_a_price(action, price, soc):
    scenario = on_prices([[price, 1]], forecast=np.array([[20.0, 60.0]]), band=(0, 10))
    env, envs = (
        gymnasium.make(BIDS, scenario=scenario),
        gymnasium.make_vec(BIDS, 1, scenario=scenario),
    )
    env.reset(), envs.reset()
    assert env.step(np.float32(action))[4]["soc"] == soc
    assert envs.step(np.float32([action]))[4]["soc"] == soc


@pytest.mark.parametrize("kwargs", [{}, {"price_lag": 5, "days": 2, "battery": "1MW/2MWh"}])
def test_the_vector_env_plays_what_single_envs_do(kwargs):
    kwargs = kwargs | {"scenario": on_prices(wavy_prices(9, 6))}
    ours, theirs = (gymnasium.make_vec(BIDS, 3, mode, **kwargs) for mode in (None, "sync"))
    assert_same(ours.reset(seed=1), theirs.reset(seed=1))
    ours.action_space.seed(0)
    for actions in (ours.action_space.sample() for _ in range(40)):
        assert_same(ours.step(actions), theirs.step(actions))


def test_it_passes_both_checkers():
    from stable_baselines3.common import env_checker

    env = gymnasium.make(BIDS, prices="synthetic").unwrapped
    check_env(env)
    env_checker.check_env(env)
    assert pickle.loads(pickle.dumps(env)).scenario.settings.price_lag == 1


@pytest.mark.parametrize("lag", [1, 3, 24])
def test_the_price_on_show_is_that_many_steps_old_and_the_rewards_add_up_as_ever(lag):
    prices = wavy_prices(3)
    scenario = on_prices(prices, forecast=np.full((3, 24), 30), reward="settled", penalty=0)
    totals = []
    for env in (BatteryArbitrageEnv(scenario, price_lag=lag), BatteryArbitrageEnv(scenario)):
        env.reset(options={"day": 2})
        steps = [env.step(2 * (step % 3 > 0)) for step in range(24)]
        totals.append(sum(step[1] for step in steps))
        if env.scenario.settings.price_lag:
            shown = [env.decode(step[0]).price for step in steps]
            assert shown == pytest.approx(prices.ravel()[49 - lag : 73 - lag], rel=1e-5)
    assert totals[0] == pytest.approx(totals[1])


@pytest.mark.slow
@given(st.data(), st.sampled_from([30, 60]), st.sampled_from(["trailing", "regression"]))
def test_no_price_after_the_one_on_show_changes_an_observation(data, minutes, forecast):
    per_day = 1440 // minutes
    start = "2021-02-22" if forecast == "regression" else "2021-03-26"  # the 28th has 23 hours
    times = pd.date_range(start, "2021-03-31", freq=f"{minutes}min", tz="Europe/Berlin")[:-1]
    lag = data.draw(st.sampled_from([1, 2, 3, 7, per_day - 1, per_day]))
    day = data.draw(st.sampled_from(["2021-03-26", "2021-03-28", "2021-03-29", "2021-03-30"]))
    step = data.draw(st.sampled_from([0, 1, 2, per_day // 2, per_day - 1]))
    now = times.get_loc(pd.Timestamp(day, tz="Europe/Berlin")) + step
    prices = np.random.default_rng(0).normal(40, 9, len(times))
    changed = np.where(np.arange(len(times)) > now - lag, prices + 500, prices)
    seen = []
    for each in (prices, changed):
        days = load_prices(pd.Series(each, times), step_minutes=minutes)
        kwargs = {"price_lag": lag, "forecast": forecast, "step_minutes": minutes, "history": True}
        env = gymnasium.make(BIDS, prices=days, split="all", **kwargs).unwrapped
        observations = [env.reset(options={"day": day})[0]]
        observations += [env.step(Bid(35, 45))[0] for _ in range(step)]
        seen.append(np.delete(observations, SOC, axis=1))
    np.testing.assert_array_equal(*seen)


def test_the_trailing_forecast_takes_what_is_not_out_from_the_day_before():
    prices = np.arange(12.0).reshape(3, 4)
    assert on_prices(prices, price_lag=3).forecast[1:].tolist() == [[0, 1, 1, 1], [2, 3, 1.5, 2]]


@given(
    st.sampled_from([-1, -0.5, 0, 0.5, 1]), st.sampled_from([-1, -0.5, 0, 0.5, 1]), st.booleans()
)
def test_a_narrowed_bid_comes_to_what_the_table_makes_of_the_bid(buy, sell, in_money):
    def outcome(bid, price):
        return 2 if price <= bid[0] else 0 if price >= bid[1] else 1

    bid = np.float32([buy, sell])
    bid = Bid(*np.where(abs(bid) == 1, np.copysign(np.inf, bid), bid)) if in_money else bid
    rising = [(a, b, c) for a in range(3) for b in range(a, 3) for c in range(b, 3)]
    for table in np.array([t for t in rising if all(t[a] == a for a in t)])[:, None]:
        narrowed = Bids().overrule(bid, table, (0,))
        for price in np.array([-1 + 1e-12, -0.5, -0.2, 0, 0.3, 0.5, 1 - 1e-12]):
            assert outcome(narrowed, price) == table[0, outcome(bid, price)]


@pytest.mark.parametrize(
    ("action", "words"),
    [
        (Bid(math.nan, 3), "NaN"),
        (np.float32([0, math.nan]), "NaN"),
        (np.zeros(3), "two numbers"),
        (np.zeros((2, 1)), "two numbers"),
        (1, "two numbers"),
        (("a", "b"), "two numbers"),
    ],
)
def test_a_bad_bid_is_refused_and_changes_nothing(action, words):
    scenario = on_prices(wavy_prices(2, 4))
    env, envs = (
        gymnasium.make(BIDS, scenario=scenario),
        gymnasium.make_vec(BIDS, 2, scenario=scenario),
    )
    env.reset(), envs.reset()
    with pytest.raises(BatteryEnvError, match=words):
        env.unwrapped.step(action)
    with pytest.raises(BatteryEnvError, match=words):
        envs.step([action, action])
    assert env.unwrapped.decode(env.step([-1, 1])[0]).step == 1
    assert envs.decode(envs.step([[-1, 1]] * 2)[0]).step.tolist() == [1, 1]


@pytest.mark.parametrize(
    ("kwargs", "words"),
    [
        ({"bids": True, "continuous": True}, "Leave `continuous` out"),
        ({"bids": True, "signed_actions": True}, "Leave `signed_actions` out"),
        ({"price_lag": 25}, "longer than a day, which has 24"),
        ({"price_lag": 5, "prices": np.ones((3, 4))}, "longer than a day, which has 4"),
        ({"price_lag": -1}, "whole number"),
    ],
)
def test_what_cannot_go_together_is_refused(kwargs, words):
    with pytest.raises(BatteryEnvError, match=words):
        Scenario(**{"prices": "synthetic"} | kwargs)
