"""The SoCs that a planner values: all of a small lattice's levels, or a few of a fine one's."""

from dataclasses import dataclass

import numpy as np

from battery_env.arrays import BoolArray, FloatArray, IntArray
from battery_env.battery.lattice import Lattice
from battery_env.battery.model import CHARGE, DISCHARGE
from battery_env.battery.settlement import closing_terms

POINTS = 21


@dataclass(frozen=True, eq=False)
class Options:
    """What each action does from some levels, on one step. All are (actions, levels).

    Attributes:
        below, above, weight: the next SoC lies this share of the way from one point to another.
            `weight` is None where it always is the point `below`.
        sold: the MWh delivered.
        closing_mwh, closing_cost: the settlement's `closing_terms`, if the day ends on that SoC.
        cost: the trade's wear, or infinity where the action may not be taken.
        misses: whether it ends the step in a miss.
    """

    below: IntArray
    above: IntArray
    weight: FloatArray | None
    sold: FloatArray
    closing_mwh: FloatArray
    closing_cost: FloatArray
    cost: FloatArray
    misses: BoolArray


class Grid:
    """Points among a lattice's levels. The value of a level between two is interpolated.

    With `in_band`, the actions on offer are those that keep every target in reach. `points` limits
    their number, roughly; None takes every level.

    The settlement depends on the SoC that the day began with. That is `first_soc`, and without it
    the settlement is the mean over the scenario's initial SoCs.
    """

    def __init__(
        self,
        lattice: Lattice,
        in_band: bool = True,
        points: int | None = None,
        first_soc: float | None = None,
    ) -> None:
        self.lattice, self.in_band, self.most_points = lattice, in_band, points
        lossy = not lattice.battery.trades_freely
        firsts = lattice.initial_socs if first_soc is None else (first_soc,)
        terms = [closing_terms(lattice.battery, lattice.socs, first) for first in firsts]
        self._closing_mwh, self._closing_cost = np.mean(terms if lossy else terms[:1], axis=0)
        self.points = every = np.arange(len(lattice.socs))
        if points is not None and len(every) > points + 2:
            even = lattice.nearest_level(np.linspace(lattice.socs[0], lattice.socs[-1], points))[0]
            self.points = np.union1d(even, np.flatnonzero(lattice.in_band)[[0, -1]])
            if lossy:  # the value has a kink there
                self.points = np.union1d(self.points, lattice.level_of([min(firsts), max(firsts)]))
        place = np.interp(lattice.socs, lattice.socs[self.points], np.arange(len(self.points)))
        self._below = place.astype(np.int64)
        self._weight = None if len(self.points) == len(every) else place - self._below
        self._by_step: dict[int, Options] = {}

    def __len__(self) -> int:
        return len(self.points)

    def closing_values(self, last_prices: FloatArray) -> FloatArray:
        """Return (points, days) what it is worth to end each day on each point."""
        points = self.points[:, None]
        return np.asarray(self._closing_mwh[points] * last_prices - self._closing_cost[points])

    def closing_fees(self) -> FloatArray:
        """Return (points - 1,) what wear and fees add to the settlement of a MWh in each slice."""
        slices = np.diff(self.lattice.socs[self.points])
        return np.asarray(-np.diff(self._closing_cost[self.points]) / slices)

    def at(self, step: int) -> Options:
        """Return the options at the points."""
        if step not in self._by_step:
            lattice = self.lattice
            # Steps far from any target are all alike, and share their tables.
            free = not lattice.misses[step + 1].any() and lattice.reachable[step + 1].all()
            key = -1 if free and not lattice.due[step + 1] else step
            if key not in self._by_step:
                self._by_step[key] = self.options(step, self.points, at_points=True)
            self._by_step[step] = self._by_step[key]
        return self._by_step[step]

    def options(self, step: int, level: IntArray, at_points: bool = False) -> Options:
        """Return the options at any levels."""
        lattice, moves = self.lattice, self.lattice.at(step)
        after = moves.next_level[level].T.copy()
        offered = (lattice.safe[step] if self.in_band else lattice.allowed)[level]
        if at_points and self.in_band and self._weight is not None:
            # A point that has lost the target must still head for it. Were it free to trade, its
            # value would leak into its neighbours, and the plan would put the band off.
            lost = ~lattice.reachable[step, level] & ~lattice.in_band[level]
            homeward = np.where(lattice.socs[level] < lattice.target.low, CHARGE, DISCHARGE)
            offered[lost] = np.eye(3, dtype=bool)[homeward[lost]]
        below = self._below[after]
        return Options(
            below=below,
            above=np.minimum(below + 1, len(self) - 1),
            weight=None if self._weight is None else self._weight[after],
            sold=moves.sold[level].T.copy(),
            closing_mwh=self._closing_mwh[after],
            closing_cost=self._closing_cost[after],
            cost=np.where(offered, moves.wear[level], np.inf).T.copy(),
            misses=lattice.misses[step + 1, after],
        )


def planning_grid(lattice: Lattice, in_band: bool = True) -> Grid:
    """Return a planner's grid: coarse for a real battery, and exact for the paper's."""
    return Grid(lattice, in_band, POINTS if lattice.battery.is_real else None)
