"""The intervals cover as often as they say."""

import numpy as np
import pytest
from helpers import on_prices
from scipy import stats

from baselines import difference, evaluate
from baselines.reports.scores import difference_table, short_table
from baselines.scoring.statistics import interquartile_interval, mean_interval
from baselines.studies.benchmark import benchmark
from battery_env import DISCHARGE, IDLE
from policies import Idle, decoded


def coverage(samples, truth, interval=mean_interval):
    low, high = np.transpose([interval(sample) for sample in samples])
    student = 2 * stats.t.ppf(0.975, samples.shape[1] - 1) * stats.sem(samples, axis=1)
    return np.mean((low <= truth) & (truth <= high)), np.mean((high - low) / student)


@pytest.mark.parametrize("days", [12, 20, 30, 90, 365])
def test_normal_days_are_covered_by_an_interval_not_much_wider_than_students(days):
    covered, width = coverage(np.random.default_rng(0).normal(3, 2, (1500, days)), 3)
    assert covered >= 0.93
    assert width < 1.4


@pytest.mark.parametrize("sign", [1, -1])
def test_days_whose_mean_spikes_carry_are_covered(sign):
    samples = sign * np.random.default_rng(0).lognormal(0, 1.3, (1500, 90))
    assert coverage(samples, sign * np.exp(1.3**2 / 2))[0] >= 0.93


@pytest.mark.parametrize("seeds", [2, 3, 5, 10])
def test_a_few_seeds_are_covered(seeds):
    samples = np.random.default_rng(0).normal(3, 2, (1500, seeds))
    assert coverage(samples, 3, interquartile_interval)[0] >= 0.92


@pytest.mark.parametrize(("spike", "few"), [(60, None), (5000, 2)])
def test_the_result_says_when_a_few_days_hold_most_of_a_difference(spike, few):
    prices = np.tile([60.0, 50.0], (60, 1))
    prices[[5, 30, 50], 0] = spike
    scenario = on_prices(prices, band=(0, 10))
    sells = evaluate(decoded(lambda seen: IDLE if seen.step else DISCHARGE), scenario)
    idles = evaluate(Idle(scenario), scenario)
    assert difference(sells, idles).few_days == difference(idles, sells).few_days == few
    result = benchmark(scenario, ["idle"], steps=0)
    assert result.summary()["differences"]["oracle"]["few_days"] == few
    for table in (difference_table(result), short_table(result, every_row=True)):
        assert table.rows[0][-1] == ("2 days" if few else "-")
