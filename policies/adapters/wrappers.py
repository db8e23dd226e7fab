"""Playing a model as the Gymnasium wrappers that it was trained behind would."""

import copy
from typing import Any

import gymnasium
import numpy as np

from battery_env import BatteryArbitrageEnv
from battery_env.arrays import AnyArray, Observation
from battery_env.errors import BatteryEnvError

HOW = (
    "Build its env with the same wrappers and their statistics, and score "
    "policies.behind_wrappers(model, env). For a command, do that in a file.py:name."
)
# These only watch, or end an episode early. Some hold open files, which cannot be copied.
_ONLOOKERS = ("Monitor", "PassiveEnvChecker", "OrderEnforcing", "TimeLimit", "Record", "Render")
_TRIAL_STEPS = 8


class _Spy(gymnasium.Wrapper[Any, Any, Any, Any]):
    """Notes what reaches the bare env, and what that shows."""

    def step(self, action: Any) -> Any:
        result = super().step(action)
        self.sent, self.shown = action, result[0].copy()
        return result


class Wrappers:
    """Copies of an env's wrappers, with running statistics frozen.

    Only what they do to one observation or one action can be replayed. A few trial steps show
    whether that is all that they do.

    Attributes:
        scenario: that of the bare env.
        observers, actors: those that change observations and actions, in the order of use.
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
    return library and type(wrapper).__name__.startswith(_ONLOOKERS)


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
