"""Plain functions and masked networks behind the one policy interface."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from battery_env.arrays import AnyArray, IntArray, Observation
from battery_env.errors import BatteryEnvError
from battery_env.observation import Decoded
from battery_env.scenario import Scenario
from policies.base import BuiltOnScenario, Policy, PolicyLike, State


@dataclass(frozen=True)
class _WantsDecoded:
    function: Callable[[Decoded], int]

    def __call__(self, seen: Decoded) -> int:
        return self.function(seen)


def decoded(function: Callable[[Decoded], int]) -> Callable[[Decoded], int]:
    """Mark a function as one that takes the observation in physical units."""
    return _WantsDecoded(function)


def as_policy(policy: PolicyLike, scenario: Scenario) -> Policy:
    """Return `policy` with `predict`.

    A function is called on one observation at a time, from several days in turn, so it must keep
    no state. A model that takes `action_masks` gets the mask that keeps the target reachable.
    """
    if isinstance(policy, type):
        raise BatteryEnvError(f"{policy.__name__} is a class. Pass an instance of it.")
    if isinstance(policy, BuiltOnScenario):
        _require_same_world(policy.scenario, scenario)
    if hasattr(policy, "predict"):
        takes_mask = "action_masks" in inspect.signature(policy.predict).parameters
        return _Masked(policy, scenario) if takes_mask else policy
    if callable(policy):
        return _Function(policy, scenario)
    raise BatteryEnvError(
        f"A policy is an object with predict, or a function from an observation to an action; "
        f"this is a {type(policy).__name__}."
    )


def locate(scenario: Scenario, observation: Observation) -> tuple[IntArray, IntArray]:
    """Return the step and the level of one observation or a batch."""
    seen = scenario.observer.decode(observation)
    return seen.step, scenario.lattice.level_of(seen.soc)


def _require_same_world(built_for: Scenario, used_on: Scenario) -> None:
    """Refuse a policy that would misread the observations, or be misheard."""
    if built_for.steps != used_on.steps:
        raise BatteryEnvError(
            f"The policy was built for days of {built_for.steps} steps, and these have "
            f"{used_on.steps}. Build it on this scenario."
        )
    for name in ("min_soc", "max_soc", "power", "start_step", "signed_actions"):
        own, other = getattr(built_for.settings, name), getattr(used_on.settings, name)
        if own != other:
            raise BatteryEnvError(
                f"The policy was built for `{name}` {own}, and here it is {other}. "
                "Build it on this scenario."
            )


@dataclass(frozen=True)
class _Function:
    function: Callable[[Any], Any]
    scenario: Scenario

    def predict(
        self,
        observation: Observation,
        state: State = None,
        episode_start: AnyArray | None = None,
        deterministic: bool = True,
    ) -> tuple[AnyArray, State]:
        rows: Any = np.atleast_2d(observation)
        if isinstance(self.function, _WantsDecoded):
            fields = vars(self.scenario.observer.decode(rows)).values()
            rows = [Decoded(*values) for values in zip(*fields, strict=True)]
        actions = [self.function(row) for row in rows]
        for action in actions:
            if not isinstance(action, int | np.integer | np.ndarray) or np.ndim(action):
                raise self.scenario.action_error(action)
        return np.array(actions[0] if np.ndim(observation) == 1 else actions), None


@dataclass(frozen=True)
class _Masked:
    model: Any
    scenario: Scenario

    def predict(
        self,
        observation: Observation,
        state: State = None,
        episode_start: AnyArray | None = None,
        deterministic: bool = True,
    ) -> tuple[AnyArray, State]:
        masks = np.array(self.scenario.lattice.safe[locate(self.scenario, observation)])
        actions, state = self.model.predict(
            observation, state, episode_start, deterministic, action_masks=masks
        )
        return actions, state
