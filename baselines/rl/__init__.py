"""Training with Stable-Baselines3. A name loads torch only when it is first used."""

import importlib
from typing import TYPE_CHECKING, Any

from baselines.rl.record import Run, Training
from battery_env.errors import require_extra

if TYPE_CHECKING:
    from baselines.rl.dual_ascent import DualAscent
    from baselines.rl.loading import load_run
    from baselines.rl.training import resume, train
    from baselines.rl.vec_env import BatteryVecEnv

__all__ = ["BatteryVecEnv", "DualAscent", "Run", "Training", "load_run", "resume", "train"]

_MODULES = {
    "BatteryVecEnv": "vec_env",
    "DualAscent": "dual_ascent",
    "load_run": "loading",
    "resume": "training",
    "train": "training",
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
