"""The one policy interface, and what the built-in policies share."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from battery_env.arrays import AnyArray, BoolArray, FloatArray, IntArray, Observation
from battery_env.errors import BatteryEnvError, BatteryEnvWarning
from battery_env.scenario import Scenario
from battery_env.scenario.bids import Bids, as_action
from battery_env.scenario.clock import clock
from battery_env.scenario.observation import Decoded

State = tuple[AnyArray, ...] | None


class Policy(Protocol):
    """Stable-Baselines3's interface, on one observation or a batch."""

    def predict(
        self,
        observation: Observation,
        state: State = None,
        episode_start: AnyArray | None = None,
        deterministic: bool = True,
    ) -> tuple[AnyArray, State]:
        """Return the actions, and the state to pass to the next call."""
        ...


PolicyLike = Policy | Callable[[Any], Any]


@dataclass(frozen=True)
class View:
    """Decoded observations of episodes that are all at the same step.

    Attributes:
        step: steps since midnight.
        level: (batch,) each SoC's level on the lattice.
        price: (batch,) the one on show, which with `price_lag` is an earlier step's.
        forecast: (batch, steps) for each step from midnight.
        scale: (batch,) the day's price scale.
        budget: in a season, (batch, 2) the misses left and the days left; else None.
    """

    step: int
    level: IntArray
    price: FloatArray
    forecast: FloatArray
    scale: FloatArray
    budget: IntArray | None = None


class BuiltOnScenario:
    """A policy that reads observations by its own scenario, and so fits only ones like it.

    Attributes:
        any_power: whether it trades at part power, where the scenario is `continuous`.
        lattice: the scenario's. Without `any_power`, it has only a full discharge, idling and a
            full charge.
        per_hour: the steps in an hour.
        action_indices: the scenario's index of each action of that lattice.
        offered: (steps + 1, levels, actions) those that it keeps to.
        seen_days: the digests of the days that it was fitted or tuned on.
    """

    any_power = False
    seen_days: frozenset[str] = frozenset()

    def __init__(self, scenario: Scenario) -> None:
        if not isinstance(scenario, Scenario):
            raise BatteryEnvError(
                f"A policy is built on a Scenario, not on a {type(scenario).__name__}. "
                "Pass Scenario(...), or env.unwrapped.scenario."
            )
        self.scenario, self.per_hour = scenario, round(1 / scenario.step_hours)
        whole = scenario.lattice
        self.lattice = whole if self.any_power else whole.at_full_power
        self.action_indices = np.arange(whole.full[-1] + 1) if self.any_power else whole.full
        self.offered: BoolArray = np.ones(self.lattice.safe.shape, dtype=bool)


class Wrapper:
    """A policy that hands its observations on to another."""

    policy: Any

    def pace(self, misses_left: int, days_left: int) -> None:
        """Hand on what is left of a budget, to a policy that has `pace`."""
        pace(self.policy, misses_left, days_left)


class Relay(Wrapper):
    """A wrapper that changes what its policy is shown, or what that answers."""

    def predict(
        self,
        observation: Observation,
        state: State = None,
        episode_start: AnyArray | None = None,
        deterministic: bool = True,
    ) -> tuple[AnyArray, State]:
        """Return the actions and the wrapped policy's state."""
        seen = self._shown(observation)
        actions, state = self.policy.predict(
            seen, state=state, episode_start=episode_start, deterministic=deterministic
        )
        return self._sent(actions, observation), state

    def _shown(self, observation: Observation) -> Observation:
        return observation

    def _sent(self, actions: Any, observation: Observation) -> Any:
        return actions


def layers(policy: object) -> Iterator[Any]:
    """Yield a policy, and then each one that it wraps, from the outside in."""
    yield policy
    if isinstance(policy, Wrapper):
        yield from layers(policy.policy)


