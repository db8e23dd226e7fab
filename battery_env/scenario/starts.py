"""Which day and SoC each episode starts from: as `reset` was told, or drawn.

SplitMix64 does the same arithmetic on one Python int and on an array. So the vector env draws
for all its envs at once, and still plays the episodes of single envs seeded seed, seed + 1, ...
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from battery_env.errors import BatteryEnvError, whole_number
from battery_env.prices.days import PriceDays

WORD = 2**64 - 1


@dataclass(slots=True)
class Draws:
    """The random numbers behind a start. Three are uniform from 0 to 1, and `penalty` from -1."""

    day: Any = 0.0
    soc: Any = 0.0
    scenario: Any = 0.0
    penalty: Any = 0.0


def next_draws(stream: Any, scenario: bool = False, penalty: bool = False) -> tuple[Any, Draws]:
    """Advance a 64-bit `stream`, and return it with its draws. Two are made only if asked for."""
    advanced, day, soc = _split_mix(stream)
    return advanced, Draws(
        day,
        soc,
        _split_mix(stream ^ 0x2545F4914F6CDD1D)[1] if scenario else 0.0,
        _split_mix(advanced ^ 0x5851F42D4C957F2D)[1] * 2**16 // 1 / 2**15 - 1 if penalty else 0.0,
    )


def _split_mix(stream: Any) -> tuple[Any, Any, Any]:
    """Return the next state of the stream, and a uniform number from each half of its output."""
    advanced = (stream + 0x9E3779B97F4A7C15) & WORD
    mixed = ((advanced ^ (advanced >> 30)) * 0xBF58476D1CE4E5B9) & WORD
    mixed = ((mixed ^ (mixed >> 27)) * 0x94D049BB133111EB) & WORD
    mixed ^= mixed >> 31
    return advanced, (mixed >> 32) / 2**32, (mixed & 0xFFFFFFFF) / 2**32


def read_options(options: Mapping[str, Any]) -> tuple[object, object]:
    """Return the day and the initial SoC that `reset` was asked for; None where it is drawn."""
    for name in sorted(options.keys() - {"day", "initial_soc"}):
        raise BatteryEnvError(f'reset takes the options "day" and "initial_soc", not {name!r}.')
    return options.get("day"), options.get("initial_soc")


def find_day(day: object, days: PriceDays, all_days: PriceDays, split: str) -> int:
    """Return the position of an ISO date among the `days` of a split, or check an index."""
    if isinstance(day, int | float | np.number):
        return whole_number("day", day, 0, len(days) - 1)
    try:
        date = np.datetime64(str(day), "D")
    except ValueError:
        raise BatteryEnvError(
            f"`day` is an ISO date such as {days.dates[0]}, or an index; not {day!r}."
        ) from None
    found = np.flatnonzero(days.dates == date)
    if len(found):
        return int(found[0])
    reasons = {left.date: left.reason for left in all_days.left_out}
    if str(date) in reasons:
        raise BatteryEnvError(f"{date} was left out: {reasons[str(date)]}. Pick another `day`.")
    elsewhere = ", or set `split` to all" if date in all_days.dates else ""
    raise BatteryEnvError(
        f"{day} is not in the {split} split, which runs from "
        f"{days.dates[0]} to {days.dates[-1]}. Pick a `day` of it{elsewhere}."
    )
