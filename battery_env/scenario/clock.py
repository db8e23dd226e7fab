"""Between steps and the time of day, which counts from midnight."""

import re
from collections.abc import Sequence
from itertools import groupby

from battery_env.errors import BatteryEnvError

_DAY = 24 * 60


def clock(step: int, step_hours: float) -> str:
    """Write a step as the time since midnight."""
    return "{:02d}:{:02d}".format(*divmod(round(step * step_hours * 60), 60))


def steps_at(times: object, step_minutes: int, start: int, steps: int) -> list[int]:
    """Return the steps of one `band_at`: a time, or a window that includes both its ends.

    Midnight alone ends a day. But a window from 00:00 opens with the day, before its first trade.
    """
    first, dash, last = str(times).partition("-")
    if not (dash and ":" in first and ":" in last):
        return [_step_at(times, step_minutes, start, steps)]
    closes = _step_at(last, step_minutes, start, steps)
    if re.fullmatch(r"\s*(0?0|24):00\s*", first) and first.strip() != last.strip():
        return list(range(start, closes + 1))
    if closes < (opens := _step_at(first, step_minutes, start, steps)):
        raise BatteryEnvError(
            f"`band_at` {times} ends before it starts. For a night, give two windows: "
            f"{first.strip()}-24:00 and 00:00-{last.strip()}. A miss counts for the day that it "
            "falls on, and one at midnight for both. With `carry_over` the battery keeps its "
            "charge through the night. Its `initial_soc` must be in the band."
        )
    return list(range(opens, closes + 1))


def minutes_at(name: str, time: object, more: str = "") -> int:
    """Return the minutes since midnight of the argument `name`. `more` are its other forms."""
    match = re.fullmatch(r"\s*(\d?\d):([0-5]\d)(?::00)?\s*", str(time))
    if not match or (minutes := 60 * int(match[1]) + int(match[2])) > _DAY:
        raise BatteryEnvError(
            f"`{name}` is a time on the 24-hour clock, as 18:00{more}; not {time!r}."
        )
    return minutes


def times_in_words(steps: Sequence[int], step_hours: float) -> str:
    """Write ascending steps as "at 09:00 and from 17:00 to 20:00"."""
    words = []
    for _, run in groupby(enumerate(steps), lambda each: each[1] - each[0]):
        first, *later = (clock(step, step_hours) for _, step in run)
        words.append(f"from {first} to {later[-1]}" if later else f"at {first}")
    return " and ".join(words)


def _step_at(time: object, step_minutes: int, start: int, steps: int) -> int:
    """Return the steps that have passed at a `band_at` such as "18:00". Midnight ends the day."""
    minutes = minutes_at("band_at", time, ", or a window, as 17:00-20:00")
    step, over = divmod(minutes or _DAY, step_minutes)
    hours = step_minutes / 60
    if over:
        raise BatteryEnvError(
            f"`band_at` {time} lies within a step of {step_minutes} minutes. Give "
            f"{clock(step, hours)} or {clock(step + 1, hours)}, or a shorter `step_minutes`."
        )
    if step <= start:
        raise BatteryEnvError(
            f"`band_at` {time} is not after `start_step` {start}, which is {clock(start, hours)}. "
            "Give a later time, or start earlier."
        )
    if step > steps:
        raise BatteryEnvError(
            f"`band_at` {time} is after these days end, at {clock(steps, hours)}. "
            "Give an earlier time."
        )
    return step
