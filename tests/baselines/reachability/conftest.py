from functools import partial

import pytest
from sklearn.ensemble import HistGradientBoostingRegressor


@pytest.fixture
def few_trees(monkeypatch):
    """Fewer and larger boosting steps, for tests that do not ask how good the quantiles are."""
    quick = partial(HistGradientBoostingRegressor, max_iter=10, learning_rate=0.6)
    monkeypatch.setattr("sklearn.ensemble.HistGradientBoostingRegressor", quick)
