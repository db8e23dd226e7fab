"""Policies, algorithms and forecasters from the user's own Python file."""

import importlib.util
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import PathFinder
from itertools import product
from pathlib import Path
from typing import Any

import cloudpickle

from battery_env.errors import OUR_PACKAGES, BatteryEnvError, UnknownNameError

_PREFIX = "_user_policy_"
_FOLDERS: set[Path] = set()  # those of the files that this process has loaded


def is_python(name: str) -> bool:
    """Tell whether a name is meant as "file.py:name"."""
    return name.rpartition(":")[0].endswith(".py") or name.endswith(".py")


def split_reference(reference: str) -> tuple[Path, str]:
    """Return the file and the name of "file.py:name"."""
    file, _, name = reference.rpartition(":")
    # The colon of a drive letter, as in C:/mine.py, comes before no name.
    path, name = (Path(file), name) if file and name.isidentifier() else (Path(reference), "")
    if path.suffix != ".py" or not path.is_file():
        raise UnknownNameError(f"There is no Python file {path}. Check the path before the colon.")
    return path, name


def load_user_object(reference: str) -> tuple[Any, Path]:
    """Run the file of "file.py:name", and return what it calls `name`, with the file's path."""
    path, name = split_reference(reference)
    spec: Any = importlib.util.spec_from_file_location(_PREFIX + path.stem, path)
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    _import_from(path.resolve().parent)
    with blaming(path):
        spec.loader.exec_module(module)
    pickle_by_value(path)
    if not hasattr(module, name):
        raise UnknownNameError(f"{path} defines no {name or 'NAME'!r}. Name yours as {path}:NAME.")
    return getattr(module, name), path


def pickle_by_value(path: Path) -> None:
    """Pickle this file's code and its neighbours' by value, for saved models and workers."""
    own, folder = _PREFIX + path.stem, path.resolve().parent
    for name, module in list(sys.modules.items()):
        if name == own or _is_from(name, folder):
            cloudpickle.register_pickle_by_value(module)


def forget_neighbours(path: Path) -> dict[str, Any]:
    """Let the modules beside a file run anew at their next import. Return the old ones."""
    folder = path.resolve().parent
    return {name: sys.modules.pop(name) for name in list(sys.modules) if _is_from(name, folder)}


def _is_from(name: str, folder: Path) -> bool:
    top = name.partition(".")[0]
    file = str(getattr(sys.modules.get(name), "__dict__", {}).get("__file__"))
    if top in OUR_PACKAGES or not file.startswith(str(folder)):  # far quicker than the test below
        return False
    return Path(file).with_suffix("").is_relative_to(folder / top)


def _import_from(folder: Path) -> None:
    """Let a file import its neighbours, and not another folder's modules of the same name."""
    for other, name in product(_FOLDERS - {folder}, list(sys.modules)):
        if _is_from(name, other) and PathFinder.find_spec(name.partition(".")[0], [str(folder)]):
            del sys.modules[name]
    _FOLDERS.add(folder)
    sys.path.insert(0, str(folder))


@contextmanager
def blaming(path: Path, but: tuple[type[Exception], ...] = (BatteryEnvError,)) -> Iterator[None]:
    """Turn any error in the user's code, except those in `but`, into a message with its line."""
    try:
        yield
    except but:
        raise
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if Path(frame.filename).name == path.name]
        where = f"{path}, line {lines[-1]}" if lines else str(path)
        if isinstance(error, SystemExit):
            raise BatteryEnvError(f"{where} called exit({error.code!r}).") from error
        raise BatteryEnvError(f"{where} raised {type(error).__name__}: {error}") from error
