"""What is known of earlier days when a day starts, and the built-in forecasts.

Days are taken as one row of steps. A 23-hour day shares an hour with its neighbour. When the later
of the two starts, that hour is not yet out, whatever the lag.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from battery_env.arrays import FloatArray, IntArray
from battery_env.errors import BatteryEnvError
from battery_env.market.scale import USUAL_SCALE, price_scale, squash, unsquash
from battery_env.prices.days import MAX_PRICE, PriceDays, block_means
from battery_env.prices.synthetic import calendar_terms

Signals = Mapping[str, FloatArray]
_NONE: Signals = {}
DAY_AHEAD = "day_ahead"
TRAILING_DAYS = 7
WARM_UP_DAYS, REFIT_DAYS, WINDOW_DAYS = 28, 28, 730
_LOAD_GAIN = 10.0  # a tenth more load counts as much as a third more price
_SIGNAL_GAIN = 1.5  # what a standard deviation of a signal counts as, in squashed prices


def require_lag_within(lag: int, steps: int) -> None:
    """Refuse a lag that is longer than a day of `steps` steps."""
    if lag > steps:
        raise BatteryEnvError(
            f"`price_lag` counts steps, and {lag:,} is longer than a day, which has {steps}. "
            f"Give {steps} or less."
        )


def prices_before(days: PriceDays, count: int, unknown: float) -> FloatArray:
    """Return (days, count) the prices of the steps just before each day, or else `unknown`."""
    midnight = np.append(0, _ends(days)[:-1])
    places = midnight[:, None] + np.arange(-count, 0)
    return np.where(places < 0, unknown, days.prices.ravel()[places.clip(0)])


def hourly_history(days: PriceDays, lag: int = 0) -> FloatArray:
    """Return (days, hours): each day's hourly prices, as known at the next day's first step.

    A price that is not out by then is replaced by the latest known one at that time of day.
    """
    per_hour, prices = 60 // days.step_minutes, days.prices
    if (shared := days.shared_steps).any():
        last_out = days.steps - 1 - shared[:, None]
        prices = np.take_along_axis(prices, np.minimum(np.arange(days.steps), last_out), axis=1)
    if lag <= 1:
        return block_means(prices, per_hour)
    places, latest = np.arange(prices.size).reshape(prices.shape), _ends(days)[:, None] - lag
    places -= days.steps * np.ceil((places - latest).clip(0) / days.steps).astype(np.int64)
    places = np.where(places < 0, latest, places)  # the first day has no day before
    return block_means(np.where(places < 0, USUAL_SCALE, prices.ravel()[places.clip(0)]), per_hour)


def _ends(days: PriceDays) -> IntArray:
    """Return (days,) the place at which the next day starts, in the row of all steps."""
    return (np.arange(len(days)) + 1) * days.steps - days.shared_steps


def published_forecast(days: PriceDays, lag: int = 0, signals: Signals = _NONE) -> FloatArray:
    """Return the days' own hourly prices, which a day-ahead tariff has published."""
    return block_means(days.prices, 60 // days.step_minutes)


def trailing_forecast(days: PriceDays, lag: int = 0, signals: Signals = _NONE) -> FloatArray:
    """Return the mean profile of up to seven earlier days.

    The first day's is flat at its first price, or with a `lag`, which hides that, at a usual one.
    """
    history = hourly_history(days, lag)
    total = np.zeros_like(history)
    for back in range(1, TRAILING_DAYS + 1):
        total[back:] += history[:-back]
    forecast: FloatArray = total / np.clip(np.arange(len(days)), 1, TRAILING_DAYS)[:, None]
    forecast[0] = USUAL_SCALE if lag else days.prices[0, 0]
    return forecast


def regression_forecast(days: PriceDays, lag: int = 0, signals: Signals = _NONE) -> FloatArray:
    """Return (days, hours). The first four weeks keep the trailing forecast.

    One ridge model is shared by all hours, and reads each profile at and beside the hour. A
    second, with a set of weights for each hour, reads whole profiles and the calendar.

    With the signal `day_ahead`, it corrects those prices in place of the trailing forecast. Their
    errors are mostly spikes, which mislead a fit, so that correction is cautious.
    """
    from sklearn.linear_model import Ridge

    history, trailing = hourly_history(days, lag), trailing_forecast(days, lag)
    scale = np.sqrt(price_scale(trailing) * price_scale(_earlier(history, 1)))[:, None]
    prior, penalty, trust, more = trailing, 100.0, 1.0, _signal_profiles(days, signals)
    if DAY_AHEAD in signals:
        prior, penalty, trust = signals[DAY_AHEAD], 1000.0, 0.5
        scale = np.sqrt(price_scale(trailing) * price_scale(prior))[:, None]
        more += [squash(each, scale) for each in (trailing, _earlier(prior, 1), _week(prior))]
    base = squash(prior, scale)
    target = squash(history, scale) - base
    profiles = [base, *_price_profiles(days, history, scale), *more]
    whole = np.column_stack([*profiles, _calendar(days)])
    stacked = np.stack(profiles, axis=2)
    shapes = stacked - stacked.mean(axis=1, keepdims=True)
    local = np.concatenate(
        [stacked, shapes, np.roll(stacked, 1, 1), np.roll(stacked, -1, 1)], axis=2
    )

    forecast, width = prior.copy(), local.shape[2]
    for first in range(WARM_UP_DAYS, len(days), REFIT_DAYS):
        past, coming = slice(max(1, first - WINDOW_DAYS), first), slice(first, first + REFIT_DAYS)
        shared = Ridge(1.0, fit_intercept=False)
        shared.fit(local[past].reshape(-1, width), target[past].ravel())
        hourly = Ridge(penalty).fit(whole[past], target[past] - local[past] @ shared.coef_)
        correction = hourly.predict(whole[coming]).reshape(base[coming].shape)
        correction += local[coming] @ shared.coef_
        # A wild day in the inputs must not push the forecast past anything yet seen.
        reach = np.abs(target[past]).max()
        correction = trust * correction.clip(-reach, reach)
        forecast[coming] = unsquash(base[coming] + correction, scale[coming])
    return forecast.clip(-MAX_PRICE, MAX_PRICE)


def _earlier(values: FloatArray, lag: int) -> FloatArray:
    """Shift rows down by `lag`. The first row repeats, and is never forecast or fitted itself."""
    return values[np.maximum(np.arange(len(values)) - lag, 0)]


def _week(values: FloatArray) -> FloatArray:
    return np.asarray(np.mean([_earlier(values, lag) for lag in range(1, 8)], axis=0))


def _price_profiles(days: PriceDays, history: FloatArray, scale: FloatArray) -> list[FloatArray]:
    """Return three earlier days, and the usual shape of four weeks, this weekday and its kind."""
    shapes = history / price_scale(history)[:, None]
    workday = np.is_busday(days.dates).astype(np.float64)[:, None]
    lags = range(1, 15)
    alike = [0.8**lag * (workday == _earlier(workday, lag)) + 1e-9 for lag in lags]
    usual = [
        sum(_earlier(shapes, lag) for lag in range(1, 29)) / 28,
        sum(_earlier(shapes, lag) for lag in (7, 14, 21, 28)) / 4,
        sum(w * _earlier(shapes, lag) for w, lag in zip(alike, lags, strict=True)) / sum(alike),
    ]
    recent = [squash(_earlier(history, lag), scale) for lag in (1, 2, 7)]
    return recent + [squash(shape, 1.0) for shape in usual]


def _signal_profiles(days: PriceDays, signals: Signals) -> list[FloatArray]:
    """Return each signal today, yesterday, a week ago and as a week's mean, less its level."""
    profiles = [] if "load" in signals else _load_profiles(days)
    for values in (signals[name] for name in signals if name != DAY_AHEAD):
        so_far = pd.Series(values.ravel()).expanding().std(ddof=0).to_numpy()
        spread, week = so_far.reshape(values.shape)[:, -1:] + 1e-9, _week(values)
        for each in (values, week, _earlier(values, 1), _earlier(values, 7)):
            profiles.append(_SIGNAL_GAIN * (each - week.mean(axis=1, keepdims=True)) / spread)
    return profiles


def _load_profiles(days: PriceDays) -> list[FloatArray]:
    """Return today's load forecast and earlier ones, relative to yesterday's mean."""
    if days.load_forecast is None:
        return []
    load = block_means(days.load_forecast, 60 // days.step_minutes)
    for day, hour in np.argwhere(~(np.abs(load) < MAX_PRICE)):  # a blank takes the day before's
        load[day, hour] = load[day - 1, hour] if day else 0.0
    week, level = _week(load), price_scale(_earlier(load, 1))[:, None]
    relative = [each / level - 1 for each in (load, _earlier(load, 1), _earlier(load, 7), week)]
    scarcity = (load / price_scale(week)[:, None] - 1).clip(0, 1)
    return [_LOAD_GAIN * each.clip(-1, 1) for each in relative] + [(5 * scarcity) ** 2]


def _calendar(days: PriceDays) -> FloatArray:
    return np.column_stack([np.eye(7)[days.dates.astype(np.int64) % 7], calendar_terms(days.dates)])
