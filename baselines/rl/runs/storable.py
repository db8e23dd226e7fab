"""A training's settings as values that `run.json` and a model's file can hold."""

import pkgutil
from collections.abc import Mapping
from typing import Any

import numpy as np

from battery_env.errors import BatteryEnvError

_NAMES_A_CLASS = ("_class", "_fn")


def storable(name: str, value: Any) -> Any:
    """Return the setting with NumPy's numbers as Python's, and each class by its name."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, Mapping):
        return {str(key): storable(str(key), each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        items = [storable(name, each) for each in value]
        return items if isinstance(value, list) else tuple(items)
    if isinstance(value, type) and name.endswith(_NAMES_A_CLASS):
        reference = f"{value.__module__}:{value.__qualname__}"
        if _found(reference) is value:
            return reference
    if value is None or isinstance(value, str | int | float):
        return value
    raise BatteryEnvError(
        f"A run could not be stored with {name} = {value!r}. A setting is a number, a text, a list "
        "or a dict, or else a class that is defined at the top of a module. For anything else, "
        "train with Stable-Baselines3 itself, on a BatteryVecEnv."
    )


def with_classes(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings with the classes that `storable` put by their names."""
    found = dict(settings)
    for name, value in settings.items():
        if isinstance(value, Mapping):
            found[name] = with_classes(value)
        elif isinstance(value, str) and name.endswith(_NAMES_A_CLASS):
            found[name] = _found(value)
            if not isinstance(found[name], type):
                raise BatteryEnvError(
                    f"{name} names the class {value}, which cannot be imported here. Name one as "
                    "torch.nn.Tanh. For your own, run its script, or name its folder in PYTHONPATH."
                )
    return found


def _found(reference: str) -> object:
    try:
        return pkgutil.resolve_name(reference)
    except (ImportError, AttributeError, ValueError):
        return None
