"""What stored energy turned out to be worth on past days."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from battery_env.arrays import AnyArray, FloatArray
from policies.dp.grid import Grid
from policies.dp.induction import action_values

TRACE = 0.6
"""How much of what really followed survives an hour, against what the trader believed would.

This is the lambda of TD(lambda). Beliefs are biased, but a spike that chanced to come is noise.
"""


def worth_of_points(grid: Grid, marginal: AnyArray) -> FloatArray:
    """Add (days, points - 1) marginal values up to (points, days) values."""
    slices = np.diff(grid.lattice.socs[grid.points])
    return np.pad(np.cumsum(slices[:, None] * marginal.T, axis=0), [(1, 0), (0, 0)])


def marginal_values(
    grid: Grid, prices: FloatArray, start: int, carry_over: bool, beliefs: AnyArray | None = None
) -> AnyArray:
    """Return (steps traded, days, points - 1) what one more MWh was worth once each step was over.

    That is to a clairvoyant, or to a trader with `beliefs`, (steps traded, days, points): the same
    marginal values as it saw them, and last the step's price. After a day's last step, energy is
    settled or, with `carry_over`, worth what the next day makes of it.
    """
    socs = grid.lattice.socs[grid.points]
    final = grid.closing_values(prices[:, -1])
    if carry_over:
        # The value of energy at dawn barely depends on how that day ends, so one pass is enough.
        (dawn,) = deque(_values(grid, prices, start, final, beliefs), maxlen=1)
        final[:, :-1] = dawn[:, 1:]
    found = [
        (np.diff(value, axis=0).T / np.diff(socs)).astype(np.float32)
        for value in _values(grid, prices, start, final, beliefs)
    ]
    return np.stack(found[-2::-1])


def _values(
    grid: Grid, prices: FloatArray, start: int, value: FloatArray, beliefs: AnyArray | None
) -> Iterator[FloatArray]:
    """Yield the (points, days) value at the day's end, and before each step from the last back."""
    yield value
    for step in reversed(range(start, grid.lattice.steps)):
        if beliefs is None:
            value = action_values(grid, step, prices[:, step], value, settle=0).max(axis=0)
        else:
            seen = beliefs[step - start]
            believed = worth_of_points(grid, seen[:, :-1])
            if step < grid.lattice.steps - 1:
                value = believed + TRACE**grid.lattice.step_hours * (value - believed)
            value = as_believed(grid, step, seen[:, -1], believed, prices[:, step], value)
        yield value


def as_believed(
    grid: Grid, step: int, seen: AnyArray, believed: FloatArray, price: FloatArray, real: FloatArray
) -> FloatArray:
    """Return (points, days) what a trader earns from the action that it believes to be best.

    It chooses by the price `seen` and the values `believed`, and meets `price` and the `real` ones.
    """
    expected = action_values(grid, step, seen, believed, settle=0)
    earned = action_values(grid, step, price, real, settle=0)
    return np.select(list(expected == expected.max(axis=0)), list(earned))
