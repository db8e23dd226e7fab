import numpy as np
import pytest
from scipy.stats import trim_mean

from baselines.studies.suite.standings import iqm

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
