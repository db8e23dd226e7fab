"""Counting feasible SoC trajectories, in exact integers and with no policy."""

from typing import NamedTuple

import numpy as np

from battery_env.battery.lattice import Lattice
from battery_env.scenario import Scenario


class Count(NamedTuple):
    """The trajectories that meet every target, and all that stay within the limits."""

    in_band: int
    feasible: int

    @property
    def percent(self) -> float:
        """The paper's Table 1 figure."""
        return 100 * self.in_band / self.feasible


def count_trajectories(scenario: Scenario) -> Count:
    """Count the trajectories from the scenario's start step, over all its initial SoCs."""
    return count_on(
        scenario.lattice.at_full_power, scenario.start_step, scenario.initial_levels.tolist()
    )


def count_on(lattice: Lattice, start: int, levels: list[int]) -> Count:
    """Count backwards from the end of the day. Python's integers do not overflow."""
    feasible = np.ones(len(lattice.socs), dtype=object)
    in_band = feasible.copy()
    for step in reversed(range(start, lattice.steps)):
        in_band = np.where(lattice.misses[step + 1], 0, in_band)
        in_band, feasible = (
            np.where(lattice.allowed, paths[lattice.at(step).next_level], 0).sum(axis=1)
            for paths in (in_band, feasible)
        )
    return Count(sum(in_band[levels]), sum(feasible[levels]))
