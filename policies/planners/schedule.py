"""The best plan for the forecast, followed blindly."""

import numpy as np

from battery_env.arrays import FloatArray, IntArray
from battery_env.scenario import Scenario
from policies.base import View
from policies.dp.grid import Grid
from policies.dp.induction import plan
from policies.planners.pacing import CycleCapped


class Schedule(CycleCapped):
    """Follows the best in-band plan for the day's forecast, blind to the day's prices.

    With `carry_over`, it expects tomorrow to be as today was forecast.
    With `max_cycles`, it keeps to that many cycles in a mean day.
    """

    any_power = True

    def __init__(self, scenario: Scenario, *, max_cycles: float | None = None) -> None:
        super().__init__(scenario)
        self.offered, self.grids = self.lattice.safe, [Grid(self.lattice)]
        if scenario.has_free_days:
            self.grids.append(Grid(self.lattice, in_band=False))
        self.memory_size = 1 + scenario.steps
        self.cap_cycles(max_cycles)

    def act(self, view: View, memory: FloatArray) -> IntArray:
        expected_level, actions = memory[:, 0], memory[:, 1:]
        # The level is stored plus one, so that a new episode, like an overruled one, is off plan.
        off_plan = expected_level != view.level + 1
        dawn = self.scenario.start_step if self.scenario.settings.carry_over else None
        for grid in self.grids:
            if (rows := off_plan & (view.called == grid.in_band)).any():
                actions[rows, view.step :] = plan(
                    grid, view.forecast[rows], view.step, view.level[rows], dawn=dawn
                )[1]
        chosen = actions[:, view.step].astype(np.int64)
        expected_level[:] = self.lattice.at(view.step).next_level[view.level, chosen] + 1
        return chosen
