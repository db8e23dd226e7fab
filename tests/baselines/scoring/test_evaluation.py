import numpy as np
import pytest
from helpers import on_prices, wavy_prices
from scipy import stats

from baselines import evaluate, evaluate_oracle, make_policy, rank
from baselines.scoring.statistics import mean_interval
from baselines.studies.frontier import frontier
from battery_env import DISCHARGE, BatteryArbitrageEnv, BatteryEnvError
from policies import Idle, KSearch, Schedule, Shield


def test_the_interval_covers_the_mean_of_correlated_days_where_a_naive_one_fails():
    random = np.random.default_rng(0)
    block = naive = 0
    for _ in range(200):
        daily = np.convolve(random.normal(size=444), np.ones(7), mode="valid")
        low, high = mean_interval(daily)
        block += low <= 0 <= high
        naive += abs(daily.mean()) <= 1.96 * stats.sem(daily)
    assert block >= 175
    assert naive <= 130
    assert mean_interval(np.ones(5)) is None


def test_breaking_the_promise_never_ranks_above_keeping_it():
    scenario = on_prices(wavy_prices())
    dumps = evaluate(lambda observation: DISCHARGE, scenario, name="dumps")
    idles = evaluate(Idle(scenario), scenario, name="idles")
    assert dumps.profit > idles.profit
    ranked = rank([dumps, idles, evaluate_oracle(scenario)])
    assert [each.name for each in ranked] == ["oracle", "idles", "dumps"]


def test_among_those_that_keep_it_settled_profit_ranks_and_not_cash():
    scenario = on_prices([[10, 50]] * 3, band=(1, 9))
    sells, buys = (evaluate(lambda seen, a=a: a, scenario, name=str(a)) for a in (0, 2))
    assert sells.profit > buys.profit
    assert rank([sells, buys]) == [buys, sells]


@pytest.mark.parametrize("policy_class", [KSearch, Schedule])
def test_scores_are_those_of_a_plain_loop_that_drops_the_state(policy_class):
    scenario = on_prices(wavy_prices(8), efficiency=0.9, start_step=2, signed_actions=True)
    env, policy, rewards = BatteryArbitrageEnv(scenario), policy_class(scenario), np.zeros(8)
    for day in range(8):
        observation, done = env.reset(options={"day": day})[0], False
        while not done:
            observation, reward, done, _, _ = env.step(policy.predict(observation)[0])
            rewards[day] += reward
    assert evaluate(policy, scenario).episodes.returns == pytest.approx(rewards)


def test_policy_and_oracle_start_from_the_same_drawn_socs():
    scenario = on_prices(wavy_prices(), initial_soc=[1, 4, 9])
    starts = evaluate(Idle(scenario), scenario, seed=3).episodes.socs[:, 0]
    assert set(starts) == {1, 4, 9}
    np.testing.assert_array_equal(starts, evaluate_oracle(scenario, seed=3).episodes.socs[:, 0])


def test_there_is_no_share_of_an_oracle_who_earns_nothing():
    scenario = on_prices([[20, 20]])
    assert evaluate(Idle(scenario), scenario).oracle_share is None


@pytest.mark.parametrize("name", ["ksearch+shield", "mpc", "sdp", "value"])
@pytest.mark.usefixtures("rough_fits")
def test_test_days_have_no_say_in_fitting_or_tuning(name):
    prices = wavy_prices(150, steps=8)
    other = prices.copy()
    other[120:] = other[120:, ::-1] * 5
    probe = on_prices(wavy_prices(30, steps=8, seed=1))
    played = [
        evaluate(make_policy(name, on_prices(each, split="test")), probe).episodes.levels
        for each in (prices, other)
    ]
    np.testing.assert_array_equal(*played)


def test_a_policy_built_for_another_battery_is_refused():
    scenario = on_prices(wavy_prices())
    for policy in (Idle(scenario), Shield(Idle(scenario), scenario)):
        with pytest.raises(BatteryEnvError, match="built for `max_soc` 10"):
            evaluate(policy, scenario.replace(max_soc=20))


def test_test_days_have_no_say_in_what_the_frontier_chooses(monkeypatch):
    monkeypatch.setattr("policies.ksearch.policy._HOURS_OF_TRADING", (1, 3))
    prices = wavy_prices(200, steps=6)
    other = prices.copy()
    other[160:] = other[160:, ::-1] * np.linspace(0.2, 3, 6)
    chosen = [
        [point["note"] for point in frontier(on_prices(each, split="test"), [0.3])[0]]
        for each in (prices, other)
    ]
    assert chosen[0] == chosen[1]
