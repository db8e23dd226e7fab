"""Scenarios laid out as flat tables, in which the step looks everything up."""

from collections.abc import Callable, Sequence, Sized
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from battery_env.arrays import ActionMask, AnyArray, FloatArray, IntArray, Observation
from battery_env.battery.lattice import unchanged
from battery_env.battery.settlement import settlement_rates
from battery_env.scenario import Scenario
from battery_env.scenario.game import (
    Referee,
    calls_ahead,
    first_steps,
    misses_allowed,
    money_per_reward,
)
from battery_env.scenario.mixture import Mixture
from battery_env.scenario.rewards import SHAPED_MISS, SHAPED_SHIELD, factors, penalties_ahead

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
        return self._table.take(index, mode="wrap")  # which spares the check of the bounds


@dataclass(frozen=True, slots=True, eq=False)
class Tables:
    """A mixture's days and SoC levels are numbered through, one scenario after the other.

    Each group of tables has its own index:

    - moment: day x (`steps` + 1) + clock.
    - node: clock x `levels` + level, on a called day. Days with no call have nodes of their own,
      from `free_nodes` on, and so do called days with no miss left, from `spent_nodes` on.
    - move: `first_move[node]` + action.
    """

    mixture: Mixture
    kind: Callable[[AnyArray], Table]
    whole: Callable[[Any], Any]  # rounds down to an index
    days: int
    steps: int
    levels: int
    free_nodes: int
    spent_nodes: int
    actions: int
    idle: int
    start_step: int
    appended: dict[str, int]  # where the blocks begin that an episode decides, by name
    more_draws: tuple[bool, bool]  # whether a start draws a scenario, and a penalty

    # The rules.
    season: bool
    shaped: bool
    due_at_start: bool
    has_fees: bool  # a cycle cost or an import fee
    charges_distance: bool  # `penalty_per_mwh`, whose value may be traced
    settles: bool
    settles_at_midnight: bool
    carries_over: bool
    overrules: bool
    penalty: float
    penalty_per_mwh: float
    spread: float
    shaped_penalty: float  # for a miss while the budget is on pace; `WithCost` sets it to zero
    shield_penalty: float

    # By clock x `days` + day, so that the rows which a batch reads at one step lie together.
    rows: Observation

    # By moment.
    price: Table
    closing_price: Table  # at which stored energy is valued after the step
    shown_price: Table
    price_as_action: Table

    # By move.
    hop: Table  # the next node less this one
    sold: Table
    wear: Table

    # By node.
    first_move: Table
    soc: Table
    shown_soc: Table
    shortfall: Table  # the MWh to the band, where that is missed
    outside_band: Table
    lost: Table
    due: Table
    charged: Table
    offered: Table  # which of `MASKS` is the action mask
    masks: ActionMask  # that mask
    shield: Table | None  # by node x `actions` + action: what becomes of that action

    # By day.
    scenario: Table
    tomorrow: Table
    called: Table
    factor: Table
    opens: Table
    misses: Table  # this and the next two are the budget of an episode that starts on the day
    calls: Table
    episode_days: Table

    # By scenario. `share` and `fee` settle a loss of SoC and a gain, so each has two entries.
    first_day: Table
    start_days: Table
    first_level: Table
    first_initial: Table
    initial_levels: Table
    share: Table
    fee: Table

    def arrays(self) -> dict[str, AnyArray]:
        """Return those of its fields that are NumPy arrays, by name."""
        own = {each.name: getattr(self, each.name) for each in fields(self)}
        return {name: table for name, table in own.items() if isinstance(table, np.ndarray)}

    def held_as(self, kind: Callable[[AnyArray], Table]) -> "Tables":
        """Return them with each flat array converted, such as by `as_numbers`."""
        flat = {name: kind(table) for name, table in self.arrays().items() if table.ndim == 1}
        return replace(self, kind=kind, whole=int if kind is as_numbers else np.int64, **flat)

    def changed_to(self, mixture: Mixture) -> "Tables":
        """Return those of other scenarios on the same days. A change of penalties is quick."""
        old, new = (each[0].settings for each in (self.mixture, mixture))
        same = all(a.lattice is b.lattice for a, b in zip(self.mixture, mixture, strict=True))
        if same and (old.epsilon, old.reachable_mask) == (new.epsilon, new.reachable_mask):
            return replace(self, mixture=mixture, **_penalties(mixture[0]))
        return _rebuilt(mixture, self.kind, self.shaped_penalty)

    def __deepcopy__(self, memo: dict[int, object]) -> "Tables":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, (self.mixture, self.kind, self.shaped_penalty)


