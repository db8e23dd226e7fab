import itertools

import numpy as np
import pytest
from helpers import on_prices, wavy_prices
from scipy import stats

from baselines.reachability import pre_policy, reach, soc_distribution, stopping_time
from baselines.reachability.price_models import BinChain
from battery_env import CHARGE, DISCHARGE, IDLE, BatteryEnvError, BatteryEnvWarning
from policies import KSearch, KSearchMixture, Shield, StopAt, decoded
from policies.ksearch import buy_thresholds

FEW_DAYS = np.array([[24, 61, 33, 45, 28], [47, 26, 66, 31, 52], [36, 41, 23, 69, 39.0]])


def assert_same_outlook(actual, expected):
    for name in (
        "distribution",
        "action_probabilities",
        "q",
        "profit",
        "settled_profit",
        "in_band",
    ):
        np.testing.assert_allclose(getattr(actual, name), getattr(expected, name), atol=1e-9)
    for rule, name in itertools.product(("hold", "steer"), ("q", "cost")):
        one, other = (getattr(stopping_time(each, rule), name) for each in (actual, expected))
        np.testing.assert_allclose(one, other, atol=1e-9)


@pytest.mark.parametrize(
    ("soc", "independent", "replayed", "latest"),
    [(1, 0.000504, 328, 22), (5, 0.937407, 523, 23), (9, 0.234518, 443, 23)],
)
def test_reference_values(pjm, soc, independent, replayed, latest):
    scenario = pjm.replace(initial_soc=soc)
    policy = KSearch(scenario, 3, 3, bounds=(22, 70))
    assert reach(policy, scenario, "independent").in_band == pytest.approx(independent, abs=5e-7)
    replay = reach(policy, scenario)
    assert replay.in_band == pytest.approx(replayed / 1313)
    exact = stats.binomtest(replayed, 1313).proportion_ci()
    # Real days miss in streaks, so the interval is wider than that of independent ones.
    assert replay.interval[0] < exact.low < exact.high < replay.interval[1]
    assert stopping_time(replay, "steer").latest == latest


def test_the_chain_is_close_to_replay_where_independence_is_not(pjm):
    errors = []
    for soc, band in itertools.product((1, 3, 5, 7, 9), ((5, 7), (3, 8))):
        scenario = pjm.replace(initial_soc=soc, band=band)
        policy = KSearch(scenario, 3, 3, bounds=(22, 70))
        found = [reach(policy, scenario, m).in_band for m in ("replay", "markov", "independent")]
        errors.append(np.abs(np.subtract(found[1:], found[0])))
    markov, independent = np.mean(errors, axis=0)
    assert markov <= 0.04
    assert independent == pytest.approx(0.315, abs=0.001)


@pytest.mark.parametrize("wrap", [lambda policy, _: policy, Shield, lambda *on: StopAt(*on, 2)])
@pytest.mark.parametrize("variant", ["static", "timed", "feasible"])
@pytest.mark.parametrize(
    ("settings", "options"),
    [
        ({}, {"bounds": (22, 70)}),
        ({"initial_soc": 9, "efficiency": 0.9, "cycle_cost": 2}, {"bounds": "training"}),
        ({"battery": "3MW/7MWh", "round_trip": 0.8, "import_fee": 1}, {"bounds": (22, 70)}),
        ({"continuous": True, "battery": "4MW/6MWh"}, {"bounds": (22, 70)}),
        ({"target_steps": [3, 5], "start_step": 1}, {"bounds": "training", "reduce_k": True}),
    ],
)
def test_the_exact_estimate_equals_playing_all_price_paths(variant, wrap, settings, options):
    scenario = on_prices(np.tile(FEW_DAYS, (5, 1)), **settings)
    policy = wrap(KSearch(scenario, 2, 3, variant=variant, **options), scenario)
    exact = reach(policy, scenario, "independent")
    every_path = on_prices(list(itertools.product(*FEW_DAYS.T)), **settings)
    assert exact.method == "exact"
    assert exact.distribution.sum(axis=1) == pytest.approx(1)
    assert_same_outlook(exact, reach(policy, every_path))


@pytest.mark.parametrize("variant", ["static", "timed", "feasible"])
def test_a_chain_with_a_bin_for_each_day_is_replay(variant):
    scenario = on_prices(wavy_prices(30, steps=10))
    policy = KSearch(scenario, 2, 2, variant=variant, bounds="training")
    assert_same_outlook(reach(policy, scenario, "markov", bins=30), reach(policy, scenario))


