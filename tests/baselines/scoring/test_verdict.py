from dataclasses import astuple

import numpy as np
import pytest
from helpers import on_prices, wavy_prices
from scipy import stats

from baselines import Verdict, evaluate
from baselines.reports.tables import verdict_cell
from baselines.scoring.play import play
from baselines.scoring.verdict import clopper_pearson, rate_of, verdict_of
from baselines.support.formats import money, money_range
from battery_env import DISCHARGE, Scenario
from battery_env.prices.synthetic import synthetic_days
from policies import MPC, SDP, Idle, KSearch, Random, Shield, StopAt


@pytest.mark.parametrize("good", [0, 1, 400, 438])
def test_the_bounds_of_independent_trials_are_scipys(good):
    rate, interval = clopper_pearson(good / 438, 438), stats.binomtest(good, 438).proportion_ci(0.9)
    assert (rate.lower, rate.upper) == pytest.approx(interval)


def in_streaks(rate, memory, sets=300, days=438):
    random = np.random.default_rng(0)
    good = random.random((sets, days)) < rate
    for day in range(1, days):
        good[:, day] = np.where(random.random(sets) < memory, good[:, day - 1], good[:, day])
    return good


def from_the_generator():
    """k-search with fixed bounds misses when prices are high, and they stay high for weeks."""
    days = [synthetic_days(seed).prices[: 5 * 438].reshape(5, 438, 24) for seed in range(60)]
    scenario = on_prices(np.concatenate(days).reshape(-1, 24), band=(3, 9))
    return play(KSearch(scenario, 2, 2, bounds=(22, 110)), scenario).in_band.reshape(300, 438)


@pytest.mark.slow
@pytest.mark.parametrize("draw", [lambda: in_streaks(0.913, 0.7), from_the_generator])
def test_the_lower_bound_holds_where_misses_come_in_streaks_and_the_plain_one_does_not(draw):
    sets = draw()
    assert np.mean([rate_of(good).lower > sets.mean() for good in sets]) <= 0.08
    assert np.mean([clopper_pearson(good.mean(), 438).lower > sets.mean() for good in sets]) > 0.15


def test_independent_misses_still_meet_the_promise():
    verdicts = [rate_of(good).verdict(0.1) for good in in_streaks(0.96, 0)]
    assert verdicts.count(Verdict.MET) >= 0.9 * len(verdicts)


@pytest.mark.parametrize(
    ("good", "words"),
    [
        ([1] * 29, "met"),
        ([1] * 28, "inconclusive: 0.899 to 1.000"),
        ([1, 1, 1, 0] * 100, "not met"),
        (([1] * 19 + [0]) * 20, "met"),
        ([1] * 380 + [0] * 20, "inconclusive"),
    ],
)
def test_verdicts_in_words(good, words):
    ends = astuple(rate_of(np.array(good, bool)))
    figures = dict(zip(["in_band", "in_band_lower", "in_band_upper"], ends, strict=True))
    figures |= {"cannot_miss": False, "epsilon": 0.1}
    assert verdict_cell(figures | {"verdict": verdict_of(figures)}).startswith(words)


def test_only_what_cannot_miss_is_guaranteed():
    scenario = on_prices(wavy_prices(10, steps=8))
    dumps = lambda observation: DISCHARGE  # noqa: E731

    class Leaky(Shield):
        def predict(self, observation, **others):
            return np.ones(len(observation), int), None

    sure = [Shield(dumps, scenario), StopAt(dumps, scenario, 4), MPC(scenario), SDP(scenario)]
    unsure = [Idle(scenario), SDP(scenario, 1e3), Leaky(dumps, scenario)]
    unsure += [Shield(Idle(scenario), scenario.replace(band=(3, 7)))]
    for policy in sure + unsure:
        result = evaluate(policy, scenario)
        assert (result.in_band, result.guaranteed) == (1, policy in sure)
        assert result.verdict is (Verdict.GUARANTEED if policy in sure else Verdict.INCONCLUSIVE)


def test_carry_over_voids_a_guarantee_that_rests_on_the_first_soc():
    scenario = Scenario(prices=wavy_prices(60, steps=6), split="all", target_steps=1)
    policy = Shield(Random(scenario), scenario)
    assert evaluate(policy, scenario).guaranteed
    carried = evaluate(policy, scenario, carry_over=True)
    assert (carried.guaranteed, carried.in_band < 1) == (False, True)


def test_figures_keep_their_significant_digits():
    assert money_range((0.176, 0.232)) == "0.176 to 0.232"
    assert money_range((1000.24, 1001.5)) == "1,000.2 to 1,001.5"
    assert [money(each) for each in (0.004567, 1234.567, -1e-13)] == ["0.00457", "1,234.57", "0.00"]
