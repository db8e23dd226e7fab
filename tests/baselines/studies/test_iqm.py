import numpy as np
import pytest
from scipy.stats import trim_mean

from baselines.studies.suite.standings import iqm, iqm_interval

SEVEN = np.array([0.97, 0.94, 0.76, 0.79, 0.72, 0.55, 0.71])


@pytest.mark.parametrize("seeds", [[1] * 7, [3] * 7, [5] * 7, [1, 2, 3, 4, 5, 6, 7]])
def test_the_same_scores_give_the_same_iqm_however_many_seeds_repeat_them(seeds):
    expected = (0.25 * 0.71 + 0.72 + 0.76 + 0.79 + 0.25 * 0.94) / 3.5
    assert iqm([np.full(n, score) for n, score in zip(seeds, SEVEN, strict=True)]) == pytest.approx(
        expected
    )


def test_it_is_the_trimmed_mean_where_a_quarter_is_a_whole_number_of_runs():
    scores = np.random.default_rng(0).random((7, 5, 4))
    assert iqm(list(scores)) == pytest.approx(trim_mean(np.hstack(scores), 0.25, axis=1))


@pytest.mark.parametrize("seeds", [2, 3, 5])
@pytest.mark.parametrize("spreads", [[0.02] * 7, [0.001, 0.001, 0.04, 0.001, 0.001, 0.001, 0.001]])
def test_its_interval_covers_95_percent_of_normal_seeds(seeds, spreads, monkeypatch):
    monkeypatch.setattr("baselines.studies.suite.standings._RESAMPLES", 200)
    random = np.random.default_rng(0)
    truth = iqm(list(random.normal(SEVEN, spreads, (20_000, 7)).T))
    found = np.array(
        [iqm_interval(list(random.normal(SEVEN, spreads, (seeds, 7)).T)) for _ in range(600)]
    )
    assert np.mean((found[:, 0] <= truth) & (truth <= found[:, 1])) > 0.93  # less two errors
    assert np.median(np.diff(found)) < 0.5 / seeds


def test_it_has_no_interval_unless_every_task_has_several_seeds():
    assert iqm_interval([SEVEN[:3], SEVEN[:1]]) is None
