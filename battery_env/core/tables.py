"""Scenarios laid out as flat tables, in which the step looks everything up."""

from collections.abc import Callable, Sequence, Sized
from typing import Any

import numpy as np

from battery_env.arrays import ActionMask, AnyArray, FloatArray, IntArray, Observation
from battery_env.battery.lattice import unchanged
from battery_env.battery.settlement import settlement_rates
from battery_env.scenario import Scenario
from battery_env.scenario.bids import as_action
from battery_env.scenario.game import Referee, calls_ahead, first_steps, misses_allowed
from battery_env.scenario.mixture import Mixture
from battery_env.scenario.rewards import (
    SHAPED_MISS,
    SHAPED_SHIELD,
    hour_of_power,
    penalties_ahead,
    swings,
)

MASKS: ActionMask = np.array([[code >> bit & 1 for bit in range(4)] for code in range(8)], np.int8)
"""Every action mask. Each is padded to four bytes, which NumPy takes much faster than three."""
Table = Any
"""A flat array, or what `as_numbers` or `ByTake` makes of one."""


def as_numbers(table: AnyArray) -> Table:
    """Return a table of Python numbers, on which one episode steps fastest."""
    # A list is quicker to read, and a memoryview takes no memory.
    return table.tolist() if len(table) < 10_000 else table.data


class ByTake:
    """A table that is read by `take`, which for thousands of episodes is a third quicker."""

    def __init__(self, table: AnyArray) -> None:
        self._table = table

    def __getitem__(self, index: Any) -> Any:
        return self._table.take(index, mode="wrap")  # which skips the check of the bounds


