"""A series that is no price, such as load, with a value for each step of some price days."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from battery_env.arguments import Arguments
from battery_env.arrays import FloatArray
from battery_env.errors import BatteryEnvError, BatteryEnvWarning
from battery_env.prices.days import PriceDays
from battery_env.prices.files.join import read_files, read_pandas
from battery_env.prices.files.sources import file_and_column
from battery_env.prices.intervals import MINUTE, Intervals, as_time_passed, in_order, step_starts
from battery_env.prices.options import SeriesOptions

_SHARED_OPTIONS = ("node", "time_column", "date_order", "decimal", "stamps", "encoding")


def read_along(
    option: str, source: Any, days: PriceDays, settings: Arguments
) -> tuple[str, FloatArray]:
    """Return the column's name, and (days, steps) its mean over each step, with NaN in a gap.

    `source` is FILE, FILE:COLUMN or a pandas object, and messages call it `option`. Its values stay
    in their own units, and may be finer or coarser than the steps. Stamps without a zone are read
    on the prices' clock.
    """
    is_pandas, zone = isinstance(source, pd.Series | pd.DataFrame), days.origin.timezone
    path, column = (None, None) if is_pandas else file_and_column(source)
    shared = {name: getattr(settings, name) for name in _SHARED_OPTIONS}
    options = SeriesOptions(timezone=zone, price_column=column, **shared)
    try:
        with warnings.catch_warnings():  # both speak of options that are meant for the prices
            warnings.filterwarnings("ignore", ".*(in UTC alone|names no nodes)", BatteryEnvWarning)
            series = in_order(read_files([path], options) if path else read_pandas(source, options))
    except BatteryEnvError as error:
        message = re.sub(r"\b(two|a|no|has|and) price", r"\1 value", str(error))
        raise BatteryEnvError(f"In `{option}`: {message}") from error
    if zone is None and series.origin.timezone == "UTC":
        raise BatteryEnvError(
            f"`{option}` is stamped in UTC, and the prices have no time zone. Name theirs with "
            "`timezone`, or give local times."
        )
    starts = step_starts(days, zone or series.origin.timezone)
    starts = starts + series.drift(days.dates.astype(np.int64) + 1)[:, None]
    means = _means(as_time_passed(series), starts, days.step_minutes * MINUTE)
    return str(series.origin.column), means


def _means(series: Intervals, starts: Any, step: int) -> FloatArray:
    """Average over moments in each step. A running sum would round small values away."""
    apart = np.gcd.reduce(np.r_[step, series.starts - starts.min(), series.lengths])
    moments = starts[..., None] + np.arange(0, step, max(apart, MINUTE))
    row = np.searchsorted(series.starts, moments, side="right") - 1
    covered = (row >= 0) & (moments < (series.starts + series.lengths)[row])
    counts = np.where(covered.any(axis=-1), covered.sum(axis=-1), np.nan)
    return np.asarray(series.prices[row].sum(axis=-1, where=covered) / counts)
