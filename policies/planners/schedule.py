"""The open-loop baseline: the best plan for the forecast."""

import numpy as np

from battery_env.arrays import FloatArray, IntArray
from battery_env.scenario import Scenario
from policies.base import View
from policies.dp.grid import Grid
from policies.dp.induction import plan
from policies.planners.pacing import CycleCapped


class Schedule(CycleCapped):
    """Follows the best plan for the day's forecast that keeps the band. It ignores actual prices.

    With `carry_over`, today's forecast stands in for tomorrow's prices until those are published.
    `max_cycles` caps its mean cycles a day.
    """

    any_power = True

    def __init__(self, scenario: Scenario, *, max_cycles: float | None = None) -> None:
        super().__init__(scenario)
        self.offered, self.grids = self.lattice.safe, [Grid(self.lattice)]
        if scenario.has_free_days:
            self.grids.append(Grid(self.lattice, in_band=False))
        self.memory_size = 2 + scenario.steps
        self.cap_cycles(max_cycles)

    def act(self, view: View, memory: FloatArray) -> IntArray:
        expected_level, was_out, actions = memory[:, 0], memory[:, 1], memory[:, 2:]
        is_out, own = np.isfinite(view.tomorrow).any(axis=1), self.scenario.settings
        # The level is stored plus one, so a new episode's 0 is off plan, like a shielded trade.
        off_plan = (expected_level != view.level + 1) | (is_out != was_out)
        for grid in self.grids:
            if (rows := off_plan & (view.called == grid.in_band)).any():
                today, known, level = view.forecast[rows], view.tomorrow[rows], view.level[rows]
                coming = np.where(np.isnan(known), today, known) if known.size else today
                tomorrow = (coming, own.start_step) if own.carry_over else None
                actions[rows, view.step :] = plan(grid, today, view.step, level, then=tomorrow)[1]
        chosen, was_out[:] = actions[:, view.step].astype(np.int64), is_out
        expected_level[:] = self.lattice.at(view.step).next_level[view.level, chosen] + 1
        return chosen
