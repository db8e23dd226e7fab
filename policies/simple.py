"""Policies that need no fitting."""

from dataclasses import replace

import numpy as np

from battery_env.arrays import FloatArray, IntArray
from battery_env.battery.model import IDLE
from battery_env.scenario import Scenario
from policies.base import Abilities, BasePolicy, View
from policies.morning import PerPlay


class Idle(BasePolicy):
    """Never trades."""

    def act(self, view: View, memory: FloatArray) -> IntArray:
        return np.full(len(view.level), IDLE)


class Random(BasePolicy):
    """Takes each of the three actions with equal chance."""

    _random = PerPlay[np.random.Generator](copied=True)

    def __init__(self, scenario: Scenario, seed: int = 0) -> None:
        super().__init__(scenario)
        self._random = np.random.default_rng(seed)

    @property
    def abilities(self) -> Abilities:
        return replace(super().abilities, draws=True)

    def act(self, view: View, memory: FloatArray) -> IntArray:
        return self._random.integers(3, size=len(view.level))
