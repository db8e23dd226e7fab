"""Wrappers that overrule a policy by table: the shield, and the stop."""

import numpy as np

from battery_env.arrays import AnyArray, BoolArray, IntArray, Observation
from battery_env.battery.lattice import Lattice
from battery_env.errors import require_choice, whole_number
from battery_env.scenario import Scenario
from policies.adapters import as_policy, locate
from policies.base import BuiltOnScenario, PolicyLike, State, Wrapper
from policies.trust import is_built_in, is_trusted

STOP_RULES = ("hold", "steer")


class Override(BuiltOnScenario, Wrapper):
    """Replaces each action of `policy` by `table[step, level, action]`, and narrows bids so."""

    def __init__(self, policy: PolicyLike, scenario: Scenario, table: IntArray) -> None:
        super().__init__(scenario)
        self.policy = as_policy(policy, scenario)
        self.table = table

    def predict(
        self,
        observation: Observation,
        state: State = None,
        episode_start: AnyArray | None = None,
        deterministic: bool = True,
    ) -> tuple[AnyArray, State]:
        """Return the actions and the wrapped policy's state."""
        asked, state = self.policy.predict(
            observation, state=state, episode_start=episode_start, deterministic=deterministic
        )
        place = locate(self.scenario, observation)
        return self.scenario.actions.overrule(asked, self.table, place), state


class Shield(Override):
    """Overrules an action that would make the target unreachable, by as little as it can."""

    def __init__(self, policy: PolicyLike, scenario: Scenario) -> None:
        super().__init__(policy, scenario, shield_table(scenario.lattice, scenario.lattice.safe))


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
        table = _unchanged(scenario.lattice)
        table[stopped] = after_stop(scenario.lattice, rule)[stopped, :, None]
        super().__init__(policy, scenario, table)


def shield_table(lattice: Lattice, safe_by_step: BoolArray) -> IntArray:
    """Return (steps + 1, levels, actions) the nearest action to each that is safe."""
    table = _unchanged(lattice)
    asked, level = table[0, 0].copy(), np.arange(len(lattice.socs))[:, None]
    for step, steer in enumerate(steering(lattice, safe_by_step)):
        safe = safe_by_step[step]
        harmless = np.where(lattice.allowed, safe, safe[:, [lattice.idle]])
        lowest, highest = safe.argmax(axis=1), asked[-1] - safe[:, ::-1].argmax(axis=1)
        nearest = asked.clip(lowest[:, None], highest[:, None])
        table[step] = np.select([harmless, safe[level, nearest]], [asked, nearest], steer[:, None])
    return table


def steering(lattice: Lattice, safe: BoolArray) -> IntArray:
    """Return (steps + 1, levels) the safe action that trades least: idle, until it must move."""
    by_size = np.argsort(np.abs(np.arange(lattice.safe.shape[2]) - lattice.idle), kind="stable")
    return np.asarray(by_size[safe[..., by_size].argmax(axis=-1)])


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
    table = _unchanged(scenario.lattice)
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
        offered[..., lattice.full] = _on_levels(inner.offered, inner, scenario)
    possible = np.zeros((scenario.steps - scenario.start_step + 1, len(first)), dtype=bool)
    possible[0] = first
    for t, step in enumerate(range(scenario.start_step, scenario.steps)):
        level, asked = np.nonzero(possible[t, :, None] & offered[step])
        possible[t + 1, lattice.at(step).next_level[level, table[step, level, asked]]] = True
    return possible


def _on_levels(table: AnyArray, owner: BuiltOnScenario, scenario: Scenario) -> AnyArray:
    return table[:, owner.lattice.level_of(scenario.lattice.socs)]


def _unchanged(lattice: Lattice) -> AnyArray:
    actions = np.arange(lattice.safe.shape[2], dtype=np.int16)
    return np.broadcast_to(actions, lattice.safe.shape).copy()
