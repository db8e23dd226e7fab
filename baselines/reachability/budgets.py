"""Playing a policy with a fixed violation budget: so many misses left for so many days."""

from typing import Any

import numpy as np

from battery_env.arrays import AnyArray, Observation
from battery_env.battery.lattice import unchanged
from battery_env.errors import BatteryEnvError, real_number, whole_number
from battery_env.scenario import Scenario
from battery_env.scenario.game import YEAR, Referee, misses_allowed
from policies.adapters.wrapping import abilities_of
from policies.base import Policy, State
from policies.morning import Morning, PerPlay, hand, note
from policies.shield import Override


class OnBudget(Override):
    """Starts every day with the budgets of `morning`, and shields the policy if no miss is left."""

    _is_handed = PerPlay[bool](False)  # an evaluation may begin in mid-day

    def __init__(self, policy: Policy, scenario: Scenario, morning: Morning) -> None:
        table = unchanged(scenario.lattice)
        guards = Referee(scenario.replace(budget=morning.misses_left is not None)).guards
        if guards is not None:
            table = guards[int(morning.misses_left == 0)]
        super().__init__(policy, scenario.replace(season=False), table)
        self.morning = morning

    def pace(self, misses_left: int, days_left: int) -> None:
        """Ignore updates, since the budget is fixed."""

    def predict(
        self,
        observation: Observation,
        state: State = None,
        episode_start: AnyArray | None = None,
        deterministic: bool = True,
    ) -> tuple[AnyArray, State]:
        if episode_start is None or np.any(episode_start) or not self._is_handed:
            hand(self.policy, self.morning)
            note(self, _is_handed=True)
        return super().predict(observation, state, episode_start, deterministic)


def with_budget_left(
    policy: Any,
    scenario: Scenario,
    misses_left: int | None = None,
    days_left: int | None = None,
    cycles_left: float | None = None,
) -> tuple[Any, Scenario]:
    """Return the policy with a fixed budget, and the scenario with its own budget turned off.

    By default a year's called days are left, and a share epsilon of them may miss. Without any
    budget, both are returned unchanged.
    """
    if misses_left is None and cycles_left is None and not scenario.settings.budget:
        if days_left is not None:
            raise BatteryEnvError("`days_left` belongs to a budget. Add `budget` or `misses_left`.")
        return policy, scenario
    yearly = max(round(YEAR * scenario.called.mean()), 1)
    days = yearly if days_left is None else whole_number("days_left", days_left, 1)
    if misses_left is not None:
        misses_left = whole_number("misses_left", misses_left, 0)
    elif scenario.settings.budget:
        misses_left = misses_allowed(days, scenario.settings.epsilon)
    if cycles_left is not None:
        cycles_left = real_number("cycles_left", cycles_left)
        if abilities_of(policy).max_cycles is None:
            raise BatteryEnvError("`cycles_left` is for a planner that has `max_cycles`.")
    fixed = OnBudget(policy, scenario, Morning(misses_left, days, cycles_left))
    return fixed, scenario.replace(budget=False)


def budget_left(policy: object) -> dict[str, int | None]:
    """Return the budget that `with_budget_left` has fixed, ready for JSON."""
    if not isinstance(policy, OnBudget) or policy.morning.misses_left is None:
        return {"misses_left": None, "days_left": None}
    return {"misses_left": policy.morning.misses_left, "days_left": policy.morning.days_left}
