"""Wrappers that replace a policy's actions: the shield (a safety filter), and `StopAt`."""

from dataclasses import replace
from typing import Any

import numpy as np

from battery_env.arrays import AnyArray, BoolArray, IntArray, Observation
from battery_env.battery.lattice import shield_table, steering, unchanged
from battery_env.errors import require_choice, whole_number
from battery_env.scenario import Scenario
from battery_env.scenario.blocks import WHOLE_BATTERY, scaled_soc
from battery_env.scenario.game import as_carried_over, first_steps, span_of
from battery_env.scenario.observation import shows_a_call
from policies.adapters.conversion import as_policy, locate
from policies.adapters.wrapping import Relay, abilities_of, never_missing
from policies.base import Abilities, BuiltOnScenario, PolicyLike

STOP_RULES = ("hold", "steer")


class Override(BuiltOnScenario, Relay):
    """Replaces each action of `policy` by `table[step, level, action]`, and limits bids to match.

    If the band is not due today, it only keeps tomorrow's reachable, and only with `carry_over`.
    """

    def __init__(self, policy: PolicyLike, scenario: Scenario, table: IntArray) -> None:
        super().__init__(scenario)
        self.policy = as_policy(policy, scenario)
        self.table, self.by_call, lattice = table, None, scenario.lattice
        # If the band spans the whole battery, observations hide calls, so treat all days as called.
        edges = scaled_soc([lattice.target.low, lattice.target.high], lattice)
        if scenario.has_free_days and (edges != WHOLE_BATTERY).any():
            free = shield_table(lattice, as_carried_over(lattice, scenario).free)
            self.by_call = np.stack([free, table])

    @property
    def abilities(self) -> Abilities:
        inner = super().abilities
        return replace(inner, overrides=(self, *inner.overrides))

    def _sent(self, actions: Any, observation: Observation) -> Any:
        place = locate(self.scenario, observation)
        if self.by_call is None:
            return self.scenario.actions.overrule(actions, self.table, place)
        called = shows_a_call(observation).astype(np.int64)
        return self.scenario.actions.overrule(actions, self.by_call, (called, *place))


class Shield(Override):
    """A safety filter: it changes an action, minimally, only if the band would become unreachable.

    With `carry_over`, it keeps tomorrow's band reachable too.
    It prevents every miss, so the policy is told that its violation budget is zero. A built-in
    policy that plans to miss is replaced by a copy that does not. The original is unchanged.
    """

    def __init__(self, policy: PolicyLike, scenario: Scenario) -> None:
        table = shield_table(scenario.lattice, as_carried_over(scenario.lattice, scenario).safe)
        super().__init__(never_missing(policy), scenario, table)

    def pace(self, misses_left: int, days_left: int) -> None:
        """Tell a policy that has `pace` that no miss is left."""
        super().pace(0, days_left)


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
        table[stopped] = after_stop(scenario, rule)[stopped, :, None]
        super().__init__(policy, scenario, table)


def after_stop(scenario: Scenario, rule: str) -> IntArray:
    """Return (steps + 1, levels) the action that the battery takes once the policy is stopped.

    With `carry_over`, steering keeps tomorrow's band in reach too.
    """
    require_choice("rule", rule, STOP_RULES)
    lattice = as_carried_over(scenario.lattice, scenario)
    if rule == "steer":
        return steering(lattice, lattice.safe)
    return np.full(lattice.reachable.shape, lattice.idle)


def overrides_of(abilities: Abilities, scenario: Scenario) -> IntArray:
    """Return (steps + 1, levels, actions) the action left after a policy's shields and stops."""
    table = unchanged(scenario.lattice)
    for each in abilities.overrides:
        table = np.take_along_axis(table, _on_levels(each.table, each, scenario), axis=2)
    return table


def possible_levels(
    policy: PolicyLike, scenario: Scenario, first: BoolArray, opens: int = 0
) -> BoolArray:
    """Return (steps traded + 1, levels) the SoCs that `policy` could reach from the mask `first`.

    It allows for any prices and any action that the limits, a shield, a stop or a trusted policy's
    mask permit. Before the step `opens`, the battery idles.
    """
    lattice, abilities = scenario.lattice, abilities_of(policy)
    table, inner = overrides_of(abilities, scenario), abilities.masked
    table[:opens], offered = lattice.idle, np.ones(table.shape, dtype=bool)
    if inner is not None and not inner.offered.all() and abilities.in_batches:
        offered[:] = False
        offered[..., inner.action_indices] = _on_levels(inner.offered, inner, scenario)
    possible = np.zeros((scenario.steps - scenario.start_step + 1, len(first)), dtype=bool)
    possible[0] = first
    for t, step in enumerate(range(scenario.start_step, scenario.steps)):
        level, asked = np.nonzero(possible[t, :, None] & offered[step])
        possible[t + 1, lattice.at(step).next_level[level, table[step, level, asked]]] = True
    return possible


def cannot_miss(policy: PolicyLike, scenario: Scenario) -> bool:
    """Tell whether its shield, stop or mask keeps the band every day, whatever the prices."""
    first = np.isin(np.arange(len(scenario.lattice.socs)), scenario.initial_levels)
    span = span_of(scenario)
    if span > 1 and not scenario.called.all():  # an uncalled day may end off the band
        first |= as_carried_over(scenario.lattice, scenario).reachable[-1]
    openings = np.unique(first_steps(scenario, span)).tolist()
    while True:
        possible = np.any([possible_levels(policy, scenario, first, at) for at in openings], axis=0)
        if span == 1 or (possible[-1] <= first).all():
            return not (possible & scenario.lattice.misses[scenario.start_step :]).any()
        first |= possible[-1]  # with carry-over, a day may start wherever one can end


def _on_levels(table: AnyArray, owner: BuiltOnScenario, scenario: Scenario) -> AnyArray:
    return table[:, owner.lattice.level_of(scenario.lattice.socs)]
