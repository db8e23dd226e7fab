"""Converting plain functions and outside models to the `Policy` interface."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any, cast

import gymnasium
import numpy as np

from battery_env.arguments import changing
from battery_env.arrays import AnyArray, IntArray, Observation
from battery_env.errors import BatteryEnvError, warn
from battery_env.scenario import Scenario
from battery_env.scenario.actions import Shares
from battery_env.scenario.bids import Bid, Bids
from battery_env.scenario.blocks import Decoded
from policies.adapters.outside_models import (
    Wrappers,
    require_same_spaces,
    saw_scaled_observations,
    warn_of_lost_scaling,
    wrappers_of,
)
from policies.adapters.trust import is_built_in, is_sb3
from policies.adapters.wrapping import Relay, SeesBudget, Wrapper, abilities_of
from policies.base import Abilities, BuiltOnScenario, Policy, PolicyLike, State


class _WantsDecoded(Wrapper):
    def __init__(self, function: Callable[[Decoded], Any]) -> None:
        self.policy = function

    def __call__(self, seen: Decoded) -> Any:
        return self.policy(seen)


def decoded(function: Callable[[Decoded], Any]) -> Callable[[Decoded], Any]:
    """Mark a policy function so that it receives the observation decoded, in physical units.

    The function returns an action or, with `bids`, a `Bid`.
    """
    return _WantsDecoded(function)


def as_policy(policy: PolicyLike, scenario: Scenario) -> Policy:
    """Return `policy` as an object with `predict`.

    A function is called on one observation at a time. A model that takes `action_masks` gets the
    scenario's masks. An SB3 model that holds its env runs behind that env's wrappers. For a policy
    trained on seasons, the misses and days left are appended to each observation.
    """
    if isinstance(policy, type):
        raise BatteryEnvError(f"{policy.__name__} is a class. Pass an instance of it.")
    if isinstance(policy, BuiltOnScenario):
        _require_compatible(policy, scenario)
    abilities = abilities_of(policy)
    warn_of_seen_days(abilities, scenario)
    warn_of_another_lag(abilities, scenario)
    if (season := abilities.arguments.get("season")) is not None:
        scenario = scenario.replace(season=season, **abilities.observes)
    if isinstance(policy, _Function):  # rewrap it, to decode with this scenario's battery
        policy = policy.policy
    if is_sb3(policy):
        return _behind_its_wrappers(policy, scenario)
    if hasattr(policy, "predict"):
        return as_trained(policy, scenario)
    if callable(policy):
        return _with_budget_shown(_Function(policy, scenario), scenario)
    raise BatteryEnvError(
        f"A policy is an object with predict, or a function from an observation to an action; "
        f"this is a {type(policy).__name__}."
    )


class Stochastic(Relay):
    """Makes a policy sample its actions, by calling it with `deterministic=False`.

    An agent that meets a constraint by randomising may break it if it takes its likeliest action.
    """

    _draws = True

    def __init__(self, policy: PolicyLike, scenario: Scenario) -> None:
        self.policy = as_policy(policy, scenario)

    @property
    def abilities(self) -> Abilities:
        return replace(super().abilities, stochastic=True, draws=True)


def behind_wrappers(model: Any, env: gymnasium.Env[Any, Any]) -> Policy:
    """Return a model that was trained behind Gymnasium wrappers, as a policy for the bare env.

    `env` is a single battery env inside those wrappers. They are copied, and running statistics
    such as `NormalizeObservation`'s are frozen. A wrapper that remembers earlier steps is refused.
    """
    if not hasattr(model, "predict"):
        raise BatteryEnvError(f"A model has predict, and this {type(model).__name__} has none.")
    wrappers = Wrappers(env)
    scaler = model.get_vec_normalize_env() if is_sb3(model) else None
    return as_trained(model, wrappers.scenario, scaler, wrappers)


def _behind_its_wrappers(model: Any, scenario: Scenario) -> Policy:
    scaler, wrappers = model.get_vec_normalize_env(), wrappers_of(model)
    if wrappers is not None and (wrappers.observers or wrappers.actors):
        _require_compatible(_Model(model, wrappers.scenario), scenario)
        return as_trained(model, scenario, scaler, wrappers)
    require_same_spaces(model, scenario)
    if scaler is None and model.get_env() is None and saw_scaled_observations(model, scenario):
        warn_of_lost_scaling()
    return as_trained(model, scenario, scaler)


def as_trained(
    model: Any, scenario: Scenario, scaler: Any = None, wrappers: Wrappers | None = None
) -> Policy:
    """Wrap `model` with the masks, scaling and wrappers it needs. `scaler` is a `VecNormalize`."""
    ours = is_built_in(model)
    takes_mask = "action_masks" in inspect.signature(model.predict).parameters
    # SB3 always answers 0, 1 or 2.
    shift = scenario.first_action if is_sb3(model) and not (wrappers and wrappers.actors) else 0
    if takes_mask or shift or scaler is not None or wrappers is not None:
        model = _Model(model, scenario, takes_mask, shift, scaler, wrappers)
    if isinstance(scenario.actions, Bids) and not abilities_of(model).bids:
        model = _Bidder(model, scenario.actions)
    return cast("Policy", model if ours else _with_budget_shown(model, scenario))


def _with_budget_shown(policy: Policy, scenario: Scenario) -> Policy:
    return SeesBudget(policy, scenario) if scenario.settings.season else policy


def warn_of_seen_days(abilities: Abilities, scenario: Scenario, held_out: str = "test") -> None:
    """Warn if the scenario is the `held_out` split, and the policy was fitted on any of it."""
    if scenario.settings.split != held_out or not abilities.seen_days:
        return
    if count := len(abilities.seen_days.intersection(scenario.days.day_digests())):
        warn(
            f"{count:,} of these {len(scenario.days):,} {held_out} days are no test: the policy "
            "was trained or tuned on them. Keep the prices, `shuffle_seed` and `split_dates` that "
            "it was made with, or make it again on these splits."
        )


def warn_of_another_lag(abilities: Abilities, scenario: Scenario) -> None:
    """Warn if a policy was trained with another `price_lag` than the scenario's."""
    then, now = abilities.training.get("trained_lag"), scenario.settings.price_lag
    if then not in (None, now):
        warn(
            f"The agent was trained with a `price_lag` of {then}, and here it is {now}, so it "
            f"mistakes the observed price for another step's. Set `price_lag` to {then}, or "
            "train a new agent."
        )


