"""Stepping a policy through one day, singly or in a batch. The policy sees only observations."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from baselines.scoring.metered import Meter
from battery_env.arrays import AnyArray, IntArray
from battery_env.core.showing import chosen, observe
from battery_env.core.state import LOST, Day, State, begin, level_of, moved_to
from battery_env.core.step import carried_out, step
from battery_env.core.tables import Tables
from battery_env.progress import tracked
from battery_env.scenario import Scenario
from battery_env.scenario.bids import Bids, as_price
from battery_env.scenario.game import Budget, Referee
from battery_env.scenario.mixture import Mixture
from policies.adapters.wrapping import abilities_of
from policies.base import Policy
from policies.base import State as PolicyState
from policies.morning import Morning, hand, note

_STEPS_AT_ONCE = 2**16  # days x steps; more are played in parts that fit the processor's cache
_STEPS_LAID_OUT = 2**20  # the observations of more than this are made a part at a time
_THREE_ACTIONS = np.arange(3)[:, None]
_FIELDS = [("level", "i8"), ("changed", "?"), ("asked", "i8"), ("missed", "?")]

Paths = AnyArray
"""A structured array, with a record for each step. "level" is the SoC level after it, "bid" its bid
if any, and "changed" whether the shield (safety filter) changed its trade. If so, "asked" is the
level that the policy wanted. In a day's last record, "missed" tells whether the day missed."""


