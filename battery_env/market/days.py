"""Days of prices with their forecasts: loading those that the arguments name, and their splits."""

import hashlib
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from battery_env.arguments import Arguments
from battery_env.arrays import DateArray, FloatArray, IntArray, read_only
from battery_env.errors import BatteryEnvError, BatteryEnvWarning, warn, whole_number
from battery_env.market.forecaster import is_forecaster, users_forecast
from battery_env.market.forecasts import (
    Signals,
    prices_before,
    published_forecast,
    regression_forecast,
    require_lag_within,
    trailing_forecast,
)
from battery_env.market.signals import Ahead, file_of, read_ahead
from battery_env.prices.days import LeftOut, PriceDays, block_means, split_indices
from battery_env.prices.intervals import midnights
from battery_env.prices.load import UNDATED, as_paths, is_labelled, load_prices, warn_of
from battery_env.prices.options import ReadOptions
from battery_env.user_code.loading import split_reference

READING_SETTINGS = tuple(each.name for each in fields(ReadOptions))
METHODS = {"trailing": trailing_forecast, "regression": regression_forecast}
METHODS["published"] = published_forecast
NO_FORECAST = "it has no forecast"
_ROUNDING, _FEW_COPIES = 0.01, 0.05  # shares of a day's range of prices, and of the days


@dataclass(frozen=True, eq=False)
class Market:
    """Days of prices, and (days, hours) what each was expected to cost.

    `ahead` has their signals. In the market of all splits it has a row for the next day too.
    `files` has the absolute paths behind "prices", "forecast" and "signals", where there are any.
    `last_prices` (days, 1 or `price_lag`) are those before each day, which its first steps show.
    `later` has a second source's (hours,) forecasts of the days after the last, by date.
    `made_up` days were drawn or altered, so loading the arguments again would not give them.
    """

    days: PriceDays
    forecast: FloatArray
    last_prices: FloatArray
    ahead: Ahead
    files: Mapping[str, list[Path]] = field(default_factory=dict)
    later: Mapping[str, FloatArray] = field(default_factory=dict)
    made_up: bool = False

    @cached_property
    def fingerprint(self) -> str:
        """A digest of the dates, prices, forecasts and signals, whatever their source."""
        signals = [each[: len(self.days)] for each in self.ahead.signals.values()]
        numbers = np.column_stack([self.days.prices, self.forecast, *signals])
        # Rounded off the usual decimals, so that a last bit of float error cannot tip a value.
        numbers = np.floor(numbers * 1e4 + np.pi / 10)
        content = np.column_stack([self.days.dates.astype(np.int64), numbers.astype(np.int64)])
        return hashlib.sha256(content.astype("<i8").tobytes()).hexdigest()[:16]

    def take(self, days: IntArray) -> "Market":
        """Return the days at these positions."""
        forecast, before = read_only(self.forecast[days]), self.last_prices[days]
        own, ahead = self.days.take(days), self.ahead.take(days)
        return replace(self, days=own, forecast=forecast, last_prices=before, ahead=ahead)

    def ahead_of(self, dates: DateArray) -> Ahead:
        """Return what is known ahead of these dates. A date past the data gets the last row."""
        if dates.max() > self.days.dates[-1] and (lacking := self.ahead.unfinished):
            warn(
                f"`signals` lacks {', '.join(lacking)} for hours of {dates.max()}, so the day "
                "before's stands in. Name a column that has values to that day's end."
            )
        rows = np.searchsorted(self.days.dates, dates)
        return self.ahead.take(rows.clip(max=len(self.ahead.values) - 1))

    def on_dates(self, dates: DateArray) -> "Market":
        """Return the days of these dates, in their order."""
        if len(lacking := np.setdiff1d(dates, self.days.dates)):
            raise BatteryEnvError(
                f"With this change {lacking[0]} has no prices. Make it before you choose the days."
            )
        return self.take(np.searchsorted(self.days.dates, dates))

    def altered(self, prices: FloatArray, forecast: FloatArray) -> "Market":
        """Return the same dates with other (days, steps) prices and (days, hours) forecasts."""
        days = replace(self.days, prices=prices)
        return replace(self, days=days, forecast=read_only(forecast), made_up=True)


