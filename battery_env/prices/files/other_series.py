"""A series that is no price, such as load, with a value for each step of some price days."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from battery_env.arrays import FloatArray
from battery_env.errors import BatteryEnvError, BatteryEnvWarning
from battery_env.prices.days import PriceDays
from battery_env.prices.files.join import read_files, read_pandas
from battery_env.prices.intervals import MINUTE, as_time_passed, in_order, step_starts
from battery_env.prices.load import as_paths
from battery_env.prices.options import SeriesOptions


def read_along(option: str, source: Any, days: PriceDays, settings: Any) -> tuple[str, FloatArray]:
    """Return the column, and (days, steps) its mean over each step, with NaN where it has a gap.

    Stamps without a zone are read on the prices' clock. The series may be finer or coarser.
    """
    column = None
    if isinstance(source, str) and re.search(r":[^/\\]+$", source):
        source, _, column = source.rpartition(":")
    options = SeriesOptions(None, days.origin.timezone, column, date_order=settings.date_order)
    try:
        with warnings.catch_warnings():  # both speak of prices, and gaps are counted later
            warnings.filterwarnings("ignore", ".*(in UTC alone|bad row)", BatteryEnvWarning)
            if isinstance(source, pd.Series | pd.DataFrame):
                series = in_order(read_pandas(source.dropna(), options))
            else:
                series = in_order(read_files(as_paths([source]) or [], options))
    except BatteryEnvError as error:
        raise BatteryEnvError(
            f"In `{option}`: " + re.sub(r"\bprice(s?)\b", r"value\1", str(error))
        ) from error
    starts = step_starts(
        days, series.origin.timezone if options.timezone is None else options.timezone
    )
    starts = starts + series.drift(days.dates.astype(np.int64) + 1)[:, None]
    series = as_time_passed(series)
    edges = np.column_stack([series.starts, series.starts + series.lengths]).ravel()

    def total(values: FloatArray) -> FloatArray:
        so_far = np.append(0, np.cumsum(values * series.lengths)).repeat(2)[1:-1]
        ends = starts + days.step_minutes * MINUTE
        return np.asarray(np.interp(ends, edges, so_far) - np.interp(starts, edges, so_far))

    covered = total(np.ones(len(series.starts)))
    # The sums are rounded, so that equal values stay equal, and rank by their time.
    means = total(series.prices) / np.where(covered > 0, covered, np.nan)
    return str(series.origin.column), means.round(6)
