"""Keeping to a cap on cycles: what wear should cost today, given the cycles that are left.

A planner charges itself for each MWh that it cycles, so it skips the trades that earn the least.
Hindsight on past days tells how many cycles go with each charge. Before each day, the planner takes
the charge that goes with the cycles that it can still afford.
"""

import numpy as np

from battery_env.errors import BatteryEnvError, real_number
from battery_env.scenario.rewards import swings
from policies.adapters.fitted_on import digests_of
from policies.base import BasePolicy, layers
from policies.dp.grid import Grid, planning_grid
from policies.planners.pacing import hindsight_values, latest_of, learning_days

_CHARGES = np.append(0, np.geomspace(0.01, 300, 24))  # in the swing of a median day


class CycleCapped(BasePolicy):
    """A policy that plans on `grids`, and can hold itself to `max_cycles` in a mean day."""

    grids: list[Grid]
    max_cycles: float | None = None

    def cap_cycles(self, max_cycles: float | None) -> None:
        """Fit the charges for wear, and start at the one that goes with `max_cycles`."""
        if max_cycles is None:
            return
        if real_number("max_cycles", max_cycles) <= 0:
            raise BatteryEnvError(
                f"`max_cycles` is the cycles in a mean day, above 0, such as 1; not {max_cycles:g}."
            )
        days, grid = latest_of(learning_days(self.scenario, True)), planning_grid(self.lattice)
        charges = _CHARGES * np.median(swings(days.forecast))
        values = [hindsight_values(grid.with_wear(each), days).mean() for each in charges]
        low, high = self.scenario.usable_range
        # The value falls with the charge by the MWh that are cycled.
        cycles = -np.diff(values) / np.diff(charges) / (high - low or 1.0)
        self._cycles = np.minimum.accumulate(cycles)[::-1]
        self._charges = np.sqrt(charges[:-1] * charges[1:])[::-1]
        self.max_cycles = float(max_cycles)
        self.seen_days |= frozenset(digests_of(self.scenario))
        self.pace_cycles(self.max_cycles, 1)

    def pace_cycles(self, cycles_left: float, days_left: int) -> None:
        """Choose the charge for the coming day, which `days_left` includes."""
        wear = float(np.interp(cycles_left / days_left, self._cycles, self._charges))
        self.grids = [grid.with_wear(wear) for grid in self.grids]


def capped_part(policy: object) -> CycleCapped | None:
    """Return the policy, or the one inside its wrappers, that has `max_cycles`."""
    found = (each for each in layers(policy) if isinstance(each, CycleCapped))
    return next((each for each in found if each.max_cycles), None)