def split_of(whole: Market, settings: Arguments) -> Market:
    """Return the days of the settings' split, or refuse a split that has none."""
    split, split_dates = settings.split, settings.split_dates
    chosen = split_indices(whole.days.dates, split, settings.shuffle_seed, split_dates)
    if not len(chosen) and split_dates is not None:
        raise BatteryEnvError(
            f"`split_dates` leaves no day in the {split} split, as the prices run from "
            f"{whole.days.dates[0]} to {whole.days.dates[-1]}. Choose dates between those."
        )
    if not len(chosen):
        raise BatteryEnvError(
            f"{whole.days.origin.name} has {len(whole.days)} day(s), which leaves none "
            f"in the {split} split. Fitting and tuning need 3 days or more; "
            "for a plain replay, set `split` to all."
        )
    return whole.take(chosen)


def find_day(day: object, days: PriceDays, all_days: PriceDays, split: str) -> int:
    """Return the position of an ISO date among the `days` of a split, or check an index."""
    if isinstance(day, int | float | np.number):
        return whole_number("day", day, 0, len(days) - 1)
    try:
        date = np.datetime64(str(day), "D")
    except ValueError:
        raise BatteryEnvError(
            f"`day` is an ISO date such as {days.dates[0]}, or an index; not {day!r}."
        ) from None
    found = np.flatnonzero(days.dates == date)
    if len(found):
        return int(found[0])
    reasons = {left.date: left.reason for left in all_days.left_out}
    if str(date) in reasons:
        raise BatteryEnvError(f"{date} was left out: {reasons[str(date)]}. Pick another `day`.")
    elsewhere = ", or set `split` to all" if date in all_days.dates else ""
    raise BatteryEnvError(
        f"{day} is not in the {split} split, which runs from "
        f"{days.dates[0]} to {days.dates[-1]}. Pick a `day` of it{elsewhere}."
    )


def names_a_method(forecast: object) -> bool:
    """Tell whether `forecast` names a built-in method, and not a second source of prices."""
    return isinstance(forecast, str) and forecast in METHODS


def is_published(forecast: object) -> bool:
    """Tell whether `forecast` says that the prices are published a day ahead."""
    return isinstance(forecast, str) and forecast == "published"


def load_market(settings: Arguments) -> Market:
    """Return the days of all splits."""
    days = load_prices(settings.prices, step_minutes=settings.step_minutes, **_reading(settings))
    require_lag_within(settings.price_lag, days.steps)
    forecast, later = None, {}
    if not (names_a_method(settings.forecast) or is_forecaster(settings.forecast)):
        second = second_source(settings)
        days, forecast = _match(days, second)
        after = np.flatnonzero(second.dates > days.dates[-1])
        later = {str(second.dates[n]): second.prices[n] for n in after}
    elif settings.forecast_column is not None:
        raise BatteryEnvError("`forecast_column` is for a `forecast` that comes from files.")
    ahead = read_ahead(days, settings, is_published(settings.forecast))
    signals = ahead.take(np.arange(len(days))).signals
    if forecast is None:
        forecast = _computed(days, settings, signals)
    if not names_a_method(settings.forecast):
        _warn_of_a_copy(days, forecast, "The `forecast`")
    for name, values in signals.items():
        _warn_of_a_copy(days, values, f"The signal {name}")
    last_prices = prices_before(days, max(settings.price_lag, 1), unknown=forecast[0, 0])
    return Market(days, forecast, last_prices, ahead, _files(settings, ahead), later)


def _computed(days: PriceDays, settings: Arguments, signals: Signals, first: int = 1) -> FloatArray:
    if is_forecaster(settings.forecast):
        return users_forecast(settings.forecast, days, settings.price_lag, signals, first)
    return METHODS[str(settings.forecast)](days, settings.price_lag, signals)


def next_forecast(whole: Market, settings: Arguments, skipped: int) -> FloatArray:
    """Return (hours,) the forecast of the day after the last, or of so many days later."""
    # No forecast reads its own day's prices, so any will stand in. Its load is not known.
    longer = replace(whole.days.and_one_more(skipped), load_forecast=None)
    date, source = str(longer.dates[-1]), settings.forecast
    if is_published(source):
        raise BatteryEnvError(f"The published prices have no whole day for {date}. Add that day.")
    if names_a_method(source) or is_forecaster(source):
        signals = whole.ahead_of(longer.dates).signals
        return np.asarray(_computed(longer, settings, signals, first=len(whole.days))[-1])
    if date not in whole.later:
        raise BatteryEnvError(
            f"The `forecast` has no whole day for {date}, the day after the prices end. Add that "
            "day to it, or set `forecast` to trailing or regression."
        )
    return whole.later[date]


