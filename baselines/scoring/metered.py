"""Running a policy that knows only the SoC grid on a real SoC, which lies between grid levels.

The policy is asked about a nearby level, and the battery moves toward the level that it chooses.
The trade is then clipped to a corridor of safe SoCs, so a shield's guarantee holds off the grid.
"""

from dataclasses import dataclass

import numpy as np

from battery_env.arrays import BoolArray, FloatArray, IntArray
from battery_env.scenario import Scenario
from battery_env.scenario.game import as_carried_over
from policies.base import Policy
from policies.shield import possible_levels

_HAIR = 1e-9  # of the battery's range: the tolerance for rounding at an edge


@dataclass(frozen=True)
class Reading:
    """What a meter shows during a step.

    Attributes:
        soc, error: the SoC in MWh, and the most that it may be off by.
        left: the share of the step that is still to come.
    """

    step: int
    soc: float
    error: float = 0.0
    left: float = 1.0


class Meter:
    """Tracks the real SoC from a reading on, keeping any guarantee of `policy`'s shield or mask."""

    def __init__(
        self,
        scenario: Scenario,
        reading: Reading,
        policy: Policy | None = None,
        called: bool = True,
    ) -> None:
        self.soc, self.reading, step = reading.soc, reading, reading.step
        self._lattice = lattice = scenario.lattice
        self._down, self._up = lattice.battery.moves(scenario.step_hours)
        self._hair = _HAIR * (lattice.battery.max_soc - lattice.battery.min_soc)
        # No battery is less than empty or more than full, so such an edge cannot be crossed.
        low, high, full = lattice.target.low, lattice.target.high, capacity(scenario)
        self._band = -np.inf if low <= 0 else low, np.inf if high >= full else high
        self._today = self._corridor(True, -np.inf, np.inf)
        self._aims = [self._today] if called else []
        self._kept = self._at_the_end = None
        if policy is None:
            return
        carried = as_carried_over(lattice, scenario)
        first, good_ends = carried.reachable[step], carried.reachable[-1]
        possible = possible_levels(policy, scenario, first, opens=step)
        possible = possible[step - scenario.start_step :]
        ends = np.array([-np.inf, np.inf])
        if not good_ends.all():
            for_tomorrow = np.where(good_ends[[0, -1]], ends, lattice.socs[good_ends][[0, -1]])
            self._aims.insert(0, self._corridor(False, *for_tomorrow))
            if (possible[-1] <= good_ends).all():
                ends, self._at_the_end = for_tomorrow, self._aims[0]
        if called and not (possible & lattice.misses[step:])[1:].any():
            self._kept = self._corridor(True, *ends)

    def _corridor(self, keeps_band: bool, low: float, high: float) -> FloatArray:
        """Return (steps + 1, 2) the range of SoC at each step from which to end in [low, high]."""
        lattice, edges = self._lattice, np.zeros((self._lattice.steps + 1, 2))
        for step in range(lattice.steps, -1, -1):
            if keeps_band and lattice.misses[step].any():
                low, high = max(low, self._band[0]), min(high, self._band[1])
            edges[step] = low, high
            low, high = low - self._up, high + self._down
        return edges

    def _between(self, socs: FloatArray, low: float, high: float) -> BoolArray:
        return np.asarray((low - self._hair <= socs) & (socs <= high + self._hair))

    def _can_reach(self, socs: FloatArray, edges: FloatArray, share: float = 1.0) -> BoolArray:
        return self._between(socs, edges[0] - share * self._up, edges[1] + share * self._down)

    @property
    def is_on_the_grid(self) -> bool:
        """Whether the reading is that of a level, at the start of its step."""
        is_a_level = self.soc in self._lattice.socs
        return self.reading.left == 1 and is_a_level and self.counts_as == self.soc

    @property
    def in_reach(self) -> bool:
        """Whether full power from now on can still meet today's later targets."""
        now = self.reading
        return bool(self._can_reach(np.array(now.soc), self._today[now.step + 1], now.left))

    @property
    def counts_as(self) -> float:
        """The SoC to show the policy: moved into the band, or its reach, if within meter error."""
        now, soc, due, battery = self.reading, self.soc, self._lattice.due, self._lattice.battery
        low, high = self._today[now.step + 1]
        if abs((near := min(max(soc, low - self._up), high + self._down)) - soc) <= now.error:
            soc = near
        # If the band was last due as this step began, the battery may have traded since.
        traded = (1 - now.left) * max(self._down, self._up) * (not due[now.step + 1])
        near = min(max(self.soc, self._band[0]), self._band[1])
        if due[now.step] and 0 < abs(near - self.soc) <= now.error + traded + self._hair:
            soc = near
        return float(np.clip(soc, battery.min_soc, battery.max_soc))

    def levels(self, step: int, socs: FloatArray) -> IntArray:
        """Return each SoC's nearest level that agrees on being in the band, and on reaching it."""
        lattice = self._lattice
        socs = socs.clip(lattice.battery.min_soc, lattice.battery.max_soc)
        distance = np.abs(lattice.socs - socs[:, None])
        unlike = 2.0 * (lattice.in_band != self._between(socs, *self._band)[:, None])
        if step < lattice.steps:
            unlike += (
                lattice.reachable[step] != self._can_reach(socs, self._today[step + 1])[:, None]
            )
        unlike[distance <= self._hair] = -1
        return np.asarray(np.argmin(distance + 2 * lattice.battery.max_soc * unlike, axis=1))

    def after(
        self, step: int, socs: FloatArray, level: IntArray, asked: IntArray, margin: float = 0.0
    ) -> FloatArray:
        """Return the real SoCs after a step in which the policy moved from `level` to `asked`.

        If the meter has an error, a trade that keeps the band reachable leaves `margin` MWh spare.
        """
        lowest, highest = -self._down * (asked < level), self._up * (asked > level)
        wanted = socs + (self._lattice.socs[asked] - socs).clip(lowest, highest)
        safe = wanted if self._at_the_end is None else wanted.clip(*self._at_the_end[step + 1])
        if self._kept is not None:
            edges = self._kept[step + 1]
            safe = np.where(self._can_reach(socs, edges), wanted.clip(*edges), safe)
        for corridor in self._aims if self.reading.error else ():
            edges = corridor[step + 1]
            keeps = self._between(self._lattice.socs[asked], *edges) | self._between(safe, *edges)
            safe = np.where(keeps, safe.clip(*self._narrowed(edges, margin)), safe)
        share = self.reading.left if step == self.reading.step else 1.0
        safe = safe.clip(socs - share * self._down, socs + share * self._up)
        return np.asarray(np.where(np.abs(safe - wanted) > self._hair, safe, wanted))

    def _narrowed(self, edges: FloatArray, margin: float) -> tuple[float, float]:
        """Move both edges inwards, at most to their middle, and never past the battery's limits."""
        battery, margin = self._lattice.battery, min(margin, (edges[1] - edges[0]) / 2)
        return min(edges[0] + margin, battery.max_soc), max(edges[1] - margin, battery.min_soc)


def capacity(scenario: Scenario) -> float:
    """Return the MWh of a full battery, whatever its `max_soc`."""
    return scenario.settings.read_soc("soc", "100%")
