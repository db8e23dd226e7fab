"""Less noisy updates for an agent that learns many batteries and markets at once."""

from typing import Any

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback

from battery_env.arrays import FloatArray
from battery_env.core.state import CLOCK, WORTH, level_of
from battery_env.envs.batch import Batch
from policies.dp.grid import POINTS, Grid
from policies.dp.induction import action_values

_SQUASH = 0.5


class Regrets(BaseCallback):
    """Adds to each reward the change in what the oracle could still earn that day.

    This is potential-based shaping, so the best policy stays the same. But each trade now shows at
    once what it lost in hindsight (its regret), and the critic need not guess the price level.
    The agent never observes any of this.
    """

    def __init__(self, batch: Batch) -> None:
        super().__init__()
        self._batch = batch
        grids = [Grid(each.lattice, points=POINTS) for each in batch.tables.mixture]
        points, tables, places = max(map(len, grids)) + 1, [], []
        for scenario, grid in zip(batch.tables.mixture, grids, strict=True):
            values: Any = np.zeros((scenario.steps + 1, points, len(scenario.days)), np.float32)
            for step in reversed(range(scenario.steps)):
                later, price = values[step + 1, : len(grid)], scenario.days.prices[:, step]
                values[step, : len(grid)] = action_values(grid, step, price, later).max(axis=0)
            # A grid's values also count the first SoC at the last price, which earns no reward.
            values -= np.mean(scenario.lattice.initial_socs) * scenario.days.prices[:, -1]
            socs = scenario.lattice.socs
            tables.append(values)
            places.append(np.interp(socs, socs[grid.points], np.arange(len(grid))))
        self._values = np.concatenate(tables, axis=2)
        self._weight, self._below = np.modf(np.concatenate(places))

    def _to_come(self) -> FloatArray:
        day, state = self._batch.day, self._batch.state
        level = level_of(self._batch.tables, state)
        point = self._below[level].astype(np.int64)
        below, above = (self._values[state[CLOCK], point + n, day.number] for n in (0, 1))
        money = below + self._weight[level] * (above - below)
        return np.asarray((money - state[WORTH]) * day.factor)

    def _on_rollout_start(self) -> None:
        self._before = self._to_come()

    def _on_step(self) -> bool:
        after = self._to_come()
        self.locals["rewards"] += np.where(self.locals["dones"], 0, after) - self._before
        self._before = after
        return True

    def _on_rollout_end(self) -> None:
        model: Any = self.model
        rollout = model.rollout_buffer
        # One price spike must not drown the other steps, yet it must be worth waiting for.
        rollout.advantages = np.arcsinh(_SQUASH * rollout.advantages)