def lay_out(mixture: Mixture, referee: Referee | None = None) -> Tables:
    """Return the tables of an env. An evaluator brings its own `referee`, and needs no reward."""
    first, own, layout = mixture[0], mixture[0].settings, mixture[0].observer.layout
    season = bool(own.season)
    referees = [referee] if referee else [Referee(each) for each in mixture if season]
    settles = not referee and (season or own.reward == "settled")
    opens = _joined([each.opens for each in referees] or [_opens(each) for each in mixture])
    by_node = _by_move_and_node(mixture, referees, charges_early=settles and not season)
    appended = [each.name for each in layout.blocks if each.argument and not each.write]
    return Tables(
        mixture=mixture,
        kind=np.asarray,
        whole=np.int64,
        steps=first.steps,
        start_step=first.start_step,
        appended={name: layout.columns[name].start for name in appended},
        more_draws=(len(mixture) > 1, own.penalty_spread is not None),
        season=season,
        shaped=bool(season and own.shaped),
        due_at_start=any(each.lattice.due[each.start_step] for each in mixture),
        settles=settles,
        settles_at_midnight=bool(not season or own.shaped or not own.carry_over),
        carries_over=bool(not season or own.carry_over),
        overrules=by_node["shield"] is not None or bool(opens.max() > first.start_step),
        opens=opens,
        **_penalties(first),
        spread=own.penalty_spread or 1.0,
        shaped_penalty=SHAPED_MISS * bool(season and own.shaped),
        shield_penalty=SHAPED_SHIELD * own.shaped,
        rows=_rows(mixture).reshape(-1, layout.size),
        **_by_moment(mixture),
        **by_node,
        **_by_day(mixture, settles),
        **_by_scenario(mixture),
    )


def _opens(scenario: Scenario) -> IntArray:
    """An episode of several `days` may start on any, and carries the SoC over."""
    return first_steps(scenario, len(scenario.days) if scenario.settings.days > 1 else 1)


def _penalties(scenario: Scenario) -> dict[str, Any]:
    own = scenario.settings
    penalties = {"penalty": own.penalty, "penalty_per_mwh": own.penalty_per_mwh}
    return penalties | {"charges_distance": bool(own.penalty_per_mwh and not own.season)}


def _rows(mixture: Mixture) -> Observation:
    """Return (steps + 1, days, size). Those of a mixture are large, and so are held only here."""
    if len(mixture) == 1:
        return mixture[0].rows.swapaxes(0, 1)
    first = _starts([each.days for each in mixture])
    rows = np.empty((mixture[0].steps + 1, first[-1], mixture[0].observer.size), np.float32)
    for n, each in enumerate(mixture):
        rows[:, first[n] : first[n + 1]] = each.observer.encode(each).swapaxes(0, 1)
    return rows


def _by_moment(mixture: Mixture) -> dict[str, Any]:
    def flat(by_step: list[FloatArray]) -> FloatArray:
        table = np.concatenate(by_step)
        return np.column_stack([table, table[:, -1]]).ravel()

    own, price = mixture[0].settings, flat([each.days.prices for each in mixture])
    return {
        "price": price,
        # With a lag, the price just traded stands in for the next one, which is not out yet.
        "closing_price": price if own.price_lag else price[1:],
        "shown_price": _joined([each.shown_prices for each in mixture]).ravel(),
        "price_as_action": flat([each.prices_as_actions for each in mixture]) if own.bids else None,
    }


