"""Many episodes as arrays: the core of the vector env, the SB3 env and the evaluators."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike

from battery_env.arrays import ActionMask, AnyArray, BoolArray, FloatArray, IntArray, Observation
from battery_env.battery import IDLE
from battery_env.draws import WORD, next_start
from battery_env.errors import BatteryEnvError, whole_number
from battery_env.observation import SIZE, SOC
from battery_env.scenario import Scenario

MAX_ENVS = 2**20
EVERY_ENV = slice(None)
Selection = slice | BoolArray | IntArray


class Trade(NamedTuple):
    """One step of each episode, as fresh (envs,) arrays."""

    price: FloatArray
    profit: FloatArray
    cost: FloatArray
    reward: FloatArray


class Batch:
    """Episodes that step together. One that has ended stands still until it is started again.

    Attributes:
        day, step_index, level: (envs,) where each episode is.
        missed: (envs,) whether it has missed a target.
        ended: (envs,) whether it is over; None while all are running.
    """

    def __init__(self, scenario: Scenario, size: int) -> None:
        self.size = whole_number("num_envs", size, 1, MAX_ENVS)
        self.scenario = scenario
        self._tables = _FlatTables(scenario)
        self._streams = np.random.default_rng().integers(2**63, size=size, dtype=np.uint64)
        self.day: IntArray = np.zeros(size, dtype=np.int64)
        self.step_index: IntArray = np.full(size, scenario.steps)
        self.level: IntArray = np.zeros(size, dtype=np.int64)
        self.missed: BoolArray = np.zeros(size, dtype=bool)
        self.ended: BoolArray | None = np.ones(size, dtype=bool)
        self._row: IntArray = self.step_index.copy()
        self._calm_steps = 0
        self._started = False

    def use(self, scenario: Scenario) -> None:
        """Go on, mid-episode, in a scenario that differs only by its penalty or its levels."""
        if scenario.lattice is not self.scenario.lattice:
            self.level = scenario.lattice.nearest_level(self.socs())[0]
            self._tables = _FlatTables(scenario)
        self.scenario = scenario

    def seed(self, seed: int | Sequence[int | None], which: Selection = EVERY_ENV) -> None:
        """Seed the envs with seed, seed + 1, ..., or each with its own."""
        if isinstance(seed, int | np.integer):
            first = whole_number("seed", seed, 0) & WORD
            streams = np.arange(self.size, dtype=np.uint64) + np.uint64(first)
        elif len(seed) == self.size:
            streams = self._streams.copy()
            for env, own in enumerate(seed):
                if own is not None:
                    streams[env] = whole_number("seed", own, 0) & WORD
        else:
            raise BatteryEnvError(f"Give one seed, or {self.size} for the envs; got {len(seed)}.")
        self._streams[which] = streams[which]

    def reset(self, options: Mapping[str, Any], which: Selection = EVERY_ENV) -> None:
        """Start these episodes as the options of `reset` say."""
        day, soc = self.scenario.read_reset_options(options)
        if soc is not None:
            others_run = len(self.level[which]) < self.size
            self.use(self.scenario.holding(soc, keep_levels=others_run))
        self.start(which, day, None if soc is None else self.scenario.lattice.level_of(soc))

    def start(
        self,
        which: Selection = EVERY_ENV,
        day: ArrayLike | None = None,
        level: ArrayLike | None = None,
    ) -> None:
        """Start these episodes, drawing the day or the level where it is None."""
        scenario = self.scenario
        self._streams[which], drawn_day, drawn_soc = next_start(
            self._streams[which], len(scenario.days), len(scenario.initial_levels)
        )
        self.day[which] = drawn_day if day is None else day
        self.level[which] = scenario.initial_levels[drawn_soc] if level is None else level
        self.step_index[which] = scenario.start_step
        self.missed[which] = False
        self._row = self.day * (scenario.steps + 1) + self.step_index
        self._started = True
        self._look_at_clocks()

    def step(self, actions: ArrayLike) -> Trade:
        """Carry out one action in each running episode."""
        tables, resting = self._tables, self.ended
        self.require_started()
        chosen = self.scenario.action_indices(actions, (self.size,))
        move = self.level * 3
        move += chosen if resting is None else np.where(resting, IDLE, chosen)
        price = self.prices()
        profit = tables.sold.take(move)
        profit *= price
        if tables.wear is not None:
            profit -= tables.wear.take(move)
        self.level = tables.next_level.take(move)
        advance = 1 if resting is None else ~resting
        self.step_index += advance
        self._row += advance

        # Until some episode comes to a target step or its end, there is nothing more to work out.
        self._calm_steps -= 1
        if self._calm_steps > 0:
            return Trade(price, profit, np.zeros(self.size), profit.copy())
        miss = tables.misses.take(self._nodes())
        if resting is not None:
            miss &= ~resting
        self.missed |= miss
        cost = miss.astype(np.float64)
        self._look_at_clocks()
        return Trade(price, profit, cost, profit - cost * self.scenario.fines.take(self.level))

    def require_started(self) -> None:
        """Refuse to go on before the first reset."""
        if not self._started:
            raise ResetNeeded("No day has started. Call reset() first.")

    def observe(self) -> Observation:
        """Return (envs, size) what each agent sees now."""
        observations = self.scenario.rows.reshape(-1, SIZE).take(self._row, axis=0)
        observations[:, SOC] = self.scenario.observer.soc_column.take(self.level)
        return observations

    def prices(self) -> FloatArray:
        """Return (envs,) the price that the next action trades at."""
        return self._tables.prices.take(self._row)

    def socs(self) -> FloatArray:
        """Return (envs,) MWh."""
        return self.scenario.lattice.socs.take(self.level)

    def dates(self) -> AnyArray:
        """Return (envs,) ISO dates."""
        return self._tables.dates.take(self.day)

    def masks(self) -> ActionMask:
        """Return (envs, 3) the actions on offer."""
        where = self._nodes() if self.scenario.settings.reachable_mask else self.level
        return self._tables.masks.take(where).view(np.int8).reshape(-1, 4)[:, :3]

    def _nodes(self) -> IntArray:
        return self.step_index * len(self.scenario.lattice.socs) + self.level

    def _look_at_clocks(self) -> None:
        self._calm_steps = int(self._tables.calm_steps.take(self.step_index).min())
        self.ended = self.step_index == self.scenario.steps if self._calm_steps == 0 else None


class _FlatTables:
    """The scenario's tables, flat, so that each look-up is one `take`."""

    def __init__(self, scenario: Scenario) -> None:
        lattice, steps = scenario.lattice, np.arange(scenario.steps + 1)
        self.prices: FloatArray = np.pad(scenario.days.prices, [(0, 0), (0, 1)], "edge").ravel()
        self.dates = scenario.days.dates.astype(str).astype(object)
        self.next_level = lattice.next_level.ravel()
        self.sold = lattice.sold.ravel()
        self.wear = lattice.wear.ravel() if lattice.wear.any() else None
        self.misses = lattice.misses.ravel()
        # Padded to four bytes, a mask is taken as one word, three times as fast.
        padded = np.pad(scenario.masks, [(0, 0), (0, 0), (0, 1)]).astype(np.int8, order="C")
        self.masks = padded.view(np.uint32).ravel()
        events = np.union1d(lattice.target.steps, [scenario.steps])
        upcoming = np.minimum(np.searchsorted(events, steps, side="right"), len(events) - 1)
        self.calm_steps = events[upcoming] - steps

    def __deepcopy__(self, memo: dict[int, object]) -> "_FlatTables":
        return self
