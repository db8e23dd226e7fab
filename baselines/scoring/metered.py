"""A battery whose SoC lies between two levels, under a policy that knows only the levels.

The policy is asked about a level nearby, and the battery heads for where that would lead. So that
a shield holds for the real SoC too, the trade is then kept within an exact corridor.
"""

import numpy as np

from battery_env.arrays import FloatArray, IntArray
from battery_env.scenario import Scenario
from battery_env.scenario.game import as_carried_over
from policies.base import Policy
from policies.shield import possible_levels

_HAIR = 1e-9  # of the battery's range: what rounding may leave of an edge


class Meter:
    """Follows the real SoC from `soc` at `step` on, under what binds `policy`, if one is given."""

    def __init__(
        self,
        scenario: Scenario,
        step: int,
        soc: float,
        policy: Policy | None = None,
        called: bool = True,
    ) -> None:
        self.soc, self._lattice = soc, (lattice := scenario.lattice)
        self._down, self._up = lattice.battery.moves(scenario.step_hours)
        self._hair = _HAIR * (lattice.battery.max_soc - lattice.battery.min_soc)
        self._today = self._corridor(True, -np.inf, np.inf)
        self._kept = self._at_the_end = None
        if policy is None:
            return
        carried = as_carried_over(lattice, scenario)
        first, good_ends = carried.reachable[step], carried.reachable[-1]
        possible = possible_levels(policy, scenario, first, opens=step)
        possible = possible[step - scenario.start_step :]
        ends = np.array([-np.inf, np.inf])
        if not good_ends.all() and (possible[-1] <= good_ends).all():
            ends = lattice.socs[good_ends][[0, -1]]
            self._at_the_end = self._corridor(False, *ends)
        if called and not (possible & lattice.misses[step:])[1:].any():
            self._kept = self._corridor(True, *ends)

    def _corridor(self, keeps_band: bool, low: float, high: float) -> FloatArray:
        """Return (steps + 1, 2) the SoCs to arrive between, so as to end between low and high."""
        lattice, edges = self._lattice, np.zeros((self._lattice.steps + 1, 2))
        for step in range(lattice.steps, -1, -1):
            if keeps_band and lattice.misses[step].any():
                low, high = max(low, lattice.target.low), min(high, lattice.target.high)
            edges[step] = low, high
            low, high = low - self._up, high + self._down
        return edges

    def _can_reach(self, socs: FloatArray, edges: FloatArray) -> FloatArray:
        low, high = edges[0] - self._up - self._hair, edges[1] + self._down + self._hair
        return np.asarray((low <= socs) & (socs <= high))

    def levels(self, step: int, socs: FloatArray) -> IntArray:
        """Return the nearest level to each that is alike in the band, and in reach of it."""
        lattice, target = self._lattice, self._lattice.target
        distance = np.abs(lattice.socs - socs[:, None])
        inside = (target.low - self._hair <= socs) & (socs <= target.high + self._hair)
        unlike = 2.0 * (lattice.in_band != inside[:, None])
        if step < lattice.steps:
            unlike += (
                lattice.reachable[step] != self._can_reach(socs, self._today[step + 1])[:, None]
            )
        unlike[distance <= self._hair] = -1
        return np.asarray(np.argmin(distance + 2 * lattice.battery.max_soc * unlike, axis=1))

    def after(self, step: int, socs: FloatArray, level: IntArray, asked: IntArray) -> FloatArray:
        """Return the SoCs once the step is over, where the policy went from `level` to `asked`."""
        lowest, highest = -self._down * (asked < level), self._up * (asked > level)
        wanted = socs + (self._lattice.socs[asked] - socs).clip(lowest, highest)
        safe = wanted if self._at_the_end is None else wanted.clip(*self._at_the_end[step + 1])
        if self._kept is not None:
            edges = self._kept[step + 1]
            safe = np.where(self._can_reach(socs, edges), wanted.clip(*edges), safe)
        safe = safe.clip(socs - self._down, socs + self._up)
        return np.asarray(np.where(np.abs(safe - wanted) > self._hair, safe, wanted))
