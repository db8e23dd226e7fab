import numpy as np
import pytest
from helpers import on_prices, wavy_prices
from hypothesis import given
from hypothesis import strategies as st

from baselines import evaluate, make_policy
from battery_env import BatteryEnvError
from policies import KSearch, KSearchMixture
from policies.ksearch import (
    buy_ratio,
    buy_thresholds,
    reduce_k,
    search,
    sell_ratio,
    sell_thresholds,
)

ROUNDING = 1 + 1e-9


@pytest.mark.parametrize(
    ("theta", "k", "omega", "alpha"),
    [
        (4, 1, 2, 2),
        (10, 2, 2.658712, 2.892130),
        (10, 5, 2.329552, 2.699647),
        (100, 10, 4.127018, 7.710418),
        (1, 3, 1, 1),
    ],
)
def test_reference_ratios(theta, k, omega, alpha):
    assert (sell_ratio(theta, k), buy_ratio(theta, k)) == pytest.approx((omega, alpha), abs=5e-7)


@given(st.floats(1.001, 1e6), st.integers(1, 1000))
def test_the_ratios_solve_their_equations(theta, k):
    omega, alpha = sell_ratio(theta, k), buy_ratio(theta, k)
    assert (theta - 1) / (omega - 1) == pytest.approx((1 + omega / k) ** k)
    assert (1 - 1 / theta) / (1 - 1 / alpha) == pytest.approx((1 + 1 / (alpha * k)) ** k)


def test_reference_thresholds():
    assert buy_thresholds(22, 70, 3) == pytest.approx([42.3316, 36.7542, 30.0526], abs=5e-5)
    assert sell_thresholds(22, 70, 3) == pytest.approx([35.2823, 42.3827, 53.2789], abs=5e-5)


@pytest.mark.parametrize(
    ("soc", "profit", "test", "train"),
    [(1, -16.6772, 278, 328), (5, -13.2045, 152, 523), (9, 21.9363, 7, 443)],
)
def test_reference_policy(pjm, soc, profit, test, train):
    scenario = pjm.replace(initial_soc=soc)
    policy = KSearch(scenario, 3, 3, bounds=(22, 70))
    result = evaluate(policy, scenario.replace(split="test"))
    assert result.profit == pytest.approx(profit, abs=5e-5)
    assert result.episodes.in_band.sum() == test
    assert evaluate(policy, scenario).episodes.in_band.sum() == train


@pytest.mark.slow
def test_the_best_shielded_variant_earns_45_percent_of_the_oracle(pjm):
    test = pjm.replace(split="test")
    result = evaluate(make_policy("ksearch-timed+shield", test), test)
    assert result.oracle_share >= 0.45
    assert result.in_band == 1


@st.composite
def games(draw, ladder=sell_thresholds):
    """Prices from 1 to theta that often sit just beside a threshold, as an adversary's do."""
    k, theta = draw(st.integers(1, 5)), draw(st.floats(1.5, 100))
    near = [rung * nudge for rung in ladder(1, theta, k) for nudge in (1 - 1e-7, 1 + 1e-7)]
    price = st.sampled_from([1.0, theta, *near]) | st.floats(1, theta)
    return draw(st.lists(price, min_size=k, max_size=14)), 1, theta, k


@given(games(), st.booleans())
def test_selling_keeps_its_ratio(game, several):
    result = search(*game, several_per_step=several)
    assert sum(move.units for move in result.moves) == game[3]
    assert 1 / ROUNDING <= result.ratio <= result.bound * ROUNDING


@given(st.data(), st.integers(1, 4))
def test_timed_selling_keeps_its_ratio(data, k):
    step = st.lists(st.sampled_from([1.0, 20.0]) | st.floats(1, 20), min_size=3, max_size=3)
    steps = data.draw(st.lists(step.map(sorted), min_size=k, max_size=10))
    low, prices, high = np.array(steps).T
    result = search(prices, low, high, k)
    assert result.ratio <= result.bound * ROUNDING


@given(games(buy_thresholds))
def test_buying_keeps_its_ratio_with_several_units_at_one_price(game):
    result = search(*game, "buy", several_per_step=True)
    assert 1 / ROUNDING <= result.ratio <= result.bound * ROUNDING


def test_buying_one_unit_a_step_breaks_its_ratio():
    result = search([1, 2.33, 10], 1, 10, 2, "buy")
    assert (result.total, result.benchmark) == pytest.approx((11, 3.33))
    assert result.ratio == pytest.approx(3.30, abs=0.005)
    assert result.ratio > result.bound == pytest.approx(2.892, abs=0.001)


@given(games(), st.data())
def test_reducing_k_keeps_the_ratio_against_the_two_stage_benchmark(game, data):
    first = search(*game)
    step = data.draw(st.integers(0, len(first.moves) - 1))
    done = sum(move.units for move in first.moves[:step])
    k = data.draw(st.integers(max(done, 1), game[3]))
    result = reduce_k(first, step, k, *game[1:3])
    assert sum(move.units for move in result.moves) == k
    assert result.ratio <= result.bound * ROUNDING


