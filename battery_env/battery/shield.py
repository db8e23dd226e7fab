"""Tables of what each action becomes, so that the band stays within reach."""

import numpy as np

from battery_env.arrays import AnyArray, BoolArray, IntArray
from battery_env.battery.lattice import Lattice


def shield_table(lattice: Lattice, safe_by_step: BoolArray) -> IntArray:
    """Return (steps + 1, levels, actions) the nearest action to each that is safe."""
    table = unchanged(lattice)
    asked, level = table[0, 0].copy(), np.arange(len(lattice.socs))[:, None]
    for step, steer in enumerate(steering(lattice, safe_by_step)):
        safe = safe_by_step[step]
        harmless = np.where(lattice.allowed, safe, safe[:, [lattice.idle]])
        lowest, highest = safe.argmax(axis=1), asked[-1] - safe[:, ::-1].argmax(axis=1)
        nearest = asked.clip(lowest[:, None], highest[:, None])
        table[step] = np.select([harmless, safe[level, nearest]], [asked, nearest], steer[:, None])
    return table


def steering(lattice: Lattice, safe: BoolArray) -> IntArray:
    """Return (steps + 1, levels) the safe action that trades least: idle, until it must move."""
    by_size = np.argsort(np.abs(np.arange(lattice.safe.shape[2]) - lattice.idle), kind="stable")
    return np.asarray(by_size[safe[..., by_size].argmax(axis=-1)])


def unchanged(lattice: Lattice) -> AnyArray:
    """Return the table that leaves every action as it is."""
    actions = np.arange(lattice.safe.shape[2], dtype=np.int16)
    return np.broadcast_to(actions, lattice.safe.shape).copy()
