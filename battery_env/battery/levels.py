"""Which SoCs a battery can hold, and how far a step at full power takes it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np

from battery_env.arrays import FloatArray, IntArray
from battery_env.battery.model import Battery, Target
from battery_env.errors import BatteryEnvError

MAX_LEVELS, MAX_CELLS = 2_000, 20_000
"""Of the paper's battery, and of a real one's grid."""

_POWER_LOST = 0.005  # the most that rounding takes off a full move
_FINENESS = 0.04  # with any power, a cell's share of a full move; rounding is half of that


@dataclass(frozen=True, eq=False)
class Levels:
    """Where each action leads, on a step that does not end at a target.

    Attributes:
        socs: (levels,) MWh, ascending.
        next_level: (levels, actions), from a full discharge to a full charge.
        idle: the action that stays.
        band_distance: (levels,) MWh to the nearer edge, 0 inside.
        cells: into how many a real battery's range is cut; 0 for the paper's.
        cell: the usual gap between levels, in MWh.
    """

    socs: FloatArray
    next_level: IntArray
    idle: int
    band_distance: FloatArray
    cells: int
    cell: float


@lru_cache(maxsize=32)
def levels_of(
    battery: Battery,
    target: Target,
    socs: tuple[float, ...],
    hours: float,
    any_power: bool = False,
    multiple_of: int = 1,
) -> Levels:
    """Return the levels of a battery that may start from `socs`."""
    for soc in socs:
        if not battery.min_soc <= soc <= battery.max_soc:
            raise BatteryEnvError(
                f"`initial_soc` {battery.energy(soc)} is outside the battery's limits, "
                f"{battery.range_words}. A plain number is in MWh: give it with a unit or as a "
                "percentage, or change `min_soc` and `max_soc`."
            )
    if battery.is_real:
        return _even_grid(battery, target, socs, hours, any_power, multiple_of)
    return _whole_moves(battery, target, socs, hours)


def _whole_moves(battery: Battery, target: Target, socs: Sequence[float], hours: float) -> Levels:
    """Return the paper's levels, `e0 + n * power * hours`. A move past the limits is dropped."""
    lowest, highest = _exact(battery.min_soc), _exact(battery.max_soc)
    move = _exact(battery.power) * _exact(hours)
    bottoms = {lowest + (_exact(soc) - lowest) % move for soc in socs}
    counts = {bottom: (highest - bottom) // move + 1 for bottom in bottoms}
    if sum(counts.values()) > MAX_LEVELS:
        raise BatteryEnvError(
            f"This battery has {sum(counts.values()):,} SoC levels, and the limit is "
            f"{MAX_LEVELS:,}. Raise `power` or `step_minutes`, or lower `max_soc`."
        )
    levels = sorted(bottom + n * move for bottom, count in counts.items() for n in range(count))
    index = {soc: level for level, soc in enumerate(levels)}
    after = [[index.get(soc + sign * move, index[soc]) for sign in (-1, 0, 1)] for soc in levels]
    low, high = _exact(target.low), _exact(target.high)
    distance = [float(max(low - soc, soc - high, Fraction(0))) for soc in levels]
    return Levels(np.array(levels, float), np.array(after), 1, np.array(distance), 0, float(move))


def _even_grid(
    battery: Battery,
    target: Target,
    socs: Sequence[float],
    hours: float,
    any_power: bool,
    multiple_of: int,
) -> Levels:
    """Return a real battery's levels: an even grid, with `socs` and the band's edges added.

    A full move rounds down and stops at the limits. With `any_power`, there is an action for
    each number of cells up to it. The count of cells is a `multiple_of` that number.
    """
    lowest, highest = battery.min_soc, battery.max_soc
    span, (down, up) = highest - lowest, battery.moves(hours)
    points = np.clip([*socs, target.low, target.high], lowest, highest)
    cells = _fewest_cells((points - lowest) / span, down / span, up / span, any_power, multiple_of)
    cell, hair = span / cells, 1e-10 * span
    grid = np.array([float(f"{soc:.13g}") for soc in np.linspace(lowest, highest, cells + 1)])
    exact = np.unique([lowest, highest, *points])
    apart = np.abs(grid[:, None] - exact).min(axis=1) > hair
    levels = np.union1d(grid[apart], exact)

    floor = np.searchsorted(levels, levels - down - hair)[:, None]
    ceiling = np.searchsorted(levels, levels + up + hair, side="right")[:, None] - 1
    below, above = (min(cells, int(move / cell + 1e-9)) if any_power else 1 for move in (down, up))
    wanted = levels[:, None] + cell * np.arange(-below, above + 1)
    after = np.searchsorted((levels[1:] + levels[:-1]) / 2, wanted).clip(floor, ceiling)
    after[:, :1], after[:, -1:] = floor, ceiling
    distance = np.maximum(np.maximum(target.low - levels, levels - target.high), 0.0)
    return Levels(levels, after, below, distance, cells, cell)


def _fewest_cells(
    points: FloatArray, down: float, up: float, any_power: bool, multiple_of: int
) -> int:
    """Return the coarsest grid on which moves lose next to nothing. All are shares of the range."""
    cells, points = np.arange(multiple_of, MAX_CELLS + 1, multiple_of), points[:, None]
    close_enough = np.ones(len(cells), dtype=bool)
    # A discharge is a charge with the range turned over. A start at 0 stands for the whole grid.
    for move, starts in ((up, points), (down, 1 - points)):
        ends = np.minimum(np.vstack([starts, 0]) + move, 1) * cells
        lost = ends - np.floor(ends + 1e-9)
        close_enough &= (lost <= _POWER_LOST * move * cells).all(axis=0)
    if any_power:
        on_grid = (np.abs(points * cells - np.rint(points * cells)) < 1e-9).all(axis=0)
        widest = _FINENESS * min(down, up) * np.where(on_grid, 1, 0.5)
        close_enough &= 1 / cells <= widest * (1 + 1e-9)
    if not close_enough.any():
        raise BatteryEnvError(
            f"This battery needs {1 / min(down, up):,.0f} steps to fill or empty, and so more than "
            f"{MAX_CELLS:,} SoC levels. Give a `battery` with more power, or raise `step_minutes`."
        )
    return int(cells[close_enough.argmax()])


def _exact(value: float) -> Fraction:
    """Read 0.1 as one tenth and 1/12 as one twelfth, so that levels never drift."""
    simple = Fraction(value).limit_denominator(10**6)
    return simple if math.isclose(simple, value, rel_tol=1e-12) else Fraction(str(value))
