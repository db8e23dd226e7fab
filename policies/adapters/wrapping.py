"""Wrappers around policies, and `abilities_of`, which describes any policy to the evaluators."""

import copy
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from battery_env.arguments import FREE
from battery_env.arrays import AnyArray, Observation
from battery_env.scenario import Scenario
from battery_env.scenario.blocks import budget_columns
from battery_env.scenario.game import YEAR, misses_allowed
from battery_env.scenario.observation import OPTIONS, layout_of_size
from policies.adapters.trust import is_built_in, is_plain_network, is_sb3
from policies.base import Abilities, Policy, State
from policies.morning import Morning, PerPlay, hand, note

_Made = TypeVar("_Made")
_OF_A_TRAINING = ("run", "trained_lag", "num_timesteps", "training_misses", "curve", "save")
_ANY_SPREAD = 4.0  # evaluators show the middle of the spread, however wide it is


def abilities_of(policy: Any) -> Abilities:
    """Return what a policy can do.

    A subclass, or a wrapper that forwards attributes, inherits a built-in's `Abilities`. But claims
    about batches, shields and masks are trusted only from this project's own classes.
    """
    stated = getattr(policy, "abilities", None)
    own = stated if type(stated) is Abilities else Abilities()
    if not is_built_in(policy):
        own = replace(own, treats_rows_apart=lambda: is_plain_network(policy), bids=False)
        search = policy if own.ksearch is policy else None
        own = replace(own, overrides=(), masked=None, ksearch=search)
        if isinstance(made_on := getattr(policy, "scenario", None), Scenario):
            # A season's values come from `pace`, and not from the days that are played.
            shown = {name: getattr(made_on.settings, name) for name in OPTIONS if name != "season"}
            own = replace(own, observes=shown)
    seen = getattr(policy, "seen_days", None)
    told = {name: getattr(policy, name, None) for name in _OF_A_TRAINING}
    told["training_misses"] = getattr(_envs_of(policy), "misses", told["training_misses"])
    return replace(
        own,
        seen_days=own.seen_days | seen if isinstance(seen, set | frozenset) else own.seen_days,
        arguments=_arguments_of(policy) or own.arguments,
        training={**own.training, **{name: told[name] for name in told if told[name] is not None}},
    )


def scenarios_of(policy: Any) -> list[Scenario]:
    """Return the scenarios that a policy, and any policy that it wraps, was built on, if known."""
    inner = scenarios_of(policy.policy) if isinstance(policy, Wrapper) else []
    return [own, *inner] if (own := _scenario_of(policy)) else inner


def _scenario_of(policy: Any) -> Scenario | None:
    """Return its `scenario`, or that of the envs that an SB3 model holds."""
    envs = _envs_of(policy)
    holder = envs.envs[0].unwrapped if getattr(envs, "envs", None) else envs or policy
    return own if isinstance(own := getattr(holder, "scenario", None), Scenario) else None


def _envs_of(policy: Any) -> Any:
    return getattr(policy.get_env(), "unwrapped", None) if is_sb3(policy) else None


def _arguments_of(policy: Any) -> dict[str, Any]:
    """Return its env arguments, from its scenario or else from an SB3 model's observation size."""
    if own := _scenario_of(policy):
        return {name: getattr(own.settings, name) for name in FREE if name != "split"}
    shape = is_sb3(policy) and policy.observation_space.shape
    if not shape or (layout := layout_of_size(shape[-1])) is None:
        return {}
    spread = _ANY_SPREAD if "penalty_spread" in layout.options else None
    return {name: name in layout.options for name in OPTIONS} | {"penalty_spread": spread}


def labelled(policy: _Made, **facts: Any) -> _Made:
    """Set `facts` as attributes of a newly made policy, and return it."""
    vars(policy).update(facts)
    return policy


def fresh_copy(agent: Policy) -> Policy:
    """Return a deep copy of `agent`, or `agent` itself if it cannot be copied."""
    try:
        return copy.deepcopy(agent)
    except Exception:  # such as for an open file, and whatever a user's own __deepcopy__ raises
        return agent


def never_missing(policy: Any) -> Any:
    """Return a version of a built-in policy that plans never to miss; other policies unchanged."""
    has_twin = is_built_in(policy) and hasattr(policy, "never_missing")
    return policy.never_missing() if has_twin else policy


class Wrapper:
    """Wraps a policy, and forwards `pace` and `pace_cycles` to it."""

    policy: Any

    @property
    def abilities(self) -> Abilities:
        """What evaluators need to know of it."""
        return abilities_of(self.policy)

    def pace(self, misses_left: int, days_left: int) -> None:
        """Forward the violation budget that is left, if the wrapped policy has `pace`."""
        hand(self.policy, Morning(misses_left, days_left))

    def pace_cycles(self, cycles_left: float, days_left: int) -> None:
        """Forward the cycles that are left, if the wrapped policy has `pace_cycles`."""
        hand(self.policy, Morning(None, days_left, cycles_left))

    def never_missing(self) -> Any:
        """Return a copy of this wrapper, around a policy that plans never to miss."""
        twin = copy.copy(self)
        twin.policy = never_missing(self.policy)
        return twin


class Relay(Wrapper):
    """A wrapper that transforms the observations, in `_shown`, or the actions, in `_sent`."""

    _draws = False

    def predict(
        self,
        observation: Observation,
        state: State = None,
        episode_start: AnyArray | None = None,
        deterministic: bool = True,
    ) -> tuple[AnyArray, State]:
        """Return the actions and the wrapped policy's state."""
        seen, deterministic = self._shown(observation), deterministic and not self._draws
        actions, state = self.policy.predict(
            seen, state=state, episode_start=episode_start, deterministic=deterministic
        )
        return self._sent(actions, observation), state

    def _shown(self, observation: Observation) -> Observation:
        return observation

    def _sent(self, actions: Any, observation: Observation) -> Any:
        return actions


class SeesBudget(Relay):
    """Appends the misses left and the days left to each observation, as the season env does.

    They come from `pace`. Until that is called, they are those of the first day of a year.
    """

    _left = PerPlay[tuple[Any, Any]]()

    def __init__(self, policy: Policy, scenario: Scenario) -> None:
        self.policy, self.scenario = policy, scenario
        self._left = misses_allowed(YEAR, scenario.settings.epsilon), YEAR

    @property
    def abilities(self) -> Abilities:
        return replace(super().abilities, sees_budget=True)

    def pace(self, misses_left: Any, days_left: Any) -> None:
        """Store the budget for the coming observations, and forward it."""
        note(self, _left=(misses_left, days_left))
        super().pace(misses_left, days_left)

    def _shown(self, observation: Observation) -> Observation:
        if np.shape(observation)[-1] == self.scenario.observer.size:  # it comes from a season env
            return observation
        budget = np.empty((*np.shape(observation)[:-1], 2))
        budget[..., 0], budget[..., 1] = budget_columns(*self._left)
        return np.concatenate([observation, budget], axis=-1, dtype=np.float32)
