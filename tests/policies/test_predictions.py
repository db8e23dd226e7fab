import math

import numpy as np
import pytest
from helpers import cli_json, on_prices, wavy_prices
from hypothesis import given
from hypothesis import strategies as st

from baselines import evaluate, make_policy
from baselines.course import Game, trade_off, trusting
from baselines.reachability import reach
from battery_env import BatteryEnvError
from policies import KSearch
from policies.ksearch import (
    buy_thresholds,
    consistency,
    predicted_thresholds,
    robustness,
    search,
    sell_ratio,
    sell_thresholds,
)

ROUNDING = 1 + 1e-7
THETAS, KS, TRUSTS = st.floats(1.1, 200), st.integers(1, 8), st.floats(0, 1)


@given(THETAS, KS, TRUSTS, st.booleans(), st.data())
def test_neither_ratio_is_ever_passed(theta, k, trust, several, data):
    prediction = data.draw(st.floats(1, theta))
    ladder = predicted_thresholds(1, theta, k, prediction, trust)
    near = [*ladder, *(ladder * (1 - 1e-9)).clip(1), 1, theta]
    prices = data.draw(
        st.lists(st.sampled_from(near) | st.floats(1, theta), min_size=k, max_size=30)
    )
    options = {"prediction": prediction, "trust": trust, "several_per_step": several}
    assert search(prices, 1, theta, k, **options).ratio <= robustness(1, theta, k, trust) * ROUNDING

    right = [*np.minimum(prices, prediction), *[prediction] * (1 if several else k)]
    right = data.draw(st.permutations(right))
    assert search(right, 1, theta, k, **options).ratio <= consistency(1, theta, k, trust) * ROUNDING


@given(THETAS, KS, TRUSTS, st.data())
def test_a_buyer_of_several_units_at_a_price_keeps_the_robustness(theta, k, trust, data):
    prediction = data.draw(st.floats(1, theta))
    near = predicted_thresholds(1, theta, k, prediction, trust, "buy").clip(1, theta)
    prices = [*near[: data.draw(st.integers(0, k))], data.draw(st.floats(1, theta)), theta]
    result = search(
        prices, 1, theta, k, "buy", several_per_step=True, prediction=prediction, trust=trust
    )
    assert result.ratio <= result.bound * ROUNDING


@pytest.mark.slow
@pytest.mark.parametrize(("theta", "k"), [(4, 1), (10, 3), (100, 6)])
@pytest.mark.parametrize("trust", [0, 0.1, 0.5, 1])
def test_the_adversary_comes_within_2_percent_of_each_and_passes_neither(theta, k, trust):
    found = trade_off(trusting(trust), Game(1, theta, k), tries=20)
    for case, stated in ((found.robustness, robustness), (found.consistency, consistency)):
        assert 0.98 <= case.ratio / stated(1, theta, k, trust) <= ROUNDING


@given(THETAS, KS, st.floats(0, 300))
def test_with_no_trust_it_is_plain_ksearch(theta, k, prediction):
    for side, plain in (("sell", sell_thresholds), ("buy", buy_thresholds)):
        assert predicted_thresholds(1, theta, k, prediction, 0, side) == pytest.approx(
            plain(1, theta, k)
        )
    assert consistency(1, theta, k, 0) == pytest.approx(sell_ratio(theta, k))


@given(THETAS, TRUSTS)
def test_for_one_unit_consistency_times_robustness_is_theta(theta, trust):
    assert consistency(1, theta, 1, trust) * robustness(1, theta, 1, trust) == pytest.approx(theta)


@given(THETAS, KS, st.floats(0.01, 0.99))
def test_the_consistency_has_a_closed_form(theta, k, trust):
    gamma = robustness(1, theta, k, trust)
    capped = math.ceil(math.log((theta - 1) / (gamma - 1)) / math.log(1 + gamma / k))
    mean_price = (1 + (gamma - 1) * (1 + gamma / k) ** capped) / gamma + (theta - 1) * (
        1 - capped / k
    )
    assert consistency(1, theta, k, trust) == pytest.approx(theta / mean_price)


def test_at_one_unit_a_step_a_best_price_that_comes_once_is_not_enough():
    result = search([10, 9.9, 9.9, 1, 1, 1], 1, 10, 3, prediction=10, trust=1)
    assert result.ratio > 2 > consistency(1, 10, 3, 1)


def test_the_command_grades_a_students_algorithm_on_both_ratios(in_tmp):
    (in_tmp / "mine.py").write_text(
        "def blind(turn):\n    return turn.price >= turn.game.prediction\n"
    )
    result = cli_json("ksearch", "--trust", 0.5, "--algorithm", "mine.py:blind")
    found = {name: case["ratio"] for name, case in result["trade_off"].items()}
    assert found == pytest.approx({"robustness": 10, "consistency": 1}, rel=1e-3)
    assert 1 < result["consistency"] < result["robustness"] < 10


@pytest.mark.parametrize(
    "bad",
    [
        lambda: robustness(1, 10, 2, 1.5),
        lambda: search([1], 1, 2, 1, trust=0.5),
        lambda: KSearch(on_prices([[1]]), trust=0.5),
    ],
)
def test_a_trust_that_cannot_be_is_refused(bad):
    with pytest.raises(BatteryEnvError, match="`trust`"):
        bad()


def test_the_battery_trusts_the_forecast_and_with_no_trust_is_static():
    prices = np.tile([30.0, 20, 21, 30, 60, 61, 50, 30], (10, 1))
    scenario = on_prices(prices, forecast=prices)
    played = {
        trust: evaluate(KSearch(scenario, 2, 2, variant="predicted", trust=trust), scenario)
        for trust in (0, 1)
    }
    assert played[0] == evaluate(KSearch(scenario, 2, 2), scenario)
    assert played[1].episodes.socs[0].tolist() == [5, 5, 7, 9, 9, 7, 5, 5, 5]
    exact = reach(KSearch(scenario, 2, 2, variant="predicted", trust=1), scenario, "independent")
    assert (exact.method, exact.profit) == ("exact", pytest.approx(played[1].profit))


@pytest.mark.slow
def test_on_pjm_it_earns_more_than_static_ksearch_and_the_papers_is_untuned(pjm):
    test = pjm.replace(split="test")
    names = ("ksearch-predicted", "ksearch", "ksearch-paper")
    policies = [make_policy(name, test, shield=True) for name in names]
    predicted, static, _ = (evaluate(each, test).settled_profit for each in policies)
    assert predicted > static
    assert [each.policy.tuned for each in policies] == [True, True, False]
    assert policies[2].policy.pairs == [(4, 4)]


def test_thresholds_allow_for_losses_and_fees():
    scenario = on_prices(
        [[30, 55], [30, 70], [28, 70]], efficiency=0.8, cycle_cost=10, import_fee=2, band=(1, 9)
    )
    played = evaluate(KSearch(scenario, 1, 1, bounds=(22, 70)), scenario).episodes
    assert played.actions.tolist() == [[1, 1], [1, 0], [2, 0]]  # both thresholds are 39.24


@pytest.mark.parametrize(
    "name", ["ksearch", "ksearch-timed+shield", "ksearch-feasible", "ksearch-predicted"]
)
def test_no_tuned_ksearch_earns_less_than_idling_on_its_calibration_days(name):
    prices = wavy_prices(40, steps=8)
    prices[:, -1] = np.where(np.arange(40) % 8, 20, 400)  # a sale before such a close is a loss
    scenario = on_prices(prices, split="calibration", efficiency=0.9, cycle_cost=10, band=(1, 5))
    assert evaluate(make_policy(name, scenario), scenario).settled_profit >= 0
