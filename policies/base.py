"""The one policy interface, and what the built-in policies share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from battery_env.arrays import AnyArray, BoolArray, FloatArray, IntArray, Observation
from battery_env.errors import BatteryEnvError, warn
from battery_env.scenario import Scenario
from battery_env.scenario.bids import Bids, as_action
from battery_env.scenario.blocks import Decoded
from battery_env.scenario.clock import clock
from battery_env.scenario.game import as_carried_over
from battery_env.scenario.observation import Observer, shows_a_call
from policies.morning import PerPlay, note

if TYPE_CHECKING:
    from policies.ksearch.policy import KSearch
    from policies.planners.pacing import MissPrices
    from policies.shield import Override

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
        level: (batch,) each SoC's index in the lattice, which is the grid of SoCs.
        price: (batch,) the observed price, which with `price_lag` is an earlier step's.
        forecast: (batch, steps) for each step from midnight.
        scale: (batch,) the day's price scale.
        budget: in a season, (batch, 2) the misses left and the days left; else None.
        signals: by name, each laid out like `forecast`, in its own unit.
        called: (batch,) whether the band is due today. Without a calendar, it is a single True.
        tomorrow: (batch, steps) tomorrow's prices, NaN until published; no columns if never.
    """

    step: int
    level: IntArray
    price: FloatArray
    forecast: FloatArray
    scale: FloatArray
    budget: IntArray | None = None
    signals: dict[str, FloatArray] = field(default_factory=dict, kw_only=True)
    called: BoolArray | np.bool_ = np.True_
    tomorrow: FloatArray = field(default_factory=lambda: np.empty((1, 0)))


@dataclass(frozen=True)
class Abilities:
    """What evaluators need to know of a policy. They get it from `abilities_of`.

    A built-in policy has it as `abilities`. A wrapper derives it from the policy that it wraps.

    Attributes:
        treats_rows_apart: computes `in_batches`. It is called only if needed, as it can be slow.
        bids: whether it is known to return bids.
        stochastic: whether it is called with `deterministic=False`.
        draws: whether its actions may be random, for that reason or another.
        miss_prices: the prices of a miss (Lagrange multipliers) among which `pace` chooses.
        plans_each_price: whether it stores a plan for each multiplier, so needs smaller batches.
        sees_budget: whether it observes the misses left and the days left.
        max_cycles: its cap on the mean cycles a day, which `pace_cycles` helps it keep.
        require_time: raises an error if playing this many days would take hours.
        skim_until: tells it to skip planning before this step, for the current evaluation.
        overrides: the shields (safety filters) and `StopAt`s around it, outermost first.
        masked: the inner policy. Its action mask is trusted only if `in_batches` is true.
        ksearch: the `KSearch` that chooses its actions, if any.
        settings: its settings as text, for the notes under a table.
        seen_days: the hashes of the days that it was fitted or tuned on.
        arguments: the env arguments that it was made with, among those that a task leaves open.
        observes: the env arguments that shape its observation, if a user's policy has a `scenario`.
        training: facts about its training, such as `num_timesteps`, by attribute name.
    """

    treats_rows_apart: Callable[[], bool] = lambda: False
    bids: bool = False
    stochastic: bool = False
    draws: bool = False
    miss_prices: "MissPrices | None" = None
    plans_each_price: bool = False
    sees_budget: bool = False
    max_cycles: float | None = None
    require_time: Callable[[int], None] = lambda days: None
    skim_until: Callable[[int], None] = lambda step: None
    overrides: "tuple[Override, ...]" = ()
    masked: "BuiltOnScenario | None" = None
    ksearch: "KSearch | None" = None
    settings: str = ""
    seen_days: frozenset[str] = frozenset()
    arguments: Mapping[str, Any] = field(default_factory=dict)
    observes: Mapping[str, Any] = field(default_factory=dict)
    training: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def in_batches(self) -> bool:
        """Whether it treats a batch's rows independently, and so may see many real days at once."""
        return self.treats_rows_apart()


