import numpy as np
import pytest
from helpers import on_prices, wavy_prices
from sklearn.linear_model import QuantileRegressor

from baselines.reachability import Certifier, cqr
from baselines.reachability.cqr import lowest_safe_score
from battery_env import BatteryEnvError
from policies import Idle, KSearch, Random, Shield


def reference_certifier(scenario, **options):
    return Certifier(KSearch(scenario, 3, 3, bounds=(22, 70)), scenario, **options)


@pytest.mark.slow
@pytest.mark.usefixtures("few_trees")  # conformal coverage holds for any fit
@pytest.mark.parametrize("soc", [1, 5, 9])
def test_coverage_over_20_shuffled_splits(pjm, soc):
    splits = (pjm.replace(initial_soc=soc, shuffle_seed=seed) for seed in range(20))
    assert np.mean([reference_certifier(each).certify().coverage for each in splits]) >= 0.89


@pytest.mark.parametrize("features", ["start-of-day", "whole-day"])
@pytest.mark.parametrize("soc", [1, 5, 9])
def test_adaptive_coverage_on_days_in_order(pjm, soc, features):
    certifier = reference_certifier(pjm.replace(initial_soc=soc), features=features)
    assert certifier.certify(adaptive=True).coverage >= 0.88


@pytest.mark.filterwarnings("ignore:Estimators need to be in the following order")
@pytest.mark.parametrize("days", [99, 438])
def test_the_margin_is_mapies_where_the_scores_coincide(days):
    from mapie.regression import ConformalizedQuantileRegressor

    random = np.random.default_rng(0)
    inputs = random.uniform(size=(200 + days, 1))
    outcome = 3 * inputs[:, 0] + random.normal(size=200 + days) * np.repeat([1, 2], [200, days])
    models = [
        QuantileRegressor(quantile=level, alpha=0).fit(inputs[:200], outcome[:200])
        for level in (0.05, 0.95, 0.5)
    ]
    mapie = ConformalizedQuantileRegressor(models, confidence_level=0.9, prefit=True)
    mapie.conformalize(inputs[200:], outcome[200:])
    upper = mapie.predict_interval(inputs[:1], symmetric_correction=True)[1][0, 1, 0]
    low, high = (model.predict(inputs[200:]) for model in models[:2])
    ours = cqr.margin(cqr.scores(low, high, outcome[200:]), 0.1)
    assert ours > 0
    assert ours == pytest.approx(upper - models[1].predict(inputs[:1])[0])


def test_the_score_is_zero_inside_and_the_distance_outside():
    assert cqr.scores(np.full(3, 4.0), np.full(3, 6.0), np.array([1, 5, 8.0])).tolist() == [3, 0, 2]


def test_adapting_restores_coverage_under_drift_and_never_looks_ahead():
    random = np.random.default_rng(0)
    calibration, arriving = random.random(300), random.random(600) * np.linspace(1, 4, 600)
    margins = cqr.adaptive_margins(calibration, arriving, 0.1)
    assert np.mean(arriving <= cqr.margin(calibration, 0.1)) < 0.6
    assert np.mean(arriving <= margins[:-1]) == pytest.approx(0.9, abs=0.02)
    np.testing.assert_array_equal(
        cqr.adaptive_margins(calibration, arriving[:99], 0.1), margins[:100]
    )


@pytest.mark.parametrize(
    ("interval", "tight"),
    [((3.4, 7.9), (5, 7)), ((-np.inf, np.inf), (1, 9)), ((5.2, 5.8), (5, 7)), ((11, 12), (9, 9))],
)
def test_tightening(interval, tight):
    socs = np.arange(1.0, 10)
    assert cqr.tighten(*np.array(interval)[:, None], socs, socs[None] % 2 == 1) == tight


def test_a_shielded_policy_is_always_certified():
    scenario = on_prices(wavy_prices(100))
    assert Certifier(Shield(Random(scenario), scenario), scenario).certify().certified.all()


@pytest.mark.parametrize("features", ["start-of-day", "whole-day"])
def test_a_new_day_gets_the_certificate_that_it_gets_among_others(synthetic, features):
    certifier = reference_certifier(synthetic, features=features)
    days = certifier.certify(adaptive=False)
    assert 0 < days.certified.mean() < 1
    for day in range(0, 400, 10):
        prices = days.scenario.days.prices[day]
        known = prices if features == "whole-day" else prices[0]
        assert certifier.certify_day(known, days.scenario.forecast[day]) == days.day(day)


def test_too_few_calibration_days_are_said_in_words():
    scenario = on_prices(wavy_prices(40))
    with pytest.raises(BatteryEnvError, match="at least 9 calibration days, and there are 8"):
        Certifier(Idle(scenario), scenario)


def drifting(later=None):
    """A battery that buys once if the last price is low, which it never is on training days."""
    prices = np.full((200, 3), 50.0)
    prices[120:, -1] = np.where(np.arange(80) % 3, 50, 10)
    prices[160:, -1] = prices[160:, -1] if later is None else later
    scenario = on_prices(prices, forecast=np.full((200, 3), 50), band=(5, 5), max_soc=40)
    return KSearch(scenario, 1, 0, bounds=(9, 60)), scenario


def test_the_margin_widens_what_the_training_days_alone_would_certify():
    days = Certifier(*drifting()).certify(adaptive=False)
    assert (days.coverage, days.certified.any()) == (1, False)


def test_test_days_have_no_say_in_the_margin():
    assert Certifier(*drifting(later=50)).margin == Certifier(*drifting()).margin > 1


def test_certificates_adapt_by_default_unless_days_are_shuffled(western_hub):
    certifier = reference_certifier(western_hub)
    fixed, usual = certifier.certify(adaptive=False).summary(), certifier.certify().summary()
    assert fixed["coverage"] < 0.88 <= usual["coverage"]
    assert usual["certified_and_missed"] <= min(0.1, fixed["certified_and_missed"])
    assert usual["missed_given_certified"] == pytest.approx(
        usual["certified_and_missed"] / usual["certified"]
    )
    assert not reference_certifier(western_hub.replace(shuffle_seed=0)).certify().adaptive


@pytest.mark.parametrize(("risk_on_calm_days", "certified"), [(0.01, 0.5), (0.3, 0)])
def test_with_a_confidence_only_days_that_seldom_miss_are_certified(risk_on_calm_days, certified):
    random = np.random.default_rng(0)
    wild = random.random(3000) < 0.45
    prices = np.column_stack([np.where(wild, 58, 50) + random.random(3000), np.full(3000, 50)])
    prices[random.random(3000) < np.where(wild, 0.5, risk_on_calm_days), 1] = 10
    scenario = on_prices(prices, forecast=np.full((3000, 2), 50), band=(5, 5))
    certifier = Certifier(KSearch(scenario, 1, 0, bounds=(9, 60)), scenario, confidence=0.95)
    days = certifier.certify()
    assert days.certified.mean() == pytest.approx(certified, abs=0.1)
    assert certifier.certifies_any == bool(certified)
    assert (days.missed_given_certified or 0) <= 0.1


def test_a_rate_that_only_just_keeps_epsilon_sets_no_bar():
    in_band = np.arange(200) % 12 > 0
    assert lowest_safe_score(np.zeros(200), in_band, 0.1, 0.95) == np.inf
    assert lowest_safe_score(np.zeros(200), in_band, 0.2, 0.95) == 0
