"""On a battery with losses, wear or a fee, only what a trade could earn is paid."""

import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import cli_json, on_prices, run_cli, settled, simulate, wavy_prices
from hypothesis import given, settings
from hypothesis import strategies as st

from baselines import evaluate, evaluate_oracle, make_policy
from baselines.reachability import reach, stopping_time
from baselines.scoring.oracle import oracle
from battery_env import CHARGE, DISCHARGE, IDLE, BatteryArbitrageEnv
from policies import KSearch, Random, StopAt

HALVES = [[50.0] * 12 + [200.0] * 12] * 3
EVENING = [[50.0] * 17 + [150.0] * 4 + [50.0] * 3] * 3
FREE = {"band": ("0%", "100%")}


@pytest.mark.parametrize("carry_over", [False, True])
@pytest.mark.parametrize(
    ("prices", "kwargs"),
    [
        (HALVES, {"battery": "1MW/10MWh", "cycle_cost": 1000}),
        (EVENING, {"battery": "1MW/2MWh", "import_fee": 150}),
    ],
)
def test_the_oracle_earns_nothing_where_no_round_trip_pays(prices, kwargs, carry_over):
    result = evaluate_oracle(on_prices(prices, **kwargs, **FREE), carry_over=carry_over)
    assert result.settled_profit == pytest.approx(0, abs=1e-9)


@settings(max_examples=40)
@given(st.data(), st.sampled_from([1, 0.81]), st.sampled_from([0, 0.4, 1]), st.booleans())
def test_no_policy_settles_above_zero_where_no_round_trip_pays(data, trip, fee_share, carry_over):
    day = st.lists(st.floats(1, 300), min_size=5, max_size=5)
    prices = np.array(data.draw(st.lists(day, min_size=2, max_size=3)))
    gain = max(trip * prices.max() - prices.min(), 0)  # of the best round trip, per MWh bought
    scenario = on_prices(
        prices,
        battery="1MW/3MWh",
        round_trip=trip,
        import_fee=fee_share * gain,
        cycle_cost=(1 - fee_share) * gain / trip,
        initial_soc=["20%", "70%"],
        **FREE,
    )
    results = [evaluate_oracle(scenario, carry_over=carry_over)]
    for policy in (Random(scenario), lambda seen: CHARGE, lambda seen: DISCHARGE):
        results.append(evaluate(policy, scenario, carry_over=carry_over))
    assert max(each.settled_profit for each in results) <= 1e-9
    env = BatteryArbitrageEnv(scenario, reward="settled")
    env.reset(seed=0)
    assert sum(env.step(data.draw(st.integers(0, 2)))[1] for _ in range(5)) <= 1e-9


@pytest.mark.parametrize("days", [1, 2])
def test_the_oracle_settles_each_run_against_its_own_first_soc(days):
    kwargs = {"efficiency": 0.9, "cycle_cost": 2, "import_fee": 3, "band": (0, 10)}
    scenario = on_prices(wavy_prices(8, steps=3), initial_soc=[1, 5, 9], days=days, **kwargs)
    found, own = oracle(scenario), scenario.settings
    assert len(set(found.opening_socs)) > 1
    for first in range(0, 8, days):
        prices, soc = scenario.days.prices[first : first + days].ravel(), found.socs[first, 0]
        paths = itertools.product(range(3), repeat=len(prices))
        ends = (simulate(own, soc, prices, path) for path in paths)
        best = max(cash + settled(own, socs[-1] - soc, prices[-1]) for cash, socs, _ in ends)
        assert found.settled_profits[first : first + days].sum() == pytest.approx(best)


@pytest.mark.parametrize("cost", ["cycle_cost", "import_fee"])
@pytest.mark.parametrize("name", ["schedule", "mpc", "sdp", "value"])
@pytest.mark.usefixtures("rough_fits")
def test_a_planner_makes_no_trade_that_the_settlement_takes_back(name, cost):
    prices = wavy_prices(30, steps=6)
    prices[:, -1] = 90 if cost == "cycle_cost" else 5  # the bare last price would tempt it
    scenario = on_prices(prices, split="test", band=(0, 10), **{cost: 100})
    result = evaluate(make_policy(name, scenario), scenario)
    assert result.settled_profit == pytest.approx(0, abs=1e-6)


def test_the_reachability_studies_settle_as_the_scores_do():
    kwargs = {"efficiency": 0.9, "cycle_cost": 1, "import_fee": 2, "initial_soc": [3, 7]}
    scenario = on_prices(wavy_prices(30, steps=8), **kwargs)
    policy = KSearch(scenario, 2, 2, bounds=(15, 60))
    played, outlook = evaluate(policy, scenario).settled_profit, reach(policy, scenario)
    assert outlook.settled_profit == pytest.approx(played)
    stopped = evaluate(StopAt(policy, scenario, 4), scenario).settled_profit
    assert stopping_time(outlook).cost[4] == pytest.approx(played - stopped)

    # One day is its own model, so the exact chain must give the mean over both starts.
    day = scenario.part(np.array([0]))
    exact = reach(policy, day, "independent")
    starts = [day.part(np.array([0]), level) for level in day.initial_levels]
    assert exact.method == "exact"
    assert exact.settled_profit == pytest.approx(
        np.mean([evaluate(policy, each).settled_profit for each in starts])
    )
    assert stopping_time(exact).cost == pytest.approx(
        np.mean([stopping_time(reach(policy, each)).cost for each in starts], axis=0)
    )


def test_over_several_days_the_rewards_settle_daily_and_the_evaluator_once():
    scenario = on_prices([[10, 10], [50, 50]], days=2, band=(0, 10), forecast=[[40, 40]] * 2)
    env, actions = BatteryArbitrageEnv(scenario, reward="settled"), [CHARGE, IDLE, IDLE, IDLE]
    env.reset()
    assert sum(env.step(action)[1] for action in actions) == 0
    script = iter(actions)
    assert 2 * evaluate(lambda seen: next(script), scenario).settled_profit == 2 * (50 - 10)


def test_the_cash_on_show_is_that_of_the_trades(in_tmp):
    times = pd.date_range("2030-01-01", periods=72, freq="h")
    pd.DataFrame({"time": times, "price": np.ravel(EVENING)}).to_csv("mine.csv", index=False)
    call = ["evaluate", "oracle", "--prices", "mine.csv", "--split", "all", "--trades", "t.csv"]
    call += ["--battery", "1MW/10MWh", "--band", "0%", "100%"]
    shown, result = run_cli(*call).stdout, cli_json(*call)
    assert [result["profit"], result["cash"], result["cycles"]] == pytest.approx([650, 600, 0.4])
    assert pd.read_csv("t.csv")["cash"].sum() == 3 * 600
    assert "600.00" in shown
    assert "650" not in shown


def test_cycles_count_what_leaves_the_store_over_the_usable_capacity():
    kwargs = {"min_soc": "10%", "max_soc": "90%", "initial_soc": "90%", "round_trip": 0.81}
    scenario = on_prices(HALVES, battery="1MW/10MWh", **kwargs, **FREE)
    assert evaluate(lambda seen: DISCHARGE, scenario).cycles == pytest.approx(1)


def test_value_does_not_sell_into_a_spike_that_is_under_the_fee_of_buying_back():
    prices = 30 + np.random.default_rng(0).normal(0, 0.5, (60, 6))
    prices[50::3, 2] = 90
    scenario = on_prices(prices, split="test", band=(0, 10), import_fee=400)
    assert evaluate(make_policy("value", scenario), scenario).settled_profit == 0