def _warn_of_a_copy(days: PriceDays, forecast: FloatArray, what: str) -> None:
    """Warn if a forecast or a signal is the prices themselves, wherever it came from."""
    hourly = block_means(days.prices, 60 // days.step_minutes)
    swing = np.ptp(hourly, axis=1)
    copied = (np.abs(forecast - hourly).max(axis=1) <= _ROUNDING * swing) & (swing > 0)
    if copied.mean() > _FEW_COPIES:
        warn(
            f"{what} equals the prices on {copied.sum():,} of {len(days):,} days, so every policy "
            "sees the future there, and its score is too high. Give only what was known "
            "beforehand. For a day-ahead tariff, set `forecast` to published."
        )


def _files(settings: Arguments, ahead: Ahead) -> dict[str, list[Path]]:
    # Resolved now, as the scenario may later be used in another folder or on another machine.
    forecast: Any = None if names_a_method(settings.forecast) else settings.forecast
    if isinstance(forecast, str) and is_forecaster(forecast):
        forecast = split_reference(forecast)[0]
    signals = list(filter(None, map(file_of, ahead.sources.values())))
    sources = {"prices": settings.prices, "forecast": forecast, "signals": signals}
    return {
        name: [path.expanduser().resolve() for path in paths]
        for name, source in sources.items()
        if (paths := as_paths(source))
    }


def _reading(settings: Arguments) -> dict[str, Any]:
    return {name: getattr(settings, name) for name in READING_SETTINGS}


def second_source(settings: Arguments) -> PriceDays:
    """Return the hourly prices that `forecast` names."""
    source, paths = settings.forecast, as_paths(settings.forecast)
    for path in paths or []:
        if not path.expanduser().exists():
            raise BatteryEnvError(
                f"`forecast` is {', '.join(METHODS)}, file.py:name or prices; there is no file "
                f"{str(path)!r}."
            )
    is_table = paths is not None or is_labelled(source)
    own: dict[str, Any] = {}
    if is_table:
        own = _reading(settings) | {"price_column": settings.forecast_column}
    try:
        with warnings.catch_warnings():  # a day that it lacks matters only if the prices have it
            warnings.filterwarnings("ignore", r".*day\(s\) left out", BatteryEnvWarning)
            warnings.filterwarnings("ignore", ".*are marked as forecasts", BatteryEnvWarning)
            # `unit` may be meant for the prices alone: a source that names its own keeps that.
            warnings.filterwarnings("ignore", r".*`unit` is not used", BatteryEnvWarning)
            return load_prices(source, **own)
    except BatteryEnvError as error:
        message = str(error).replace("`price_column`", "`forecast_column`")
        raise BatteryEnvError(f"In the forecast: {message}") from error


def _match(days: PriceDays, second: PriceDays) -> tuple[PriceDays, FloatArray]:
    """Pair the days by date. An array has no dates, so it pairs by position."""
    hours = -(-days.steps * days.step_minutes // 60)
    by_position = UNDATED in (days.origin.layout, second.origin.layout)
    if second.steps != hours or (by_position and len(second) != len(days)):
        raise BatteryEnvError(
            f"The `forecast` has {len(second)} days of {second.steps} hours, and the prices have "
            f"{len(days)} of {hours}. Give one price for each hour of each day."
        )
    if by_position:
        return days, second.prices
    dates, own, other = np.intersect1d(days.dates, second.dates, return_indices=True)
    if not len(dates):
        raise BatteryEnvError(f"The `forecast` {second!r} has no date in common with {days!r}.")
    zones = days.origin.timezone, second.origin.timezone
    if all(zones) and (midnights(dates, zones[0]) != midnights(dates, zones[1])).any():
        raise BatteryEnvError(
            "The prices' days follow {}, and the forecast's {}. Set `timezone`.".format(*zones)
        )
    currencies = days.origin.currency, second.origin.currency
    if all(currencies) and currencies[0] != currencies[1]:
        raise BatteryEnvError("The prices are in {}, and the `forecast` in {}.".format(*currencies))
    lacking = [LeftOut(str(date), NO_FORECAST) for date in np.setdiff1d(days.dates, dates)]
    warn_of(lacking, days.origin.name)
    paired = replace(days.take(own), left_out=(*days.left_out, *lacking))
    paired = replace(paired, unfinished=days.unfinished, clock_changes=days.clock_changes)
    return paired, second.prices[other]
