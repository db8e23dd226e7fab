"""The physics, written once: a battery and a target as look-up tables."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from battery_env.arrays import AnyArray, BoolArray, FloatArray, IntArray, read_only
from battery_env.battery.levels import Levels, levels_of
from battery_env.battery.model import Battery, Target
from battery_env.battery.settlement import trade
from battery_env.errors import BatteryEnvError

MAX_ENTRIES = 200_000_000
"""Steps x levels x actions."""


@dataclass(frozen=True, eq=False)
class Moves:
    """What each action does at each level, on one step. All are (levels, actions).

    Attributes:
        next_level: an action that the limits leave no room for stays where it is.
        sold: MWh delivered to the grid, negative for a purchase.
        wear: the cycle cost of a sale, or the import fee of a purchase.
    """

    next_level: IntArray
    sold: FloatArray
    wear: FloatArray


class Lattice:
    """The SoC levels, and what each action does on them.

    Actions run from a full discharge to a full charge: those two and idling, or with `any_power`
    every size between. A step index t counts the steps already taken.

    Attributes:
        socs: (levels,) MWh, ascending.
        idle: the action that makes no trade.
        full: (3,) the actions that discharge in full, idle, and charge in full.
        allowed: (levels, actions), whether the limits leave room for the action.
        next_level: (levels, actions) on a step that ends at no target. `at` has any step's.
        move: MWh, the smaller of a full charge and a full discharge.
        in_band: (levels,).
        band_distance: (levels,) MWh to the nearer edge, 0 inside.
        due: (steps + 1,) whether t is a target step.
        misses: (steps + 1, levels), whether being there breaks the promise.
        reachable: (steps + 1, levels), whether every target after t can still be met.
        lost: (steps + 1, levels), whether being there is a miss, or makes one certain.
        safe: (steps + 1, levels, actions), the allowed ones that give up no target still in reach.
        free: the same shape, the actions that may be taken on a day that may miss.
    """

    def __init__(
        self,
        battery: Battery,
        target: Target,
        initial_socs: Sequence[float],
        steps: int,
        step_hours: float,
        levels: Levels | None = None,
    ) -> None:
        self.battery, self.target, self.initial_socs = battery, target, tuple(initial_socs)
        self.steps, self.step_hours = steps, step_hours
        self.levels = levels = levels or levels_of(battery, target, self.initial_socs, step_hours)
        if steps * levels.next_level.size > MAX_ENTRIES:
            raise BatteryEnvError(
                f"This battery's tables would have more than {MAX_ENTRIES:,} entries. "
                "Raise `step_minutes`, or give a `battery` with more power."
            )
        self.socs, self.idle, self.band_distance = levels.socs, levels.idle, levels.band_distance
        self.full: IntArray = np.array([0, self.idle, levels.next_level.shape[1] - 1])
        self.move = min(battery.moves(step_hours)) if battery.is_real else levels.cell
        self.allowed: BoolArray = levels.next_level != np.arange(len(self.socs))[:, None]
        self.allowed[:, self.idle] = True
        self.in_band: BoolArray = self.band_distance == 0
        self.due: BoolArray = np.isin(np.arange(steps + 1), target.steps)
        self.misses: BoolArray = self.due[:, None] & ~self.in_band

        self.next_level = levels.next_level
        self.kinds: tuple[Moves, ...] = (self._moves_to(self.next_level),)
        """The distinct `Moves`, and (steps + 1,) which one each step has."""
        if battery.is_real:
            self.kinds += (self._moves_to(self._stopping_in_band()),)
        self.kind_of_step: IntArray = np.append(self.due[1:], False) * (len(self.kinds) - 1)
        self.reachable, self.safe = self.look_ahead(self.misses)
        self.free: BoolArray = np.broadcast_to(self.allowed, self.safe.shape)
        self.lost: BoolArray = self.misses | ~self.reachable

        for table in vars(self).values():
            if isinstance(table, np.ndarray):
                read_only(table)

    def at(self, step: int) -> Moves:
        """Return what the actions do when `step` steps have been taken."""
        return self.kinds[int(self.kind_of_step[step])]

    @cached_property
    def at_full_power(self) -> "Lattice":
        """This lattice, with only the three actions of `full`."""
        if self.next_level.shape[1] == 3:
            return self
        levels = replace(self.levels, next_level=self.next_level[:, self.full], idle=1)
        return Lattice(
            self.battery, self.target, self.initial_socs, self.steps, self.step_hours, levels
        )

    def avoiding(self, bad_ends: BoolArray) -> "Lattice":
        """Return a copy in which no day may end on these (levels,), even one that misses."""
        avoided, other = np.zeros(self.misses.shape, dtype=bool), copy.copy(self)
        avoided[-1] = bad_ends
        other.reachable, other.safe = self.look_ahead(self.misses | avoided)
        other.reachable[-1], other.free = ~bad_ends, self.look_ahead(avoided)[1]
        return other

    def trade(self, level: ArrayLike, after: ArrayLike) -> tuple[FloatArray, FloatArray]:
        """Return the `sold` and `wear` of going from `level` to `after`, which broadcast."""
        stored = self.socs[np.asarray(after)] - self.socs[np.asarray(level)]
        return trade(self.battery, stored if self.battery.is_real else np.sign(stored) * self.move)

    def earned(self, price: ArrayLike, level: ArrayLike, after: ArrayLike) -> FloatArray:
        """Return the cash of going from `level` to `after` at `price`; they broadcast."""
        sold, wear = self.trade(level, after)
        return np.asarray(np.asarray(price) * sold - wear)

    def nearest_level(self, soc: FloatArray) -> tuple[IntArray, BoolArray]:
        """Return the level nearest each SoC, and whether they differ only by float32 rounding."""
        level = np.searchsorted((self.socs[1:] + self.socs[:-1]) / 2, soc)
        return level, np.abs(self.socs[level] - soc) <= 1e-6 * self.battery.max_soc

    def level_of(self, soc: ArrayLike) -> IntArray:
        """Return the level of each SoC, which must be on the lattice."""
        soc = np.asarray(soc, dtype=np.float64)
        level, matches = self.nearest_level(soc)
        if not matches.all():
            raise BatteryEnvError(
                f"{self.battery.energy(soc[~matches].flat[0])} is not among this battery's levels "
                f"({self._listed(self.socs)}). Build the policy with that `initial_soc` too."
            )
        return level

    def trades_to_limits(self) -> IntArray:
        """Return (levels, 2) how many full charges, and full discharges, can follow each other."""
        counts = np.zeros((len(self.socs), 2), dtype=np.int64)
        for level in range(len(self.socs)):
            for side, (at, action) in enumerate(((-1 - level, -1), (level, 0))):
                if self.allowed[at, action]:
                    counts[at, side] = 1 + counts[self.next_level[at, action], side]
        return counts

    def chain_through(self, level: int) -> list[int]:
        """Return the levels, ascending, that full discharges or full charges lead to from here."""
        chain = [level]
        for end in (0, -1):
            while self.allowed[chain[end], end]:
                chain.insert(0 if end == 0 else len(chain), self.next_level[chain[end], end])
        return chain

    def require_reachable(self, soc: float, step: int) -> None:
        """Refuse a start from which no policy can keep the promise."""
        level, energy = int(self.level_of(soc)), self.battery.energy
        if not self.lost[step, level]:
            return
        if self.misses[step, level]:
            raise BatteryEnvError(
                f"Band {self.band_words} is due as the day starts, and the battery then holds "
                f"{energy(soc)}. Give an `initial_soc` in the band, or a later `band_at`."
            )
        own = np.arange(len(self.socs)) if self.battery.is_real else self.chain_through(level)
        band, power = self.band_words, "battery" if self.battery.is_real else "power"
        if self.in_band[own].any():
            raise BatteryEnvError(
                f"Band {band} cannot be reached in time: from {energy(soc)} the battery has "
                f"{min(self.target.steps) - step} step(s) of {energy(self.move)}. Widen `band`, "
                f"or change `initial_soc`, `{power}`, `start_step` or `band_at`."
            )
        if self.battery.is_real:
            raise BatteryEnvError(
                f"Band {band} lies outside the battery's {self.battery.range_words}. A plain "
                "number is in MWh: give `band` with a unit, or as percentages."
            )
        raise BatteryEnvError(
            f"Band {band} cannot be reached: from {energy(soc)} in steps of {energy(self.move)} "
            f"the battery only holds {self._listed(self.socs[own])}. "
            "Widen `band`, or change `initial_soc` or `power`."
        )

    @property
    def band_words(self) -> str:
        """The band, in the battery's own unit."""
        return self.battery.energy(self.target.low, self.target.high)

    def _moves_to(self, after: IntArray) -> Moves:
        sold, wear = self.trade(np.arange(len(after))[:, None], after)
        return Moves(read_only(after), read_only(sold), read_only(wear))

    def _stopping_in_band(self) -> IntArray:
        """Return the next levels, with a jump over the band cut short at its far edge."""
        inside, level = np.flatnonzero(self.in_band), np.arange(len(self.socs))[:, None]
        if not len(inside):
            return self.next_level
        after = np.where(level < inside[0], self.next_level.clip(max=inside[-1]), self.next_level)
        return np.where(level > inside[-1], after.clip(min=inside[0]), after)

    def look_ahead(self, misses: BoolArray) -> tuple[BoolArray, BoolArray]:
        """Return `reachable` and `safe` for any table of places to avoid, shaped like `misses`."""
        # Counting misses, not just flagging them, leaves a safe action after one target is lost.
        fewest = np.zeros(misses.shape, dtype=np.int16)
        safe = np.tile(self.allowed, (self.steps + 1, 1, 1))
        for step in reversed(range(self.steps)):
            by_action = (misses[step + 1] + fewest[step + 1]).take(self.at(step).next_level.T)
            fewest[step] = by_action.min(axis=0)
            safe[step] &= (by_action == fewest[step]).T
        return fewest == 0, safe

    def _listed(self, socs: FloatArray) -> str:
        names = [f"{soc * self.battery.per_mwh:g}" for soc in socs]
        shown = names if len(names) <= 8 else [*names[:4], "...", *names[-2:]]
        return f"{', '.join(shown)} {self.battery.unit}"


