"""Where the prices end, what time it is, and how the clock runs on one day."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np

from battery_env.arrays import FloatArray, IntArray
from battery_env.errors import BatteryEnvError, warn
from battery_env.prices.days import PriceDays
from battery_env.prices.intervals import (
    DAY,
    HOUR,
    MARKET_ZONES,
    MINUTE,
    clock_changes,
    midnights,
    wall_clock,
)
from battery_env.scenario import Scenario


@dataclass(frozen=True, eq=False)
class WallClock:
    """A day's steps on the wall clock, which skips or repeats an hour twice a year.

    A backtest counts steps from midnight. An operator's promise is for a time on the wall, so a
    question about one day is put to the policy at the step that this clock shows.

    Attributes:
        shown: the step that the clock shows, after each number of steps since midnight.
    """

    shown: IntArray

    @classmethod
    def on(cls, date: np.datetime64, timezone: str | None, step_minutes: int) -> "WallClock":
        """Return the clock of one day."""
        dates, step = np.array([date], "datetime64[D]"), step_minutes * MINUTE
        instants = midnights(dates, timezone) + np.arange(0, DAY + 2 * HOUR + 1, step)
        return cls((wall_clock(instants, timezone) - dates.astype(np.int64) * DAY) // step)

    def steps_until(self, step: int, elapsed: int = 0) -> int:
        """Return how many steps pass, after `elapsed` of them, until the clock shows `step`."""
        return int(np.argmax(self.shown[elapsed:] >= step))

    def planning_step(self, elapsed: int, targets: tuple[int, ...]) -> int:
        """Return the step to ask a policy at, so that it never counts on a skipped hour."""
        now = int(self.shown[elapsed])
        target = next((each for each in targets if each > now), now)
        return max(now, target - self.steps_until(target, elapsed))

    def arrange(self, values: FloatArray, steps: int, unknown: float) -> FloatArray:
        """Return the first `steps` by this clock, of `values` that are in the order of time.

        A skipped step repeats the value before it, and a repeated step takes its later value.
        """
        passed = self.shown[: len(values)] <= np.arange(steps)[:, None]
        latest = (passed * np.arange(1, len(values) + 1)).max(axis=1, initial=0)
        return np.asarray(np.append(unknown, values)[latest])


def clock_on(scenario: Scenario, date: np.datetime64, elapsed: int) -> WallClock:
    """Return the clock of a day of which so many steps have passed. Warn if it is not known."""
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
    """Some markets keep one offset all year by their rules, and their layouts say so."""
    from battery_env.prices.files.layouts.markets import LAYOUTS

    zone = days.origin.timezone or ""
    by_rule = any((each.name, each.timezone) == (days.origin.layout, zone) for each in LAYOUTS)
    return zone.startswith(("Etc/", "UTC")) and not by_rule


def end_of(days: PriceDays) -> tuple[np.datetime64, FloatArray]:
    """Return the day on which the step after the last price lies, and that day's prices so far."""
    if (last := days.unfinished) is None:
        dates = [days.dates[-1], *(np.datetime64(each.date) for each in days.left_out)]
        return np.datetime64(max(dates) + 1), np.empty(0)
    length = WallClock.on(last.date, days.origin.timezone, days.step_minutes).steps_until(
        days.steps
    )
    is_over = len(last.prices) >= length
    return (last.date + 1, last.prices[length:]) if is_over else (last.date, last.prices)


def read_time(at: object, days: PriceDays, day: str | None) -> tuple[np.datetime64, int]:
    """Return the date of `at`, and the steps since midnight. A bare time is of `day`, or today."""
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
    if zone is not None and time.tzinfo is None:
        time, later = time.replace(tzinfo=zone), time.replace(tzinfo=zone, fold=1)
        if time.utcoffset() != later.utcoffset():
            raise BatteryEnvError(
                f"The clock changes at `at` {text}, and skips or repeats it. Add the offset from "
                f"UTC that you mean, as in {time.isoformat(timespec='minutes')}."
            )
    time = time.replace(tzinfo=UTC) if zone is None else time.astimezone(zone)
    date = np.datetime64(time.date())
    since = int(time.timestamp()) - int(midnights(np.array([date]), days.origin.timezone)[0])
    return date, since // (days.step_minutes * MINUTE)


def minutes_from_now(days: PriceDays, date: np.datetime64, elapsed: int) -> int:
    """Return how far the step after `elapsed` others of a date begins from the present step."""
    today, steps = read_time("now", days, None)
    present, then = midnights(np.array([today, date]), days.origin.timezone)
    return int(then - present) // MINUTE + (elapsed - steps) * days.step_minutes


def _now() -> datetime:
    return datetime.now(UTC)
