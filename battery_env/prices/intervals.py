"""A series of priced intervals on the UTC clock, and its cutting into local days."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from battery_env.arrays import BoolArray, DateArray, FloatArray, IntArray
from battery_env.errors import BatteryEnvError, warn
from battery_env.prices.days import STEP_MINUTES, LeftOut, Origin, PriceDays, Unfinished, too_coarse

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
    """

    starts: IntArray
    lengths: IntArray
    prices: FloatArray
    origin: Origin
    load_forecast: FloatArray | None = None
    short_days: tuple[int, ...] = ()
    long_days: tuple[int, ...] = ()

    def take(self, rows: IntArray | BoolArray) -> "Intervals":
        """Return the intervals that `rows` selects."""
        load = None if self.load_forecast is None else self.load_forecast[rows]
        starts, lengths, prices = self.starts[rows], self.lengths[rows], self.prices[rows]
        return replace(self, starts=starts, lengths=lengths, prices=prices, load_forecast=load)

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


def step_starts(days: PriceDays, timezone: str | None) -> IntArray:
    """Return (days, steps) the instant at which each step begins."""
    elapsed = np.arange(days.steps) * days.step_minutes * MINUTE
    return np.asarray(midnights(days.dates, timezone)[:, None] + elapsed)


def clock_changes(days: IntArray, timezone: str | None) -> IntArray:
    """Return the seconds that each day since 1970 has more than 24 hours.

    With no zone, that is in any of the main markets.
    """
    change = np.zeros(len(days), np.int64)
    dates = np.append(days, days + 1).astype("datetime64[D]")
    for zone in [timezone] if timezone else _CALENDARS:
        opening, closing = np.split(midnights(dates, zone), 2)
        change = np.where(change == 0, closing - opening - DAY, change)
    return change


def cut_into_days(intervals: Intervals, step_minutes: int) -> PriceDays:
    """Average the intervals to steps, and keep the days that have every step."""
    intervals = _with_short_days_filled(in_order(intervals))
    native = tuple(int(length) // MINUTE for length in np.unique(intervals.lengths))
    origin = replace(intervals.origin, native_minutes=tuple(n for n in native if n in STEP_MINUTES))
    if native[0] > step_minutes:
        raise too_coarse(origin.name, native[0], step_minutes)
    step, steps = step_minutes * MINUTE, DAY // (step_minutes * MINUTE)
    first, last = wall_clock(intervals.starts[[0, -1]], origin.timezone) // DAY
    dates = np.arange(first, last + 2).astype("datetime64[D]")
    borders = midnights(dates, origin.timezone)
    dates, short = dates[:-1], np.diff(borders) < DAY
    short |= np.isin(dates.astype(np.int64), intervals.short_days)
    long = (np.diff(borders) > DAY) | np.isin(dates.astype(np.int64), intervals.long_days)

    coarse = intervals.lengths > step
    fine = intervals.take(~coarse) if coarse.any() else intervals
    fine = _on_the_grid(fine, int(borders[0]), step)
    slot_starts, heads = _slots(fine, int(borders[0]), step)
    whole = np.add.reduceat(fine.lengths, heads) == step
    slot_starts = slot_starts[whole]
    opening = np.searchsorted(slot_starts, borders[:-1])
    found = np.searchsorted(slot_starts, borders[:-1] + DAY) - opening
    kept = (found == steps) & ((borders[:-1] - borders[0]) % step == 0)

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

    def by_step(values: FloatArray) -> FloatArray:
        return np.asarray(np.add.reduceat(values * (fine.lengths / step), heads)[whole])

    prices, places, unfinished = by_step(fine.prices), opening[kept, None] + np.arange(steps), None
    # A 23-hour day is not whole until the next has begun, and a 25-hour day has an hour more.
    end, last_day = intervals.starts[-1] + intervals.lengths[-1], len(dates) - 1
    last_day -= bool(last_day and end < borders[-3] + DAY)
    if end < borders[-1] or borders[last_day + 1] - borders[last_day] != DAY:
        priced = (slot_starts[opening[last_day] :] - borders[last_day]) // step
        unfinished = Unfinished(dates[last_day], np.full(priced.max(initial=-1) + 1, np.nan))
        unfinished.prices[priced] = prices[opening[last_day] :]
    load = None if fine.load_forecast is None else by_step(fine.load_forecast)[places]
    return PriceDays(
        dates[kept],
        prices[places],
        step_minutes,
        origin,
        left_out,
        load,
        short[kept],
        long[kept],
        unfinished,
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
        error = BatteryEnvError(
            f"{intervals.origin.name} has two prices for the interval at "
            f"{intervals.local_time(row + 1)}: {intervals.prices[row]:g} and "
            f"{intervals.prices[row + 1]:g}. {fix} one of them, or pick one series with `node`."
        )
        days = np.unique(intervals.starts[1:][overlaps] // DAY)
        if intervals.origin.timezone is None and (clock_changes(days, None) > 0).any():
            raise error  # no bad row, but a clock that is yet to be named
        pass_over(overlaps, error)
        overlapped = np.append(intervals.starts[1:] < ends[:-1], False)
        intervals = intervals.take(~(np.append(False, overlaps) | overlapped))
    return intervals


def _with_short_days_filled(intervals: Intervals) -> Intervals:
    """On a clock that never changes, end each 23-hour day with the next day's first hour."""
    if not intervals.short_days:
        return intervals
    starts = intervals.starts
    borrowed = np.isin(starts // DAY - 1, intervals.short_days) & (starts % DAY < HOUR)
    rows = np.append(np.arange(len(starts)), np.flatnonzero(borrowed))
    filled = replace(intervals.take(rows), starts=np.append(starts, starts[borrowed] - HOUR))
    return in_order(filled)


def _on_the_grid(intervals: Intervals, midnight: int, step: int) -> Intervals:
    """Drop or refuse intervals that lie across the border of two steps."""
    straddles = (intervals.starts - midnight) % step + intervals.lengths > step
    if not straddles.any():
        return intervals
    row = int(straddles.argmax())
    error = BatteryEnvError(
        f"{intervals.origin.name}: the interval at {intervals.local_time(row)} does not line "
        f"up with {step // MINUTE}-minute steps from midnight. Check the stamps and `timezone`."
    )
    pass_over(straddles, error)
    return intervals.take(~straddles)


def _slots(intervals: Intervals, midnight: int, step: int) -> tuple[IntArray, IntArray]:
    """Return the start of each step that has any price, and the row of its first interval."""
    slot = intervals.starts - (intervals.starts - midnight) % step
    heads = np.flatnonzero(np.append(True, np.diff(slot) > 0))
    return slot[heads], heads


def are_few(bad: BoolArray) -> bool:
    """Tell whether at most 1% of the rows are bad; in a short table, three and at most a tenth."""
    return bool(bad.sum() <= max(len(bad) / 100, min(3, len(bad) / 10)))


def pass_over(bad: BoolArray, error: BatteryEnvError) -> None:
    """Warn of a few bad rows, which the caller then drops; of more, raise the first one's error."""
    if not are_few(bad):
        raise error
    warn(f"{bad.sum():,} bad row(s) are left out. {error}")
