"""A user's forecaster: a function that is called once a day, or the "file.py:name" of one."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from battery_env.arrays import FloatArray
from battery_env.errors import BatteryEnvError
from battery_env.market.forecasts import Signals, hourly_history, trailing_forecast
from battery_env.prices.days import MAX_PRICE, PriceDays
from battery_env.progress import tracked
from battery_env.user_code import loading
from battery_env.user_code.inputs import Inputs, Watch, auditing

Forecaster = Callable[[pd.Series, pd.DataFrame], Any]


def is_forecaster(forecast: object) -> bool:
    """Tell whether `forecast` is a function, or names one."""
    return callable(forecast) or (isinstance(forecast, str) and loading.is_python(forecast))


def users_forecast(
    forecaster: Any, days: PriceDays, lag: int, signals: Signals, first: int = 1
) -> FloatArray:
    """Return (days, hours). A function is called from the day `first` on.

    A file is run anew and so starts with the first day, unless its forecasts were kept.
    """
    if callable(forecaster):
        return _day_by_day(forecaster, days, lag, signals, first)
    from battery_env.user_code.cache import kept

    path = loading.split_reference(forecaster)[0]

    def from_the_file() -> tuple[FloatArray, Inputs]:
        callers_modules, watch = loading.forget_neighbours(path), Watch()
        try:
            with auditing(watch.hear):
                watch.add_imported()
                function = loading.blaming(path)(loading.load_user_object(forecaster)[0])
                return _day_by_day(function, days, lag, signals, first=1), watch.inputs
        finally:
            sys.modules.update(callers_modules)

    # The key leaves out today's prices so far, which no forecast reads.
    key = [Path.cwd(), forecaster, lag, *signals.items()]
    key += [days.dates, days.prices, days.step_minutes, days.shared_steps]
    return np.asarray(kept("The forecast", key, from_the_file))


def _day_by_day(
    function: Forecaster, days: PriceDays, lag: int, signals: Signals, first: int
) -> FloatArray:
    """Each call gets copies, since a view would lead back to the later days."""
    forecast, as_known = trailing_forecast(days, lag), hourly_history(days, lag)
    hourly, hours = days.at_step(60).prices, forecast.shape[1]
    times = (days.dates[:, None] + np.arange(hours).astype("m8[h]")).ravel().astype("M8[s]")
    table = np.reshape(list(signals.values()), (len(signals), len(times))).T
    for day in tracked(range(first, len(days)), "Forecasting"):
        midnight, end = day * hours, (day + 1) * hours
        # Only yesterday's prices may not all be out, unless the lag is a whole day.
        out = max(day - 1 - (lag + days.shared_steps[day - 1] > days.steps), 0)
        prices = np.concatenate([hourly[:out], as_known[out:day]]).ravel()
        given = (
            pd.Series(prices, times[:midnight].copy(), name="price", copy=False),
            pd.DataFrame(table[:end].copy(), times[:end].copy(), list(signals), copy=False),
        )
        forecast[day] = _checked(function, given, f"The `forecast` of {days.dates[day]}", hours)
    return forecast


def _checked(function: Forecaster, given: tuple[Any, Any], what: str, hours: int) -> FloatArray:
    try:
        answer = np.asarray(function(*given), dtype=np.float64)
    except Exception as error:
        kind = "" if isinstance(error, BatteryEnvError) else f"{type(error).__name__}: "
        raise BatteryEnvError(f"{what} failed: {kind}{error}") from error
    if answer.shape != (hours,):
        raise BatteryEnvError(f"{what} has shape {answer.shape}. Return {hours} hourly prices.")
    if (bad := ~(np.abs(answer) <= MAX_PRICE)).any():
        raise BatteryEnvError(
            f"{what} is {answer[bad][0]:g} at hour {bad.argmax()}. Return prices that are finite, "
            f"not NaN, and within {MAX_PRICE:g} of zero."
        )
    return answer
