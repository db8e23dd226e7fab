"""The best actions for known prices, by dynamic programming, many days at once."""

import numpy as np
from numpy.typing import NDArray

from battery_env.arrays import FloatArray, IntArray
from battery_env.battery.lattice import Lattice
from battery_env.progress import tracked
from policies.dp.grid import Grid

Choices = NDArray[np.int16]
TIE = 1e-9  # a trade must beat idling by more than rounding
_CELLS_AT_ONCE = 2**17  # levels x actions x days: small enough for the processor's cache
NEARLY = 1 - 1e-6
"""A `settle` weight just under 1: stored energy counts almost fully, and cash wins a tie."""


def action_values(
    grid: Grid,
    step: int,
    price: FloatArray,
    future: FloatArray,
    settle: float = NEARLY,
    miss_price: FloatArray | None = None,
) -> FloatArray:
    """Return (actions, points, ...) each action's value (its Q-value) at each grid point.

    `future` (points, ...) is the value after the step. `price` and `miss_price`, the penalty for a
    miss, broadcast to its other axes. The day's last step adds `settle` x the settlement.
    """
    options, spread = grid.at(step), (..., *(None,) * (future.ndim - 1))
    if grid.is_exact:
        later = future.take(options.after, axis=0)
    else:  # many trades end on the same level, which is interpolated once
        later = grid.interpolate(future, options.ends[0]).take(options.ends[1], axis=0)
    priced, cost = grid.cash_terms(step, options, settle)
    later += priced[spread] * price
    if cost.any():
        later -= cost[spread]
    if miss_price is not None and grid.lattice.due[step + 1]:
        later -= grid.lattice.misses[step + 1, options.after][spread] * miss_price
    return later


def mean_best_value(
    grid: Grid, step: int, prices: FloatArray, future: FloatArray, settle: float = NEARLY
) -> FloatArray:
    """Return (points, ...) the mean over `prices` (cases, ...) of the best action's value."""
    columns, by_case = future.reshape(len(future), -1), prices.reshape(len(prices), 1, 1, -1)
    apart_from_price = action_values(grid, step, np.zeros(1), columns, settle)
    priced = grid.cash_terms(step, grid.at(step), settle)[0][..., None]
    totals, at_once = [], 2 * _CELLS_AT_ONCE // (len(prices) * priced.size) + 1
    for first in range(0, columns.shape[1], at_once):
        values = priced * by_case[..., first : first + at_once]  # (cases, actions, points, columns)
        values += apart_from_price[..., first : first + at_once]
        totals.append(values.max(axis=1).sum(axis=0))
    return np.asarray(np.hstack(totals).reshape(future.shape) / len(prices))


def values_now(
    grid: Grid,
    step: int,
    level: IntArray,
    prices: FloatArray,
    future: FloatArray,
    miss_price: FloatArray | None,
    settle: float,
) -> tuple[FloatArray, FloatArray]:
    """Return (actions, batch, cases) action values at `level`, and (actions, batch) the MWh sold.

    `prices` is (batch, cases), and `future` (points, batch, cases) is the value after the step.
    """
    options = grid.options(step, level)
    later = grid.interpolate(np.asarray(future, np.float64), options.after, np.arange(len(level)))
    priced, cost = grid.cash_terms(step, options, settle)
    values = later + priced[..., None] * prices - cost[..., None]
    if miss_price is not None:
        values -= (grid.lattice.misses[step + 1, options.after] * miss_price)[..., None]
    return values, priced


def choose(values: FloatArray, idle: int) -> tuple[FloatArray, Choices]:
    """Return the best value along the first axis, and its index. Ties go to idling."""
    best = values.max(axis=0)
    # argmax is slow along a short first axis.
    trade = 2 * (values[2] > values[0]) if len(values) == 3 else values.argmax(axis=0)
    return best, np.where(best > values[idle] + TIE, trade, idle).astype(np.int16)


def solve(
    grid: Grid, prices: FloatArray, start: int, final: FloatArray, settle: float
) -> tuple[FloatArray, list[Choices]]:
    """Return the value at `start`, and the best actions at each step from there, (levels, cases).

    `prices` is (cases or 1, steps), and `final` (levels, cases) the value of what follows the day.
    """
    by_step, value, choices = np.ascontiguousarray(prices.T), final, []
    for step in reversed(range(start, grid.lattice.steps)):
        values = action_values(grid, step, by_step[step], value, settle)
        value, choice = choose(values, grid.idle)
        choices.append(choice)
    return value, choices[::-1]


def dawn_values(grid: Grid, prices: FloatArray, start: int, settle: float = NEARLY) -> FloatArray:
    """Return (points, days) the optimal value at step `start`, for known (days, steps) prices."""
    value, by_step = np.zeros((len(grid), len(prices))), np.ascontiguousarray(prices.T)
    for step in reversed(range(start, grid.lattice.steps)):
        value = action_values(grid, step, by_step[step], value, settle).max(axis=0)
    return value


def follow(lattice: Lattice, choices: list[Choices], level: IntArray) -> tuple[IntArray, IntArray]:
    """Return the levels (cases, steps + 1) and actions (cases, steps) that `solve` leads to."""
    cases, levels, actions = np.arange(len(level)), [level], []
    for step, choice in enumerate(choices, lattice.steps - len(choices)):
        actions.append(choice[levels[-1], cases])
        levels.append(lattice.at(step).next_level[levels[-1], actions[-1]])
    return np.stack(levels, axis=1), np.stack(actions, axis=1).astype(np.int64)


def plan(
    grid: Grid,
    prices: FloatArray,
    start: int,
    level: IntArray,
    settle: float = NEARLY,
    then: tuple[FloatArray, int] | None = None,
) -> tuple[IntArray, IntArray]:
    """Return the best levels and actions for (days, steps) `prices`, on a grid of every level.

    `then` is tomorrow's prices and first step. With it, tomorrow's plan values the energy left.
    """
    chunk, plans = _CELLS_AT_ONCE // grid.lattice.next_level.size, []
    if chunk < 12:  # NumPy is slow along a short last axis, unless its length is 1
        chunk = 1
    for first in tracked(range(0, len(prices), chunk), "Planning days"):
        days = slice(first, first + chunk)
        final = np.zeros((len(grid), len(level[days])))
        if then is not None:
            final, settle = dawn_values(grid, then[0][days], then[1]), 0
        choices = solve(grid, prices[days], start, final, settle)[1]
        plans.append(follow(grid.lattice, choices, level[days]))
    levels, actions = map(np.concatenate, zip(*plans, strict=True))
    return levels, actions