def _by_move_and_node(
    mixture: Mixture, referees: Sequence[Referee], charges_early: bool
) -> dict[str, Any]:
    lattices, own = [each.lattice for each in mixture], mixture[0].settings
    levels, actions = sum(len(each.socs) for each in lattices), lattices[0].next_level.shape[1]
    shape = mixture[0].steps + 1, levels
    has_free_days = not all(each.called.all() for each in mixture)
    has_shield = any(each.guards is not None for each in referees)

    def by_node(tables: Sequence[AnyArray], if_free: Any = None) -> AnyArray:
        """Join the scenarios' tables, by clock and level or by level, for each kind of day."""
        called = np.broadcast_to(_joined(tables, axis=-1), shape)
        free = called if if_free is None else np.full(shape, if_free, called.dtype)
        return np.ravel([called, *[free] * has_free_days, *[called] * has_shield])

    # Steps at which every scenario has the same moves share their entries.
    by_step = np.column_stack([each.kind_of_step for each in lattices])
    kinds, kind_of_step = np.unique(by_step, axis=0, return_inverse=True)
    moves = [lattices[n].kinds[kind] for each in kinds for n, kind in enumerate(each)]
    rises = [each.next_level - np.arange(len(each.next_level))[:, None] for each in moves]

    at_start = np.arange(shape[0])[:, None] == own.start_step
    owed = [(each.misses * 1.0, each.misses * -1.0 * at_start) for each in lattices]
    if charges_early:
        grows = own.penalty_spread is None
        owed = [penalties_ahead(each, own.start_step, grows) for each in lattices]
    bits = np.array([1, 2, 4], np.int8)
    allowed = _joined([each.at_full_power.allowed for each in lattices]) @ bits
    offered = by_node([each.masks @ bits for each in mixture], if_free=allowed)
    return {
        "levels": levels,
        "actions": actions,
        "idle": lattices[0].idle,
        "free_nodes": shape[0] * levels * has_free_days,
        "spent_nodes": shape[0] * levels * (1 + has_free_days) * has_shield,
        "hop": levels + _joined(rises).ravel(),
        "sold": _joined([each.sold for each in moves]).ravel(),
        "wear": _joined([each.wear for each in moves]).ravel(),
        "first_move": by_node([(kind_of_step.reshape(-1, 1) * levels + range(levels)) * actions]),
        "soc": by_node([each.socs for each in lattices]),
        "shown_soc": by_node([each.observer.soc_column for each in mixture]),
        "shortfall": by_node([each.misses * each.band_distance for each in lattices], if_free=0),
        "outside_band": by_node([each.misses for each in lattices], if_free=False),
        "lost": by_node([each.lost for each in lattices], if_free=False),
        "due": by_node([due for due, _ in owed], if_free=0),
        "charged": by_node([charged for _, charged in owed], if_free=0),
        "offered": offered,
        "masks": MASKS.take(offered, axis=0),
        "shield": _shield(referees, has_free_days) if has_shield else None,
    }


def _shield(referees: Sequence[Referee], has_free_days: bool) -> AnyArray:
    """A day with no call is shielded as one that may still miss."""
    guards = [
        np.stack([unchanged(each.scenario.lattice)] * 2) if each.guards is None else each.guards
        for each in referees
    ]
    return _joined(guards, axis=2)[[0, 0, 1] if has_free_days else slice(None)].ravel()


def _by_day(mixture: Mixture, settles: bool) -> dict[str, Any]:
    counts = [len(each.days) for each in mixture]
    scenario, days = np.arange(len(mixture)).repeat(counts), sum(counts)
    calls = _joined([calls_ahead(each, each.episode_days) for each in mixture])
    return {
        "days": days,
        "scenario": scenario,
        "tomorrow": np.minimum(np.arange(days) + 1, np.cumsum(counts)[scenario] - 1),
        "called": _joined([each.called for each in mixture]),
        "factor": _joined([_factors(each) for each in mixture]) if settles else np.ones(days),
        "misses": misses_allowed(calls, np.repeat([s.settings.epsilon for s in mixture], counts)),
        "calls": calls,
        "episode_days": np.repeat([each.episode_days for each in mixture], counts),
    }


def _factors(scenario: Scenario) -> FloatArray:
    """Return (days,) the reward for one unit of money."""
    if scenario.settings.season and not scenario.settings.shaped:
        return np.full(len(scenario.days), 1 / money_per_reward(scenario))
    return factors(scenario.lattice, scenario.forecast)


def _by_scenario(mixture: Mixture) -> dict[str, Any]:
    first_level = _starts([each.lattice.socs for each in mixture])
    share, fee = np.hstack([settlement_rates(each.lattice.battery) for each in mixture])
    return {
        "first_day": _starts([each.days for each in mixture]),
        "start_days": np.array([each.first_days for each in mixture]),
        "first_level": first_level,
        "first_initial": _starts([each.initial_levels for each in mixture]),
        "initial_levels": _joined(
            [each.initial_levels + first_level[n] for n, each in enumerate(mixture)]
        ),
        "has_fees": bool(fee.any()),
        "share": share,
        "fee": fee,
    }


def _joined(tables: Sequence[AnyArray], axis: int = 0) -> AnyArray:
    """Concatenate them. A single one is not copied."""
    return tables[0] if len(tables) == 1 else np.concatenate(tables, axis)


def _starts(parts: Sequence[Sized]) -> IntArray:
    """Return where each part begins if they follow each other, and where the last one ends."""
    return np.cumsum([0, *map(len, parts)])


def _rebuilt(mixture: Mixture, kind: Callable[[AnyArray], Table], shaped_penalty: float) -> Tables:
    return replace(lay_out(mixture), shaped_penalty=shaped_penalty).held_as(kind)
