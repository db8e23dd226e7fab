"""A series of priced intervals on the UTC clock, and its cutting into local days."""

import zoneinfo
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from battery_env.arrays import BoolArray, DateArray, FloatArray, IntArray
from battery_env.errors import BatteryEnvError, warn
from battery_env.prices.days import (
    STEP_MINUTES,
    FromMidnight,
    LeftOut,
    Origin,
    PriceDays,
    require_fine_enough,
    rows_of,
)

# A system's own time zones can be out of date. With no path to search, those of tzdata are used.
zoneinfo.reset_tzpath(())

MINUTE, HOUR, DAY = 60, 3_600, 86_400
MARKET_ZONES = (
    "America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles",
    "Europe/Berlin", "Europe/London", "Europe/Helsinki", "Australia/Sydney", "Pacific/Auckland",
)  # fmt: skip
_CALENDARS = ("America/New_York", "Europe/Berlin", "Australia/Sydney", "Pacific/Auckland")


@dataclass(frozen=True)
class Intervals:
    """Priced intervals in any order. `starts` are seconds since 1970 in UTC; `lengths` seconds.

    With no time zone in `origin`, the stamps are a wall clock that never changes. Then
    `short_days` and `long_days`, counted from 1970, are those known to have 23 and 25 hours.
    Each 25th hour would fall on the next day's first, so those lie apart, in `last_hours`.
    """

    starts: IntArray
    lengths: IntArray
    prices: FloatArray
    origin: Origin
    load_forecast: FloatArray | None = None
    short_days: tuple[int, ...] = ()
    long_days: tuple[int, ...] = ()
    last_hours: tuple["Intervals", ...] = ()

    def take(self, rows: IntArray | BoolArray) -> "Intervals":
        """Return the intervals that `rows` selects."""
        return rows_of(self, rows)

    def drift(self, days: IntArray) -> IntArray:
        """Return the seconds that the `long_days` and `short_days` before each day have added."""
        long, short = (np.unique(each) for each in (self.long_days, self.short_days))
        return np.asarray(HOUR * (np.searchsorted(long, days) - np.searchsorted(short, days)))

    def local_time(self, row: int) -> str:
        """Write an interval's start on the local clock, for a message."""
        wall = wall_clock(self.starts[[row]], self.origin.timezone)
        return str(wall.astype("datetime64[s]")[0]).replace("T", " ")[:16]


def as_seconds(stamps: pd.DatetimeIndex) -> IntArray:
    """Return seconds since 1970: in UTC if the stamps have a zone, else on their own clock."""
    seconds: IntArray = stamps.as_unit("s").asi8
    return seconds


def as_stamps(seconds: IntArray) -> pd.DatetimeIndex:
    """Undo `as_seconds`, without a zone."""
    return pd.DatetimeIndex(seconds.astype("datetime64[s]"))


def wall_clock(utc: IntArray, timezone: str | None) -> IntArray:
    """Return what the local clock shows at these instants, in seconds."""
    if timezone is None:
        return utc
    return as_seconds(as_stamps(utc).tz_localize("UTC").tz_convert(timezone).tz_localize(None))


def midnights(dates: DateArray, timezone: str | None) -> IntArray:
    """Return the instant at which each local date begins."""
    stamps = pd.DatetimeIndex(dates.astype("datetime64[s]"))
    first = np.ones(len(dates), dtype=bool)
    return as_seconds(stamps.tz_localize(timezone, ambiguous=first, nonexistent="shift_forward"))


def day_starts(dates: DateArray, timezone: str | None) -> IntArray:
    """Return the instant at which each date's first step begins: 12 hours before its noon.

    So after a change of the clock in the night, every step has its time on the wall clock.
    """
    noons = pd.DatetimeIndex(dates.astype("datetime64[s]") + np.timedelta64(12, "h"))
    local = noons.tz_localize(timezone, ambiguous=False, nonexistent="shift_forward")
    return as_seconds(local) - DAY // 2


def step_starts(days: PriceDays, timezone: str | None) -> IntArray:
    """Return (days, steps) the instant at which each step begins."""
    elapsed = np.arange(days.steps) * days.step_minutes * MINUTE
    return np.asarray(day_starts(days.dates, timezone)[:, None] + elapsed)


