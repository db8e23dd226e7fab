"""Policies that were trained on seasons, and so expect to see what is left of the budget."""

from typing import Any

import numpy as np

from battery_env.arrays import Observation
from battery_env.scenario import Scenario
from battery_env.scenario.game import YEAR, misses_allowed
from battery_env.scenario.observation import budget_columns
from policies.base import Policy, Relay, layers


class SeesBudget(Relay):
    """Appends what `pace` was told to each daily observation, as the season env would.

    Where no one calls `pace`, it shows the first day of a year. `pace` also takes an array, with a
    number for each row of a batch.
    """

    def __init__(self, policy: Policy, scenario: Scenario) -> None:
        self.policy, self.scenario = policy, scenario
        self.start_afresh()

    def start_afresh(self) -> None:
        """Forget what `pace` was told."""
        self._left = misses_allowed(YEAR, self.scenario.settings.epsilon), YEAR

    def pace(self, misses_left: Any, days_left: Any) -> None:
        """Note what to show, and hand it on."""
        self._left = misses_left, days_left
        super().pace(misses_left, days_left)

    def _shown(self, observation: Observation) -> Observation:
        if np.shape(observation)[-1] == self.scenario.observer.size:  # it comes from a season env
            return observation
        shape = np.shape(observation)[:-1]
        columns = [np.broadcast_to(each, shape) for each in budget_columns(*self._left)]
        return np.concatenate([observation, np.stack(columns, -1)], axis=-1, dtype=np.float32)


def budget_seer(policy: object) -> SeesBudget | None:
    """Return the layer of a policy that shows it the budget, if it has one."""
    return next((each for each in layers(policy) if isinstance(each, SeesBudget)), None)
