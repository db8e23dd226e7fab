"""The best actions for known prices, by dynamic programming on the lattice, many days at once."""

import numpy as np

from battery_env.arrays import ActionMask, BoolArray, FloatArray, IntArray
from battery_env.battery import CHARGE, DISCHARGE, IDLE
from battery_env.lattice import Lattice

_TIE = 1e-9  # a trade must beat idling by more than rounding
_CELLS_AT_ONCE = 2**15  # levels x days: small enough for the processor's cache


def back_up(
    lattice: Lattice, offered: BoolArray, price: FloatArray, future: FloatArray
) -> tuple[FloatArray, ActionMask]:
    """Return one step's best value and best action, both shaped like `future`.

    `future` (levels, ...) is the value of each level after the step, `price` broadcasts to its
    other axes, and `offered` (levels, 3) says which actions may be taken. Ties go to idling.
    """
    column = (-1,) + (1,) * (future.ndim - 1)
    closed = np.where(offered, 0.0, np.inf)
    best = future - closed[:, IDLE].reshape(column)
    action = np.full(best.shape, IDLE, dtype=np.int8)
    for trade in (DISCHARGE, CHARGE):
        value = future[lattice.next_level[:, trade]]
        value += lattice.sold[:, trade].reshape(column) * price
        value -= (lattice.wear + closed)[:, trade].reshape(column)
        better = value > best + _TIE
        np.copyto(best, value, where=better)
        action[better] = trade
    return best, action


def best_action(
    lattice: Lattice, offered: BoolArray, level: IntArray, price: FloatArray, future: FloatArray
) -> IntArray:
    """Return each episode's best action now, where `future` (levels, batch) values what follows."""
    return back_up(lattice, offered, price, future)[1][level, np.arange(len(level))].astype(
        np.int64
    )


def plan(
    lattice: Lattice, prices: FloatArray, start: int, level: IntArray, *, in_band: bool = True
) -> IntArray:
    """Return the most profitable actions (days, steps - start) from `level` (days,) at `start`.

    `prices` is (days, steps). With `in_band`, the plan meets every target that is within reach.
    """
    chunk = max(1, _CELLS_AT_ONCE // len(lattice.socs))
    return np.concatenate(
        [
            _plan(
                lattice, prices[first : first + chunk], start, level[first : first + chunk], in_band
            )
            for first in range(0, len(prices), chunk)
        ]
    )


def _plan(
    lattice: Lattice, prices: FloatArray, start: int, level: IntArray, in_band: bool
) -> IntArray:
    by_step = np.ascontiguousarray(prices.T)
    value = np.zeros((len(lattice.socs), len(prices)))
    choices = []
    for step in reversed(range(start, lattice.steps)):
        offered = lattice.safe[step] if in_band else lattice.allowed
        value, choice = back_up(lattice, offered, by_step[step], value)
        choices.append(choice)
    days, actions = np.arange(len(prices)), []
    for choice in reversed(choices):
        actions.append(choice[level, days])
        level = lattice.next_level[level, actions[-1]]
    return np.stack(actions, axis=1).astype(np.int64)
