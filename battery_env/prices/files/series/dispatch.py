"""Real-time dispatch runs, whose prices hold from the end of one run to the end of the next."""

import numpy as np

from battery_env.arrays import FloatArray, IntArray
from battery_env.prices.intervals import MINUTE

GRID = 5 * MINUTE


def cut_at_grid(ends: FloatArray) -> tuple[IntArray, IntArray, IntArray]:
    """Return the start, the length and the row of each piece of a run that lies within one step.

    `ends` (rows,) are instants in any order. A pause of two steps or more is a gap.
    """
    different, index = np.unique(ends.astype(np.int64), return_inverse=True)
    gaps = np.diff(different, prepend=different[0] - 10 * GRID)
    step = 3 * GRID if np.median(gaps) == 3 * GRID else GRID
    follows = gaps < 2 * step
    # A run that is a few seconds late stands in for the one on the grid.
    late = np.where(different % step < MINUTE, different % step, 0)
    starts = np.where(follows, different - gaps, (different - late - 1) // step * step)
    different[-1] -= late[-1] * (different[-1] - late[-1] > starts[-1])  # the next file has these
    start, end = starts[index], different[index]
    pieces = (end - 1) // step - start // step + 1
    row = np.repeat(np.arange(len(ends)), pieces)
    slot = start[row] // step + np.arange(len(row)) - (np.cumsum(pieces) - pieces)[row]
    opening = np.maximum(start[row], slot * step)
    return opening, np.minimum(end[row], (slot + 1) * step) - opening, row