class Tables:
    """The rules and the flat tables of an env. They never change, so copies of an env share them.

    A mixture's days and SoC levels are numbered in one sequence, scenario after scenario. Each
    `_index_by` method makes the tables that have one index. An evaluator passes its own `referee`,
    and gets no settled reward.
    """

    def __init__(self, mixture: Mixture, referee: Referee | None = None) -> None:
        first, own, layout = mixture[0], mixture[0].settings, mixture[0].observer.layout
        self.mixture, self.steps, self.start_step = mixture, first.steps, first.start_step
        # Where the observation's optional blocks begin that depend on the episode, by name.
        appended = [each.name for each in layout.blocks if each.argument and not each.write]
        self.appended = {name: layout.columns[name].start for name in appended}
        # Whether a start also draws a scenario, and a penalty.
        self.more_draws = len(mixture) > 1, own.penalty_spread is not None

        self.season, self.shaped = bool(own.season), bool(own.season and own.shaped)
        self.settles = not referee and (self.season or own.reward == "settled")
        self.settles_at_midnight = not self.season or self.shaped or not own.carry_over
        self.carries_over = bool(not self.season or own.carry_over)
        self.due_at_start = any(each.lattice.due[each.start_step] for each in mixture)
        self._read_penalties()
        self.spread = own.penalty_spread or 1.0
        self.shaped_penalty = SHAPED_MISS * self.shaped  # `WithCost` sets it to zero
        self.shield_penalty = SHAPED_SHIELD * own.shaped

        referees = [referee] if referee else [Referee(each) for each in mixture if self.season]
        self._index_by_scenario()
        self._index_by_day(referees)
        self._index_by_moment()
        self._index_by_node(referees, self._index_by_move())
        self.overrules = self.shield is not None or bool(self.opens.max() > self.start_step)

        self.arrays = {name: it for name, it in vars(self).items() if isinstance(it, np.ndarray)}
        self.kind: Callable[[AnyArray], Table] = np.asarray  # see `held_as`
        self.whole: Callable[[Any], Any] = np.int64  # rounds down to an index

    def _read_penalties(self) -> None:
        own = self.mixture[0].settings
        self.penalty, self.penalty_per_mwh = own.penalty, own.penalty_per_mwh
        # Under JAX the value may be traced, so the step branches on this instead.
        self.charges_distance = bool(own.penalty_per_mwh and not own.season)

    def _index_by_scenario(self) -> None:
        mixture = self.mixture
        self.first_day = _starts([each.days for each in mixture])
        self.start_days = np.array([each.first_days for each in mixture])
        self.first_level = _starts([each.lattice.socs for each in mixture])
        self.days, self.levels = int(self.first_day[-1]), int(self.first_level[-1])
        self.first_initial = _starts([each.initial_levels for each in mixture])
        initial = [each.initial_levels + self.first_level[n] for n, each in enumerate(mixture)]
        self.initial_levels = _joined(initial)
        # These have two entries for each scenario: to settle a loss of SoC, and a gain.
        rates = [settlement_rates(each.lattice.battery) for each in mixture]
        self.share, self.fee = np.hstack(rates)
        self.has_fees = bool(self.fee.any())  # a cycle cost or an import fee

    def _index_by_day(self, referees: Sequence[Referee]) -> None:
        mixture = self.mixture
        self.scenario = np.arange(len(mixture)).repeat(np.diff(self.first_day))
        self.tomorrow = np.minimum(np.arange(self.days) + 1, self.first_day[self.scenario + 1] - 1)
        self.called = _joined([each.called for each in mixture])
        self.opens = _joined([each.opens for each in referees] or [_opens(s) for s in mixture])
        self.factor = _joined([*map(_factors, mixture)]) if self.settles else np.ones(self.days)
        # The budget of an episode that starts on the day.
        self.episode_days = np.array([each.episode_days for each in mixture])[self.scenario]
        self.calls = _joined([calls_ahead(each, each.episode_days) for each in mixture])
        epsilon = np.array([each.settings.epsilon for each in mixture])[self.scenario]
        self.misses = misses_allowed(self.calls, epsilon)

    def _index_by_moment(self) -> None:
        """A moment is day x (`steps` + 1) + clock."""

        def flat(by_step: list[FloatArray]) -> FloatArray:
            table = _joined(by_step)
            return np.column_stack([table, table[:, -1]]).ravel()

        mixture, own = self.mixture, self.mixture[0].settings
        self.price = flat([each.days.prices for each in mixture])
        # Stored energy is valued at the next price, or at the last traded if a lag hides that.
        self.closing_price = self.price if own.price_lag else self.price[1:]
        self.shown_price = _joined([each.shown_prices for each in mixture]).ravel()
        self.price_as_action: Table = None
        if own.bids:
            self.price_as_action = flat([as_action(s.days.prices, s.forecast) for s in mixture])
        # By clock x `days` + day instead, so that the rows which a batch reads lie together.
        self.rows = _rows(mixture).reshape(-1, mixture[0].observer.size)

    def _index_by_move(self) -> IntArray:
        """A move is `first_move[node]` + action. Return `first_move` by clock and level."""
        lattices = [each.lattice for each in self.mixture]
        self.actions, self.idle = len(lattices[0].next_level[0]), lattices[0].idle
        # Steps at which every scenario has the same moves share their entries.
        by_step = np.column_stack([each.kind_of_step for each in lattices])
        kinds, kind_of_step = np.unique(by_step, axis=0, return_inverse=True)
        moves = [lattices[n].kinds[kind] for each in kinds for n, kind in enumerate(each)]
        rises = [each.next_level - np.arange(len(each.next_level))[:, None] for each in moves]
        self.hop = self.levels + _joined(rises).ravel()  # the next node less this one
        self.sold = _joined([each.sold for each in moves]).ravel()
        self.wear = _joined([each.wear for each in moves]).ravel()
        places: IntArray = kind_of_step.reshape(-1, 1) * self.levels + np.arange(self.levels)
        return places * self.actions

    def _index_by_node(self, referees: Sequence[Referee], first_move: IntArray) -> None:
        """A node is clock x `levels` + level, on a called day.

        Days with no call have nodes of their own, from `free_nodes` on. So do called days with no
        miss left, from `spent_nodes` on.
        """
        mixture, lattices = self.mixture, [each.lattice for each in self.mixture]
        has_free_days = not self.called.all()
        has_shield = any(each.guards is not None for each in referees)
        self.free_nodes = first_move.size * has_free_days
        self.spent_nodes = first_move.size * (1 + has_free_days) * has_shield

        def by_node(tables: Sequence[AnyArray], if_free: Any = None) -> AnyArray:
            """Join the scenarios' tables, by clock and level or by level, for each kind of day."""
            called = np.broadcast_to(_joined(tables, axis=-1), first_move.shape)
            free = called if if_free is None else np.full(called.shape, if_free, called.dtype)
            return np.ravel([called, *[free] * has_free_days, *[called] * has_shield])

        self.first_move = by_node([first_move])
        self.soc: Table = by_node([each.socs for each in lattices])
        self.shown_soc = by_node([each.observer.soc_column for each in mixture])
        self.outside_band = by_node([each.misses for each in lattices], if_free=False)
        self.shortfall = self.outside_band * by_node([each.band_distance for each in lattices])
        self.lost = by_node([each.lost for each in lattices], if_free=False)

        # A step's penalty is `due` at its last node, less `charged` at its first.
        at_start = np.arange(self.steps + 1)[:, None] == self.start_step
        owed = [(each.misses * 1.0, each.misses * -1.0 * at_start) for each in lattices]
        if self.settles and not self.season:
            grows = mixture[0].settings.penalty_spread is None
            owed = [penalties_ahead(each, self.start_step, grows) for each in lattices]
        self.due = by_node([due for due, _ in owed], if_free=0)
        self.charged = by_node([charged for _, charged in owed], if_free=0)

        # `offered` says which of `MASKS` is the action mask.
        bits = np.array([1, 2, 4], np.int8)
        allowed = _joined([each.at_full_power.allowed for each in lattices]) @ bits
        self.offered = by_node([each.masks @ bits for each in mixture], if_free=allowed)
        self.masks = MASKS.take(self.offered, axis=0)
        # By node x `actions` + action: the action that the shield carries out in its place.
        self.shield = _shield(referees, has_free_days) if has_shield else None

    def replace(self, **changes: Any) -> "Tables":
        """Return a copy with these attributes changed."""
        other = object.__new__(Tables)
        vars(other).update(vars(self), **changes)
        return other

    def held_as(self, kind: Callable[[AnyArray], Table]) -> "Tables":
        """Return a copy with each flat array converted, such as by `as_numbers`."""
        flat = {name: kind(table) for name, table in self.arrays.items() if table.ndim == 1}
        return self.replace(kind=kind, whole=int if kind is as_numbers else np.int64, **flat)

    def changed_to(self, mixture: Mixture) -> "Tables":
        """Return the tables of other scenarios on the same days. A change of penalties is quick."""
        old, new = (each[0].settings for each in (self.mixture, mixture))
        same = all(a.lattice is b.lattice for a, b in zip(self.mixture, mixture, strict=True))
        if not same or (old.epsilon, old.reachable_mask) != (new.epsilon, new.reachable_mask):
            return _rebuilt(mixture, self.kind, self.shaped_penalty)
        other = self.replace(mixture=mixture)
        other._read_penalties()
        return other

    def locate(self, number: int) -> tuple[Scenario, int]:
        """Return the scenario of the day with this number, and the day's index in that split."""
        drawn = self.scenario[number]
        return self.mixture[drawn], int(number - self.first_day[drawn])

    def __deepcopy__(self, memo: dict[int, object]) -> "Tables":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, (self.mixture, self.kind, self.shaped_penalty)


