import pytest


@pytest.fixture
def few_analogs(monkeypatch):
    """For tests that do not ask how likely the band is."""
    monkeypatch.setattr("baselines.reachability.analogs.ANALOGS", 2)


@pytest.fixture
def no_thresholds(monkeypatch):
    """For tests that do not ask at which prices the policy would trade."""
    monkeypatch.setattr("baselines.deciding.decision._PROBES", 1)
    monkeypatch.setattr("baselines.deciding.decision._ComingStep.threshold", lambda *_, side: None)
