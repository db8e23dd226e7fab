"""Inferring the env that an outside model was trained in, and replaying that env's wrappers."""

import copy
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Discrete

from battery_env import BatteryArbitrageEnv
from battery_env.arrays import AnyArray, Observation
from battery_env.errors import BatteryEnvError, warn
from battery_env.scenario import Scenario
from battery_env.scenario.observation import BAND, TIME, layout_of_size

HOW = (
    "Build its env with the same wrappers and their statistics, and score "
    "policies.behind_wrappers(model, env). For a command, do that in a file.py:name."
)
# These only watch, or end an episode early. Some hold open files, which cannot be copied.
_PASSIVE = ("Monitor", "PassiveEnvChecker", "OrderEnforcing", "TimeLimit", "Record", "Render")
_TRIAL_STEPS = 8


class _Spy(gymnasium.Wrapper[Any, Any, Any, Any]):
    """Records the last action that reached the bare env, and the observation that it returned."""

    def step(self, action: Any) -> Any:
        result = super().step(action)
        self.sent, self.shown = action, result[0].copy()
        return result


class Wrappers:
    """Copies of an env's wrappers, with running statistics frozen.

    Only stateless changes to an observation or an action can be replayed. A few trial steps check
    that the wrappers do nothing else.

    Attributes:
        scenario: that of the bare env.
        observers, actors: the observation wrappers and the action wrappers, in the order applied.
    """

    def __init__(self, env: gymnasium.Env[Any, Any]) -> None:
        bare = getattr(env, "unwrapped", None)
        if not isinstance(bare, BatteryArbitrageEnv):
            raise BatteryEnvError(
                f"Expected a single battery env, with its wrappers; got a {type(env).__name__}."
            )
        self.scenario, stack = bare.scenario, []
        while isinstance(env, gymnasium.Wrapper):
            stack.append(env)
            env = env.env
        kept = [each for each in stack[::-1] if not _only_watches(each)]
        spy = _Spy(BatteryArbitrageEnv(bare.scenario)) if kept else None
        copies: list[Any] = []
        for wrapper in kept:
            copies.append(_frozen_copy(wrapper, copies[-1] if copies else spy))
        self.observers = [each for each in copies if isinstance(each, gymnasium.ObservationWrapper)]
        self.actors = [each for each in copies[::-1] if isinstance(each, gymnasium.ActionWrapper)]
        if spy is not None and not self._replays(copies[-1], spy):
            raise BatteryEnvError(
                f"The wrappers {', '.join(type(each).__name__ for each in kept)} remember earlier "
                "steps, or change them in another way than observation() and action() do. Write a "
                "policy whose predict does the same, and score that."
            )

    def observe(self, observation: Observation) -> AnyArray:
        """Return one observation or a batch as the model is used to seeing it."""
        return _through(
            [each.observation for each in self.observers], observation, observation.ndim
        )

    def act(self, actions: AnyArray, dimensions: int) -> AnyArray:
        """Return the model's actions as the env gets them. `dimensions` are the observation's."""
        return _through([each.action for each in self.actors], actions, dimensions)

    def _replays(self, outer: Any, spy: _Spy) -> bool:
        outer.reset(seed=0)
        outer.action_space.seed(0)
        trial = []
        for step in range(1, min(_TRIAL_STEPS, self.scenario.steps - self.scenario.start_step)):
            action = outer.action_space.sample()
            seen = outer.step(action)[0]
            if self.scenario.decode(spy.shown).step != self.scenario.start_step + step:
                return False
            trial.append((spy.shown, seen, action, spy.sent))
        # Replayed afterwards, a wrapper with a memory gives other answers.
        return all(
            np.array_equal(self.observe(shown), seen) and np.array_equal(self.act(action, 1), sent)
            for shown, seen, action, sent in trial
        )


def _only_watches(wrapper: object) -> bool:
    library = type(wrapper).__module__.partition(".")[0] in ("gymnasium", "stable_baselines3")
    return library and type(wrapper).__name__.startswith(_PASSIVE)