def _opens(scenario: Scenario) -> IntArray:
    """An episode of several `days` may start on any, and carries the SoC over."""
    return first_steps(scenario, len(scenario.days) if scenario.settings.days > 1 else 1)


def _factors(scenario: Scenario) -> FloatArray:
    """Return (days,) the reward for one unit of money. It is known at midnight.

    The unit of reward is an hour of full power at the day's swing. An unshaped season counts money
    alike on all days, and so takes the median swing of the training days.
    """
    swing = swings(scenario.forecast)
    if scenario.settings.season and not scenario.settings.shaped:
        learned = scenario.replace(split="train" if scenario.size_of("train") else "all")
        swing[:] = np.median(swings(learned.forecast))
    return 1 / (swing * hour_of_power(scenario.lattice))


def _rows(mixture: Mixture) -> Observation:
    """Return (steps + 1, days, size). Those of a mixture are large, and so are held only here."""
    if len(mixture) == 1:
        return mixture[0].rows.swapaxes(0, 1)
    first = _starts([each.days for each in mixture])
    rows = np.empty((mixture[0].steps + 1, first[-1], mixture[0].observer.size), np.float32)
    for n, each in enumerate(mixture):
        rows[:, first[n] : first[n + 1]] = each.observer.encode(each).swapaxes(0, 1)
    return rows


def _shield(referees: Sequence[Referee], has_free_days: bool) -> AnyArray:
    """A day with no call is shielded like one that may still miss."""
    guards = [
        np.stack([unchanged(each.scenario.lattice)] * 2) if each.guards is None else each.guards
        for each in referees
    ]
    return _joined(guards, axis=2)[[0, 0, 1] if has_free_days else slice(None)].ravel()


def _joined(tables: Sequence[AnyArray], axis: int = 0) -> AnyArray:
    """Concatenate them. A single one is not copied."""
    return tables[0] if len(tables) == 1 else np.concatenate(tables, axis)


def _starts(parts: Sequence[Sized]) -> IntArray:
    """Return where each part begins if they follow each other, and where the last one ends."""
    return np.cumsum([0, *map(len, parts)])


def _rebuilt(mixture: Mixture, kind: Callable[[AnyArray], Table], shaped_penalty: float) -> Tables:
    return Tables(mixture).replace(shaped_penalty=shaped_penalty).held_as(kind)
