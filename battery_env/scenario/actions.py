"""Three actions or any power, and the check of what an agent sends."""

import operator
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete, Space
from numpy.typing import ArrayLike

from battery_env.arrays import AnyArray, IntArray
from battery_env.errors import BatteryEnvError


@dataclass(frozen=True)
class Actions:
    """Discharge, idle and charge, numbered from `first`: 0, or -1 with `signed_actions`."""

    first: int = 0

    def space(self) -> Space[Any]:
        """Return the Gymnasium space."""
        return Discrete(3, start=self.first)

    def index(self, action: Any) -> int:
        """Return the index of one action: `indices`, without the cost of arrays."""
        try:
            index = operator.index(action) - self.first
        except TypeError:
            raise self.error(action) from None
        if 0 <= index <= 2:
            return index
        raise self.error(action)

    def indices(self, actions: ArrayLike, shape: tuple[int, ...]) -> IntArray:
        """Return actions of the space as indices from 0 to 2, or refuse them."""
        given = np.asarray(actions)
        if given.shape != shape:
            raise BatteryEnvError(
                f"Expected one action for each observation, shape {shape}; got {given.shape}."
            )
        if given.dtype.kind not in "iu":
            raise self.error(given.ravel().tolist()[0])
        indices = given.astype(np.int64, copy=False)
        if self.first:
            indices = np.asarray(indices - self.first)
        # Read as unsigned, a negative number is huge: one pass checks both ends.
        unsigned = indices.view(np.uint64)
        if unsigned.flat[unsigned.argmax()] > 2:  # argmax is quicker than max
            raise self.error(int(given.flat[unsigned.argmax()]))
        return indices

    def from_indices(self, indices: IntArray) -> AnyArray:
        """Return the actions of the space that have these indices."""
        return indices + self.first

    def overrule(self, actions: Any, table: AnyArray, place: tuple[Any, ...]) -> Any:
        """Replace each action by `table[*place, index]`. The last of `place` is the SoC levels."""
        asked = self.indices(actions, np.shape(place[-1]))
        return self.from_indices(table[*place, asked].astype(np.int64))

    def error(self, action: object) -> BatteryEnvError:
        """Return the error for an action outside the space."""
        first = self.first
        other = (
            "Stable-Baselines3 sends 0, 1, 2: for it, leave `signed_actions` off."
            if first
            else "For the paper's -1, 0, +1, turn `signed_actions` on."
        )
        return BatteryEnvError(
            f"An action is the integer {first} (discharge), {first + 1} (idle) or {first + 2} "
            f"(charge), not {action!r}. {other}"
        )


@dataclass(frozen=True)
class Shares(Actions):
    """Any share of full power, from -1 to 1, rounded to whole cells of the lattice.

    Attributes:
        down, up: the cells, whole or not, in a full discharge and a full charge.
        idle, last: the indices of idling and of a full charge.
    """

    down: float = 1.0
    up: float = 1.0
    idle: int = 1
    last: int = 2

    def space(self) -> Space[Any]:
        return Box(-1, 1, (1,), dtype=np.float32)

    def index(self, action: Any) -> int:
        try:
            share = action.item() if isinstance(action, np.ndarray) else np.asarray(action).item()
            cells = round(share * (self.up if share > 0 else self.down))
        except (TypeError, ValueError, OverflowError):
            raise self.error(action) from None
        return int(min(max(self.idle + cells, 0), self.last))

    def indices(self, actions: ArrayLike, shape: tuple[int, ...]) -> IntArray:
        """Return the indices. A share past full power is full power: noise may overshoot."""
        given = np.asarray(actions)
        if given.shape not in (shape, (*shape, 1)):
            raise BatteryEnvError(
                f"Expected one action for each observation, shape {(*shape, 1)}; got {given.shape}."
            )
        if given.dtype.kind not in "fiu" or not np.isfinite(given).all():
            raise self.error(given)
        return np.asarray(self.rounded(given.reshape(shape).astype(np.float64)), dtype=np.int64)

    def rounded(self, shares: Any) -> Any:
        """Return the indices of a NumPy or JAX array of shares, still as floats."""
        cells = shares.clip(min=0) * self.up + shares.clip(max=0) * self.down
        return (self.idle + cells.round()).clip(0, self.last)

    def from_indices(self, indices: IntArray) -> AnyArray:
        cells = indices - self.idle
        share = cells / np.where(cells > 0, self.up, self.down)
        full = (indices == 0) | (indices == self.last)
        return np.where(full, np.sign(cells), share).astype(np.float32)[..., None]

    def error(self, action: object) -> BatteryEnvError:
        return BatteryEnvError(
            "A continuous action is one finite number, from -1 (a full discharge) to 1 (a full "
            f"charge); not {action!r}."
        )
