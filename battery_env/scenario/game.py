"""The rules of the scored game: what carries over, how many days may miss, and the shield.

A day is the 24 hours from its midnight. So a 23-hour day ends with the first hour of the next day,
and the last hour of a 25-hour day belongs to no day.
"""

import warnings
from typing import Any

import numpy as np

from battery_env.arrays import BoolArray, IntArray
from battery_env.battery.lattice import Lattice
from battery_env.battery.shield import shield_table
from battery_env.errors import BatteryEnvError, BatteryEnvWarning
from battery_env.scenario.scenario import Scenario


class Game:
    """How the days of a scenario are played, one after the other.

    Attributes:
        span: the days go in runs of this many. Within a run, each starts where the last ended.
        opens: (days,) the step from which each may trade. After a 23-hour day, the first hour has
            been traded already, and the battery holds through it.
        guards: (2, steps + 1, levels, actions) what each action becomes with misses left, and
            with none. It is None without a budget, or without a band to miss.
    """

    def __init__(self, scenario: Scenario, span: int | None = None) -> None:
        self.scenario, self.span = scenario, span or span_of(scenario)
        self.opens = first_steps(scenario, self.span)
        binds = scenario.settings.budget and scenario.lattice.misses.any()
        self.guards = self._guards() if binds else None

    def _guards(self) -> IntArray:
        """Where the SoC carries over, any day may be followed by a shielded one.

        So every day must end on a level from which that one can keep the band, and can end on
        such a level itself.
        """
        lattice, start = self.scenario.lattice, self.scenario.start_step
        bad_ends = np.zeros(lattice.misses.shape, dtype=bool)
        safe, lost = lattice.safe, np.zeros(len(lattice.socs), dtype=bool)
        while self.span > 1:
            reachable, safe = lattice.look_ahead(lattice.misses | bad_ends)
            for opens in np.unique(self.opens):
                lost |= ~reachable[opens] | lattice.misses[start : opens + 1].any(axis=0)
            if (lost == bad_ends[-1]).all():
                break
            bad_ends[-1] = lost
        if lost[self.scenario.initial_levels].any():
            raise BatteryEnvError(
                "With the SoC carried over, this battery cannot be sure of the band day after day, "
                "so no `budget` can be kept. Widen `band`, or give a later `band_at`."
            )
        free = lattice.look_ahead(bad_ends)[1]
        return np.stack([shield_table(lattice, free), shield_table(lattice, safe)])

    def allowed(
        self, actions: Any, days: IntArray, step: int, levels: IntArray, spent: BoolArray
    ) -> Any:
        """Return what is left of each row's action. `spent` marks those with no miss left."""
        space, lattice = self.scenario.actions, self.scenario.lattice
        if self.guards is not None:
            actions = space.overrule(actions, self.guards, (spent.astype(int), step, levels))
        if (held := step < self.opens[days]).any():
            every = np.arange(lattice.safe.shape[2])
            holding = np.stack([every, np.full_like(every, lattice.idle)])
            actions = space.overrule(actions, holding, (held.astype(int),))
        return actions


class Budget:
    """The misses that are left, and the days, which include the coming one."""

    def __init__(self, days: int, epsilon: float) -> None:
        self.misses_left, self.days_left = misses_allowed(days, epsilon), days

    def close_day(self, missed: bool) -> None:
        """Count a day that is over."""
        self.misses_left -= bool(missed)
        self.days_left -= 1


def with_rules(scenario: Scenario, carry_over: bool | None, budget: bool | None) -> Scenario:
    """Return the scenario under an evaluator's keywords. None leaves a rule as it is."""
    carry_over, budget = scenario.scoring(carry_over, budget)
    return scenario.replace(carry_over=carry_over, budget=budget)


def daily(scenario: Scenario) -> Scenario:
    """Return the scenario as the daily env plays it: with no budget, and nothing carried over."""
    return scenario.replace(carry_over=False, budget=False)


def misses_allowed(days: int, epsilon: float) -> int:
    """Return floor(epsilon x days), forgiving float rounding."""
    return int(epsilon * days + 1e-9)


def warn_of_an_empty_budget(scenario: Scenario) -> None:
    """Say so if the days are too few for a single miss."""
    days, epsilon = len(scenario.days), scenario.settings.epsilon
    if not misses_allowed(days, epsilon):
        more = f", or play {int(np.ceil(1 / epsilon - 1e-9)):,} days or more" if epsilon else ""
        warnings.warn(
            f"The `budget` allows no miss: `epsilon` {epsilon:g} of {days:,} days is less than one "
            f"day, so every day is shielded. Raise `epsilon`{more}.",
            BatteryEnvWarning,
            stacklevel=4,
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
