"""The best actions for known prices, by dynamic programming, many days at once."""

import numpy as np
from numpy.typing import NDArray

from battery_env.arrays import FloatArray, IntArray
from battery_env.battery.lattice import Lattice
from policies.grid import Grid, Options

Choices = NDArray[np.int16]
_TIE = 1e-9  # a trade must beat idling by more than rounding
_CELLS_AT_ONCE = 2**17  # levels x actions x days: small enough for the processor's cache
NEARLY = 1 - 1e-6
"""A `settle` that counts stored energy in full, but takes cash where the two are level."""


def action_values(
    grid: Grid,
    step: int,
    price: FloatArray,
    future: FloatArray,
    settle: float = NEARLY,
    fine: FloatArray | None = None,
) -> FloatArray:
    """Return (actions, knots, ...) what each action is worth at each knot.

    `future` (knots, ...) is the value after the step, and `price` broadcasts to its other axes, as
    does the `fine` for a miss. The day's last step adds `settle` x the settlement.
    """
    options, spread = grid.at(step), (..., *(None,) * (future.ndim - 1))
    later = future.take(options.below, axis=0)
    if options.weight is not None:
        later += options.weight[spread] * (future.take(options.above, axis=0) - later)
    priced, cost = _terms(grid, step, options, settle)
    later += priced[spread] * price
    later -= cost[spread]
    if fine is not None and options.misses.any():
        later -= options.misses[spread] * fine
    return later


def mean_best_value(grid: Grid, step: int, prices: FloatArray, future: FloatArray) -> FloatArray:
    """Return (knots, batch) the mean over `prices` (cases, batch) of the best action's value."""
    apart_from_price = action_values(grid, step, np.zeros(1), future)
    priced, total = _terms(grid, step, grid.at(step), NEARLY)[0][..., None], np.zeros(future.shape)
    values = np.empty_like(apart_from_price)
    for price in prices:
        np.multiply(priced, price, out=values)
        values += apart_from_price
        total += values.max(axis=0)
    return total / len(prices)


def best_action(
    grid: Grid,
    step: int,
    level: IntArray,
    price: FloatArray,
    future: FloatArray,
    fine: FloatArray | None = None,
    settle: float = NEARLY,
) -> IntArray:
    """Return each episode's best action now, where `future` (knots, batch) values what follows."""
    return _best_now(grid, step, level, price, future, fine, settle)[1]


def keep_or_give_up(
    grids: tuple[Grid, Grid],
    step: int,
    level: IntArray,
    price: FloatArray,
    futures: tuple[FloatArray, FloatArray],
    miss_price: FloatArray,
    missed: FloatArray,
    settle: float = NEARLY,
) -> IntArray:
    """Return the best action that keeps the band, or the best of all if that gains `miss_price`.

    `grids` and `futures` are those with the promise, and without. A day misses only once: `missed`
    (batch,) remembers which have, and those trade freely.
    """
    lattice = grids[0].lattice
    missed[lattice.misses[step, level] | ~lattice.reachable[step, level]] = 1
    (kept, keeping), (free, trading) = (
        _best_now(grid, step, level, price, future, None, settle)
        for grid, future in zip(grids, futures, strict=True)
    )
    gives_up = (free - kept > miss_price + _TIE) | (missed > 0) & np.isfinite(miss_price)
    return np.where(gives_up, trading, keeping)


def _best_now(
    grid: Grid,
    step: int,
    level: IntArray,
    price: FloatArray,
    future: FloatArray,
    fine: FloatArray | None,
    settle: float,
) -> tuple[FloatArray, IntArray]:
    options, episode = grid.options(step, level), np.arange(len(level))
    later = future[options.below, episode].astype(np.float64)
    if options.weight is not None:
        later += options.weight * (future[options.above, episode] - later)
    priced, cost = _terms(grid, step, options, settle)
    values = later + priced * price - cost
    if fine is not None:
        values -= options.misses * fine
    best, action = _choose(values, grid.lattice.idle)
    return best, action.astype(np.int64)


def _terms(grid: Grid, step: int, options: Options, settle: float) -> tuple[FloatArray, FloatArray]:
    """Return the MWh that the step's price is paid on, and the costs that do not depend on it."""
    if step < grid.lattice.steps - 1:
        return options.sold, options.cost
    return options.sold + settle * options.closing_mwh, options.cost + settle * options.closing_cost


def _choose(values: FloatArray, idle: int) -> tuple[FloatArray, Choices]:
    """Return the best value along the first axis, and its index. Ties go to idling."""
    best = values.max(axis=0)
    # argmax is slow along a short first axis.
    trade = 2 * (values[2] > values[0]) if len(values) == 3 else values.argmax(axis=0)
    return best, np.where(best > values[idle] + _TIE, trade, idle).astype(np.int16)


def solve(
    grid: Grid, prices: FloatArray, start: int, final: FloatArray, settle: float
) -> tuple[FloatArray, list[Choices]]:
    """Return the value at `start`, and the best actions at each step from there, (levels, cases).

    `prices` is (cases or 1, steps), and `final` (levels, cases) the value of what follows the day.
    """
    by_step, value, choices = np.ascontiguousarray(prices.T), final, []
    for step in reversed(range(start, grid.lattice.steps)):
        values = action_values(grid, step, by_step[step], value, settle)
        value, choice = _choose(values, grid.lattice.idle)
        choices.append(choice)
    return value, choices[::-1]


def follow(lattice: Lattice, choices: list[Choices], level: IntArray) -> tuple[IntArray, IntArray]:
    """Return the levels (cases, steps + 1) and actions (cases, steps) that `solve` leads to."""
    cases, levels, actions = np.arange(len(level)), [level], []
    for step, choice in enumerate(choices, lattice.steps - len(choices)):
        actions.append(choice[levels[-1], cases])
        levels.append(lattice.at(step).next_level[levels[-1], actions[-1]])
    return np.stack(levels, axis=1), np.stack(actions, axis=1).astype(np.int64)


def plan(
    grid: Grid, prices: FloatArray, start: int, level: IntArray, settle: float = NEARLY
) -> tuple[IntArray, IntArray]:
    """Return the best levels and actions for (days, steps) `prices`, on a grid of every level."""
    chunk, plans = max(1, _CELLS_AT_ONCE // grid.lattice.next_level.size), []
    for first in range(0, len(prices), chunk):
        days = slice(first, first + chunk)
        choices = solve(grid, prices[days], start, np.zeros((len(grid), len(level[days]))), settle)[
            1
        ]
        plans.append(follow(grid.lattice, choices, level[days]))
    levels, actions = map(np.concatenate, zip(*plans, strict=True))
    return levels, actions
