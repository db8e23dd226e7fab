"""Wrappers that overrule a policy by table: the shield, and the stop."""

import copy
from typing import Any

import numpy as np

from battery_env.arrays import AnyArray, BoolArray, IntArray, Observation
from battery_env.battery.lattice import Lattice
from battery_env.battery.shield import shield_table, steering, unchanged
from battery_env.errors import require_choice, whole_number
from battery_env.scenario import Scenario
from policies.adapters.conversion import as_policy, locate
from policies.adapters.trust import is_built_in, is_trusted
from policies.base import BuiltOnScenario, PolicyLike, Relay, Wrapper, pace

STOP_RULES = ("hold", "steer")


class Override(BuiltOnScenario, Relay):
    """Replaces each action of `policy` by `table[step, level, action]`, and narrows bids so."""

    def __init__(self, policy: PolicyLike, scenario: Scenario, table: IntArray) -> None:
        super().__init__(scenario)
        self.policy = as_policy(policy, scenario)
        self.table = table

    def _sent(self, actions: Any, observation: Observation) -> Any:
        place = locate(self.scenario, observation)
        return self.scenario.actions.overrule(actions, self.table, place)


class Shield(Override):
    """Overrules an action that would make the target unreachable, by as little as it can.

    No miss gets through, so the policy is told that it has none to spend. A built-in that plans
    for misses is replaced by its twin that does not. The one that you passed stays as it is.
    """

    def __init__(self, policy: PolicyLike, scenario: Scenario) -> None:
        table = shield_table(scenario.lattice, scenario.lattice.safe)
        super().__init__(_never_missing(policy), scenario, table)

    def pace(self, misses_left: int, days_left: int) -> None:
        """Tell a policy that has `pace` that no miss is left."""
        pace(self.policy, 0, days_left)


def _never_missing(policy: Any) -> Any:
    if is_built_in(policy) and hasattr(policy, "never_missing"):
        return policy.never_missing()
    if is_built_in(policy) and isinstance(policy, Wrapper):
        policy = copy.copy(policy)
        policy.policy = _never_missing(policy.policy)
    return policy


class StopAt(Override):
    """Lets a policy run for `steps` steps, and then holds the SoC or steers it into the band.

    With `resume`, the policy trades again once the last target has passed.
    """

    def __init__(
        self,
        policy: PolicyLike,
        scenario: Scenario,
        steps: int,
        rule: str = "steer",
        *,
        resume: bool = False,
    ) -> None:
        start = scenario.start_step
        stop = start + whole_number("steps", steps, 0, scenario.steps - start)
        stopped = slice(stop, scenario.lattice.target.steps[-1] if resume else None)
        table = unchanged(scenario.lattice)
        table[stopped] = after_stop(scenario.lattice, rule)[stopped, :, None]
        super().__init__(policy, scenario, table)


def after_stop(lattice: Lattice, rule: str) -> IntArray:
    """Return (steps + 1, levels) what the battery does once it has stopped trading."""
    require_choice("rule", rule, STOP_RULES)
    return (
        steering(lattice, lattice.safe)
        if rule == "steer"
        else np.full(lattice.reachable.shape, lattice.idle)
    )


def unwrap(policy: PolicyLike, scenario: Scenario) -> tuple[PolicyLike, IntArray]:
    """Return the innermost policy, and what its actions have become outside all its wrappers.

    The table is (steps + 1, levels, actions), on the levels of `scenario`.
    """
    table = unchanged(scenario.lattice)
    while is_built_in(policy) and isinstance(policy, Wrapper):
        if isinstance(policy, Override):
            table = np.take_along_axis(table, _on_levels(policy.table, policy, scenario), axis=2)
        elif isinstance(policy, BuiltOnScenario):  # a masked model, which keeps to its `offered`
            break
        policy = policy.policy
    return policy, table


def possible_levels(
    policy: PolicyLike, scenario: Scenario, first: BoolArray, opens: int = 0
) -> BoolArray:
    """Return (steps traded + 1, levels) where `policy` can be on any prices, from `first`.

    Only what binds it counts: the limits, a shield or stop, and the mask of a trusted policy.
    Before the step `opens`, the battery holds.
    """
    lattice, (inner, table) = scenario.lattice, unwrap(policy, scenario)
    table[:opens], offered = lattice.idle, np.ones(table.shape, dtype=bool)
    if isinstance(inner, BuiltOnScenario) and is_trusted(inner) and not inner.offered.all():
        offered[:] = False
        offered[..., inner.action_indices] = _on_levels(inner.offered, inner, scenario)
    possible = np.zeros((scenario.steps - scenario.start_step + 1, len(first)), dtype=bool)
    possible[0] = first
    for t, step in enumerate(range(scenario.start_step, scenario.steps)):
        level, asked = np.nonzero(possible[t, :, None] & offered[step])
        possible[t + 1, lattice.at(step).next_level[level, table[step, level, asked]]] = True
    return possible


def _on_levels(table: AnyArray, owner: BuiltOnScenario, scenario: Scenario) -> AnyArray:
    return table[:, owner.lattice.level_of(scenario.lattice.socs)]
