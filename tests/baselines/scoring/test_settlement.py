"""Settled profit and carry-over: reference values, brute force, and attempts to game them."""

import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import cli_json, on_prices, run_cli, scenarios, settled, simulate, wavy_prices
from hypothesis import given, settings
from hypothesis import strategies as st
from short_prices import write_first_days

from baselines import difference, evaluate, evaluate_oracle, make_policy, rank
from baselines.scoring.oracle import oracle
from battery_env import DISCHARGE, BatteryArbitrageEnv, BatteryEnvError, Scenario
from policies import MPC, Idle, KSearch, Random, Schedule, Shield


@pytest.mark.parametrize(
    ("market", "band", "separate", "carried"),
    [
        # The first figure was computed apart from this project, and the others pin its results.
        ("pjm", (5, 7), 173.5219, 173.5199),
        ("pjm", (0, 10), 178.2884, 184.6723),
        ("western_hub", (5, 7), 463.6066, 463.2309),
        ("western_hub", (0, 10), 471.5798, 486.8120),
    ],
)
def test_the_oracles_reference_values(request, market, band, separate, carried):
    test = request.getfixturevalue(market).replace(split="test", band=band)
    found = [evaluate_oracle(test, carry_over=each) for each in (False, True)]
    assert [each.settled_profit for each in found] == pytest.approx([separate, carried], abs=5e-5)
    assert [(each.settled_share, each.oracle_share) for each in found] == [(1, 1)] * 2
    if (market, band) == ("pjm", (0, 10)):
        assert found[0].profit == pytest.approx(265.65, abs=5e-3)


def test_ksearchs_reference_values(pjm):
    test = pjm.replace(split="test")
    policy = KSearch(test, 3, 3, bounds=(22, 70))
    assert evaluate(policy, test).profit == pytest.approx(-13.2045, abs=5e-5)
    assert evaluate(policy, test).settled_profit == pytest.approx(46.7960, abs=5e-5)
    carried = evaluate(policy, test, carry_over=True)
    assert carried.settled_profit == pytest.approx(21.3528, abs=5e-5)
    assert carried.in_band == 12 / 438


class Scripted:
    """Plays given actions in turn, as a cheat who had seen the prices would."""

    def __init__(self, actions):
        self.actions = iter(actions)

    def predict(self, observation, **others):
        return np.array([next(self.actions)]), None


@pytest.mark.slow
@given(scenarios(most_steps=5), st.sampled_from([0, 0.34, 0.5, 0.9]), st.booleans(), st.data())
def test_nothing_that_keeps_epsilon_settles_above_oracle_epsilon(scenario, epsilon, carry, data):
    scenario = scenario.replace(epsilon=epsilon)
    best = evaluate_oracle(scenario, may_miss=True, carry_over=carry)
    assert 1 - best.in_band <= epsilon + 1e-9
    plans = np.array(
        [oracle(scenario, share, cash=cash).actions for share in (0, 1) for cash in (0, 1)]
    )
    days = np.arange(len(scenario.days))
    mixed = plans[[data.draw(st.integers(0, 3)) for _ in days], days]
    for policy in (Scripted(mixed.ravel()), Random(scenario), Shield(Random(scenario), scenario)):
        result = evaluate(policy, scenario, carry_over=carry)
        if 1 - result.in_band <= epsilon + 1e-9:
            assert result.settled_profit <= best.settled_profit + 1e-6


@settings(max_examples=40)
@given(scenarios(most_steps=2), st.integers(0, 2))
def test_the_oracle_with_carry_over_equals_brute_force(scenario, misses):
    prices, own = scenario.days.prices, scenario.settings
    one_day = list(itertools.product(range(3), repeat=scenario.steps - scenario.start_step))
    best, misses = -np.inf, min(misses, len(prices))
    for path in itertools.product(one_day, repeat=len(prices)):
        total, soc, missed = 0.0, own.initial_soc, 0
        for day, actions in zip(prices, path, strict=True):
            cash, socs, distances = simulate(own, soc, day, actions)
            total, soc, missed = total + cash, socs[-1], missed + bool(distances)
        if missed <= misses:
            best = max(best, total + settled(own, soc - own.initial_soc, prices[-1, -1]))
    found = oracle(scenario.replace(carry_over=True), misses / len(prices))
    assert found.settled_profits.sum() == pytest.approx(best, abs=1e-6)
    assert (~found.in_band).sum() <= misses


def test_dumping_within_epsilon_no_longer_ranks_above_the_oracle(synthetic):
    test = synthetic.replace(split="test")
    actions = oracle(test).actions
    actions[::20, -6:] = DISCHARGE
    cheat, honest = evaluate(Scripted(actions.ravel()), test, name="cheat"), evaluate_oracle(test)
    assert (cheat.verdict, cheat.profit > honest.profit) == ("met", True)
    best = evaluate_oracle(test, may_miss=True)
    assert rank([cheat, best])[0] is best
    assert cheat.settled_share < 1.005 < cheat.oracle_share


