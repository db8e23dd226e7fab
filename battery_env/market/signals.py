"""What is known ahead of a day besides its forecast: its signals, and tomorrow's prices."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from battery_env.arguments import Arguments
from battery_env.arrays import ONE_DAY, FloatArray, IntArray, read_only
from battery_env.errors import BatteryEnvError, warn
from battery_env.market.forecasts import DAY_AHEAD
from battery_env.market.scale import price_scale
from battery_env.prices import published
from battery_env.prices.days import MAX_PRICE, PriceDays
from battery_env.prices.files.sources import file_and_column
from battery_env.prices.load import BUILT_IN, as_paths, load_prices

OWN, IN_MEMORY = "own", "<in memory>"
SCALE_DAYS = 28


@dataclass(frozen=True, eq=False)
class Ahead:
    """What is known ahead of each of some days.

    Attributes:
        values: (days, signals, hours) in their own units, with the gaps filled.
        scales: (days, signals) their mean absolute value over the four weeks that end with the day.
        tomorrow: (days, hours) the next date's published prices, or NaN. Else it has no columns.
        sources: by name, the value of `signals` that loads each again, from any folder.
        unfinished: the signals that have a gap on the day after the prices end.
    """

    values: FloatArray
    scales: FloatArray
    tomorrow: FloatArray
    sources: Mapping[str, str] = field(default_factory=dict)
    unfinished: tuple[str, ...] = ()

    @property
    def signals(self) -> dict[str, FloatArray]:
        """By name, (days, hours)."""
        return dict(zip(self.sources, read_only(self.values).swapaxes(0, 1), strict=True))

    def take(self, days: IntArray) -> "Ahead":
        """Return the days at these positions."""
        values, scales, tomorrow = self.values[days], self.scales[days], self.tomorrow[days]
        return replace(self, values=values, scales=scales, tomorrow=tomorrow)

    def mean_day(self) -> "Ahead":
        """Return one day, which is the mean of these."""
        values, scales = self.values.mean(axis=0)[None], self.scales.mean(axis=0)[None]
        tomorrow = pd.DataFrame(self.tomorrow).mean().to_numpy()[None]  # of the days that have one
        return Ahead(values, scales, tomorrow, self.sources)


def read_ahead(days: PriceDays, settings: Arguments, publishes: bool) -> Ahead:
    """Return what is known ahead of each day, and of the day after the last."""
    longer, sources, tables, unfinished = days.at_step(60).and_one_more(), {}, [], []
    for name, source, values in _signals(longer, settings):
        if name in sources:
            raise BatteryEnvError(f"Two of the `signals` are named {name}. Rename or drop one.")
        gaps = ~(np.abs(values) <= MAX_PRICE)
        if gaps[:-1].all():
            raise BatteryEnvError(
                f"`signals` has no {name} on the prices' days, {days.dates[0]} to {days.dates[-1]}."
            )
        lacking = days.dates[gaps[:-1].any(axis=1)]
        if len(lacking) and not (source == f"{OWN}:{name}" and days.origin.name in BUILT_IN):
            warn(
                f"`signals` lacks {name} for hours of {len(lacking):,} day(s), the first being "
                f"{lacking[0]}. The latest earlier value at that hour stands in, or else 0."
            )
        sources[name] = source
        tables.append(pd.DataFrame(np.where(gaps, np.nan, values)).ffill().fillna(0).to_numpy())
        unfinished += [name] if gaps[-1].any() else []
    values = np.reshape(tables, (len(tables), *longer.prices.shape)).swapaxes(0, 1)
    sizes = pd.DataFrame(np.abs(values).mean(axis=2)).rolling(SCALE_DAYS, min_periods=1).mean()
    tomorrow = _on_dates(days, longer.dates + ONE_DAY) if publishes else longer.prices[:, :0]
    scales = price_scale(sizes.to_numpy()[..., None])
    return Ahead(values, scales, tomorrow, sources, tuple(unfinished))


def _signals(days: PriceDays, settings: Arguments) -> Iterator[tuple[str, str, FloatArray]]:
    """Yield each signal's name, its source, and its (days, hours) values with NaN in a gap."""
    given: Any = settings.signals
    if given is None or isinstance(given, bool):
        given = (OWN,) if given else ()
    own = ["load"] * (days.load_forecast is not None)
    own += published.SIGNALS.get(days.origin.name, ())
    own += [DAY_AHEAD] * (f"{days.origin.name}-day-ahead" in BUILT_IN)
    for item in given if isinstance(given, tuple) else [given]:
        if isinstance(item, PriceDays):
            yield item.origin.name, f"{IN_MEMORY}:{item.origin.name}", _on_dates(item, days.dates)
        elif isinstance(item, pd.DataFrame | pd.Series):
            for name, series in _timed(pd.DataFrame(item)).items():
                yield str(name), f"{IN_MEMORY}:{name}", _along(series, days, settings)[1]
        elif not isinstance(item, str | os.PathLike):
            raise BatteryEnvError(
                "`signals` is True, a DataFrame, or a list of columns of the price file and of "
                f"FILE:COLUMN. It cannot hold a {type(item).__name__}."
            )
        elif item == OWN:
            yield from (_own(name, days, settings) for name in own)
        elif file := file_of(item):
            header, values = _along(item, days, settings)
            name = file_and_column(item)[1] or header  # a header may have a unit, or capitals
            yield name, f"{file}:{name}", values
        elif tables := _price_tables(str(item), settings):
            parts = [_along(each, days, settings)[1] for each in tables]
            yield str(item), str(item), np.fmax.reduce(parts)
        elif (name := str(item).removeprefix(f"{OWN}:")) in own:
            yield _own(name, days, settings)
        else:
            raise BatteryEnvError(
                f"`signals` {str(item)!r} is no FILE:COLUMN of a file that exists, and the own "
                f"signals of {days.origin.name} are: {', '.join(own) or 'none'}."
            )


