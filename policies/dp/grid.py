"""The SoC grid of dynamic programming: all of the lattice's levels, or a few if it has many."""

import copy
from dataclasses import dataclass
from functools import cached_property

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
        after: the level that it leads to.
        sold: the MWh delivered.
        cost: the trade's wear, or infinity where the action may not be taken.
    """

    after: IntArray
    sold: FloatArray
    cost: FloatArray

    @cached_property
    def ends(self) -> tuple[IntArray, IntArray]:
        """The distinct levels in `after`, and the index of each entry among those."""
        return np.unique(self.after, return_inverse=True)


class Grid:
    """The SoC levels at which a value function is stored. Between them, it is interpolated.

    With `in_band`, only actions that keep every target reachable are allowed. `points` is roughly
    the most grid points to use; None uses every level.

    The settlement (the value of the energy left at the day's end) depends on the day's first SoC,
    `first_soc`. If that is None, it is averaged over the scenario's initial SoCs.

    Attributes:
        wear: an extra cost per MWh cycled, half on charging and half on discharging. It only
            discourages trades in the plan, and is not taken from the profit.
        slices: (points - 1,) the MWh from each point to the next.
        is_exact: whether every level is a grid point.
        idle: the index of the idle action among the options that `at` returns.
    """

    wear = 0.0

    def __init__(
        self,
        lattice: Lattice,
        in_band: bool = True,
        points: int | None = None,
        first_soc: float | None = None,
    ) -> None:
        self.lattice, self.in_band, self.most_points = lattice, in_band, points
        self._offered = lattice.safe if in_band else lattice.free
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
        self.slices = np.diff(lattice.socs[self.points])
        self.is_exact = len(self.points) == len(every)
        place = np.interp(lattice.socs, lattice.socs[self.points], np.arange(len(self.points)))
        self._below, self._above = np.floor(place).astype(int), np.ceil(place).astype(int)
        self._weight = place - self._below
        self._by_step: dict[int, Options] = {}
        self._shortlists = not self.is_exact and lattice.next_level.shape[1] > 3
        self.idle = lattice.idle
        if self._shortlists:
            lowest = self._below[lattice.next_level[self.points, 0]]
            self.idle = int((np.arange(len(self)) - lowest).max())

    def __len__(self) -> int:
        return len(self.points)

    @property
    def size(self) -> int:
        """The number of (action, point) pairs that one step evaluates."""
        return self.at(0).cost.size

    def with_wear(self, wear: float) -> "Grid":
        """Return a copy with this `wear`."""
        other = copy.copy(self)
        other.wear, other._by_step = wear, {}
        return other

    def closing_values(self, last_prices: FloatArray) -> FloatArray:
        """Return (points, days) what it is worth to end each day on each point."""
        points = self.points[:, None]
        return np.asarray(self._closing_mwh[points] * last_prices - self._closing_cost[points])

    def closing_fees(self) -> FloatArray:
        """Return (points - 1,) what wear and fees add to the settlement of a MWh in each slice."""
        return np.asarray(-np.diff(self._closing_cost[self.points]) / self.slices)

    def slopes(self, values: FloatArray) -> FloatArray:
        """Return (days, points - 1) the marginal values, per MWh, of (points, days) values."""
        return np.asarray(np.diff(values, axis=0).T / self.slices)

    def interpolate(self, values: FloatArray, level: IntArray, *columns: IntArray) -> FloatArray:
        """Return `values[level, *columns]`, as if (points, ...) `values` had a row per level."""
        found = values[self._below[level], *columns]
        if not self.is_exact:
            weight = self._weight[level].reshape(level.shape + (1,) * (found.ndim - level.ndim))
            found += weight * (values[self._above[level], *columns] - found)
        return np.asarray(found)

    def cash_terms(self, step: int, options: Options, settle: float) -> tuple[FloatArray, ...]:
        """Return the MWh that the step's price is paid on, and the costs that do not depend on it.

        The day's last step adds `settle` x the settlement.
        """
        if step < self.lattice.steps - 1:
            return options.sold, options.cost
        mwh, cost = self._closing_mwh[options.after], self._closing_cost[options.after]
        return options.sold + settle * mwh, options.cost + settle * cost

    def at(self, step: int) -> Options:
        """Return what each action does from each grid point, at this step."""
        if step not in self._by_step:
            lattice = self.lattice
            # Steps far from any target are all alike, and share their tables.
            free = not lattice.misses[step + 1].any() and lattice.reachable[step + 1].all()
            key = -1 if free and not lattice.due[step + 1] else step
            if key not in self._by_step:
                self._by_step[key] = self._at_points(step)
            self._by_step[step] = self._by_step[key]
        return self._by_step[step]

    def options(self, step: int, level: IntArray) -> Options:
        """Return what each of the lattice's actions does from these levels, on the grid or not."""
        offered = self._offered[step, level].T
        return self._options(step, level, np.arange(len(offered))[:, None], offered)

    def _at_points(self, step: int) -> Options:
        lattice, points = self.lattice, self.points
        offered = self._offered[step, points]
        every = np.arange(offered.shape[1])
        if self.in_band and not self.is_exact:
            # A point that can no longer reach the band must still move toward it. If it traded
            # freely, interpolation would inflate its neighbours' values and delay the plan.
            lost = ~lattice.reachable[step, points] & ~lattice.in_band[points]
            homeward = np.where(lattice.socs[points] < lattice.target.low, CHARGE, DISCHARGE)
            offered[lost] = every == lattice.full[homeward[lost], None]
        actions = every[:, None]
        if self._shortlists:
            lowest, highest = offered.argmax(axis=1), every[-1] - offered[:, ::-1].argmax(axis=1)
            actions = self._shortlist().clip(lowest, highest)
        return self._options(step, points, actions, offered[np.arange(len(points)), actions])

    def _shortlist(self) -> IntArray:
        """Return (n, points) the actions that end nearest to each reachable point, or just beyond.

        The value is linear between points. So with continuous power, the best trade either ends on
        a point or is the largest one allowed.
        """
        after, places = self.lattice.next_level[self.points], np.arange(len(self))
        up = (np.searchsorted(self.points, after[:, -1]) - places).max()
        offsets = np.arange(-self.idle, up + 1)[:, None]
        wanted = self.points[(places + offsets).clip(0, places[-1])]
        nearest = np.abs(after - wanted[..., None]).argmin(axis=2)
        return np.where(wanted == self.points, self.lattice.idle, nearest)

    def _options(
        self, step: int, level: IntArray, actions: IntArray, offered: BoolArray
    ) -> Options:
        lattice, moves = self.lattice, self.lattice.at(step)
        after = moves.next_level[level, actions]
        moved = np.abs(lattice.socs[after] - lattice.socs[level])
        wear = moves.wear[level, actions] + self.wear / 2 * moved
        return Options(after, moves.sold[level, actions], np.where(offered, wear, np.inf))


def planning_grid(lattice: Lattice, in_band: bool = True) -> Grid:
    """Return a planner's grid: coarse for a real battery, and exact for the paper's."""
    return Grid(lattice, in_band, POINTS if lattice.battery.is_real else None)