@pytest.mark.parametrize("make", [KSearch, Schedule, MPC, lambda s: KSearch(s, 1, 1, spread=0.6)])
def test_carry_over_is_a_plain_loop_with_one_settlement(make):
    scenario = on_prices(wavy_prices(40, steps=8), band=(1, 9), efficiency=0.9, max_soc=40)
    env, policy, soc, cash = BatteryArbitrageEnv(scenario), make(scenario), 5, 0
    for day in range(40):
        seen, done = env.reset(options={"day": day, "initial_soc": soc})[0], False
        while not done:
            seen, _, done, _, info = env.step(policy.predict(seen)[0])
            soc, cash = info["soc"], cash + info["profit"]
    result = evaluate(policy, scenario, carry_over=True)
    assert 40 * result.profit == pytest.approx(cash)
    assert 40 * result.settled_profit == pytest.approx(
        cash + settled(scenario.settings, soc - 5, info["price"])
    )


def test_a_policy_that_never_forgets_still_starts_each_day_where_it_ended():
    scenario = on_prices(wavy_prices(200, steps=2), max_soc=400)
    socs = evaluate(Random(scenario), scenario, carry_over=True).episodes.socs
    np.testing.assert_array_equal(socs[1:, 0], socs[:-1, -1])
    with pytest.raises(BatteryEnvError, match="`shuffle_seed`"):
        evaluate(Idle(scenario), scenario.replace(shuffle_seed=0), carry_over=True)


def test_tuning_does_not_count_an_emptied_battery_as_profit():
    scenario = on_prices(np.tile([45.0, 45, 60], (20, 1)), band=(0, 10))
    result = evaluate(make_policy("ksearch", scenario, bounds=(19, 70), k_charge=0), scenario)
    greedy = evaluate(KSearch(scenario, 0, 16, bounds=(19, 70)), scenario)
    assert result.profit < greedy.profit
    assert result.settled_profit > greedy.settled_profit


def test_a_paired_difference_shows_what_the_two_intervals_hide(synthetic):
    test = synthetic.replace(split="test")
    best, plain = evaluate_oracle(test), evaluate(Schedule(test), test)
    assert best.settled_interval[0] < plain.settled_profit
    gap = difference(best, plain)
    assert gap.mean == pytest.approx(best.settled_profit - plain.settled_profit)
    assert 0 < gap.interval[0] < gap.mean < gap.interval[1]
    with pytest.raises(BatteryEnvError, match="different days"):
        difference(best, evaluate_oracle(synthetic))


def test_split_dates_take_the_place_of_the_shares(synthetic):
    cut = synthetic.replace(split_dates=("2002-01-01", "2006-12-01"))
    assert [cut.size_of(name) for name in ("train", "calibration", "test")] == [365, 1795, 31]
    assert cut.replace(split="test").forecast[0] == pytest.approx(
        cut.all_days.prices[-38:-31].mean(0)
    )
    for dates, message in [
        (("2003-01-01", "2002-01-01"), "a later first test date"),
        (("soon", "later"), "a later first test date"),
        (("1990-01-01", "2002-01-01"), "no day in the train split"),
    ]:
        with pytest.raises(BatteryEnvError, match=message):
            synthetic.replace(split_dates=dates)
    with pytest.raises(BatteryEnvError, match="not both"):
        Scenario(prices="synthetic", split_dates=("2002-01-01", "2003-01-01"), shuffle_seed=0)


def test_the_trades_add_up_to_the_backtest_across_a_clock_change(in_tmp):
    times = pd.date_range("2024-10-25", periods=121, freq="h", tz="Europe/Berlin")
    source = pd.DataFrame({"time": times, "price": wavy_prices(6).ravel()[:121].round(2)})
    source.to_csv("mine.csv", index=False)
    flags = ["--prices", "mine.csv", "--split", "all", "--efficiency", 0.9, "--carry-over"]
    result = cli_json("evaluate", "random", *flags, "--trades", "trades.csv")
    trades = pd.read_csv("trades.csv")
    assert len(trades) == 24 * result["days"]
    assert trades["cash"].sum() == pytest.approx(result["profit"] * result["days"])
    stored = (trades["bought_mwh"] * 0.9 - trades["sold_mwh"] / 0.9).cumsum()
    assert trades["soc_mwh"].to_numpy() == pytest.approx(5 + stored)
    by_time = source.set_index("time")["price"]
    assert trades["price"].tolist() == by_time[pd.to_datetime(trades["time"], utc=True)].tolist()


@pytest.mark.slow
@pytest.mark.usefixtures("rough_fits", "coarse_sdp")
def test_benchmark_and_frontier_carry_over(in_tmp):
    flags = [*write_first_days(151), "--split-dates", "2001-03-01", "2001-04-01", "--carry-over"]
    chosen = ["--policies", "idle,schedule", "--reference", "idle"]
    result = cli_json("benchmark", *chosen, *flags)
    rows = {row["name"]: row for row in result["policies"]}
    assert (result["days"], rows["idle"]["carry_over"]) == (61, True)
    assert (in_tmp / "cumulative.png").exists()
    gap = result["differences"]["schedule"]["mean"]
    assert gap == pytest.approx(rows["schedule"]["settled_profit"])
    assert "--reference must be" in run_cli("benchmark", "--reference", "x", *flags, code=2).stderr
    points = cli_json("frontier", "--epsilons", "0", *flags)["points"]
    assert points[0]["settled_profit"] == rows["oracle"]["settled_profit"]
    assert (in_tmp / "results/frontier/cumulative.png").exists()
