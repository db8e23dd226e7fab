"""The observations of a batch's days, laid out so that a step reads little memory."""

import numpy as np
from numpy.typing import ArrayLike

from battery_env.arrays import AnyArray, IntArray, Observation
from battery_env.scenario.mixture import Mixture


class Rows:
    """Every observation, but for what an episode's path decides.

    Scenarios with the same prices share the rows of the first of them, which is among `markets`.
    The few columns of their own battery and promise are then written over those.
    """

    def __init__(self, mixture: Mixture, markets: list[int]) -> None:
        first, *others = (mixture[place].rows.swapaxes(0, 1) for place in markets)
        by_step = np.hstack([first, *others]) if others else first
        self._shared, self._days = by_step.reshape(-1, first.shape[-1]), by_step.shape[1]
        self._own: list[tuple[slice, AnyArray]] = []
        self._promises = 2 * len(mixture)
        if len(markets) < len(mixture):
            blank = np.vstack([each.observer.blank_days() for each in mixture]).swapaxes(0, 1)
            for columns in mixture[0].observer.own_columns:
                self._own.append((columns, _as_records(blank[..., columns].copy())))

    def take(self, row: IntArray, step: ArrayLike, promise: IntArray, later: int) -> Observation:
        """Return (envs, size) what is seen `later` steps after that `row` of the prices' table."""
        observations = self._shared[later * self._days :].take(row, axis=0)
        if self._own:
            place = np.multiply(step, self._promises) + promise
            for columns, table in self._own:
                _as_records(observations[:, columns])[:] = table[later:].take(place)
        return observations


def _as_records(values: Observation) -> AnyArray:
    """View the last axis as one value, which NumPy then copies in one pass."""
    return values.view(f"V{values.shape[-1] * values.itemsize}")[..., 0]
