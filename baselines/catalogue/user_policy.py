"""Policies and algorithms from the user's own Python file."""

import importlib.util
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from battery_env.arrays import AnyArray, Observation
from battery_env.errors import BatteryEnvError
from battery_env.scenario import Scenario
from policies.adapters import as_policy
from policies.base import Policy, State, Wrapper


def load_user_policy(reference: str, scenario: Scenario) -> Policy:
    """Return the object or function that "file.py:name" names, as a policy."""
    found, path = load_user_object(reference)
    return reported(found, scenario, path)


def reported(policy: Any, scenario: Scenario, path: Path) -> Policy:
    """Return a policy from the user's file at `path`, whose failures name their line there."""
    return _Reported(as_policy(policy, scenario), path)


def load_user_object(reference: str) -> tuple[Any, Path]:
    """Run the file of "file.py:name", and return what it calls `name`, with the file's path."""
    file, _, name = reference.rpartition(":")
    # The colon of a drive letter, as in C:/mine.py, comes before no name.
    path, name = (Path(file), name) if file and name.isidentifier() else (Path(reference), "")
    spec = importlib.util.spec_from_file_location(f"_user_policy_{path.stem}", path)
    if spec is None or spec.loader is None or not path.is_file():
        raise BatteryEnvError(f"There is no Python file {path}. Check the path before the colon.")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    # Its neighbours can be imported, as when it is run, but cannot hide this project's packages.
    sys.path.append(str(path.resolve().parent))
    with blaming(path):
        spec.loader.exec_module(module)
    if not hasattr(module, name):
        raise BatteryEnvError(f"{path} defines no {name or 'NAME'!r}. Name yours as {path}:NAME.")
    return getattr(module, name), path


class _Reported(Wrapper):
    def __init__(self, policy: Policy, path: Path) -> None:
        self.policy, self.path = policy, path

    def predict(
        self,
        observation: Observation,
        state: State = None,
        episode_start: AnyArray | None = None,
        deterministic: bool = True,
    ) -> tuple[AnyArray, State]:
        with blaming(self.path):
            actions, state = self.policy.predict(
                observation, state=state, episode_start=episode_start, deterministic=deterministic
            )
        return actions, state

    def pace(self, misses_left: int, days_left: int) -> None:
        with blaming(self.path):
            super().pace(misses_left, days_left)


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Turn a failure of the user's code into one message, with its line."""
    try:
        yield
    except BatteryEnvError:
        raise
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if Path(frame.filename).name == path.name]
        where = f"{path}, line {lines[-1]}" if lines else str(path)
        raise BatteryEnvError(f"{where} raised {type(error).__name__}: {error}") from error
