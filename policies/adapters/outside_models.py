"""What a Stable-Baselines3 model shows of the env that it was trained in."""

import warnings
from typing import Any

import numpy as np
from gymnasium.spaces import Discrete

from battery_env import BatteryArbitrageEnv
from battery_env.errors import BatteryEnvError, BatteryEnvWarning
from battery_env.scenario import Scenario
from battery_env.scenario.observation import BAND, TIME, arguments_behind
from policies.adapters.wrappers import HOW, Wrappers


def wrappers_of(model: Any) -> Wrappers | None:
    """Return the wrappers of the battery env that a model holds, if that is in this process."""
    envs = getattr(getattr(model.get_env(), "unwrapped", None), "envs", None)
    ours = envs and isinstance(envs[0].unwrapped, BatteryArbitrageEnv)
    return Wrappers(envs[0]) if envs and ours else None


def require_same_spaces(model: Any, scenario: Scenario, name: object = "The model") -> None:
    """Refuse a model that sees or acts otherwise than in the bare env."""
    seen, acts = scenario.observer.space(), scenario.actions.space()
    three = isinstance(acts, Discrete) or scenario.settings.bids  # SB3 numbers them from 0
    acts_so = model.action_space == acts or (three and model.action_space == Discrete(3))
    if model.observation_space == seen and acts_so:
        return
    shape = model.action_space.shape
    its = arguments_behind((model.observation_space.shape or (0,))[0]) or {}
    hints = {
        "If it bids, turn `bids` on.": shape == (2,) != acts.shape,
        "If it acts at any power, turn `continuous` on.": shape == (1,) != acts.shape,
        "If it sees earlier prices, turn `history` on.": its.get("history"),
        "If it is told its penalty, give its `penalty_spread`.": its.get("penalty_spread"),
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
    """Judge by the last observations of training, which a model keeps."""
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
    warnings.warn(
        f"{name} seems to have been trained on normalised observations, and its statistics are not "
        "at hand, so its scores will be wrong. Save those of VecNormalize beside its zip as "
        f"vecnormalize.pkl, and give the zip. Was it trained behind Gymnasium's wrappers? {HOW}",
        BatteryEnvWarning,
        stacklevel=4,
    )
