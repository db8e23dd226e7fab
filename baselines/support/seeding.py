"""Seeding the generators that a user's code draws from: Python's, NumPy's and torch's."""

import random
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from wrapt import register_post_import_hook


def seed_globals(seed: int) -> None:
    """Seed all three. torch is slow to import, so until it is loaded, its seed waits for it."""
    random.seed(seed)
    np.random.seed(seed)
    register_post_import_hook(lambda torch: torch.manual_seed(seed), "torch")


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
