"""What went into a policy, as far as it tells: steps, misses, a learning curve and a model."""

import math
import warnings
from pathlib import Path
from typing import Any

from baselines.rl.runs.record import Run
from battery_env.errors import BatteryEnvWarning
from policies.adapters.trust import is_sb3
from policies.base import layers

_OF_A_CHECKPOINT = ("steps", "seconds", "training_misses", "settled_profit", "in_band", "score")


def effort_of(policy: object, seconds: float) -> dict[str, Any]:
    """Return it ready for JSON, with None for what is not known. `seconds` went into making it."""
    if isinstance(run := _attribute(policy, "run"), Run):
        curve = [{name: getattr(each, name) for name in _OF_A_CHECKPOINT} for each in run.curve]
        totals = {name: curve[-1][name] for name in ("seconds", "training_misses")}
        return totals | {"env_steps": run.steps, "curve": curve}
    *_, inner = layers(policy)
    envs = getattr(inner.get_env(), "unwrapped", None) if is_sb3(inner) else None
    points = _attribute(policy, "curve")
    if points is not None and not (
        isinstance(points, list | tuple) and all(isinstance(each, dict) for each in points)
    ):
        points = None
        message = "The policy's curve is left out. Give it as a list of dicts of numbers."
        warnings.warn(message, BatteryEnvWarning, stacklevel=2)
    return {
        "seconds": seconds,
        "training_misses": _number(getattr(envs, "misses", _attribute(policy, "training_misses"))),
        "env_steps": _number(_attribute(policy, "num_timesteps")),
        "curve": points and [{str(k): _number(v) for k, v in each.items()} for each in points],
    }


def save_model(policy: object, folder: Path) -> None:
    """Call the policy's `save`, if it has one. A failure must not cost the trial its score."""
    if callable(save := _attribute(policy, "save")):
        try:
            save(str(folder / "model"))
        except Exception as error:
            message = f"The model was not kept, as its save raised {type(error).__name__}: {error}"
            warnings.warn(message, BatteryEnvWarning, stacklevel=2)


def _attribute(policy: object, name: str) -> Any:
    return next((getattr(each, name) for each in layers(policy) if hasattr(each, name)), None)


def _number(value: Any) -> float | None:
    try:
        number = float(value)
    except (TypeError, ValueError):
        return None
    if not math.isfinite(number):
        return None
    return int(number) if number.is_integer() else number