def file_of(source: str | os.PathLike[str]) -> Path | None:
    """Return the absolute path of FILE or FILE:COLUMN, if it exists. A bare word is a column."""
    path, column = file_and_column(source)
    is_meant = (column or path.suffix) and str(path) != OWN
    return path.resolve() if is_meant and os.access(path, os.F_OK) else None


def _timed(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table with its times as the index."""
    if len(times := table.select_dtypes(["datetime", "datetimetz"]).columns):
        table = table.set_index(times[0])
    if not isinstance(table.index, pd.DatetimeIndex):
        raise BatteryEnvError("A DataFrame of `signals` needs times as its index.")
    return table


def _price_tables(column: str, settings: Arguments) -> list[Any]:
    """Return that column of each of the prices' tables; none if it is meant as FILE:COLUMN."""
    if re.search(rf"(^{OWN}|\.\w+):", column):
        return []
    if isinstance(settings.prices, pd.DataFrame) and column in settings.prices:
        return [_timed(settings.prices)[column]]
    return [f"{path}:{column}" for path in as_paths(settings.prices) or ()]


def _own(name: str, days: PriceDays, settings: Arguments) -> tuple[str, str, FloatArray]:
    """Return one of the source's own signals. It ends with the prices, so no later day leaks."""
    source = days.origin.name
    if name == DAY_AHEAD:
        values = _on_dates(load_prices(f"{source}-day-ahead"), days.dates)
    elif days.load_forecast is None:
        values = _along(published.read_signal(source, name), days, Arguments())[1]
    else:
        values = days.load_forecast
    return name, f"{OWN}:{name}", np.vstack([values[:-1], np.full(days.steps, np.nan)])


def _along(source: Any, days: PriceDays, settings: Arguments) -> tuple[str, FloatArray]:
    from battery_env.prices.files.other_series import read_along

    source = source.dropna().rename("value") if isinstance(source, pd.Series) else source
    return read_along("signals", source, days, settings)


def _on_dates(days: PriceDays, dates: Any) -> FloatArray:
    return np.asarray(pd.DataFrame(days.at_step(60).prices, days.dates).reindex(dates))
