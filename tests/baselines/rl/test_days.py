import numpy as np
import pytest
from helpers import on_prices, wavy_prices

from baselines.rl.learning.days import with_swapped_errors
from policies.planners.redrawing import redrawn


def test_copies_keep_the_prices_and_draw_the_forecast_from_the_week_before():
    # Each day costs 1 at an hour of its own, so a forecast names the days that it came from.
    scenario = on_prices(np.eye(24))
    more = redrawn(scenario, 0)
    day = more.days.prices.argmax(axis=1)
    assert day.tolist() == [*range(24), *[*range(1, 24)] * 8]
    assert (more.forecast[:24] == scenario.forecast).all()
    back = day[24:, None] - np.arange(24)
    assert set(back[more.forecast[24:] > 0]) == set(range(1, 8))
    assert more.forecast[24:].sum(axis=1) == pytest.approx(1)
    assert len(np.unique(more.forecast[day == 20], axis=0)) == 9


def test_a_split_is_redrawn_from_its_own_days_and_by_its_seed():
    prices = wavy_prices(50, steps=6)
    other = np.concatenate([prices[:30], prices[30:] * 9])
    ours, theirs = (redrawn(on_prices(each, split="train"), 1) for each in (prices, other))
    assert (ours.rows == theirs.rows).all()
    assert (ours.forecast != redrawn(on_prices(prices, split="train"), 2).forecast).any()


def test_other_forecasts_and_long_histories_get_no_copies():
    prices = wavy_prices(50, steps=6)
    for scenario in (
        on_prices(prices, forecast=prices + 1),
        on_prices(prices, forecast="regression"),
        on_prices(np.ones((600, 288)), step_minutes=5),
        on_prices(prices[:1]),
    ):
        assert len(redrawn(scenario, 0).days) == len(scenario.days)


def test_under_a_second_source_copies_keep_the_forecast_and_take_the_errors_of_days_nearby():
    forecast = np.tile([20.0, 60.0], (50, 1))
    scenario = on_prices(forecast + np.arange(50)[:, None], forecast=forecast)
    more = with_swapped_errors(scenario, 0)
    np.testing.assert_array_equal(more.forecast, np.tile(forecast, (9, 1)))
    shifts = (more.days.prices - more.forecast)[:, 0] - np.tile(np.arange(50), 9)
    assert np.abs(shifts[:50]).max() == 0
    assert np.abs(shifts).max() == pytest.approx(15)
