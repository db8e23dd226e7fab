"""Seeding the generators that a user's code draws from: Python's, NumPy's and torch's."""

import importlib.util
import random
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np


def seed_globals(seed: int) -> None:
    """Seed all three. torch is slow to import, so until it is loaded, its seed waits for it."""
    random.seed(seed)
    np.random.seed(seed)
    sys.meta_path[:] = [each for each in sys.meta_path if not isinstance(each, _WaitsForTorch)]
    if torch := sys.modules.get("torch"):
        torch.manual_seed(seed)
    else:
        sys.meta_path.insert(0, _WaitsForTorch(seed))


def bookmark() -> Callable[[], None]:
    """Return a function that puts all three back to where they are now."""
    python, numpy, torch = random.getstate(), np.random.get_state(), sys.modules.get("torch")
    tensors = torch and torch.get_rng_state()

    def rewind() -> None:
        random.setstate(python)
        np.random.set_state(numpy)
        if torch:
            torch.set_rng_state(tensors)

    return rewind


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed them meanwhile, and then let them go on as they were: a training may be under way."""
    rewind = bookmark()
    seed_globals(seed)
    try:
        yield
    finally:
        rewind()


class _WaitsForTorch:
    """An import finder that seeds torch as soon as its import is done."""

    def __init__(self, seed: int) -> None:
        self._seed, self._is_looking = seed, False

    def find_spec(self, name: str, path: object = None, target: object = None) -> Any:
        if name != "torch" or self._is_looking:
            return None
        self._is_looking = True
        spec: Any = importlib.util.find_spec(name)
        self._is_looking = False
        if spec is not None:
            run = spec.loader.exec_module

            def run_and_seed(module: Any) -> None:
                run(module)
                module.manual_seed(self._seed)

            spec.loader.exec_module = run_and_seed
        return spec
