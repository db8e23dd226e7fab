"""Price days and their splits."""

import hashlib
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, TypeVar

import numpy as np

from battery_env.arrays import ONE_DAY, BoolArray, DateArray, FloatArray, IntArray, read_only
from battery_env.errors import BatteryEnvError, require_choice

STEP_MINUTES = (5, 15, 30, 60)
SPLITS = ("train", "calibration", "test", "all")
MAX_PRICE = 1e9
LOADED = "battery_env.days"
_Record = TypeVar("_Record", bound=Any)


@dataclass(frozen=True)
class Origin:
    """Where prices came from, and how they were understood. None stands for unknown.

    `unit` is that of a table's own numbers, and `unit_assumed` says that the table left it open.
    """

    name: str
    layout: str | None = None
    node: str | None = None
    column: str | None = None
    timezone: str | None = None
    currency: str | None = None
    native_minutes: tuple[int, ...] = ()
    unit: str | None = None
    unit_assumed: bool = False


@dataclass(frozen=True)
class LeftOut:
    """A day that is not replayed, and why."""

    date: str
    reason: str


@dataclass(frozen=True, eq=False)
class FromMidnight:
    """One date's values as they came, step by step from its midnight, with NaN in any gap."""

    date: np.datetime64
    prices: FloatArray
    load_forecast: FloatArray | None = None

    def averaged(self, size: int) -> "FromMidnight":
        """Return the means of each `size` steps. A last, partial block is dropped."""

        def means(values: FloatArray) -> FloatArray:
            return np.asarray(values[: len(values) // size * size].reshape(-1, size).mean(axis=1))

        load = None if self.load_forecast is None else means(self.load_forecast)
        return FromMidnight(self.date, means(self.prices), load)


@dataclass(frozen=True, eq=False, repr=False)
class PriceDays:
    """Days of prices, each the 24 elapsed hours that end at local midnight.

    Where a clock changes at a day's closing midnight, that day is the 24 hours from its start.

    Attributes:
        dates: (days,) local dates, ascending.
        prices: (days, steps) per MWh.
        step_minutes: the length of a step.
        origin: the source, and how it was read.
        left_out: the days of the source that are not here.
        load_forecast: (days, steps) MW, where the source has one.
        short: (days,) the 23-hour days, which share an hour with the day before or after.
        long: (days,) the 25-hour days, of which one hour is not among the prices.
        shared: (days,) the minutes at each day's end that the next date starts with.
        unfinished: the source's last day, if the prices stop before it does.
        clock_changes: 25 hours of each date on which the clock changes, whether left out or not.
    """

    dates: DateArray
    prices: FloatArray
    step_minutes: int
    origin: Origin
    left_out: tuple[LeftOut, ...] = ()
    load_forecast: FloatArray | None = None
    short: BoolArray | None = None
    long: BoolArray | None = None
    shared: IntArray | None = None
    unfinished: FromMidnight | None = None
    clock_changes: tuple[FromMidnight, ...] = ()

    def __post_init__(self) -> None:
        unusable = ~(np.abs(self.prices) <= MAX_PRICE)
        if unusable.any():
            day, step = np.argwhere(unusable)[0]
            value = self.prices[day, step]
            raise BatteryEnvError(
                f"{self.origin.name}: day {day} ({self.dates[day]}) has the price "
                f"{'NaN' if np.isnan(value) else value} at step {step}. Prices must be finite and "
                f"within {MAX_PRICE:g} of zero: correct that value, or drop the day."
            )
        read_only(self.prices)
        read_only(self.dates)

    def __len__(self) -> int:
        return len(self.dates)

    def __repr__(self) -> str:
        span = f", {self.dates[0]} to {self.dates[-1]}" if len(self) else ""
        return f"PriceDays({self.origin.name}: {len(self)} days of {self.steps} steps{span})"

    @property
    def steps(self) -> int:
        """The number of steps in a day."""
        return int(self.prices.shape[1])

    @property
    def shared_steps(self) -> IntArray:
        """(days,) how many of each day's last steps the next date starts with."""
        if self.shared is None:
            return np.zeros(len(self), dtype=np.int64)
        return -(-self.shared // self.step_minutes)

    def split(
        self,
        name: str,
        shuffle_seed: int | None = None,
        split_dates: Sequence[object] | None = None,
    ) -> "PriceDays":
        """Return the days of "train", "calibration", "test" or "all"."""
        return self.take(split_indices(self.dates, name, shuffle_seed, split_dates))

    def take(self, days: IntArray) -> "PriceDays":
        """Return the days at these positions."""
        return replace(rows_of(self, days), unfinished=None, clock_changes=())

    @property
    def next_date(self) -> np.datetime64:
        """The date after the last day."""
        return np.datetime64(self.dates[-1] + ONE_DAY)

    def and_one_more(self, skipped: int = 0) -> "PriceDays":
        """Append a copy of the last day, on the next date or `skipped` days after that."""
        longer = self.take(np.append(np.arange(len(self)), -1))
        return replace(longer, dates=np.append(self.dates, self.next_date + skipped * ONE_DAY))

    def at_step(self, step_minutes: int) -> "PriceDays":
        """Return the same days, averaged to a step that is at least as long."""
        if step_minutes == self.step_minutes:
            return self
        require_fine_enough(self.origin.name, self.step_minutes, step_minutes)
        size = step_minutes // self.step_minutes
        load = None if self.load_forecast is None else block_means(self.load_forecast, size)
        return replace(
            self,
            prices=block_means(self.prices, size),
            step_minutes=step_minutes,
            load_forecast=load,
            unfinished=self.unfinished and self.unfinished.averaged(size),
            clock_changes=tuple(each.averaged(size) for each in self.clock_changes),
        )

    def day_digests(self) -> list[str]:
        """Return a short digest of each day's date and prices, to recognise it in any source."""
        rows = np.column_stack([self.dates.astype(np.int64), np.round(self.prices, 6) + 0.0])
        return [hashlib.sha256(row.tobytes()).hexdigest()[:10] for row in rows.astype("<f8")]

    def checksum(self) -> str:
        """Return a SHA-256 of the dates and prices, whatever form the source had."""
        dates = self.dates.astype("<i8").tobytes()
        return hashlib.sha256(dates + np.round(self.prices, 6).astype("<f8").tobytes()).hexdigest()


def rows_of(record: _Record, rows: IntArray | BoolArray) -> _Record:
    """Return a copy of a dataclass, with only these rows of each of its arrays."""
    arrays = {name: each for name, each in vars(record).items() if isinstance(each, np.ndarray)}
    return replace(record, **{name: array[rows] for name, array in arrays.items()})


def report_loaded(days: PriceDays) -> PriceDays:
    """Raise the audit event `LOADED`, with these days and the frame that asked for them."""
    sys.audit(LOADED, days, sys._getframe(2))
    return days


def split_indices(
    dates: DateArray,
    name: str,
    shuffle_seed: int | None = None,
    split_dates: Sequence[object] | None = None,
) -> IntArray:
    """Return the positions of a split: 60/20/20 in order or shuffled, or cut at `split_dates`."""
    require_choice("split", name, SPLITS)
    days = len(dates)
    order, borders = np.arange(days), [int(0.6 * days), int(0.8 * days)]
    if split_dates is not None:
        if shuffle_seed is not None:
            raise BatteryEnvError("Give `split_dates` or `shuffle_seed`, not both.")
        borders = np.searchsorted(dates, read_split_dates(split_dates)).tolist()
    if shuffle_seed is not None:
        # The legacy generator's stream is frozen, so a seed names the same days for good.
        order = np.random.RandomState(shuffle_seed).permutation(days)
    return np.sort([*np.split(order, borders), order][SPLITS.index(name)])


def read_split_dates(split_dates: Sequence[object]) -> DateArray:
    """Return the first dates of the calibration and the test split."""
    try:
        dates = np.array([date.fromisoformat(str(each)[:10]) for each in split_dates], "M8[D]")
    except (TypeError, ValueError):
        dates = np.array([], "M8[D]")
    if len(dates) != 2 or dates[0] >= dates[1]:
        raise BatteryEnvError(
            "`split_dates` takes the first calibration date and then a later first test date, "
            f"such as 2018-01-01 and 2019-01-01; not {split_dates!r}."
        )
    return dates


def block_means(values: FloatArray, size: int) -> FloatArray:
    """Average each `size` columns into one. A last, partial block averages what it has."""
    starts = np.arange(0, values.shape[1], size)
    widths = np.diff(starts, append=values.shape[1])
    means: FloatArray = np.add.reduceat(values, starts, axis=1) / widths
    return means


def require_fine_enough(name: str, native_minutes: int, step_minutes: int) -> None:
    """Refuse a step that is finer than the prices."""
    if step_minutes < native_minutes:
        raise BatteryEnvError(
            f"{name} has a price every {native_minutes} minutes, and steps of {step_minutes} "
            f"would invent prices. Set `step_minutes` to {native_minutes}."
        )