def shield_table(lattice: Lattice, safe_by_step: BoolArray) -> IntArray:
    """Return (steps + 1, levels, actions) the nearest action to each that is safe."""
    table = unchanged(lattice)
    asked, level = table[0, 0].copy(), np.arange(len(lattice.socs))[:, None]
    for step, safe in enumerate(safe_by_step):
        if step and np.array_equal(safe, safe_by_step[step - 1]):  # as on most steps
            table[step] = table[step - 1]
            continue
        steer = steering(lattice, safe)
        harmless = np.where(lattice.allowed, safe, safe[:, [lattice.idle]])
        lowest, highest = safe.argmax(axis=1), asked[-1] - safe[:, ::-1].argmax(axis=1)
        nearest = asked.clip(lowest[:, None], highest[:, None])
        table[step] = np.select([harmless, safe[level, nearest]], [asked, nearest], steer[:, None])
    return table


def steering(lattice: Lattice, safe: BoolArray) -> IntArray:
    """Return (..., levels) the safe action that trades least: idle, until it must move."""
    by_size = np.argsort(np.abs(np.arange(lattice.safe.shape[2]) - lattice.idle), kind="stable")
    return np.asarray(by_size[safe[..., by_size].argmax(axis=-1)])


def unchanged(lattice: Lattice) -> AnyArray:
    """Return the table that leaves every action as it is."""
    actions = np.arange(lattice.safe.shape[2], dtype=np.int16)
    return np.broadcast_to(actions, lattice.safe.shape).copy()