class BuiltOnScenario:
    """A policy that decodes observations with its own scenario, so works only on similar ones.

    Attributes:
        any_power: whether it trades at partial power when the scenario is `continuous`.
        lattice: the scenario's SoC grid and transitions. Without `any_power`, its only actions are
            a full discharge, idling and a full charge.
        per_hour: the steps in an hour.
        action_indices: for each action of that lattice, its index among the scenario's actions.
        offered: (steps + 1, levels, actions) its action mask: it takes no other action.
        seen_days: the hashes of the days that it was fitted or tuned on.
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
        self.lattice = as_carried_over(whole if self.any_power else whole.at_full_power, scenario)
        self.action_indices = np.arange(whole.full[-1] + 1) if self.any_power else whole.full
        self.offered: BoolArray = np.ones(self.lattice.safe.shape, dtype=bool)


def budget_in(seen: Decoded) -> IntArray | None:
    """Return (batch, 2) the misses left and the days left, if these are a season's observations."""
    if seen.misses_left is None or seen.days_left is None:
        return None
    return np.column_stack([seen.misses_left, seen.days_left])


class BasePolicy(BuiltOnScenario, ABC):
    """Implements `predict` by calling `act`, or `bid` with `bids`. Both see physical units.

    A policy may keep `memory_size` numbers for each episode, which start at zero.
    With `follows_the_day`, it warns if it is asked about a step without having seen the one before.
    An evaluator sets `shown_by` to the observer of its own days, whose layout may be different.
    """

    memory_size, follows_the_day = 0, False
    _last_state, shown_by = PerPlay[State](), PerPlay[Observer | None]()

    @property
    def abilities(self) -> Abilities:
        """What evaluators need to know of it."""
        bids = self.scenario.settings.bids
        return Abilities(treats_rows_apart=lambda: True, bids=bids, masked=self)

    @abstractmethod
    def act(self, view: View, memory: FloatArray) -> IntArray:
        """Return (batch,) action indices, and update `memory` (batch, memory_size) in place."""

    def bid(self, view: View, memory: FloatArray) -> FloatArray:
        """Return (batch, 2) bids in money. The default bids to take `act`'s action at any price."""
        return np.asarray(np.inf * Bids().from_indices(self.act(view, memory)), dtype=np.float64)

    def predict(
        self,
        observation: Observation,
        state: State = None,
        episode_start: AnyArray | None = None,
        deterministic: bool = True,
    ) -> tuple[AnyArray, State]:
        """Return the actions and the state. Without `state`, the last call's is used."""
        observer = self.shown_by or self.scenario.observer
        seen = observer.decode(np.atleast_2d(observation))
        level, forecast = self.lattice.level_of(seen.soc), observer.day_forecast(seen)
        memory, budget = self._recall(state, seen.step, episode_start), budget_in(seen)
        hours = observer.hour_of_step[:-1]
        tomorrow = forecast[:, :0] if seen.tomorrow is None else seen.tomorrow[:, hours]

        # A vector env shows the day's last observation too, and ignores the answer.
        bids = self.scenario.settings.bids
        idle = np.full(len(level), self.lattice.idle)
        actions: AnyArray = np.full((len(level), 2), [-np.inf, np.inf]) if bids else idle
        together = (seen.step == seen.step[0]).all()  # the usual case, which needs no copies
        for step in set(seen.step[: 1 if together else None].tolist()) - {self.lattice.steps}:
            rows = slice(None) if together else seen.step == step
            left = None if budget is None else budget[rows]
            shown = level[rows], seen.price[rows], forecast[rows], seen.scale[rows], left
            view, own = View(step, *shown, tomorrow=tomorrow[rows]), memory[rows]
            if self.scenario.has_free_days:
                view = replace(view, called=shows_a_call(np.atleast_2d(observation)[rows]))
            for name, values in (seen.signals or {}).items():
                view.signals[name] = observer.day_forecast(replace(seen, forecast=values))[rows]
            actions[rows] = self.bid(view, own) if bids else self.act(view, own)
            memory[rows] = own
        state = memory, seen.step
        note(self, _last_state=state)
        if bids:
            actions = as_action(actions, forecast[:, :: self.per_hour]).astype(np.float32)
        else:
            actions = self.scenario.actions.from_indices(self.action_indices[actions])
        return (actions[0] if np.ndim(observation) == 1 else actions), state

    def _recall(self, state: State, steps: IntArray, episode_start: AnyArray | None) -> FloatArray:
        # Many loops do not pass the state back, so fall back on the last call's.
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
            warn(
                f"{type(self).__name__} is asked at {now} without having seen the day until then, "
                f"so it may not act as it would have. Show it each step from {first} on, in order."
            )
        return memory
