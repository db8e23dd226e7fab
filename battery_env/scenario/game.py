"""The rules of the scored game: what carries over, how many days may miss, and the shield.

A day is the 24 hours that end at its midnight. So a 23-hour day starts with the last hour of the
day before, and the first hour of a 25-hour day belongs to no day.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from battery_env.arrays import BoolArray, IntArray
from battery_env.battery.lattice import Lattice, shield_table
from battery_env.errors import BatteryEnvError, warn
from battery_env.scenario.scenario import Scenario

YEAR = 365
"""The number of days that are assumed to be left, unless the user gives one."""


class Referee:
    """How the days of a scenario are played, one after the other.

    Attributes:
        span: the days go in runs of this many. Within a run, each starts where the last ended.
        opens: (days,) the step from which each may trade. An hour that a day shares with the day
            before has been traded already, and the battery holds through it.
        counts_misses: whether there is a budget, and a band to miss.
        guards: (2, steps + 1, levels, actions) what each action becomes with misses left, and
            with none. It is None unless misses are counted and `shield` is on.
    """

    def __init__(self, scenario: Scenario, span: int | None = None, shield: bool = True) -> None:
        self.scenario, self.span = scenario, span or span_of(scenario)
        self.opens = first_steps(scenario, self.span)
        self.counts_misses = bool(scenario.settings.budget and scenario.lattice.misses.any())
        self.guards = self._guards() if self.counts_misses and shield else None

    def _guards(self) -> IntArray:
        lattice = self.scenario.lattice
        if self.span > 1:
            lattice = _day_after_day(lattice, self.scenario.start_step, frozenset(self.opens))
            if not lattice.reachable[-1, self.scenario.initial_levels].all():
                raise BatteryEnvError(
                    "With the SoC carried over, this battery cannot be sure of the band day after "
                    "day, so no `budget` can be kept. Widen `band`, or give a later `band_at`."
                )
        return np.stack([shield_table(lattice, lattice.free), shield_table(lattice, lattice.safe)])


@dataclass
class Budget:
    """The violation budget: what is left of one season or, as arrays, of many.

    Attributes:
        balance: the misses allowed less those so far. Without a shield it can fall below 0.
        calls_left, days_left: the called days from the coming one on, and all of them.
    """

    balance: Any
    calls_left: Any
    days_left: Any

    @property
    def misses_left(self) -> Any:
        """The balance, and no less than 0."""
        return self.balance * (self.balance > 0)

    def after(self, missed: Any, called: Any) -> "Budget":
        """Return what is left once a day is over."""
        return Budget(self.balance - missed, self.calls_left - called, self.days_left - 1)


def calls_ahead(scenario: Scenario, days: int) -> IntArray:
    """Return (days,) how many days are called in the run of `days` that starts on each."""
    before = np.append(0, scenario.called.cumsum())
    ends = (np.arange(len(scenario.days)) + days).clip(max=len(scenario.days))
    return np.asarray(before[ends] - before[:-1])


def as_carried_over(lattice: Lattice, scenario: Scenario) -> Lattice:
    """Return the lattice for plans and shields. With `carry_over` it keeps tomorrow feasible."""
    if not scenario.settings.carry_over:
        return lattice
    opens = frozenset(first_steps(scenario, len(scenario.days)))
    carried = _day_after_day(lattice, scenario.start_step, opens)
    return carried if carried.reachable[-1].any() else lattice


@lru_cache(maxsize=4)
def _day_after_day(lattice: Lattice, start: int, opens: frozenset[int]) -> Lattice:
    """Where the SoC carries over, any day may be followed by one that must keep the band.

    So every day must end on a level from which that one can, and can end on such a level itself.
    """
    carried = lattice
    while True:
        good_ends = np.all([can_keep(carried, start, each) for each in opens], axis=0)
        if (good_ends >= carried.reachable[-1]).all():
            return carried
        carried = lattice.avoiding(~(good_ends & carried.reachable[-1]))


def with_rules(scenario: Scenario, carry_over: bool | None, budget: bool | None) -> Scenario:
    """Return the scenario under an evaluator's keywords. None leaves a rule as it is."""
    rules = {"carry_over": carry_over, "budget": budget}
    return scenario.replace(**{name: bool(on) for name, on in rules.items() if on is not None})


def daily(scenario: Scenario) -> Scenario:
    """Return the scenario as the daily env plays it: with no budget, and nothing carried over."""
    return scenario.replace(carry_over=False, budget=False, season=False)


def misses_allowed(days: Any, epsilon: Any) -> Any:
    """Return floor(epsilon x days) of a number or an array, forgiving float rounding."""
    allowed = np.asarray(epsilon * days + 1e-9).astype(np.int64)
    return allowed if allowed.ndim else int(allowed)


def warn_of_an_empty_budget(scenario: Scenario) -> None:
    """Warn if the days are too few for the budget to allow a single miss."""
    days, epsilon = int(scenario.called.sum()), scenario.settings.epsilon
    if not misses_allowed(days, epsilon):
        more = f", or play {int(np.ceil(1 / epsilon - 1e-9)):,} days or more" if epsilon else ""
        warn(
            f"The `budget` allows no miss: `epsilon` {epsilon:g} of {days:,} days is less than one "
            f"day, so every day is shielded. Raise `epsilon`{more}."
        )


def span_of(scenario: Scenario) -> int:
    """Return for how many days in a row the SoC carries over."""
    if scenario.settings.carry_over and scenario.settings.shuffle_seed is not None:
        raise BatteryEnvError(
            "`carry_over` needs days that follow each other. Leave `shuffle_seed` out."
        )
    return len(scenario.days) if scenario.settings.carry_over else scenario.settings.days


def first_steps(scenario: Scenario, span: int) -> IntArray:
    """Return (days,) the step from which each day may trade, in runs of `span` days."""
    days, first = scenario.days, np.full(len(scenario.days), scenario.start_step)
    after = np.flatnonzero(np.diff(days.dates).astype(np.int64) == 1) + 1
    after = after[after % span > 0]
    first[after] = np.maximum(scenario.start_step, days.shared_steps[after - 1])
    return first


def can_keep(lattice: Lattice, start: int, opens: int) -> BoolArray:
    """Return (levels,) from where every target can be met, holding from `start` until `opens`."""
    return np.asarray(lattice.reachable[opens] & ~lattice.misses[start : opens + 1].any(axis=0))


def hours_left_out(scenario: Scenario, span: int) -> tuple[str, ...]:
    """Return the dates of the 25-hour days, of which a backtest leaves an hour untraded."""
    days = scenario.days
    return (
        () if days.long is None or span == 1 else tuple(days.dates[days.long].astype(str).tolist())
    )
