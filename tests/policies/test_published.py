"""Planners and evaluators on a day-ahead tariff."""

import numpy as np
import pandas as pd
import pytest
from helpers import wavy_prices

from baselines import evaluate
from baselines.reachability import reach, worst_day
from battery_env import CHARGE, DISCHARGE, Scenario
from battery_env.prices.days import block_means
from policies import MPC, SDP, KSearch, Schedule, decoded

pytestmark = pytest.mark.filterwarnings("ignore:.*training days to learn")
DATES = pd.date_range("2025-01-01", periods=40)
BATTERY = {"battery": "10MW/3h", "round_trip": 0.9, "band": ("60%", "100%"), "band_at": "12:00"}


def tariff(minutes=60, days=DATES, **more):
    """Each day has a level of its own, so only tomorrow's prices tell what to keep overnight."""
    steps, levels = 1440 // minutes, np.random.default_rng(1).choice([0, 60, 120], (len(DATES), 1))
    times = pd.date_range(DATES[0], periods=len(DATES) * steps, freq=f"{minutes}min")
    prices = pd.Series((wavy_prices(len(DATES), steps) + levels).ravel(), times)
    usual = {"forecast": "published", "carry_over": True, "split": "test", "step_minutes": minutes}
    return Scenario(prices=prices[times.normalize().isin(days)], **BATTERY | usual | more)


@pytest.mark.slow
@pytest.mark.parametrize("planner", [Schedule, MPC, SDP])
@pytest.mark.parametrize(
    ("more", "options"),
    [
        ({}, {}),
        ({"budget": True, "epsilon": 0.25}, {}),
        ({"band_at": "17:00-20:00", "continuous": True}, {}),
        ({"bids": True, "called": DATES[::2]}, {}),
        ({"minutes": 15}, {}),
        ({"start_step": 2, "price_lag": 1}, {"max_cycles": 0.8}),
    ],
)
def test_a_planner_gains_from_tomorrows_prices_under_every_rule(planner, more, options):
    told, never = (tariff(**more, published_at=at) for at in ("13:00", "24:00"))
    budget = {"budget": True} if told.settings.budget and planner is not Schedule else {}
    policy = planner(told, **options, **budget)
    early, late = (evaluate(policy, each) for each in (told, never))
    assert early.episodes.settled_profits.sum() > 1.1 * late.episodes.settled_profits.sum()
    assert early.misses <= (2 if budget else 0)
    before_one = round(13 / told.step_hours) - told.start_step + 1
    np.testing.assert_array_equal(*(e.episodes.levels[0, :before_one] for e in (early, late)))


@pytest.mark.parametrize("planner", [Schedule, MPC, SDP])
@pytest.mark.parametrize("fitted_on", ["published", "trailing"])
def test_it_comes_near_the_oracle_whatever_it_was_fitted_on(planner, fitted_on):
    policy = planner(tariff(forecast=fitted_on))
    assert evaluate(policy, tariff()).summary()["oracle_share"] > 0.94


def test_a_signal_is_not_taken_for_tomorrows_prices():
    wind = pd.DataFrame({"wind": 900.0}, pd.date_range(DATES[0], periods=41 * 24, freq="h"))
    policy = Schedule(tariff())
    played = (evaluate(policy, tariff(forecast="trailing", signals=each)) for each in (None, wind))
    np.testing.assert_array_equal(*(each.episodes.levels for each in played))


@pytest.mark.parametrize("model", ["markov", "independent"])
@pytest.mark.parametrize("make", [Schedule, KSearch])
def test_a_drawn_day_is_published_as_it_was_drawn(model, make):
    scenario = tariff(30)
    drawn = reach(make(scenario), scenario, model, samples=20).episodes.scenario
    np.testing.assert_allclose(drawn.forecast, block_means(drawn.days.prices, 2))
    assert drawn.decode(drawn.rows[:, -2]).published.all()  # though the last real day has none


def test_the_worst_day_is_published_too():
    scenario = tariff(carry_over=False)
    # It sells only where the forecast is above any mean day's.
    policy = decoded(lambda seen: DISCHARGE if seen.forecast[0] > 300 else CHARGE)
    worst = worst_day(policy, scenario, 200, 400)
    assert worst.shortfall_mwh > 0
    np.testing.assert_allclose(worst.scenario.forecast[0], worst.prices)