def parts_of(days: int, steps: int) -> list[IntArray]:
    """Return the positions of the days that are played together, the largest part first."""
    return np.array_split(np.arange(days), (days * steps - 1) // _STEPS_AT_ONCE + 1)


@dataclass(frozen=True, eq=False)
class Past:
    """What happened before play begins in mid-day. It is the same for all days of a batch.

    Attributes:
        levels: the SoC levels of the first steps, which are imposed whatever the agent does.
        meter: tracks the real SoC from the last of those steps on.
        memory: one row of a built-in policy's state after those steps. With it, they are skipped.
        opens: the first step that may trade, for all days or for each. Earlier steps were already
            traded as part of the day before.
    """

    levels: IntArray = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    meter: Meter | None = None
    memory: PolicyState = None
    opens: int | IntArray = 0


class Player:
    """Plays an agent under a `Referee`'s rules. Each day stops at the step `until`.

    Attributes:
        memory: the agent's, after the last step that was played.
    """

    def __init__(self, agent: Policy, referee: Referee, past: Past, until: int | None) -> None:
        self.agent, self.referee, self.scenario = agent, referee, referee.scenario
        self.abilities, self._past = abilities_of(agent), past
        self.until = self.scenario.steps if until is None else until
        self.memory: PolicyState = None

    def _lay_out(self, days: Scenario) -> Tables:
        shown = days.replace(**self.abilities.observes) if self.abilities.observes else days
        return Tables(Mixture([shown]), self.referee)

    @cached_property
    def _tables(self) -> Tables:
        return self._lay_out(self.scenario)

    @staticmethod
    def left_on(days: IntArray, left: Morning | None) -> tuple[AnyArray, ...]:
        """Return the misses left and the days left, each as (days, variants)."""
        known = (1, 1) if left is None else (left.misses_left, left.days_left)
        return np.broadcast_arrays(days[:, None], *known)[1:]

    def begin(self, days: Any, levels: Any, misses_left: Any) -> tuple[Tables, Day, State]:
        """Start these days on these levels. Each argument is an array, or a number for one day."""
        if self.scenario.days.prices.size <= _STEPS_LAID_OUT:
            tables, numbers = self._tables, days
        else:
            distinct = np.unique(days)
            tables = self._lay_out(self.scenario.part(distinct))
            numbers = distinct.searchsorted(days)
        day, state = begin(tables, numbers, levels, budget=Budget(misses_left, 1, 1))
        day.opens = self.referee.opens[days]
        return tables, day, state

    def side_by_side(self, days: IntArray, levels: IntArray, left: Morning | None = None) -> Paths:
        """Play these days from these levels in a batch, and return (days, variants, steps + 1).

        The budget `left` broadcasts to (days, variants). An agent that is not trusted with batches
        is told only the first row's.
        """
        abilities, cost = self.abilities, self.scenario.steps
        abilities.require_time(len(days))
        misses_left, days_left = self.left_on(days, left)
        paths, variants = [], misses_left.shape[1]
        if abilities.miss_prices and abilities.plans_each_price:
            cost *= len(abilities.miss_prices.prices)
        for part in tracked(parts_of(len(days), cost), "Playing days"):
            own = misses_left[part].ravel(), days_left[part].ravel()
            if left is not None and not abilities.in_batches:
                hand(self.agent, Morning(*(each[0].item() for each in own)))
            elif left is not None and (abilities.miss_prices or abilities.sees_budget):
                hand(self.agent, Morning(*own))
            rows, memory = part.repeat(variants), self._past.memory
            self.memory = memory and tuple(each.repeat(len(rows), axis=0) for each in memory)
            path = self.one_day(days[rows], levels[rows], own[0])
            paths.append(path.reshape(len(part), variants, -1))
        return np.concatenate(paths)

    def one_day(
        self, days: IntArray, levels: IntArray, misses_left: ArrayLike, new: bool = True
    ) -> Paths:
        """Play one day in each row. If `new` is false, the agent's episode continues."""
        scenario, space, earlier = self.scenario, self.scenario.actions, self._past.levels
        note(self.abilities.masked, shown_by=scenario.observer)
        # One row steps faster on numbers than on arrays. The agent is still shown a batch.
        rows = 0 if len(days) == 1 else slice(None)
        tables, day, state = self.begin(days[rows], levels[rows], np.ravel(misses_left)[rows])
        batch = Day(tables, np.atleast_1d(day.number), day.budget, day.first_soc, day.draw, 0)

        steps = range(scenario.start_step, self.until)
        fields = [*_FIELDS, ("bid", "f8", 2)] if isinstance(space, Bids) else _FIELDS
        paths = np.zeros((len(days), len(steps) + 1), fields)
        path, in_money = paths["level"], np.zeros(len(steps) + 1, dtype=bool)
        path[:, 0], path[:, : len(earlier)] = levels, earlier
        meter = self._past.meter
        socs = np.full(len(days), np.nan if meter is None else meter.soc)
        skipped = len(earlier) - 1 if self._past.memory else 0
        starting = np.zeros((len(steps) + 2, len(days)), dtype=bool)
        starting[1] = new
        for taken, clock in enumerate(tracked(steps[skipped:], "Steps"), skipped + 1):
            if 1 < taken <= len(earlier):
                state = self._as_it_was(tables, day, taken - 1)
            actions, self.memory = self.agent.predict(
                observe(tables, batch, state),
                state=self.memory,
                episode_start=starting[taken],
                deterministic=True,
            )
            action = chosen(tables, batch, state, actions)[rows]
            if isinstance(space, Bids):  # record each bid as limited by any shield
                if tables.overrules:
                    outcomes = carried_out(tables, day, state, _THREE_ACTIONS)[0]
                    outcomes = np.broadcast_to(outcomes, (3, len(days))).T
                    actions = space.overrule(actions, outcomes, (np.arange(len(days)),))
                paths["bid"][:, taken], in_money[taken] = space.read(actions, days.shape)
            state, (*_, shielded) = step(tables, day, state, action)
            if tables.overrules:
                asked = scenario.lattice.at(clock).next_level[path[rows, taken - 1], action]
                paths["changed"][rows, taken], paths["asked"][rows, taken] = shielded, asked
            if taken < len(earlier):
                continue
            path[rows, taken] = level_of(tables, state)
            if meter is not None:
                socs = meter.after(clock, socs, path[:, taken - 1], path[:, taken])
                path[:, taken] = meter.levels(clock + 1, socs)
                state = moved_to(tables, day, state, path[rows, taken])[1]
        paths["missed"][:, -1] = state[LOST]
        if isinstance(space, Bids):
            bids = paths["bid"]
            prices = as_price(bids.reshape(len(days), -1), scenario.forecast[days])
            bids[:, ~in_money] = prices.reshape(bids.shape)[:, ~in_money]
        return paths

    def _as_it_was(self, tables: Tables, day: Day, taken: int) -> State:
        """Return the state after the first `taken` steps of the `Past`."""
        clocks, levels = tables.start_step + np.arange(taken + 1), self._past.levels[: taken + 1]
        lost = self.scenario.lattice.lost[clocks, levels].any() & tables.called[day.number]
        return moved_to(tables, day, (int(clocks[-1]), 0, 0.0, lost), levels[-1])[1]
