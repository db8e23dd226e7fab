"""Training with Stable-Baselines3. A name loads torch only when it is first used."""

import importlib
from typing import TYPE_CHECKING, Any

from baselines.rl.runs.record import Run, Training
from battery_env.errors import require_extra

if TYPE_CHECKING:
    from baselines.rl.learning.dual_ascent import DualAscent
    from baselines.rl.learning.training import resume, train
    from baselines.rl.learning.vec_env import BatteryVecEnv
    from baselines.rl.runs.loading import load_run

__all__ = ["BatteryVecEnv", "DualAscent", "Run", "Training", "load_run", "resume", "train"]

_MODULES = {
    "BatteryVecEnv": "learning.vec_env",
    "DualAscent": "learning.dual_ascent",
    "load_run": "runs.loading",
    "resume": "learning.training",
    "train": "learning.training",
}
LIBRARIES = ("stable_baselines3", "sb3_contrib", "tensorboard")


def require_rl() -> None:
    """Refuse to go on without the rl extra."""
    for library in LIBRARIES:
        require_extra("rl", library, "Training or loading an RL agent")


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    require_rl()
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
