"""Clock changes in a backtest, where days follow each other and each real hour comes once.

A day is the 24 hours from its midnight. So a 23-hour day ends with the first hour of the next day,
and the last hour of a 25-hour day belongs to no day.
"""

import numpy as np

from battery_env.arrays import BoolArray, IntArray
from battery_env.battery.lattice import Lattice
from battery_env.scenario import Scenario


def first_steps(scenario: Scenario, span: int) -> IntArray:
    """Return (days,) the step from which each day may trade, in runs of `span` days.

    After a 23-hour day, the first hour has been traded already. The battery holds through it.
    """
    days, first = scenario.days, np.full(len(scenario.days), scenario.start_step)
    if days.short is not None:
        after = np.flatnonzero(days.short[:-1] & (np.diff(days.dates).astype(np.int64) == 1)) + 1
        first[after[after % span > 0]] = max(scenario.start_step, 60 // days.step_minutes)
    return first


def can_keep(lattice: Lattice, start: int, opens: int) -> BoolArray:
    """Return (levels,) from where every target can be met, holding from `start` until `opens`."""
    return np.asarray(lattice.reachable[opens] & ~lattice.misses[start : opens + 1].any(axis=0))


def hours_left_out(scenario: Scenario, span: int) -> tuple[str, ...]:
    """Return the dates of the 25-hour days, whose last hour a backtest does not trade."""
    days = scenario.days
    return (
        () if days.long is None or span == 1 else tuple(days.dates[days.long].astype(str).tolist())
    )
