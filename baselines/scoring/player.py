"""Stepping a policy through days, side by side or one at a time. It gets observations alone."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from baselines.scoring.episodes import Episodes
from baselines.scoring.metered import Meter
from battery_env.arrays import AnyArray, BoolArray, IntArray
from battery_env.envs.batch import Batch
from battery_env.progress import tracked
from battery_env.scenario import Scenario
from battery_env.scenario.bids import Bids, as_price
from battery_env.scenario.game import Budget, Referee
from policies.adapters.wrapping import abilities_of
from policies.base import Policy, State
from policies.morning import Morning, hand

_STEPS_AT_ONCE = 2**16  # days x steps; a larger split is played in parts that fit the cache
_THREE_ACTIONS = np.arange(3)[:, None]

Paths = AnyArray
"""Records of each moment: the "level", and of the step that led there its "bid", if there are bids,
and whether the shield "changed" its trade. If it did, "asked" is where that would have led."""


def mornings(scenario: Scenario, missed: Sequence[bool] | BoolArray) -> Iterator[Morning]:
    """Walk the budget through the days, and yield what is left as each of them begins.

    A day's entry in `missed` is read only after its morning, so it may be filled in meanwhile.
    """
    budget = Budget(len(scenario.days), int(scenario.called.sum()), scenario.settings.epsilon)
    for day in range(len(scenario.days)):
        yield Morning(int(budget.misses_left), budget.calls_left)
        budget.close_day(bool(missed[day]), bool(scenario.called[day]))


def parts_of(days: int, steps: int) -> list[IntArray]:
    """Return the positions of the days that are played together, the largest part first."""
    return np.array_split(np.arange(days), (days * steps - 1) // _STEPS_AT_ONCE + 1)


@dataclass(frozen=True, eq=False)
class Past:
    """How days that are taken up at a later step have all begun.

    Attributes:
        levels: those that they are put on at their first steps, whatever the agent does.
        meter: follows the real SoC from the last of those on.
        state: one row of a built-in's, after those steps. With it, they are not shown again.
    """

    levels: IntArray = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    meter: Meter | None = None
    state: State = None


class Player:
    """An agent under a referee. `first` has the level of each day that follows on from no other.

    Attributes:
        state: the agent's, after the last step that was played. Each day breaks off at `until`.
    """

    def __init__(
        self, agent: Policy, referee: Referee, past: Past | None = None, until: int | None = None
    ) -> None:
        self.agent, self.referee, self.scenario = agent, referee, referee.scenario
        self.abilities, self._past = abilities_of(agent), past or Past()
        self._until = self.scenario.steps if until is None else until
        self.state: State = None

    def in_order(self, first: IntArray, max_cycles: float | None) -> Paths:
        """Play one day after the other, and hand the agent each morning."""
        scenario, sees_budget = self.scenario, self.abilities.sees_budget
        batch, missed = Batch(scenario, 1, day_by_day=True), np.zeros(len(first), dtype=bool)
        episode_days = len(first) if sees_budget else scenario.settings.days
        cycles_left = None if max_cycles is None else max_cycles * len(first)
        paths: list[Paths] = []
        days = tracked(range(len(first)), "Playing days")
        for day, left in zip(days, mornings(scenario, missed), strict=True):
            hand(self.agent, Morning(None, len(first) - day, cycles_left))
            if sees_budget or (self.referee.counts_misses and scenario.called[day]):
                hand(self.agent, left)
            follows_on = day % self.referee.span > 0
            batch.start(day=day, level=paths[-1]["level"][0, -1] if follows_on else first[day])
            spent = np.array([left.misses_left == 0])
            paths.append(self._day(batch, np.array([day]), spent, new=day % episode_days == 0))
            missed[day] = batch.missed[0]
            if cycles_left is not None:
                cycles_left -= Episodes(scenario, paths[-1]["level"]).cycles[0]
        return np.concatenate(paths)

    def side_by_side(self, days: IntArray, first: IntArray, left: Morning | None = None) -> Paths:
        """Play these days in a batch, and return (days, variants, steps + 1) paths.

        What is `left` broadcasts to (days, variants). An agent that may not play real days in a
        batch is told only the first row's.
        """
        scenario, abilities = self.scenario, self.abilities
        abilities.require_time(len(days))
        known = (1, 1) if left is None else (left.misses_left, left.days_left)
        _, misses_left, days_left = np.broadcast_arrays(days[:, None], *known)
        paths, variants, cost = [], misses_left.shape[1], scenario.steps
        if abilities.miss_prices and abilities.plans_each_price:
            cost *= len(abilities.miss_prices.prices)
        for part in tracked(parts_of(len(days), cost), "Playing days"):
            own = misses_left[part].ravel(), days_left[part].ravel()
            if left is not None and not abilities.in_batches:
                hand(self.agent, Morning(*(each[0].item() for each in own)))
            elif left is not None and (abilities.miss_prices or abilities.sees_budget):
                hand(self.agent, Morning(*own))
            whole = len(part) == len(scenario.days)  # which shares the scenario's observations
            rows, state = np.arange(len(part)).repeat(variants), self._past.state
            self.state = state and tuple(each.repeat(len(rows), axis=0) for each in state)
            played = scenario if whole else scenario.part(days[part])
            batch = Batch(played, len(rows), day_by_day=True)
            batch.start(day=rows, level=first[part][rows])
            path = self._day(batch, days[part][rows], spent=own[0] == 0, new=True)
            paths.append(path.reshape(len(part), variants, -1))
        return np.concatenate(paths)

    def _day(self, batch: Batch, days: IntArray, spent: BoolArray, new: bool) -> Paths:
        scenario, space, referee = batch.scenario, batch.scenario.actions, self.referee
        steps = range(scenario.start_step, self._until)
        fields: list[tuple[object, ...]] = [("level", "i8"), ("changed", "?"), ("asked", "i8")]
        if isinstance(space, Bids):
            fields.append(("bid", "f8", 2))
        paths = np.zeros((batch.size, len(steps) + 1), fields)
        levels, in_money = paths["level"], np.zeros(len(steps) + 1, dtype=bool)
        levels[:, 0], spent = batch.level, spent & self.scenario.called[days]
        earlier, meter = self._past.levels, self._past.meter
        socs = np.full(batch.size, np.nan if meter is None else meter.soc)
        for taken, step in enumerate(tracked(steps, "Steps"), 1):
            if taken < len(earlier) and self._past.state:
                batch.trade(np.full(batch.size, scenario.lattice.idle))
                batch.place(np.full(batch.size, earlier[taken]))
                levels[:, taken] = batch.level
                continue
            starting = np.full(batch.size, new and taken == 1)
            actions, self.state = self.agent.predict(
                batch.observe(), state=self.state, episode_start=starting, deterministic=True
            )
            chosen = batch.chosen(actions)
            if referee.overruled[step]:
                now = step, batch.level, spent, referee.opens[days]
                paths["asked"][:, taken] = scenario.lattice.at(step).next_level[batch.level, chosen]
                chosen, paths["changed"][:, taken] = referee.carried_out(chosen, *now)
                if isinstance(space, Bids):  # the record has each bid as the rules left it
                    outcomes = referee.carried_out(_THREE_ACTIONS, *now)[0].T
                    actions = space.overrule(actions, outcomes, (np.arange(batch.size),))
            batch.trade(chosen)
            if taken < len(earlier):
                batch.place(np.full(batch.size, earlier[taken]))
                lost = scenario.lattice.lost[steps[0] + np.arange(taken + 1), earlier[: taken + 1]]
                batch.lost = lost.any() & self.scenario.called[days]
            elif meter is not None:
                socs = meter.after(step, socs, levels[:, taken - 1], batch.level)
                batch.place(meter.levels(step + 1, socs))
            levels[:, taken] = batch.level
            if isinstance(space, Bids):
                paths["bid"][:, taken], in_money[taken] = space.read(actions, (batch.size,))
        if isinstance(space, Bids):
            bids = paths["bid"]
            prices = as_price(bids.reshape(batch.size, -1), scenario.forecast[batch.day])
            bids[:, ~in_money] = prices.reshape(bids.shape)[:, ~in_money]
        return paths
