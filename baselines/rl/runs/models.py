"""The classes of the learners, and the loading of their saved models."""

import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO, SAC, TD3
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import VecEnv

from baselines.support.files import damaged
from battery_env.arrays import AnyArray
from battery_env.errors import BatteryEnvError

CLASSES: dict[str, Any] = {"ppo": PPO, "maskable-ppo": MaskablePPO, "dqn": DQN, "a2c": A2C}
CLASSES |= {"sac": SAC, "td3": TD3}


def load_model(path: Path, env: VecEnv | None = None) -> BaseAlgorithm:
    """Load an SB3 file of any of these learners. It can run code: load only what you trust."""
    try:
        with zipfile.ZipFile(path) as archive:
            header = archive.read("data").decode()
        marks = {"maskable-ppo": "sb3_contrib.common.maskable", "dqn": '"exploration_rate"'}
        marks |= {"sac": '"target_entropy"', "td3": '"policy_delay"'}
        marks |= {"ppo": '"clip_range"', "a2c": ""}
        algo = next(name for name, mark in marks.items() if mark in header)
        model: BaseAlgorithm = CLASSES[algo].load(path, env=env, device="cpu")
    except Exception as error:  # unpickling can raise anything
        raise BatteryEnvError(
            f"{path} does not load as a PPO, MaskablePPO, DQN, A2C, SAC or TD3 model ({error}). "
            "Load another kind yourself, and pass it as file.py:name."
        ) from error
    return model


def save_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    """Write the model of thresholds, which is a zip of NumPy arrays."""
    with path.open("wb") as file:
        np.savez(file, **arrays)


def load_arrays(path: Path) -> dict[str, AnyArray]:
    """Read what `save_arrays` wrote. It holds no pickle, and one would be refused."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            arrays["slopes"]  # any other zip lacks it
            return dict(arrays)
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise damaged(path, error) from error
