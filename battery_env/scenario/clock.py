"""Between steps and the time of day, which counts from midnight."""

import re

from battery_env.errors import BatteryEnvError

_DAY = 24 * 60


def clock(step: int, step_hours: float) -> str:
    """Write a step as the time since midnight."""
    return "{:02d}:{:02d}".format(*divmod(round(step * step_hours * 60), 60))


def step_at(time: object, step_minutes: int, start: int, steps: int) -> int:
    """Return the steps that have passed at a `band_at` such as "18:00". Midnight ends the day."""
    match = re.fullmatch(r"\s*(\d?\d):([0-5]\d)(?::00)?\s*", str(time))
    minutes = 60 * int(match[1]) + int(match[2]) if match else _DAY + 1
    if minutes > _DAY:
        raise BatteryEnvError(f"`band_at` is a time on the 24-hour clock, as 18:00; not {time!r}.")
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
