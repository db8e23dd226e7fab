import numpy as np
import pytest
from helpers import brute_force, on_prices, scenarios, wavy_prices
from hypothesis import given

from baselines import evaluate, evaluate_oracle
from baselines.scoring.oracle import oracle
from battery_env import BatteryEnvError
from policies.dp.induction import plan


@pytest.mark.parametrize(("soc", "profit"), [(1, 92.2074), (5, 173.5219), (9, 250.3516)])
def test_reference_profits(pjm, soc, profit):
    result = evaluate_oracle(pjm.replace(split="test", initial_soc=soc))
    assert result.profit == pytest.approx(profit, abs=5e-5)
    assert (result.in_band, result.oracle_share) == (1, 1)


def test_reference_profit_with_misses(pjm):
    result = evaluate_oracle(pjm.replace(split="test"), may_miss=True)
    assert result.profit == pytest.approx(185.6541, abs=5e-5)
    assert (~result.episodes.in_band).sum() == 43


@given(scenarios(most_steps=6))
def test_it_equals_brute_force(scenario):
    soc = scenario.settings.initial_soc
    best = np.array([brute_force(scenario.settings, soc, day) for day in scenario.days.prices])
    assert oracle(scenario, cash=True).profits == pytest.approx(best[:, 0], abs=1e-6)
    assert oracle(scenario).in_band.all()
    assert oracle(scenario, 1.0, cash=True).profits == pytest.approx(best[:, 1], abs=1e-6)


def test_it_misses_on_the_days_where_that_pays_most():
    scenario = on_prices([[10], [40], [-5], [30]])
    assert oracle(scenario, 0.5, cash=True).profits.tolist() == [0, 80, 10, 60]


def test_each_epsilon_chooses_among_the_same_two_plans(monkeypatch):
    made, days = [], on_prices(wavy_prices(40))
    monkeypatch.setattr("baselines.scoring.oracle.plan", lambda *a: made.append(a) or plan(*a))
    misses = [(~oracle(days, epsilon).in_band).sum() for epsilon in (0.2, 0.1, 0, 0.2)]
    assert (misses, len(made)) == ([8, 4, 0, 8], 2)


def test_days_are_planned_alike_in_any_chunk():
    prices = wavy_prices(7000, steps=5)
    whole, tail = oracle(on_prices(prices)), oracle(on_prices(prices[-50:]))
    np.testing.assert_array_equal(whole.levels[-50:], tail.levels)


def test_days_that_the_oracle_cannot_hold_are_refused_before_any_is_played(monkeypatch):
    monkeypatch.setattr("baselines.scoring.oracle.MAX_VALUES", 10)
    days = on_prices(wavy_prices(30), budget=True, carry_over=True)
    with pytest.raises(BatteryEnvError, match="Use fewer days"):
        evaluate(lambda observation: pytest.fail("it was played"), days)
