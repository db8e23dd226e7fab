"""Playing a policy as its budget would: through a whole split, or with a set number left."""

from typing import Any

import numpy as np

from baselines.scoring.episodes import Episodes
from baselines.scoring.rollout import play_game
from battery_env.arrays import AnyArray, Observation
from battery_env.battery.shield import unchanged
from battery_env.errors import BatteryEnvError, whole_number
from battery_env.scenario import Scenario
from battery_env.scenario.game import YEAR, Game, misses_allowed
from policies.adapters.trust import copy_of_built_ins
from policies.base import Policy, State, pace
from policies.shield import Override


class OnBudget(Override):
    """Plays every day as the policy plays one that begins with these misses and days left."""

    def __init__(
        self, policy: Policy, scenario: Scenario, misses_left: int, days_left: int
    ) -> None:
        guards = Game(scenario.replace(budget=True)).guards
        table = unchanged(scenario.lattice) if guards is None else guards[int(misses_left == 0)]
        super().__init__(copy_of_built_ins(policy), scenario.replace(season=False), table)
        self.misses_left, self.days_left = misses_left, days_left

    def pace(self, misses_left: int, days_left: int) -> None:
        """Keep to its own."""

    def predict(
        self,
        observation: Observation,
        state: State = None,
        episode_start: AnyArray | None = None,
        deterministic: bool = True,
    ) -> tuple[AnyArray, State]:
        if episode_start is None or np.any(episode_start):
            pace(self.policy, self.misses_left, self.days_left)
        return super().predict(observation, state, episode_start, deterministic)


def with_budget_left(
    policy: Any, scenario: Scenario, misses_left: int | None, days_left: int | None
) -> tuple[Any, Scenario]:
    """Return the policy with what is left of its budget fixed, and a scenario that adds no other.

    By default a year is left, with epsilon's share of misses. `misses_left` implies a budget.
    """
    if misses_left is None and not scenario.settings.budget:
        if days_left is not None:
            raise BatteryEnvError("`days_left` belongs to a budget. Add `budget` or `misses_left`.")
        return policy, scenario
    days = YEAR if days_left is None else whole_number("days_left", days_left, 1)
    usual = misses_allowed(days, scenario.settings.epsilon)
    misses = usual if misses_left is None else whole_number("misses_left", misses_left, 0)
    return OnBudget(policy, scenario, misses, days), scenario.replace(budget=False)


def budget_left(policy: object) -> dict[str, int | None]:
    """Return what `with_budget_left` has fixed, ready for JSON."""
    fixed = isinstance(policy, OnBudget)
    return {name: getattr(policy, name) if fixed else None for name in ("misses_left", "days_left")}


def replay(policy: Any, scenario: Scenario, seed: int = 0) -> Episodes:
    """Play the real days, each from the initial SoC, under the scenario's budget if it has one."""
    return play_game(policy, scenario.replace(carry_over=False), seed, paces_cycles=False)