def test_after_k_is_cut_the_bound_is_that_of_the_smaller_k():
    result = reduce_k(search([1, 1, 1, 1, 3.16, 1], 1, 10, 5), 0, 1, 1, 10)
    assert (result.ratio, result.bound) == pytest.approx((3.16, 10**0.5))


def test_the_feasible_thresholds_do_not_keep_omega():
    prices = [2.34, 10, 1, 1, 1, 1]
    scenario = on_prices([prices], initial_soc=3, band=(1, 9))  # room for one sale
    played = evaluate(KSearch(scenario, 0, 5, variant="feasible", bounds=(1, 10)), scenario)
    assert 2 * max(prices) / played.profit == pytest.approx(4.274, abs=1e-3)
    assert sell_ratio(10, 5) == pytest.approx(2.330, abs=1e-3)


def ladders(scenario, **options):
    """The thresholds met by three charges in a row, and by three discharges."""
    policy, found = KSearch(scenario, 3, 3, **options), []
    for action, side in ((2, "buy_below"), (0, "sell_above")):
        progress, level = policy.openings(), scenario.initial_levels
        for step in range(3):
            quote = policy.quote(step, level, progress, scenario.step_forecast[:1])
            found.append(getattr(quote, side).item())
            progress, level = quote.progress[action], scenario.lattice.next_level[level, action]
    return found


@given(st.floats(0.5, 50), st.floats(1.1, 30), st.sampled_from(["timed", "feasible"]))
def test_timed_and_feasible_reduce_to_static(low, theta, variant):
    roomy = on_prices(wavy_prices(1), max_soc=20, initial_soc=10)
    static = [*buy_thresholds(low, low * theta, 3), *sell_thresholds(low, low * theta, 3)]
    found = ladders(roomy, variant=variant, bounds=(low, low * theta))
    assert found == pytest.approx(static, rel=1e-5)


def test_the_printed_divisor_inflates_every_threshold_after_the_first():
    roomy = on_prices(wavy_prices(1), max_soc=20, initial_soc=10)
    printed = ladders(roomy, variant="feasible", bounds=(22, 70), printed_divisor=True)[3:]
    assert printed[0] == pytest.approx(35.2823, rel=1e-5)
    assert (printed[1:] > sell_thresholds(22, 70, 3)[1:] * 1.4).all()


def test_feasible_thresholds_count_only_the_sales_that_the_soc_allows():
    omega, scenario = sell_ratio(70 / 22, 3), on_prices(wavy_prices(1))
    first, second, third = ladders(scenario, variant="feasible", bounds=(22, 70))[3:]
    assert (first, second) == pytest.approx((omega * 22, omega * (first + 22) / 2), rel=1e-5)
    assert third == np.inf


def socs(prices, *ks, bounds=(22, 70), initial_soc=5, **options):
    scenario = on_prices([prices], initial_soc=initial_soc)
    policy = KSearch(scenario, *ks, bounds=bounds, **options)
    return evaluate(policy, scenario).episodes.socs[0].tolist()


def test_charging_is_tried_first_and_a_blocked_trade_keeps_its_counter():
    assert socs([40, 40], 3, 3) == [5, 7, 5]
    assert socs([23, 69, 42], 3, 3, initial_soc=9) == [9, 9, 7, 9]


def test_a_price_exactly_at_the_threshold_trades():
    assert socs([55, 40, 40], 1, 0, bounds=(20, 80)) == [5, 5, 7, 7]
    assert socs([23, 40, 40], 0, 1, bounds=(20, 80)) == [5, 5, 3, 3]


def test_reducing_k_restarts_the_ladder_when_time_runs_short():
    assert socs([23, 36], 0, 3) == [5, 5, 3]
    assert socs([23, 36], 0, 3, reduce_k=True) == [5, 5, 5]  # one sale left: wait for sqrt(22 * 70)


def test_negative_bounds_still_trade_and_void_the_guarantee():
    assert socs([-40, 60], 1, 1, bounds=(-50, 70)) == [5, 7, 5]
    scenario = on_prices([[30, 60], [30, 90]])
    assert KSearch(scenario, bounds=(22, 70)).guarantee_void(scenario).tolist() == [False, True]
    assert KSearch(scenario, bounds=(-5, 99)).guarantee_void(scenario).all()


def test_a_mixture_draws_its_pairs_evenly():
    scenario = on_prices([[23] * 3] * 600)
    policy = KSearchMixture(scenario, [(1, 0), (2, 0)], bounds=(22, 70))
    assert evaluate(policy, scenario).episodes.socs[:, -1].mean() == pytest.approx(8, abs=0.15)


@pytest.mark.parametrize(
    "arguments", [([5], 1, 10, 2), ([5, 11], 1, 10, 1), ([5], 0, 10, 1), ([5], 1, 10, 0)]
)
def test_a_search_without_a_guarantee_is_refused(arguments):
    with pytest.raises(BatteryEnvError):
        search(*arguments)


def test_high_lower_bounds_break_the_timed_sellers_ratio():
    prices = [144, 146, 100, 100, 150, 150]
    result = search(prices, prices, 150, 4)
    assert (result.ratio, result.bound) == pytest.approx((1.18, 1.178), abs=1e-4)
