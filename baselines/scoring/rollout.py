"""Playing a policy through every day of a scenario. It gets the env's observations alone."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines.scoring.budget import guards, misses_allowed
from baselines.scoring.clock import first_steps
from baselines.scoring.episodes import Episodes, span_of, starting_levels
from battery_env.arrays import AnyArray, BoolArray, IntArray
from battery_env.envs.batch import Batch
from battery_env.progress import tracked
from battery_env.scenario import Scenario
from battery_env.scenario.bids import Bids, as_price
from policies.adapters import as_policy
from policies.base import Policy, PolicyLike, State, pace
from policies.budget import on_every_rung, paced_part
from policies.planner import require_time
from policies.trust import is_trusted

_STEPS_AT_ONCE = 2**16  # days x steps; a larger split is played in parts that fit the cache
Paths = AnyArray
"""Records of the "level" at each moment and, with `bids`, of the "bid" that led there."""


@dataclass(frozen=True, eq=False)
class _Referee:
    """Overrules actions, whatever the policy is.

    Attributes:
        opens: (days,) the step before which the battery holds.
        guards: under a budget, what each action becomes with misses left, and without.
        resume: a step, and the level that every day is put on there, whatever came before.
    """

    opens: IntArray
    guards: IntArray | None = None
    resume: tuple[int, int] | None = None

    def allowed(
        self,
        batch: Batch,
        step: int,
        actions: Any,
        held: BoolArray | None,
        shielded: BoolArray,
    ) -> Any:
        """Return what is left of the actions."""
        space, lattice = batch.scenario.actions, batch.scenario.lattice
        if self.guards is not None:
            actions = space.overrule(actions, self.guards, (1 * shielded, step, batch.level))
        if held is not None:
            every = np.arange(lattice.safe.shape[2])
            holding = np.stack([every, np.full_like(every, lattice.idle)])
            actions = space.overrule(actions, holding, (1 * held,))
        return actions


def rollout(
    policy: PolicyLike,
    scenario: Scenario,
    seed: int = 0,
    *,
    carry_over: bool = False,
    budget: bool = False,
) -> Episodes:
    """Play each day once. Code that is not trusted plays one day at a time, in order."""
    agent, first = as_policy(policy, scenario), starting_levels(scenario, seed)
    span, budget = span_of(scenario, carry_over), budget and bool(scenario.lattice.misses.any())
    referee = _Referee(first_steps(scenario, span), guards(scenario, span) if budget else None)
    play = _by_guessing if is_trusted(agent) else _in_order
    paths = play(agent, scenario, first, span, referee)
    bids = paths["bid"][:, 1:].copy() if scenario.settings.bids else None
    return Episodes(scenario, paths["level"].copy(), span, bids)


def on_all_rungs(agent: Policy, scenario: Scenario) -> list[Episodes]:
    """Play each day afresh on every rung of a built-in's ladder. The last rung is shielded."""
    first = starting_levels(scenario, 0)
    referee = _Referee(first_steps(scenario, 1), guards(scenario, 1))
    ways = _together(agent, scenario, np.arange(len(first)), first, referee)
    return [Episodes(scenario, levels) for levels in ways["level"].swapaxes(0, 1)]


def play_drawn(
    agent: Policy,
    scenario: Scenario,
    first: IntArray,
    at_once: int | None = None,
    resume: tuple[int, int] | None = None,
) -> Episodes:
    """Play days that a model drew, from the levels `first`.

    Args:
        at_once: the most days in a row that give nothing away of each other. Code that is not
            trusted gets no more in one batch.
        resume: a step, and the level that every day is put on there, whatever came before.
    """
    days, referee = np.arange(len(first)), _Referee(first_steps(scenario, 1), resume=resume)
    groups = [days] if at_once is None or is_trusted(agent) else days.reshape(-1, at_once)
    levels = np.concatenate(
        [_together(agent, scenario, each, first[each], referee)["level"][:, 0] for each in groups]
    )
    if resume is not None:
        levels[:, : resume[0] - scenario.start_step + 1] = resume[1]
    return Episodes(scenario, levels)


