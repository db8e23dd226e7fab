"""A learner's data: scenarios without the days that it is scored on, and data augmentation."""

from dataclasses import replace

import numpy as np

from battery_env.arrays import ONE_DAY, FloatArray
from battery_env.errors import BatteryEnvError
from battery_env.market.days import READING_SETTINGS, Market, is_published, names_a_method
from battery_env.market.forecasts import DAY_AHEAD
from battery_env.market.scale import price_scale
from battery_env.prices.days import MAX_PRICE, Origin, PriceDays
from battery_env.scenario import Scenario
from battery_env.scenario.calls import Calendar
from policies.planners.redrawing import count_copies, has_trailing_forecast, redrawn, redrawn_market

_NEAR_DAYS = 15
_WAVES_A_DAY = np.arange(1, 6)


def before_test_days(scenario: Scenario) -> Scenario:
    """Return the training days, in a scenario whose prices end with the calibration days.

    It holds copies, and names no file or source, so no test day can be reached through it.
    """
    return _only_first(scenario, scenario.size_of("train"), scenario.size_of("calibration"))


def before_calibration_days(scenario: Scenario) -> Scenario:
    """Return a scenario that ends with the training days. Their last quarter calibrates."""
    train = scenario.size_of("train")
    return _only_first(scenario, train - train // 4, train // 4)


def _only_first(scenario: Scenario, train: int, calibration: int) -> Scenario:
    own, borders = scenario.settings, (train, train + calibration)
    if own.shuffle_seed is not None:
        raise BatteryEnvError("Shuffled test days lie among the others. Leave `shuffle_seed` out.")
    earlier = scenario.replace(split="all").market.take(np.arange(borders[1]))
    prices = replace(earlier.days, left_out=())
    forecast = PriceDays(prices.dates, earlier.forecast, 60, prices.origin)
    signals = [
        PriceDays(prices.dates, values, 60, Origin(name))
        for name, values in earlier.ahead.signals.items()
    ]
    calls = own.called
    if isinstance(calls, Calendar):
        calls = Calendar(date for date in calls if date <= str(prices.dates[-1]))
    return scenario.replace(
        **dict.fromkeys([*READING_SETTINGS, "forecast_column"]),
        prices=prices,
        forecast=own.forecast if names_a_method(own.forecast) else forecast,
        signals=signals or None,
        called=calls,
        split="train",
        split_dates=[str(scenario.all_days.dates[border - 1] + ONE_DAY) for border in borders],
    )


def with_copies(scenario: Scenario, seed: int) -> Scenario:
    """Return its days and `redrawn` copies. A bidder that can have none gets swapped errors."""
    swaps = scenario.settings.bids and not has_trailing_forecast(scenario)
    return (with_swapped_errors if swaps else redrawn)(scenario, seed)


def with_swapped_errors(scenario: Scenario, seed: int) -> Scenario:
    """Return its days, and then copies with the forecast errors and signals of a day nearby."""
    random, days = np.random.default_rng(seed), np.arange(len(scenario.days))
    prices, forecast = scenario.days.prices, scenario.step_forecast
    width = (scenario.forecast.std(axis=1) + price_scale(scenario.forecast) / 4)[:, None]
    errors, own = (prices - forecast) / width, np.tile(days, count_copies(scenario))
    near = (own + random.integers(-_NEAR_DAYS, _NEAR_DAYS + 1, len(own))).clip(0, days[-1])
    drawn = (forecast[own] + width[own] * errors[near]).clip(-MAX_PRICE, MAX_PRICE)
    more = scenario.market.take(np.concatenate([days, own]))
    signals, hourly = scenario.market.ahead.values, scenario.forecast[:, None]
    as_prices = hourly[own] + (width[own] / width[near])[:, None] * (signals - hourly)[near]
    more = _showing(more, np.vstack([signals, signals[near]]), np.vstack([signals, as_prices]))
    return scenario.with_market(more.altered(np.concatenate([prices, drawn]), more.forecast))


def reshaped(scenario: Scenario, seed: int) -> Scenario:
    """Return copies of its days whose peaks fall at any hour, as they may in other markets.

    Random waves are added to prices and forecasts alike. Half of the later copies have a trailing
    forecast, whichever kind the scenario has, unless its prices are published.
    """
    random, more = np.random.default_rng(seed), redrawn_market(scenario, seed)
    days, hours = more.forecast.shape
    own = scenario.forecast[np.searchsorted(scenario.days.dates, more.days.dates)]
    keeps_own = (random.random((days, 1)) < 0.5) | is_published(scenario.settings.forecast)
    forecast = np.where(keeps_own, own, more.forecast)
    angles = 2 * np.pi * _WAVES_A_DAY[:, None] * np.arange(hours) / 24
    shapes = np.vstack([np.cos(angles), np.sin(angles)])
    weights = np.tile(np.sqrt(1 / _WAVES_A_DAY / (1 / _WAVES_A_DAY).sum()), 2)
    waves = random.normal(0, weights, (days, len(weights))) @ shapes
    waves *= random.uniform(0, 2, (days, 1)) * forecast.std(axis=1, keepdims=True)
    prices = more.days.prices + waves[:, scenario.observer.hour_of_step[:-1]]
    more = _showing(more, more.ahead.values, more.ahead.values + waves[:, None])
    return scenario.with_market(more.altered(prices.clip(-MAX_PRICE, MAX_PRICE), forecast + waves))


def _showing(market: Market, signals: FloatArray, as_prices: FloatArray) -> Market:
    """Return it with these signals. Day-ahead prices move with the prices, so take `as_prices`."""
    is_price = np.array([*market.ahead.sources], dtype=str)[:, None] == DAY_AHEAD
    values = np.where(is_price, as_prices, signals)
    return replace(market, ahead=replace(market.ahead, values=values))
