"""`load_prices`: any source to price days."""

import os
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from battery_env.arrays import AnyArray
from battery_env.errors import BatteryEnvError, require_choice
from battery_env.prices.days import STEP_MINUTES, Origin, PriceDays
from battery_env.prices.intervals import Intervals, as_seconds, cut_into_days
from battery_env.prices.pjm import read_pjm
from battery_env.prices.synthetic import synthetic_days

BUILT_IN = ("pjm", "synthetic")
PriceSource: TypeAlias = (
    str | os.PathLike[str] | Sequence[Any] | AnyArray | PriceDays | pd.Series | pd.DataFrame
)


def load_prices(
    source: PriceSource,
    *,
    node: str | None = None,
    step_minutes: int = 60,
    timezone: str | None = None,
    price_column: str | None = None,
) -> PriceDays:
    """Return the whole days of `source`."""
    require_choice("step_minutes", step_minutes, STEP_MINUTES)
    if isinstance(source, PriceDays):
        return source.at_step(step_minutes)
    if isinstance(source, str) and source == "synthetic":
        return synthetic_days().at_step(step_minutes)
    if isinstance(source, str) and source == "pjm":
        return cut_into_days(read_pjm(timezone), step_minutes)
    if isinstance(source, pd.DataFrame):
        source = source[price_column or source.columns[0]]
    if isinstance(source, pd.Series):
        starts = as_seconds(source.index)
        zone = timezone or (source.index.tz and str(source.index.tz))
        lengths = np.full(len(starts), np.diff(np.unique(starts)).min())
        origin = Origin("pandas", timezone=zone)
        return cut_into_days(Intervals(starts, lengths, source.to_numpy(), origin), step_minutes)
    return _from_array(source, step_minutes)


def _from_array(source: object, step_minutes: int) -> PriceDays:
    try:
        prices = np.array(source, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise BatteryEnvError(
            f"`prices` must be pjm, synthetic, files, a pandas object, or numbers in rows of equal "
            f"length; this {type(source).__name__} is none of them."
        ) from error
    if prices.ndim != 2 or not prices.size:
        raise BatteryEnvError(
            f"An array of prices must be days x steps, and this one has shape {prices.shape}. "
            "For hourly prices in one row, use reshape(-1, 24)."
        )
    steps, minutes = prices.shape[1], step_minutes
    if steps * step_minutes > 24 * 60:
        if 24 * 60 / steps not in STEP_MINUTES:
            raise BatteryEnvError(
                f"Rows of {steps} steps of {step_minutes} minutes are longer than a day. "
                "Give one row per day, with 24, 48, 96 or 288 prices."
            )
        minutes = 24 * 60 // steps
    dates = np.arange(len(prices)).astype("datetime64[D]")
    origin = Origin("array", native_minutes=(minutes,))
    return PriceDays(dates, prices, minutes, origin).at_step(step_minutes)