def steps_off_the_clock(date: np.datetime64, timezone: str | None, step_minutes: int) -> int:
    """Return how many of a day's first steps end before its clock has changed.

    With no zone, the clock is taken to be right from 03:00, as it is in the main markets.
    """
    step = step_minutes * MINUTE
    if timezone is None:
        return 3 * HOUR // step - 1
    dates, ends = np.array([date], "datetime64[D]"), np.arange(step, DAY // 2, step)
    shown = wall_clock(day_starts(dates, timezone) + ends, timezone)
    return int((shown != dates.astype(np.int64) * DAY + ends).sum())


def clock_changes(days: IntArray, timezone: str | None) -> IntArray:
    """Return how many seconds longer than 24 hours each day is. Days count from 1970.

    With no zone, a day counts if the clock changes on it in any of the main markets.
    """
    change = np.zeros(len(days), np.int64)
    dates = np.append(days, days + 1).astype("datetime64[D]")
    for zone in [timezone] if timezone else _CALENDARS:
        opening, closing = np.split(midnights(dates, zone), 2)
        change = np.where(change == 0, closing - opening - DAY, change)
    return change


def cut_into_days(intervals: Intervals, step_minutes: int) -> PriceDays:
    """Average the intervals to steps, and keep the days that have every step."""
    intervals = in_order(intervals)
    native = tuple(int(length) // MINUTE for length in np.unique(intervals.lengths))
    origin = replace(intervals.origin, native_minutes=tuple(n for n in native if n in STEP_MINUTES))
    require_fine_enough(origin.name, native[0], step_minutes)
    step, steps = step_minutes * MINUTE, DAY // (step_minutes * MINUTE)
    first, last = wall_clock(intervals.starts[[0, -1]], origin.timezone) // DAY
    numbers = np.arange(first, last + 2)
    dates, intervals = numbers.astype("datetime64[D]"), as_time_passed(intervals)
    borders = midnights(dates, origin.timezone) + intervals.drift(numbers)
    starts = day_starts(dates, origin.timezone) + intervals.drift(numbers + 1)
    shared, change = (DAY - np.diff(starts)).clip(0) // MINUTE, np.diff(borders) - DAY
    dates, starts = dates[:-1], starts[:-1]

    coarse = intervals.lengths > step
    fine = intervals.take(~coarse) if coarse.any() else intervals
    means = _averaged(fine, int(borders[0]), step)
    opening = np.searchsorted(means.starts, starts)
    found = np.searchsorted(means.starts, starts + DAY) - opening
    kept = (found == steps) & ((starts - borders[0]) % step == 0)

    coarse_days = set(np.searchsorted(borders, intervals.starts[coarse], side="right") - 1)
    left_out = tuple(
        LeftOut(
            str(dates[day]),
            f"its prices are coarser than {step_minutes} minutes"
            if day in coarse_days
            else f"{steps - found[day]} of {steps} steps lack a price",
        )
        for day in np.flatnonzero(~kept)
    )
    if not kept.any():
        raise BatteryEnvError(
            f"{origin.name} holds no whole day (on {left_out[0].date}, {left_out[0].reason}). "
            "Give prices from midnight to midnight, and check `timezone` and `stamps`."
        )

    places, load = opening[kept, None] + np.arange(steps), means.load_forecast

    def from_midnight(day: int, until: int) -> FromMidnight:
        slots = np.arange(borders[day], until, step)
        rows = np.searchsorted(means.starts, slots).clip(max=len(means.starts) - 1)
        gaps = np.where(means.starts[rows] == slots, 0.0, np.nan)
        own_load = None if load is None else load[rows] + gaps
        return FromMidnight(dates[day], means.prices[rows] + gaps, own_load)

    end = intervals.starts[-1] + intervals.lengths[-1]
    going_on = np.flatnonzero(end < np.maximum(borders[1:], starts + DAY)).tolist()
    return PriceDays(
        dates[kept],
        means.prices[places],
        step_minutes,
        origin,
        left_out,
        None if load is None else load[places],
        short=change[kept] < 0,
        long=change[kept] > 0,
        shared=shared[kept],
        unfinished=from_midnight(going_on[0], means.starts[-1] + step) if going_on else None,
        clock_changes=tuple(
            from_midnight(day, borders[day] + DAY + HOUR) for day in change.nonzero()[0].tolist()
        ),
    )


def in_order(intervals: Intervals) -> Intervals:
    """Sort, drop exact repeats, and drop or refuse intervals that contradict each other."""
    if (np.diff(intervals.starts) < 0).any():
        intervals = intervals.take(np.argsort(intervals.starts, kind="stable"))
    repeats = np.diff(intervals.starts) == 0
    repeats &= (np.diff(intervals.lengths) == 0) & (np.diff(intervals.prices) == 0)
    if repeats.any():
        intervals = intervals.take(np.append(True, ~repeats))
    ends = intervals.starts + intervals.lengths
    overlaps = intervals.starts[1:] < np.maximum.accumulate(ends)[:-1]
    if overlaps.any():
        row = int(overlaps.argmax())
        fix = (
            "If the clock went back then, name its zone with `timezone`. Otherwise keep"
            if intervals.origin.timezone is None
            else "Keep"
        )
        problem = (
            f"{intervals.origin.name} has two prices for the interval at "
            f"{intervals.local_time(row + 1)}: {intervals.prices[row]:g} and "
            f"{intervals.prices[row + 1]:g}. {fix} one of them, or pick one series with `node`."
        )
        days = np.unique(intervals.starts[1:][overlaps] // DAY)
        if intervals.origin.timezone is None and (clock_changes(days, None) > 0).any():
            raise BatteryEnvError(problem)  # the rows are right, but need their time zone
        leave_out(overlaps, problem)
        overlapped = np.append(intervals.starts[1:] < ends[:-1], False)
        intervals = intervals.take(~(np.append(False, overlaps) | overlapped))
    return intervals


def as_time_passed(intervals: Intervals) -> Intervals:
    """Put the starts in elapsed time: no gap after a 23-hour day, and room for each 25th hour."""
    if not (intervals.short_days or intervals.long_days):
        return intervals
    parts = [intervals, *intervals.last_hours]
    days = [intervals.starts // DAY, *(each.starts // DAY - 1 for each in intervals.last_hours)]
    whole = concatenated(parts)
    starts = whole.starts + intervals.drift(np.concatenate(days))
    return in_order(replace(whole, starts=starts, last_hours=()))


def concatenated(parts: Sequence[Intervals]) -> Intervals:
    """Return all their intervals as one series, with the first one's origin."""
    loads = [part.load_forecast for part in parts if part.load_forecast is not None]
    return Intervals(
        np.concatenate([part.starts for part in parts]),
        np.concatenate([part.lengths for part in parts]),
        np.concatenate([part.prices for part in parts]),
        parts[0].origin,
        np.concatenate(loads) if len(loads) == len(parts) else None,
        tuple(day for part in parts for day in part.short_days),
        tuple(day for part in parts for day in part.long_days),
        tuple(hour for part in parts for hour in part.last_hours),
    )


def _averaged(intervals: Intervals, midnight: int, step: int) -> Intervals:
    """Return the mean over each step that the sorted intervals cover in full."""
    straddles = (intervals.starts - midnight) % step + intervals.lengths > step
    if straddles.any():
        time = intervals.local_time(int(straddles.argmax()))
        leave_out(
            straddles,
            f"{intervals.origin.name}: the interval at {time} does not line up with "
            f"{step // MINUTE}-minute steps from midnight. Check the stamps and `timezone`.",
        )
        intervals = intervals.take(~straddles)
    slot = intervals.starts - (intervals.starts - midnight) % step
    heads = np.flatnonzero(np.append(True, np.diff(slot) > 0))  # each step's first interval
    lengths = np.add.reduceat(intervals.lengths, heads)

    def means(values: FloatArray) -> FloatArray:
        return np.asarray(np.add.reduceat(values * (intervals.lengths / step), heads))

    load = None if intervals.load_forecast is None else means(intervals.load_forecast)
    steps = Intervals(slot[heads], lengths, means(intervals.prices), intervals.origin, load)
    return steps.take(lengths == step)


def are_few(bad: BoolArray) -> bool:
    """Tell whether at most 1% of the rows are bad; in a short table, three and at most a tenth."""
    return bool(bad.sum() <= max(len(bad) / 100, min(3, len(bad) / 10)))


def leave_out(bad: BoolArray, problem: str) -> None:
    """Warn of a few bad rows, which the caller then drops. If there are more, raise an error."""
    if not are_few(bad):
        raise BatteryEnvError(problem)
    warn(f"{bad.sum():,} bad row(s) are left out. {problem}")
