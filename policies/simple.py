"""Policies that need no fitting."""

import numpy as np

from battery_env.arrays import FloatArray, IntArray
from battery_env.battery.model import IDLE
from battery_env.scenario import Scenario
from policies.base import BasePolicy, View
from policies.dp.grid import Grid
from policies.dp.induction import plan


class Idle(BasePolicy):
    """Never trades."""

    def act(self, view: View, memory: FloatArray) -> IntArray:
        return np.full(len(view.level), IDLE)


class Random(BasePolicy):
    """Takes each of the three actions with equal chance."""

    def __init__(self, scenario: Scenario, seed: int = 0) -> None:
        super().__init__(scenario)
        self._random = np.random.default_rng(seed)

    def act(self, view: View, memory: FloatArray) -> IntArray:
        return self._random.integers(3, size=len(view.level))


class Schedule(BasePolicy):
    """Follows the best in-band plan for the day's forecast, blind to the day's prices."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.offered = self.lattice.safe
        self._grid = Grid(self.lattice)
        self.memory_size = 1 + scenario.steps

    def act(self, view: View, memory: FloatArray) -> IntArray:
        expected_level, actions = memory[:, 0], memory[:, 1:]
        # The level is stored plus one, so that a new episode, like an overruled one, is off plan.
        off_plan = expected_level != view.level + 1
        if off_plan.any():
            actions[off_plan, view.step :] = plan(
                self._grid, view.forecast[off_plan], view.step, view.level[off_plan]
            )[1]
        chosen = actions[:, view.step].astype(np.int64)
        expected_level[:] = self.lattice.at(view.step).next_level[view.level, chosen] + 1
        return chosen
