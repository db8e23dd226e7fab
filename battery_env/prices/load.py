"""`load_prices`: any source to price days."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from battery_env.arrays import AnyArray
from battery_env.errors import BatteryEnvError, require_choice, warn
from battery_env.prices import markov, nyiso, published
from battery_env.prices.days import STEP_MINUTES, LeftOut, Origin, PriceDays, report_loaded
from battery_env.prices.intervals import cut_into_days
from battery_env.prices.options import ReadOptions
from battery_env.prices.pjm import read_pjm
from battery_env.prices.synthetic import synthetic_days

BUILT_IN = ("pjm", "synthetic", *markov.SOURCES, *nyiso.SOURCES, *published.SOURCES)
_OF_ANY_FILE = ("date_order", "decimal", "stamps", "encoding")  # a calendar or series may use them
UNDATED = "an array, whose days count from 1970"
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
    time_column: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    stamps: str | None = None,
    unit: str | None = None,
    encoding: str | None = None,
) -> PriceDays:
    """Return the whole days of `source`. It warns of any days that it leaves out.

    The options from `timezone` on are needed only when a message asks for them.

    Args:
        source: "synthetic", a published source such as "pjm", a file, a folder, a list of files, a
            pandas Series or DataFrame, or an array with a row for each day.
        node: one of several nodes, areas or sheets, in any column and any letter case.
        step_minutes: 5, 15, 30 or 60. Finer prices are averaged.
        timezone: the zone in which days begin and end, and that of timestamps without one.
        price_column, time_column: a column's name.
        date_order: "day-first" or "month-first".
        decimal: "point" or "comma".
        stamps: whether timestamps mark the "beginning" or the "ending" of an interval.
        unit: the prices' unit, if the table names none, such as "EUR/MWh" or "p/kWh".
        encoding: the code page of text that is not Unicode, Western or Japanese, such as "cp1251".
    """
    require_choice("step_minutes", step_minutes, STEP_MINUTES)
    step_minutes = int(step_minutes)
    options = ReadOptions(
        node, timezone, price_column, time_column, date_order, decimal, stamps, unit, encoding
    )
    paths = as_paths(source)
    if isinstance(source, str) and source.startswith("nyiso-") and not Path(source).exists():
        require_choice("prices", source, nyiso.SOURCES)
    if paths is None and not is_labelled(source):
        return report_loaded(_ready_made(source, options, step_minutes))

    from battery_env.prices.files.join import read_files, read_pandas

    intervals = read_pandas(source, options) if paths is None else read_files(paths, options)
    days = cut_into_days(intervals, step_minutes)
    warn_of(days.left_out, days.origin.name)
    return report_loaded(days)


def as_paths(source: object) -> list[Path] | None:
    """Return the paths that `source` names, or None if it is another kind of source."""
    if isinstance(source, str) and source in BUILT_IN:
        return None
    items = source if isinstance(source, list | tuple) else [source]
    paths = [Path(item) for item in items if isinstance(item, str | os.PathLike) and item != ""]
    return paths if paths and len(paths) == len(items) else None


def is_labelled(source: object) -> bool:
    """Tell a pandas object with labels to read from one that is just an array."""
    if isinstance(source, pd.DataFrame):
        labels = source.index, source.columns
        numeric = all(kind.kind in "iuf" for kind in source.dtypes)
        return not (numeric and all(isinstance(each, pd.RangeIndex) for each in labels))
    return isinstance(source, pd.Series)


def warn_of(left_out: Sequence[LeftOut], name: str) -> None:
    """Tell the user of days that are not replayed."""
    if left_out:
        first = "; ".join(f"{day.date} ({day.reason})" for day in left_out[:3])
        more = "; and more" if len(left_out) > 3 else ""
        warn(f"{name}: {len(left_out):,} day(s) left out: {first}{more}.")


def _ready_made(source: object, options: ReadOptions, step_minutes: int) -> PriceDays:
    """Load a built-in source, an array, or days that are already loaded."""
    name = source if isinstance(source, str) else "an array or loaded days"
    allowed = (*_OF_ANY_FILE, "timezone") if name == "pjm" else _OF_ANY_FILE
    for option, value in vars(options).items():
        if value is not None and option not in allowed:
            raise BatteryEnvError(f"`{option}` is for price files, and does not apply to {name}.")
    if name == "pjm":
        return cut_into_days(read_pjm(options.timezone), step_minutes)
    if name in nyiso.SOURCES:
        return nyiso.read_nyiso(name).at_step(step_minutes)
    if name in published.SOURCES:
        return cut_into_days(published.read_published(name), step_minutes)
    if name == "synthetic":
        return synthetic_days().at_step(step_minutes)
    if name in markov.SOURCES:
        return markov.markov_days(name).at_step(step_minutes)
    if isinstance(source, PriceDays):
        return source.at_step(step_minutes)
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
    origin = Origin("array", UNDATED, native_minutes=(minutes,))
    return PriceDays(dates, prices, minutes, origin).at_step(step_minutes)