def budget_in(seen: Decoded) -> IntArray | None:
    """Return (batch, 2) the misses left and the days left, if these are a season's observations."""
    if seen.misses_left is None or seen.days_left is None:
        return None
    return np.column_stack([seen.misses_left, seen.days_left])


def pace(policy: object, misses_left: Any, days_left: Any) -> None:
    """Tell a policy what is left of its budget before a day, if it listens."""
    if callable(method := getattr(policy, "pace", None)):
        method(misses_left, days_left)


class BasePolicy(BuiltOnScenario, ABC):
    """Turns `act`, or with `bids` its `bid`, into `predict`. Both see physical units.

    A policy may keep `memory_size` numbers for each episode. They are zero when it starts.
    One that `follows_the_day` warns if it is asked about a step without having seen the one before.
    """

    memory_size, follows_the_day = 0, False
    _last_state: State = None

    @abstractmethod
    def act(self, view: View, memory: FloatArray) -> IntArray:
        """Return (batch,) action indices, and update `memory` (batch, memory_size) in place."""

    def bid(self, view: View, memory: FloatArray) -> FloatArray:
        """Return (batch, 2) bids in money. By default, the action of `act` is bid at any price."""
        return np.asarray(np.inf * Bids().from_indices(self.act(view, memory)), dtype=np.float64)

    def predict(
        self,
        observation: Observation,
        state: State = None,
        episode_start: AnyArray | None = None,
        deterministic: bool = True,
    ) -> tuple[AnyArray, State]:
        """Return the actions and the state. Without `state`, the last call's is used."""
        observer = self.scenario.observer
        seen = observer.decode(np.atleast_2d(observation))
        level, forecast = self.lattice.level_of(seen.soc), observer.day_forecast(seen)
        memory, budget = self._recall(state, seen.step, episode_start), budget_in(seen)

        # A vector env shows the day's last observation too, and ignores the answer.
        bids = self.scenario.settings.bids
        idle = np.full(len(level), self.lattice.idle)
        actions: AnyArray = np.full((len(level), 2), [-np.inf, np.inf]) if bids else idle
        together = (seen.step == seen.step[0]).all()  # the usual case, which needs no copies
        for step in set(seen.step[: 1 if together else None].tolist()) - {self.lattice.steps}:
            rows = slice(None) if together else seen.step == step
            left = None if budget is None else budget[rows]
            view = View(step, level[rows], seen.price[rows], forecast[rows], seen.scale[rows], left)
            own = memory[rows]
            actions[rows] = self.bid(view, own) if bids else self.act(view, own)
            memory[rows] = own
        state = self._last_state = memory, seen.step
        if bids:
            actions = as_action(actions, forecast[:, :: self.per_hour]).astype(np.float32)
        else:
            actions = self.scenario.actions.from_indices(self.action_indices[actions])
        return (actions[0] if np.ndim(observation) == 1 else actions), state

    def _recall(self, state: State, steps: IntArray, episode_start: AnyArray | None) -> FloatArray:
        # Many loops drop the state, as they may for a network. Forgetting would be a silent error.
        state, start = state or self._last_state, self.scenario.start_step
        if state is None or state[0].shape != (len(steps), self.memory_size):
            state = np.zeros((len(steps), self.memory_size)), np.full(len(steps), -np.inf)
        memory, last_steps = state[0].copy(), state[1]
        new = steps == start
        if episode_start is not None:
            new |= np.asarray(episode_start, dtype=bool).reshape(-1)
        memory[new] = 0
        unseen = (new | (steps > last_steps + 1) | (steps < last_steps)) & (steps > start)
        if self.follows_the_day and unseen.any():
            now, first = (clock(at, self.scenario.step_hours) for at in (steps[unseen][0], start))
            warnings.warn(
                f"{type(self).__name__} is asked at {now} without having seen the day until then, "
                f"so it may not act as it would have. Show it each step from {first} on, in order.",
                BatteryEnvWarning,
                stacklevel=3,
            )
        return memory
