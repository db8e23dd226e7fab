"""The oracle: the best trades with perfect foresight, which every score is measured against."""

from collections.abc import Callable
from weakref import WeakKeyDictionary

import numpy as np

from baselines.scoring.episodes import Episodes, starting_levels
from battery_env.arrays import FloatArray, IntArray
from battery_env.errors import BatteryEnvError, real_number
from battery_env.prices.days import PriceDays
from battery_env.progress import tracked
from battery_env.scenario import Scenario
from battery_env.scenario.game import can_keep, first_steps, misses_allowed, span_of
from policies.dp.grid import Grid
from policies.dp.induction import Choices, follow, plan, solve

MAX_VALUES = 100_000_000
"""The most values held when the SoC carries over: days x levels x misses allowed."""

# A cache: every score needs the oracle's plan, which takes seconds on a fine SoC grid.
_PLANS: WeakKeyDictionary[PriceDays, dict[tuple[object, ...], IntArray]] = WeakKeyDictionary()


def oracle(
    scenario: Scenario, miss_share: float = 0.0, seed: int = 0, *, cash: bool = False
) -> Episodes:
    """Return the trades that maximise settled profit, or `cash`. `miss_share` of days may miss."""
    if not 0 <= real_number("miss_share", miss_share) <= 1:
        raise BatteryEnvError(f"`miss_share` must be from 0 to 1, not {miss_share:g}.")
    span, first = span_of(scenario), starting_levels(scenario, seed)
    misses = plannable_misses(scenario, miss_share)
    if span == 1:
        return Episodes(scenario, _once(_day_by_day, scenario, first, misses, cash))
    return Episodes(scenario, _once(_across_days, scenario, first, span, misses, cash), span)


def _once(
    planner: Callable[..., IntArray], scenario: Scenario, first: IntArray, *more: int
) -> IntArray:
    """Return a copy of the levels that `planner` finds, computing them only the first time."""
    plans, rules = _PLANS.setdefault(scenario.days, {}), (scenario.lattice, scenario.start_step)
    key = planner, rules, first.tobytes(), scenario.called.tobytes(), more
    if key not in plans:
        plans[key] = planner(scenario, first, *more)
    return plans[key].copy()


def plannable_misses(scenario: Scenario, miss_share: float) -> int:
    """Return how many days the oracle may miss, or refuse a plan that would not fit in memory."""
    days, lattice = len(scenario.days), scenario.lattice
    misses = misses_allowed(scenario.called.sum(), miss_share) if lattice.misses.any() else 0
    if span_of(scenario) > 1 and days * len(lattice.socs) * (misses + 1) > MAX_VALUES:
        raise BatteryEnvError(
            f"With the SoC carried over, an oracle that may miss {misses:,} of {days:,} days needs "
            f"more than {MAX_VALUES:,} values. Use fewer days, or a lower `epsilon`."
        )
    return misses


def require_an_oracle(scenario: Scenario) -> None:
    """Refuse, before any fitting or playing, days whose oracle would not fit in memory."""
    plannable_misses(scenario, scenario.settings.epsilon if scenario.settings.budget else 0)


def _day_by_day(scenario: Scenario, first: IntArray, misses: int, cash: bool) -> IntArray:
    """Plan each day in band, and then miss on the days where that gains most."""
    levels = _once(_planned, scenario, first, True, cash)
    if misses or not scenario.called.all():
        free = _once(_planned, scenario, first, False, cash)
        levels[~scenario.called] = free[~scenario.called]
        plans = Episodes(scenario, free), Episodes(scenario, levels)
        gain = np.subtract(*(each.profits if cash else each.settled_profits for each in plans))
        days = np.argsort(-gain, kind="stable")[:misses]
        days = days[gain[days] > 1e-9]
        levels[days] = free[days]
    return levels


def _planned(scenario: Scenario, first: IntArray, in_band: bool, cash: bool) -> IntArray:
    """Return each day's best levels. Days with the same first SoC are planned in one batch."""
    lattice, start = scenario.lattice, scenario.start_step
    levels = np.empty((len(first), scenario.steps - start + 1), dtype=np.int64)
    for level in np.unique(first):
        days, grid = first == level, Grid(lattice, in_band, first_soc=lattice.socs[level])
        levels[days] = plan(grid, scenario.days.prices[days], start, first[days], not cash)[0]
    return levels


def _across_days(
    scenario: Scenario, first: IntArray, span: int, misses: int, cash: bool
) -> IntArray:
    """Plan by dynamic programming over the day, the level and the misses still allowed."""
    lattice, start, days = scenario.lattice, scenario.start_step, len(first)
    at_dawn = np.zeros((days + 1, len(lattice.socs), misses + 1))
    opens = first_steps(scenario, span)
    grids = {
        (in_band, level): Grid(lattice, in_band, first_soc=lattice.socs[level])
        for in_band in (True, False)
        for level in np.unique(first)
    }
    remembered: dict[int, list[Choices]] = {}
    may_miss = np.zeros(at_dawn.shape, dtype=bool)

    def solve_day(day: int, left: slice, in_band: bool) -> tuple[FloatArray, list[Choices]]:
        later, ends_run = at_dawn[day + 1, :, left], (day + 1) % span == 0 or day + 1 == days
        if ends_run:  # the next run starts from its own SoC, wherever this one ends
            later = np.broadcast_to(later[first[(day + 1) % days]], later.shape)
        grid, prices = grids[in_band, first[day - day % span]], scenario.days.prices[[day]]
        columns, back, offsets = _distinct_shapes(later)
        value, choices = solve(grid, prices, opens[day], later[:, columns], ends_run and not cash)
        return value[:, back] + offsets, choices

    for day in tracked(range(days)[::-1], "Planning the oracle"):
        kept, choices = solve_day(day, slice(None), called := bool(scenario.called[day]))
        if not misses and days * scenario.steps * len(lattice.socs) <= MAX_VALUES:
            remembered[day] = choices  # which spares solving the day again
        possible = can_keep(lattice, start, opens[day]) | (not called)
        at_dawn[day] = np.where(possible[:, None], kept, -np.inf)
        if misses and called:
            free = solve_day(day, slice(misses), in_band=False)[0]
            may_miss[day, :, 1:] = free > at_dawn[day, :, 1:] + 1e-9
            np.copyto(at_dawn[day, :, 1:], free, where=may_miss[day, :, 1:])

    paths: list[IntArray] = []
    for day in range(days):
        level = paths[-1][:, -1] if day % span else first[[day]]
        spends = bool(may_miss[day, level[0], misses])
        misses -= spends
        in_band = bool(scenario.called[day]) and not spends
        choices = remembered.get(day) or solve_day(day, slice(misses, misses + 1), in_band)[1]
        path = follow(lattice, choices, level)[0]
        paths.append(np.pad(path, [(0, 0), (opens[day] - start, 0)], "edge"))
    return np.concatenate(paths)


def _distinct_shapes(values: FloatArray) -> tuple[IntArray, IntArray, FloatArray]:
    """Find the columns that differ by more than a constant, since only those need solving.

    Return their indices and, for every column, its representative and its offset from that. One
    more allowed miss usually adds the same value at every level, so few columns are distinct.
    """
    top = values.max(axis=0)
    top = np.where(np.isfinite(top), top, 0)
    shapes, same = values - top, np.zeros(len(top), dtype=bool)
    same[1:] = np.isclose(
        shapes[:, 1:], shapes[:, :-1], rtol=0, atol=1e-14 * np.abs(top).max()
    ).all(0)
    columns, back = np.flatnonzero(~same), (~same).cumsum() - 1
    return columns, back, top - top[columns][back]