def locate(scenario: Scenario, observation: Observation) -> tuple[IntArray, IntArray]:
    """Return the step and the level of one observation or a batch."""
    shape = np.shape(observation)[:-1]
    seen = scenario.observer.decode(observation[0] if shape == (1,) else observation)  # quicker
    return seen.step.reshape(shape), scenario.lattice.level_of(seen.soc).reshape(shape)


def _require_compatible(policy: BuiltOnScenario, used_on: Scenario) -> None:
    """Refuse a policy that was built for other observations or actions."""
    built_for = policy.scenario
    if built_for.steps != used_on.steps:
        raise BatteryEnvError(
            f"The policy was built for days of {built_for.steps} steps, and these have "
            f"{used_on.steps}. Build it on this scenario."
        )
    if abilities_of(policy).bids and not used_on.settings.bids:
        raise BatteryEnvError("The policy was built for `bids`. Turn them on, or build it without.")
    if built_for.signals and [*built_for.signals] != [*used_on.signals]:
        wanted = ", ".join(built_for.signals)
        raise BatteryEnvError(f"The policy was built for the `signals` {wanted}. Give the same.")
    names = changing("size", "actions")
    # A network can play with any start step or lag. A built-in policy has planned for its own.
    if not isinstance(policy, _Model):
        names += ("start_step", "price_lag")
    elif built_for.settings.context:  # it observes the battery's size, so any size will do
        names = changing("actions")
    # A battery's name has many spellings, and any action can be made a bid.
    for name in (each for each in names if each not in ("battery", "bids")):
        own, other = getattr(built_for.settings, name), getattr(used_on.settings, name)
        if own != other:
            raise BatteryEnvError(
                f"The policy was built for `{name}` {own}, and here it is {other}. "
                "Build it on this scenario."
            )


