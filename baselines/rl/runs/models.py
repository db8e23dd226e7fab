"""The learners' classes, their saved models, and the normalisation statistics beside those."""

import json
import pickle
import re
import sys
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO, SAC, TD3
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import VecEnv

from baselines.support.files import damaged
from battery_env.arrays import AnyArray
from battery_env.errors import OUR_PACKAGES, BatteryEnvError
from battery_env.scenario import Scenario
from policies.adapters.outside_models import saw_scaled_observations, warn_of_lost_scaling

CLASSES: dict[str, Any] = {"ppo": PPO, "maskable-ppo": MaskablePPO, "dqn": DQN, "a2c": A2C}
CLASSES |= {"sac": SAC, "td3": TD3}
_LIBRARIES = {*OUR_PACKAGES, *sys.stdlib_module_names, "torch", "stable_baselines3", "sb3_contrib"}
_OWN_CODE = f"code.{sys.implementation.cache_tag}.pkl"  # bytecode, for this version of Python only


@contextmanager
def single_precision() -> Iterator[None]:
    """Build networks for float32 observations, whatever default the caller has given torch."""
    usual = torch.get_default_dtype()
    torch.set_default_dtype(torch.float32)
    try:
        yield
    finally:
        torch.set_default_dtype(usual)


def save_model(model: BaseAlgorithm, path: Path) -> None:
    """Write an SB3 file, and add to it the code of any network class that is not installed."""
    model.save(path)
    own = set(filter(_is_users, list(sys.modules))) - cloudpickle.list_registry_pickle_by_value()
    by_name = cloudpickle.dumps(model.policy_kwargs)
    if needed := {name for name in own if name.encode() in by_name}:
        with ExitStack() as undo, zipfile.ZipFile(path, "a") as archive:
            for name in own:
                cloudpickle.register_pickle_by_value(sys.modules[name])
                undo.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
            with suppress(pickle.PickleError, TypeError, RuntimeError):  # it then needs its module
                code = cloudpickle.dumps(model.policy_kwargs)
                archive.writestr(_OWN_CODE, pickle.dumps((needed, code)))


def _is_users(name: str) -> bool:
    known = getattr(sys.modules[name], "__dict__", {})
    is_installed = name.partition(".")[0] in _LIBRARIES or "-packages" in str(known.get("__file__"))
    return known.get("__name__") == name and "__file__" in known and not is_installed


def load_model(path: Path, env: VecEnv | None = None) -> BaseAlgorithm:
    """Load an SB3 file of any of these learners. It can run code: load only what you trust."""
    try:
        with zipfile.ZipFile(path) as archive:
            header, own = archive.read("data").decode(), {}
            if _OWN_CODE in archive.namelist():
                modules, code = pickle.loads(archive.read(_OWN_CODE))
                if not modules <= sys.modules.keys():  # else it would redefine the caller's classes
                    own["policy_kwargs"] = pickle.loads(code)
        marks = {"maskable-ppo": "sb3_contrib.common.maskable", "dqn": '"exploration_rate"'}
        marks |= {"sac": '"target_entropy"', "td3": '"policy_delay"'}
        marks |= {"ppo": '"clip_range"', "a2c": ""}
        algo = next(name for name, mark in marks.items() if mark in header)
        with single_precision():
            model: BaseAlgorithm = CLASSES[algo].load(path, env, "cpu", custom_objects=own)
    except ModuleNotFoundError as error:
        raise BatteryEnvError(
            f"{path} needs the module {error.name}. Install it, or name its folder in PYTHONPATH."
        ) from error
    except Exception as error:  # unpickling can raise anything
        raise BatteryEnvError(
            f"{path} does not load as a PPO, MaskablePPO, DQN, A2C, SAC or TD3 model ({error}). "
            "Load another kind yourself, and pass it as file.py:name."
        ) from error
    return model


def load_arrays(path: Path) -> dict[str, AnyArray]:
    """Read a model of thresholds, which is a zip of NumPy arrays. A pickle in it is refused."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            arrays["slopes"]  # any other zip lacks it
            return dict(arrays)
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise damaged(path, error) from error


def find_scaler(path: Path, model: BaseAlgorithm, scenario: Scenario) -> Any:
    """Return the `VecNormalize` of the model at `path`, or None. Warn if it seems to be missing.

    A file is surely the model's own if it is named like the zip, or gives the very observation that
    the model last saw. An unnamed one is too, if no other training has left a zip in the folder.
    """
    scaled, files = saw_scaled_observations(model, scenario), _statistics_near(path)
    if not scaled and model._last_obs is not None:
        return None
    alike = [file for file in files if _words(file) == _words(path)]
    if len(alike) == 1:
        return _load(alike[0], scenario)
    if not scaled:
        return None
    for file in files:
        with suppress(BatteryEnvError):
            if _gave_its_last_observation(scaler := _load(file, scenario), model):
                return scaler
    unnamed = [file for file in files if not _words(file)]
    trainings = {_start_time(each) for each in path.parent.glob("*.zip")} - {None}
    if len(unnamed) == 1 and len(trainings) <= 1:
        return _load(unnamed[0], scenario)
    if files:
        raise BatteryEnvError(
            f"{path} was trained on normalised observations, and it is not sure that any "
            f"statistics beside it are its own: {', '.join(map(str, files))}. "
            f"Name its own {path.stem}_vecnormalize.pkl."
        )
    warn_of_lost_scaling(path)
    return None


def _statistics_near(path: Path) -> list[Path]:
    """Look beside the zip, and one folder down, where RL Zoo keeps them."""
    # A folder with a model of its own is another run, not RL Zoo's folder of settings.
    below = [f for f in path.parent.glob("*/vecnormalize.pkl") if not any(f.parent.glob("*.zip"))]
    return sorted(filter(_holds_statistics, [*path.parent.glob("*.pkl"), *below]))


def _load(file: Path, scenario: Scenario) -> Any:
    try:
        scaler = pickle.loads(file.read_bytes())
        scaler.normalize_obs(scenario.observer.space().sample())
    except Exception as error:  # unpickling can raise anything
        raise BatteryEnvError(
            f"{file} does not load as this env's VecNormalize statistics ({error}). "
            "Save them again, or move the file away."
        ) from error
    return scaler


def _gave_its_last_observation(scaler: Any, model: BaseAlgorithm) -> bool:
    last: Any = model._last_obs
    raw: Any = vars(scaler).get("old_obs")
    return np.shape(raw) == np.shape(last) and np.allclose(
        scaler.normalize_obs(raw), last, atol=1e-6
    )


def _start_time(file: Path) -> object:
    """Return when the training of an SB3 zip began. Its checkpoints share that."""
    with (
        suppress(OSError, KeyError, ValueError, zipfile.BadZipFile),
        zipfile.ZipFile(file) as saved,
    ):
        return json.loads(saved.read("data"))["start_time"]
    return None


def _words(file: Path) -> str:
    """Return what a name says beyond its kind. SB3's callback puts the kind in the middle."""
    return re.sub(r"vec[\W_]?norm(ali[sz]e)?|[\W_]", "", file.stem.lower())


def _holds_statistics(file: Path) -> bool:
    """Read the class's name off the pickle's first bytes, so that no other pickle is run."""
    if not file.is_file():
        return False
    with file.open("rb") as stream:
        return b"VecNormalize" in stream.read(256)
