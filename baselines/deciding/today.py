"""Where the prices end, what time it is, and how the clock runs on one day."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np

from battery_env.arrays import ONE_DAY, FloatArray, IntArray
from battery_env.errors import BatteryEnvError, warn
from battery_env.prices.days import PriceDays
from battery_env.prices.intervals import (
    DAY,
    HOUR,
    MARKET_ZONES,
    MINUTE,
    clock_changes,
    day_starts,
    midnights,
    steps_off_the_clock,
    wall_clock,
)
from battery_env.scenario import Scenario


@dataclass(frozen=True, eq=False)
class WallClock:
    """A day's steps on the wall clock, which skips or repeats an hour twice a year.

    Attributes:
        shown: the step that the clock shows, after each number of steps since midnight.
        at_midnight: the backtest's step at midnight. A 23-hour day has begun an hour before, and a
            25-hour day begins an hour later.
        off_the_clock: how many of the backtest's first steps end before the clock changes.
    """

    shown: IntArray
    at_midnight: int
    off_the_clock: int

    @classmethod
    def on(cls, date: np.datetime64, timezone: str | None, step_minutes: int) -> "WallClock":
        """Return the clock of one day."""
        dates, step = np.array([date], "datetime64[D]"), step_minutes * MINUTE
        instants = midnights(dates, timezone) + np.arange(0, DAY + 2 * HOUR + 1, step)
        return cls(
            (wall_clock(instants, timezone) - dates.astype(np.int64) * DAY) // step,
            int(instants[0] - day_starts(dates, timezone)[0]) // step,
            steps_off_the_clock(date, timezone, step_minutes) if timezone else 0,
        )

    def steps_until(self, step: int, elapsed: int = 0) -> int:
        """Return how many steps pass, after `elapsed` of them, until the clock shows `step`."""
        return int(np.argmax(self.shown[elapsed:] >= step))

    def step_after(self, elapsed: int, scenario: Scenario) -> int:
        """Return the step to ask a policy about, `elapsed` steps after midnight.

        It is the backtest's. In the hour that a backtest leaves out, and ahead of a band that is
        due before the clock changes, it is the one that the clock shows.
        """
        step, shown = elapsed + self.at_midnight, int(self.shown[: elapsed + 1][-1])
        is_due = any(shown < each <= self.off_the_clock for each in scenario.lattice.target.steps)
        return shown if is_due or not 0 <= step < scenario.steps else step


def clock_on(scenario: Scenario, date: np.datetime64, elapsed: int) -> WallClock:
    """Return a day's clock, `elapsed` steps in. Warn if it may change and no zone is set."""
    days, day = scenario.all_days, np.array([date], "datetime64[D]")
    zone, is_a_file = days.origin.timezone, "prices" in scenario.files
    usual = WallClock.on(date, zone, days.step_minutes)
    if scenario.settings.timezone or not (is_a_file if zone is None else _is_a_bare_offset(days)):
        return usual
    for other in MARKET_ZONES:
        change = clock_changes(day.astype(np.int64), other)[0]
        if change and (zone is None or midnights(day, other) == midnights(day, zone)):
            cause = "" if zone is None else " The prices show an offset from UTC, but no time zone."
            warn(
                f"In many markets the clock changes on {date}.{cause} If it does in yours, set "
                "`timezone`, or the band may be an hour off."
            )
            # Until the stamps could show the change, never count on an hour that may be skipped.
            likely = WallClock.on(date, other, days.step_minutes)
            is_open = zone is not None and (likely.shown == usual.shown)[:elapsed].all()
            return likely if change < 0 and is_open else usual
    return usual


def _is_a_bare_offset(days: PriceDays) -> bool:
    """Tell whether the zone is only an offset, and not that of a market with no summer time."""
    from battery_env.prices.files.layouts.markets import LAYOUTS

    zone = days.origin.timezone or ""
    by_rule = any((each.name, each.timezone) == (days.origin.layout, zone) for each in LAYOUTS)
    return zone.startswith(("Etc/", "UTC")) and not by_rule


def end_of(days: PriceDays) -> tuple[np.datetime64, FloatArray]:
    """Return the day on which the step after the last price lies, and that day's prices so far."""
    if (last := days.unfinished) is None:
        dates = [days.dates[-1], *(np.datetime64(each.date) for each in days.left_out)]
        return max(dates) + ONE_DAY, np.empty(0)
    return last.date, last.prices


def since_midnight(days: PriceDays, date: np.datetime64) -> FloatArray:
    """Return the prices that the source has for a date, step by step from its midnight."""
    changed = days.clock_changes if days.origin.timezone else ()
    for each in (days.unfinished, *changed):
        if each is not None and each.date == date:
            return each.prices
    return np.ravel(days.prices[days.dates == date])


def read_time(at: object, days: PriceDays, day: str | None) -> tuple[np.datetime64, int]:
    """Return the date of `at`, and its minutes since midnight. A bare time is of `day` or today."""
    zone = None if days.origin.timezone is None else ZoneInfo(days.origin.timezone)
    text, now = str(at).strip(), _now().astimezone(zone)
    if bare := re.fullmatch(r"(\d\d?)(:\d\d.*)", text):
        text = f"{day or now.date()} {bare[1]:0>2}{bare[2]}"
    try:
        time = now if text.lower() == "now" else datetime.fromisoformat(text)
    except ValueError:
        raise BatteryEnvError(
            f"`at` is now, a time such as 14:00, or such as 2026-02-10T14:00; not {at!r}."
        ) from None
    if zone is None and time.tzinfo is not None and time is not now:
        raise BatteryEnvError(
            f"`at` {at} has an offset from UTC, and the prices have no time zone. Name theirs "
            "with `timezone`, or give the time as the file would show it."
        )
    if zone is not None and time.tzinfo is None:
        time, later = time.replace(tzinfo=zone), time.replace(tzinfo=zone, fold=1)
        if time.utcoffset() != later.utcoffset():
            raise BatteryEnvError(
                f"The clock changes at `at` {text}, and skips or repeats it. Add the offset from "
                f"UTC that you mean, as in {time.isoformat(timespec='minutes')}."
            )
    time = time.replace(tzinfo=UTC) if zone is None else time.astimezone(zone)
    date = np.datetime64(time.date())
    if time.timestamp() < day_starts(np.array([date - ONE_DAY]), days.origin.timezone)[0] + DAY:
        date -= ONE_DAY  # a day that skips its last hour ends with this one
    since = int(time.timestamp()) - int(midnights(np.array([date]), days.origin.timezone)[0])
    return date, since // MINUTE


def minutes_from_now(days: PriceDays, date: np.datetime64, elapsed: int) -> int:
    """Return how far the step after `elapsed` others of a date begins from the present step."""
    today, minutes = read_time("now", days, None)
    steps = minutes // days.step_minutes
    present, then = midnights(np.array([today, date]), days.origin.timezone)
    return int(then - present) // MINUTE + (elapsed - steps) * days.step_minutes


def duration(minutes: int) -> str:
    """Write a span of time, from two days on in whole days."""
    hours, rest = divmod(minutes, 60)
    if hours >= 48:
        return f"{hours // 24:,} days"
    parts = ((hours, "hour"), (rest, "minute"))
    return " and ".join(f"{count} {unit}{'s' * (count > 1)}" for count, unit in parts if count)


def _now() -> datetime:
    return datetime.now(UTC)