@pytest.mark.parametrize("model", ["independent", "markov"])
def test_too_many_states_are_sampled_to_the_same_answer(synthetic, monkeypatch, model):
    policy = KSearchMixture(synthetic, [(2, 3), (3, 2)], variant="timed")
    exact = reach(policy, synthetic, model)
    monkeypatch.setattr("baselines.reachability.redistribution.MAX_STATES", 10)
    sampled = reach(policy, synthetic, model)
    assert (exact.method, exact.standard_error, sampled.method) == ("exact", None, "sampled")
    assert abs(sampled.in_band - exact.in_band) < 4 * sampled.standard_error
    assert abs(sampled.profit - exact.profit) < 4 * sampled.profit_error


def test_a_function_is_sampled_to_the_papers_plain_form():
    scenario = on_prices(wavy_prices(200, steps=8))
    rule = decoded(
        lambda seen: CHARGE if seen.price < 30 else DISCHARGE if seen.price > 45 else IDLE
    )
    prices = scenario.days.prices
    chances = np.stack([prices > 45, (prices >= 30) & (prices <= 45), prices < 30], 2).mean(axis=0)
    socs, mass = soc_distribution(chances, 5, 2, (0, 10))
    sampled = reach(rule, scenario, "independent")
    np.testing.assert_allclose(sampled.distribution, mass[:, (socs > 0) & (socs < 10)], atol=0.02)


def test_without_pruning_the_plain_form_is_a_binomial():
    socs, mass = soc_distribution([[0, 0.7, 0.3]] * 6, 40, 5)
    assert mass[-1, socs >= 40] == pytest.approx(stats.binom.pmf(range(7), 6, 0.3))


def test_a_fitted_distribution_gives_its_own_probability():
    scenario = on_prices(np.random.default_rng(0).normal(40, 8, (50, 1)))
    policy, prices = KSearch(scenario, 1, 0, bounds=(22, 70)), scenario.days.prices
    outlook = reach(policy, scenario, "independent", distribution="norm")
    expected = stats.norm.cdf(buy_thresholds(22, 70, 1)[0], prices.mean(), prices.std())
    assert outlook.action_probabilities[0, CHARGE] == pytest.approx(expected, abs=1e-3)


def test_the_chain_keeps_each_hours_distribution():
    prices = wavy_prices(101)
    chain = BinChain(prices, 14)
    assert chain.weights @ chain.transition(3) == pytest.approx(chain.weights)
    below = chain.below(7, np.array([40.0]))[0] @ chain.weights
    assert below == pytest.approx([(prices[:, 7] <= 40).mean()])


@pytest.mark.parametrize("rule", ["hold", "steer"])
def test_stopping_predicts_what_the_wrapper_does(rule):
    scenario = on_prices(wavy_prices(60, steps=8), start_step=1, target_steps=[5, 8])
    policy = KSearch(scenario)
    outlook = reach(policy, scenario)
    stop = stopping_time(outlook, rule)
    stopped = [reach(StopAt(policy, scenario, t, rule), scenario) for t in range(8)]
    assert stop.q == pytest.approx([each.in_band for each in stopped])
    assert stop.cost == pytest.approx(
        [outlook.settled_profit - each.settled_profit for each in stopped]
    )


def test_q_is_constant_without_a_stop_rule_and_never_rises_under_steer(synthetic):
    outlook = reach(KSearch(synthetic), synthetic, "markov")
    assert np.nansum(outlook.distribution * outlook.q, axis=1) == pytest.approx(outlook.in_band)
    assert (np.diff(stopping_time(outlook, "steer").q) <= 1e-12).all()


def test_there_may_be_no_stopping_time():
    scenario = on_prices(wavy_prices(), initial_soc=1)
    stop = stopping_time(reach(lambda observation: IDLE, scenario), "hold")
    assert (stop.earliest, stop.latest) == (None, None)


def test_the_pre_policy_keeps_the_profitable_pairs_or_idles():
    rising = on_prices([[23, 23, 69, 69]] * 5, initial_soc=1)
    assert (2, 2) in pre_policy(rising, bounds=(22, 70)).pairs
    flat = on_prices([[23] * 4] * 5)
    with pytest.warns(BatteryEnvWarning, match="No pair"):
        policy = pre_policy(flat, bounds=(22, 70))
    assert reach(policy, flat).action_probabilities[:, IDLE] == pytest.approx(1)


@pytest.mark.parametrize(
    "options",
    [
        {"model": "garch"},
        {"model": "markov", "bins": 41},
        {"model": "replay", "bins": 4},
        {"model": "independent", "distribution": "bell"},
        {"model": "independent", "samples": 10**9},
    ],
)
def test_bad_options_are_refused(synthetic, options):
    with pytest.raises(BatteryEnvError, match=list(options)[-1]):
        reach(KSearch(synthetic), synthetic, **options)