def parts_of(days: int, steps: int) -> list[IntArray]:
    """Return the positions of the days that are played together, the largest part first."""
    return np.array_split(np.arange(days), (days * steps - 1) // _STEPS_AT_ONCE + 1)


def _in_order(
    agent: Policy, scenario: Scenario, first: IntArray, span: int, referee: _Referee
) -> Paths:
    batch, state = Batch(scenario, 1, day_by_day=True), None
    left = misses_allowed(len(first), scenario.settings.epsilon)
    paths: list[Paths] = []
    for day, level in enumerate(tracked(first, "Playing days")):
        if referee.guards is not None:
            pace(agent, left, len(first) - day)
        batch.start(day=day, level=paths[-1]["level"][0, -1] if day % span else level)
        new, shielded = day % scenario.settings.days == 0, np.array([left <= 0])
        path, state = _finish_day(agent, batch, state, new, referee, np.array([day]), shielded)
        paths.append(path)
        left -= bool(batch.missed[0])
    return np.concatenate(paths)


def _by_guessing(
    agent: Policy, scenario: Scenario, first: IntArray, span: int, referee: _Referee
) -> Paths:
    """Play all days at once, and then again those that did not start where the day before ended.

    Most policies soon forget their first SoC, so a few rounds give what playing in order would.
    Under a budget, each day is played in every way that the misses left could call for.
    """
    days, before = np.arange(len(first)), 2 * len(first)
    ways = _together(agent, scenario, days, first, referee)
    while True:
        paths = ways[:, 0] if referee.guards is None else _spend(agent, scenario, ways)
        levels = paths["level"]
        wrong = days[(days % span > 0) & (levels[:, 0] != np.roll(levels[:, -1], 1))]
        if not len(wrong):
            return paths
        if len(wrong) > 0.95 * before:  # this one does not: play only the days whose start is sure
            wrong, before = wrong[np.unique(wrong // span, return_index=True)[1]], 0
        else:
            before = len(wrong)
        ways[wrong] = _together(agent, scenario, wrong, levels[wrong - 1, -1], referee)


def _spend(agent: Policy, scenario: Scenario, ways: Paths) -> Paths:
    """Go through (days, ways, steps + 1) paths in order, taking the way that the budget allows."""
    steps = np.arange(scenario.start_step, scenario.steps + 1)
    missed = np.asarray(scenario.lattice.misses[steps, ways["level"]].any(axis=2))
    paced = paced_part(agent)
    rung: Callable[[int, int], int] = (
        paced.ladder.rung if paced and paced.ladder else lambda misses, days: int(misses <= 0)
    )
    left, taken = misses_allowed(len(ways), scenario.settings.epsilon), []
    for day in range(len(ways)):
        taken.append(rung(left, len(ways) - day))
        left -= bool(missed[day, taken[-1]])
    return ways[np.arange(len(ways)), taken]


def _together(
    agent: Policy, scenario: Scenario, days: IntArray, first: IntArray, referee: _Referee
) -> Paths:
    """Return (days, ways, steps + 1) paths. Under a budget, the last way is the shielded one."""
    require_time(agent, len(days))
    paths, paced, cost = [], paced_part(agent), scenario.steps
    if paced and paced.ladder and paced.plans_each_rung:
        cost *= len(paced.ladder.prices)
    for part in tracked(parts_of(len(days), cost), "Playing days"):
        whole = len(part) == len(scenario.days)  # which shares the scenario's observations
        with on_every_rung(agent, len(part), referee.guards is not None) as ways:
            rows = np.arange(len(part)).repeat(ways)
            played = scenario if whole else scenario.part(days[part])
            batch = Batch(played, len(rows), day_by_day=True)
            batch.start(day=rows, level=first[part][rows])
            shielded = np.arange(len(rows)) % ways == ways - 1
            path = _finish_day(agent, batch, None, True, referee, days[part][rows], shielded)[0]
        paths.append(path.reshape(len(part), ways, -1))
    return np.concatenate(paths)


def _finish_day(
    agent: Policy,
    batch: Batch,
    state: State,
    new: bool,
    referee: _Referee,
    days: IntArray,
    shielded: BoolArray,
) -> tuple[Paths, State]:
    scenario, space, opens = batch.scenario, batch.scenario.actions, referee.opens[days]
    fields = [("level", "i8"), *[("bid", "f8", 2)] * scenario.settings.bids]
    paths = np.zeros((batch.size, scenario.steps - scenario.start_step + 1), fields)
    levels, last_held, in_money = paths["level"], opens.max(), np.zeros(paths.shape[1], dtype=bool)
    levels[:, 0] = batch.level
    for taken, step in enumerate(tracked(range(scenario.start_step, scenario.steps), "Steps"), 1):
        starting = np.full(batch.size, new and taken == 1)
        actions, state = agent.predict(
            batch.observe(), state=state, episode_start=starting, deterministic=True
        )
        held = step < opens if step < last_held else None
        actions = referee.allowed(batch, step, actions, held, shielded)
        batch.step(actions)
        if referee.resume is not None and step + 1 == referee.resume[0]:
            batch.place(np.full(batch.size, referee.resume[1]))
        levels[:, taken] = batch.level
        if isinstance(space, Bids):
            paths["bid"][:, taken], in_money[taken] = space.read(actions, (batch.size,))
    if isinstance(space, Bids):
        bids = paths["bid"]
        prices = as_price(bids.reshape(batch.size, -1), scenario.forecast[batch.day])
        bids[:, ~in_money] = prices.reshape(bids.shape)[:, ~in_money]
    return paths, state
