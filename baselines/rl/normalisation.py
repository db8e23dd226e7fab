"""Finding the `VecNormalize` statistics that a saved model was trained under."""

import pickle
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from stable_baselines3.common.base_class import BaseAlgorithm

from battery_env.errors import BatteryEnvError, BatteryEnvWarning
from battery_env.scenario import Scenario
from battery_env.scenario.observation import BAND, TIME


def find_scaler(path: Path, model: BaseAlgorithm, scenario: Scenario) -> Any:
    """Return the `VecNormalize` of the model at `path`, or None. Warn if it seems to be missing."""
    if model._last_original_obs is None and model._last_obs is not None:
        found = None  # SB3 keeps that under VecNormalize, so any statistics here are another's
    else:
        found = _statistics_of(path)
    if found is None:
        if _saw_scaled_observations(model, scenario):
            warnings.warn(
                f"{path} seems to have been trained on normalised observations, and no statistics "
                "lie beside it, so its scores will be wrong. Save them there as vecnormalize.pkl, "
                "or scale the observations yourself in a file.py:name.",
                BatteryEnvWarning,
                stacklevel=3,
            )
        return None
    try:
        scaler = pickle.loads(found.read_bytes())
        scaler.normalize_obs(scenario.observer.space().sample())
    except Exception as error:  # unpickling can raise anything
        raise BatteryEnvError(
            f"{found} does not load as this env's VecNormalize statistics ({error}). "
            "Save them again, or move the file away."
        ) from error
    return scaler


def _statistics_of(path: Path) -> Path | None:
    """Look beside the zip, and one folder down, where RL Zoo keeps them."""
    files = [*path.parent.glob("*.pkl"), *path.parent.glob("*/vecnormalize.pkl")]
    found = {file: _words(file) for file in sorted(files) if _holds_statistics(file)}
    # A sibling folder with a model of its own is another run, not RL Zoo's folder of settings.
    found = {
        f: w for f, w in found.items() if f.parent == path.parent or not any(f.parent.glob("*.zip"))
    }
    named_alike = [file for file, words in found.items() if words == _words(path)]
    unnamed = [file for file, words in found.items() if not words]
    for candidates in (named_alike, unnamed, list(found)):
        if len(candidates) == 1:
            return candidates[0]
        if candidates:
            raise BatteryEnvError(
                f"Several files beside {path} hold normalisation statistics: "
                f"{', '.join(map(str, candidates))}. Name its own {path.stem}_vecnormalize.pkl."
            )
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


def _saw_scaled_observations(model: BaseAlgorithm, scenario: Scenario) -> bool:
    """Judge by the last observations of training, which the zip keeps."""
    last, original = model._last_obs, model._last_original_obs
    if not isinstance(last, np.ndarray):
        return False
    if isinstance(original, np.ndarray):
        return not np.array_equal(last[:, BAND], original[:, BAND])
    # Under any other wrapper, the time is no longer a whole step of a day, at any step length.
    steps = (last[:, TIME] + 1) / 2 * (scenario.steps * scenario.days.step_minutes / 5)
    return bool((np.abs(steps - steps.round()) > 1e-3).any() or np.abs(last[:, TIME]).max() > 1)
