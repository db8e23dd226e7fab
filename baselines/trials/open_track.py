"""The forecasts and signals that a method may choose on the open track, where none may leak."""

import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import cloudpickle

from battery_env.errors import BatteryEnvError, BatteryEnvWarning
from battery_env.market.forecaster import is_forecaster
from battery_env.market.signals import file_of
from battery_env.scenario import Scenario

OPEN = ("forecast", "signals")


def with_forecast(scenario: Scenario, choices: Mapping[str, Any]) -> Scenario:
    """Return a task's scenario with these `OPEN` arguments. Refuse any that could hold its prices.

    Of a task's built-in prices, a signal that names no file can only be one of their own.
    """
    forecast, signals = choices.get("forecast", "trailing"), choices.get("signals")
    is_built_in = isinstance(forecast, str) and forecast in ("trailing", "regression")
    items = signals if isinstance(signals, list | tuple) else [signals]
    are_own = all(isinstance(each, str | bool | None) and not file_of(str(each)) for each in items)
    if not ((is_built_in or is_forecaster(forecast)) and are_own):
        raise BatteryEnvError(
            "On the open track, `forecast` is trailing, regression or a function, and `signals` "
            "are the source's own. Anything else could hold the prices that are scored."
        )
    changes = {**choices, "forecast": _Afresh(forecast)} if callable(forecast) else choices
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".* equals the prices on", BatteryEnvWarning)
        try:
            return scenario.replace(**changes)
        except BatteryEnvWarning as copied:
            raise BatteryEnvError(
                str(copied).partition(", so ")[0] + ": it cannot count."
            ) from None


class _Afresh:
    """A forecaster, of which each pass over the days gets a new copy.

    It ends a pass knowing the scored days, and must not tell a policy, or the next pass.
    """

    def __init__(self, forecaster: Callable[..., Any]) -> None:
        try:
            self._stored, self._hours = cloudpickle.dumps(forecaster), math.inf
        except Exception as error:  # such as for a lock, and whatever the user's code raises
            raise BatteryEnvError(
                f'The `forecast` cannot be copied ({error}). Name it as "file.py:name".'
            ) from error

    def __call__(self, prices: Any, signals: Any) -> Any:
        if len(prices) <= self._hours:
            self._copy = cloudpickle.loads(self._stored)
        self._hours = len(prices)
        return self._copy(prices, signals)