def _frozen_copy(wrapper: gymnasium.Wrapper[Any, Any, Any, Any], inner: Any) -> Any:
    try:
        twin = copy.deepcopy(wrapper, {id(wrapper.env): inner})
    except (TypeError, copy.Error):  # it holds a file or a lock, which the two can share
        twin = copy.copy(wrapper)
        twin.env = inner
    if hasattr(type(twin), "update_running_mean"):
        twin.update_running_mean = False  # type: ignore[attr-defined]
    return twin


def _through(functions: list[Any], values: Any, dimensions: int) -> AnyArray:
    if dimensions > 1 and functions:
        return np.array([_through(functions, row, 1) for row in values])
    for function in functions:
        values = function(values)
    return np.asarray(values)


def wrappers_of(model: Any) -> Wrappers | None:
    """Return the wrappers of the battery env that a model holds, if that is in this process."""
    envs = getattr(getattr(model.get_env(), "unwrapped", None), "envs", None)
    ours = envs and isinstance(envs[0].unwrapped, BatteryArbitrageEnv)
    return Wrappers(envs[0]) if envs and ours else None


def require_same_spaces(model: Any, scenario: Scenario, name: object = "The model") -> None:
    """Refuse a model whose observation space or action space differs from the bare env's."""
    seen, acts = scenario.observer.space(), scenario.actions.space()
    three = isinstance(acts, Discrete) or scenario.settings.bids  # SB3 numbers them from 0
    acts_so = model.action_space == acts or (three and model.action_space == Discrete(3))
    if model.observation_space == seen and acts_so:
        return
    shape = model.action_space.shape
    layout = layout_of_size((model.observation_space.shape or (0,))[0])
    its = layout.options if layout else ()
    hints = {
        "If it bids, turn `bids` on.": shape == (2,) != acts.shape,
        "If it acts at any power, turn `continuous` on.": shape == (1,) != acts.shape,
        "If it sees earlier prices, turn `history` on.": "history" in its,
        "If it sees its battery and promise, turn `context` on.": "context" in its,
        "If it sees what is known ahead, give its `signals`.": bool(layout and layout.signals),
        "If it is told its penalty, give its `penalty_spread`.": "penalty_spread" in its,
        f"Was it trained behind wrappers? {HOW}": True,
    }
    rescaled = model.observation_space.shape == seen.shape and model.observation_space != seen
    bounds = " with other bounds," * rescaled
    raise BatteryEnvError(
        f"{name} was trained on another env: it takes observations of shape "
        f"{model.observation_space.shape}{bounds} "
        f"and acts in {model.action_space}, where this env has {seen.shape} and {acts}. "
        + " ".join(hint for hint, fits in hints.items() if fits)
    )


def saw_scaled_observations(model: Any, scenario: Scenario) -> bool:
    """Tell whether a model was trained on scaled observations, from the last ones that it saw."""
    last, original = model._last_obs, model._last_original_obs
    if not isinstance(last, np.ndarray):
        return False
    if isinstance(original, np.ndarray) and not np.array_equal(last[:, BAND], original[:, BAND]):
        return True
    # Under any other scaling, the time is no longer a whole step of a day, at any step length.
    steps = (last[:, TIME] + 1) / 2 * (scenario.steps * scenario.days.step_minutes / 5)
    return bool((np.abs(steps - steps.round()) > 1e-3).any() or np.abs(last[:, TIME]).max() > 1)


def warn_of_lost_scaling(name: object = "The model") -> None:
    """Warn that a model's statistics or wrappers are missing."""
    warn(
        f"{name} seems to have been trained on normalised observations, and its statistics are "
        "missing, so its scores will be wrong. Save those of VecNormalize beside its zip as "
        f"vecnormalize.pkl, and give the zip. Was it trained behind Gymnasium's wrappers? {HOW}"
    )
