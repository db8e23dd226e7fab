import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from helpers import on_prices, scenarios, wavy_prices
from hypothesis import given, settings

from baselines import Verdict, evaluate, make_policy
from baselines.catalogue.tuning import tune_sdp
from battery_env import BatteryEnvError, BatteryEnvWarning, load_prices
from battery_env.market.forecasts import regression_forecast
from policies import MPC, SDP, Schedule


@pytest.mark.parametrize("planner", [MPC, SDP])
@pytest.mark.parametrize("minutes", [60, 15])
def test_with_a_perfect_forecast_a_planner_is_the_oracle(planner, minutes):
    hourly = wavy_prices(20, steps=8)
    prices = hourly.repeat(60 // minutes, axis=1)
    scenario = on_prices(prices, forecast=hourly, step_minutes=minutes, split="test", start_step=1)
    assert evaluate(planner(scenario), scenario).oracle_share == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("planner", [MPC, SDP])
def test_a_planner_uses_todays_prices_where_the_schedule_cannot(planner):
    noisy = 40 + np.random.default_rng(0).normal(0, 10, (300, 12))
    scenario = on_prices(noisy, split="test")
    assert evaluate(Schedule(scenario), scenario).oracle_share < 0.2
    assert evaluate(planner(scenario), scenario).oracle_share > 0.7


@settings(max_examples=25)
@given(scenarios(most_steps=6))
def test_planners_keep_the_promise_on_any_prices(scenario):
    days = np.tile(scenario.days.prices, (10, 1))
    scenario = scenario.replace(prices=days * np.linspace(1, 2, len(days))[:, None])
    for planner in (MPC, SDP, Schedule):
        assert evaluate(planner(scenario), scenario).in_band == 1


def test_at_finer_steps_mpc_still_plans_for_the_hours_beyond_the_next():
    hourly = np.tile([10.0, 20, 21, 22, 90, 90, 15, 15], (10, 1))
    scenario = on_prices(hourly.repeat(4, axis=1), forecast=hourly, step_minutes=15, start_step=2)
    assert evaluate(MPC(scenario), scenario).settled_share == pytest.approx(1, abs=1e-4)


def test_mpc_learns_from_similar_days_what_no_linear_model_can():
    """The last price is high only after a first one that is far from usual, either way."""
    first = np.random.default_rng(0).uniform(-1, 1, 600)
    prices = np.column_stack([40 + 10 * first, np.full((600, 2), 40), 40 + 60 * (abs(first) - 0.5)])
    scenario = on_prices(prices, forecast=np.full((600, 4), 40), split="test", band=(1, 9))
    assert evaluate(MPC(scenario), scenario).settled_share > 0.85


def test_sdp_misses_when_that_pays_more_than_the_multiplier():
    prices = [[40.0, 40, 40, 20]] * 10  # a third sale settles 40, which is 8/7 of the scale
    scenario = on_prices(prices, initial_soc=9, band=(7, 9), forecast=prices)
    assert [evaluate(SDP(scenario, m), scenario).in_band for m in (1.1, 1.2)] == [0, 1]


def test_a_planner_gains_nothing_by_emptying_the_battery():
    scenario = on_prices([[40.0] * 4] * 10)
    assert evaluate(SDP(scenario, 0.01), scenario).in_band == 1


@pytest.mark.slow
def test_the_multiplier_meets_the_constraint_and_little_more(synthetic):
    calibration = synthetic.replace(split="calibration")
    results = []
    for epsilon in (0.05, 0.2):
        case = calibration.replace(epsilon=epsilon)
        results.append(evaluate(tune_sdp(case, epsilon, gain=1), case))
        assert results[-1].verdict is Verdict.MET
        assert results[-1].in_band_lower == pytest.approx(1 - epsilon, abs=0.02)
    assert results[0].settled_profit < results[1].settled_profit


def test_with_too_few_days_to_tell_sdp_never_misses():
    assert tune_sdp(on_prices(wavy_prices(50)), 0.1).multiplier == math.inf


def test_sdp_refuses_more_values_than_its_limit(monkeypatch):
    monkeypatch.setattr("policies.planners.sdp.MAX_VALUES", 1000)
    scenario = on_prices(wavy_prices())
    with pytest.raises(BatteryEnvError, match="more than 1,000 values"):
        evaluate(SDP(scenario), scenario)


@pytest.mark.slow
@pytest.mark.parametrize(("forecast", "share"), [("trailing", 0.955), ("regression", 0.975)])
def test_mpc_on_pjm(pjm, forecast, share):
    test = pjm.replace(forecast=forecast, split="test")
    result = evaluate(make_policy("mpc", test), test)
    assert (result.in_band, result.oracle_share >= share) == (1, True)


def test_a_days_regression_forecast_depends_on_no_price_of_that_day_or_later():
    days = replace(load_prices(wavy_prices(70)), load_forecast=wavy_prices(70, seed=1))
    before = regression_forecast(days)
    for day, field in itertools.product((1, 27, 28, 29, 55, 56, 57), ("prices", "load_forecast")):
        changed = getattr(days, field).copy()
        changed[day + (field == "load_forecast") :] *= 3  # the load forecast is out a day ahead
        after = regression_forecast(replace(days, **{field: changed}))
        np.testing.assert_allclose(after[: day + 1], before[: day + 1], rtol=1e-12)
        assert (after != before).any()


def test_the_regression_learns_from_the_load_forecast():
    load = np.random.default_rng(0).normal(1000, 60, (200, 24))
    days = replace(load_prices(load / 10 - 60), load_forecast=np.where(load > 1200, np.nan, load))
    error = np.abs(regression_forecast(days) - days.prices)[100:].mean()
    assert error < 0.2 * days.prices.std()


@pytest.mark.parametrize("name", ["mpc", "sdp", "value", "ksearch-paper"])
def test_a_policy_that_missed_the_morning_says_so(name):
    scenario = on_prices(wavy_prices(20), split="test")
    policy, day = make_policy(name, scenario), scenario.rows[0]
    with pytest.warns(BatteryEnvWarning, match="asked at 14:00 without having seen the day"):
        policy.predict(day[14])
    for seen in day[[*range(15), 14]]:  # which may be asked twice
        policy.predict(seen)
    for step in (16, 3):
        with pytest.warns(BatteryEnvWarning, match="each step from 00:00 on"):
            policy.predict(day[step])