class _Function(Wrapper):
    def __init__(self, function: Callable[[Any], Any], scenario: Scenario) -> None:
        self.policy, self.scenario = function, scenario

    @property
    def abilities(self) -> Abilities:
        return replace(super().abilities, bids=self.scenario.settings.bids)

    def predict(
        self,
        observation: Observation,
        state: State = None,
        episode_start: AnyArray | None = None,
        deterministic: bool = True,
    ) -> tuple[AnyArray, State]:
        rows: Any = np.atleast_2d(observation)
        if isinstance(self.policy, _WantsDecoded) and len(rows) == 1:  # which is much quicker
            rows = [self.scenario.observer.decode(rows[0])]
        elif isinstance(self.policy, _WantsDecoded):
            seen = self.scenario.observer.decode(rows)
            rows = [seen.row(n) for n in range(len(rows))]
        actions = [self.policy(row) for row in rows]
        if isinstance(space := self.scenario.actions, Bids):
            batch = self._as_bids(actions, space)
        else:
            indices = [space.index(action) for action in actions]  # which checks each
            is_share = isinstance(space, Shares)
            batch = space.from_indices(np.array(indices)) if is_share else np.array(actions)
        return batch[0] if np.ndim(observation) == 1 else batch, None

    def _as_bids(self, answers: list[Any], space: Bids) -> Any:
        in_money, bids = any(isinstance(each, Bid) for each in answers), []
        for answer in answers:
            if isinstance(answer, int | np.integer | np.ndarray) and not np.ndim(answer):
                answer = space.from_policy(answer, ())
                answer = Bid(*(np.inf * answer).tolist()) if in_money else answer
            buy, sell, is_bid = space.read_one(answer)
            is_too_large = not is_bid and max(abs(buy), abs(sell)) > 1
            if is_too_large and isinstance(self.policy, _WantsDecoded):
                raise BatteryEnvError(
                    f"The function returned {answer!r}, and an action lies from -1 to 1. To bid "
                    f"prices, return battery_env.Bid({buy:g}, {sell:g})."
                )
            bids.append(answer)
        return space.from_policy(bids, (len(bids),))


class _Bidder(Relay):
    """Lets any policy play with `bids`: one of the three actions is a bid at any price."""

    def __init__(self, policy: Any, space: Bids) -> None:
        self.policy, self._space = policy, space

    @property
    def abilities(self) -> Abilities:
        return replace(super().abilities, bids=True)

    def _sent(self, actions: Any, observation: Observation) -> Any:
        return self._space.from_policy(actions, np.shape(observation)[:-1])


class _Model(BuiltOnScenario, Wrapper):
    """An outside model, with its masks, scaler and wrappers. `shift` is added to its actions."""

    def __init__(
        self,
        model: Any,
        scenario: Scenario,
        takes_mask: bool = False,
        shift: int = 0,
        scaler: Any = None,
        wrappers: Wrappers | None = None,
    ) -> None:
        super().__init__(scenario)
        self.wrappers = wrappers
        self.policy, self._takes_mask, self._shift, self._scaler = model, takes_mask, shift, scaler
        if takes_mask:
            self.offered = scenario.masks

    @property
    def abilities(self) -> Abilities:
        own = replace(super().abilities, bids=False, overrides=(), masked=self, ksearch=None)
        # Wrappers may be anyone's code.
        return own if self.wrappers is None else replace(own, treats_rows_apart=lambda: False)

    def predict(
        self,
        observation: Observation,
        state: State = None,
        episode_start: AnyArray | None = None,
        deterministic: bool = True,
    ) -> tuple[AnyArray, State]:
        more = {}
        if self._takes_mask:
            more["action_masks"] = np.array(self.offered[locate(self.scenario, observation)])
        seen = observation if self.wrappers is None else self.wrappers.observe(observation)
        if self._scaler is not None:
            seen = self._scaler.normalize_obs(seen)
        actions, state = self.policy.predict(seen, state, episode_start, deterministic, **more)
        if self.wrappers is not None:
            actions = self.wrappers.act(actions, np.ndim(observation))
        return np.add(actions, self._shift) if self._shift else actions, state
