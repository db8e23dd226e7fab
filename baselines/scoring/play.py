"""Rolling a policy out over a scenario's days. Every evaluator calls `play`."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from baselines.scoring.episodes import Episodes, starting_levels
from baselines.scoring.player import Past, Paths, Player
from battery_env.arrays import BoolArray, IntArray
from battery_env.progress import tracked
from battery_env.scenario import Scenario
from battery_env.scenario.game import Budget, Referee, calls_ahead, daily, misses_allowed
from policies.adapters.wrapping import abilities_of
from policies.base import Abilities, Policy
from policies.morning import Morning, hand, playing

_SLOW_PROGRESS = 0.95  # `by_guessing` is slow if a round leaves over this share still wrong
_DAYS_AHEAD = 64  # how many days ahead it then guesses


@dataclass(frozen=True, eq=False)
class Starts:
    """Starting states for days that are played independently, such as those sampled from a model.

    Attributes:
        levels: (days,) the first SoC levels.
        left: what is left of the violation budget, if any. Its arrays broadcast to
            (days, variants), and each day is played once for each variant.
        past: if play begins in mid-day, what happened before.
        at_once: the largest batch for an untrusted policy: so many consecutive days reveal nothing
            of each other's prices.
        skim: whether only the agent's memory is needed, so that a planner can skip planning.
    """

    levels: IntArray
    left: Morning | None = None
    past: Past = field(default_factory=Past)
    at_once: int | None = None
    skim: bool = False

    @classmethod
    def after(cls, past: Past, days: int, at_once: int | None = None) -> "Starts":
        """Return the starts of `days` days that all share this `past`."""
        return cls(past.levels[:1].repeat(days), past=past, at_once=at_once)


def play(
    agent: Policy,
    scenario: Scenario,
    seed: int = 0,
    starts: Starts | None = None,
    *,
    until: int | None = None,
    shield: bool = True,
    paces_cycles: bool = False,
) -> Episodes:
    """Play the scenario's days in order, under its budget and carry-over, or each from `starts`.

    An untrusted policy plays real days one at a time. In a batch, it could read today's prices from
    tomorrow's forecast.

    Args:
        seed: draws the first SoCs, unless `starts` has them.
        until: the step at which to stop each day.
        shield: whether a shield (safety filter) enforces the band once the budget is spent.
        paces_cycles: whether a planner with `max_cycles` is told each morning how many are left.
    """
    past = starts.past if starts else Past()
    if starts is None:
        referee = Referee(scenario.replace(season=False), shield=shield)
    else:
        # With carry-over, the budget's shield keeps tomorrow's band reachable on these days too.
        alone = scenario.replace(season=False, budget=starts.left is not None)
        referee = Referee(alone, span=None if scenario.settings.carry_over else 1)
        referee.opens = np.maximum(referee.opens, past.opens)
    player = Player(agent, referee, past, until)
    max_cycles = player.abilities.max_cycles if paces_cycles else None
    with playing():
        if starts is not None:
            paths = _each_from(player, starts)
        elif player.abilities.in_batches and max_cycles is None:
            paths = by_guessing(player, starting_levels(scenario, seed))
        else:
            paths = _one_by_one(player, starting_levels(scenario, seed), max_cycles)
    levels, changed = paths["level"].copy(), paths["changed"]
    levels[:, : len(past.levels)] = past.levels[-1:]
    return Episodes(
        scenario if starts else referee.scenario,
        levels,
        1 if starts else referee.span,
        bids=paths["bid"][:, 1:].copy() if scenario.settings.bids else None,
        shielded_days=int(changed.any(axis=1).sum()),
        earlier=past.levels,
        asked=np.where(changed, paths["asked"], levels).ravel()[: changed.argmax() + 1],
        memory=player.memory,
        in_reach=past.meter is None or past.meter.in_reach,
    )


def at_every_miss_price(agent: Policy, scenario: Scenario, ends: bool = True) -> list[Episodes]:
    """Play each day independently at each of a built-in's prices of a miss (Lagrange multipliers).

    `ends` includes the multipliers zero and infinity. At infinity, the policy is shielded.
    """
    abilities, first = abilities_of(agent), starting_levels(scenario, 0)
    rates = _every_budget(abilities).misses_left[slice(None) if ends else slice(1, -1)]
    turns = [Morning(rates, 1) if scenario.lattice.misses.any() else None]
    if turns[0] and not abilities.in_batches:  # it takes one budget for a whole batch
        turns = [Morning(misses, 1) for misses in turns[0].misses_left]
    played = [play(agent, daily(scenario), starts=Starts(first, left)).levels for left in turns]
    by_day = np.hstack([each.reshape(len(first), -1, each.shape[1]) for each in played])
    return [Episodes(scenario, levels) for levels in by_day.swapaxes(0, 1)]


def mornings(scenario: Scenario, missed: BoolArray, first: int = 0) -> Iterator[Morning]:
    """Yield the budget that is left at the start of each day, from day `first` on.

    `missed[day]` is read only after that day's yield, so the caller may fill it in as it goes.
    """
    called = scenario.called
    balance = misses_allowed(called.sum(), scenario.settings.epsilon) - int(missed[:first].sum())
    budget = Budget(balance, int(called[first:].sum()), len(called) - first)
    for day in range(first, len(called)):
        yield Morning(budget.misses_left, budget.calls_left)
        budget = budget.after(bool(missed[day]), bool(called[day]))


def _each_from(player: Player, starts: Starts) -> Paths:
    """Return a row for each day and variant."""
    days, left, played = np.arange(len(starts.levels)), starts.left, []
    at_once = len(days) if player.abilities.in_batches else starts.at_once or len(days)
    player.abilities.skim_until(player.until * starts.skim)
    misses, calls = player.left_on(days, left)
    for some in days.reshape(-1, at_once):
        own = left and Morning(misses[some], calls[some])
        played.append(player.side_by_side(some, starts.levels[some], own))
    return np.concatenate(played).reshape(-1, played[0].shape[-1])


def _one_by_one(player: Player, first: IntArray, max_cycles: float | None) -> Paths:
    """Play the days in order, and tell the agent before each what is left of its budgets."""
    scenario, referee, sees_budget = player.scenario, player.referee, player.abilities.sees_budget
    episode_days = len(first) if sees_budget else scenario.settings.days
    cycles_left = None if max_cycles is None else max_cycles * len(first)
    paths: list[Paths] = []
    days, missed = tracked(range(len(first)), "Playing days"), np.zeros(len(first), dtype=bool)
    for day, left in zip(days, mornings(scenario, missed), strict=True):
        hand(player.agent, Morning(None, len(first) - day, cycles_left))
        if sees_budget or (referee.counts_misses and scenario.called[day]):
            hand(player.agent, left)
        level = paths[-1]["level"][:, -1] if day % referee.span else first[[day]]
        new = day % episode_days == 0
        paths.append(player.one_day(np.array([day]), level, left.misses_left, new))
        missed[day] = paths[-1]["missed"][0, -1]
        if cycles_left is not None:
            cycles_left -= Episodes(scenario, paths[-1]["level"]).cycles[0]
    return np.concatenate(paths)


def by_guessing(player: Player, first: IntArray) -> Paths:
    """Play all days in one batch from guessed first SoCs, and replay those whose guess was wrong.

    A day's last SoC seldom depends on its first, so a few rounds match playing the days in order.
    Under a budget, each day is played once for each state of `_every_budget`. If the policy
    observes the misses left, their number is guessed too.
    """
    scenario, abilities, span = player.scenario, player.abilities, player.referee.span
    days, starts = np.arange(len(first)), first.copy()
    calls_left = calls_ahead(scenario, len(first))
    guessed = (scenario.settings.epsilon * calls_left).astype(np.int64)
    may_miss = misses_allowed(calls_left[0], scenario.settings.epsilon) > 0

    def play_again(some: IntArray) -> Paths:
        left = _every_budget(abilities) if player.referee.counts_misses else None
        if left and abilities.plans_each_price and not may_miss:
            left = Morning(0, 1)  # the only state that can occur
        if abilities.sees_budget:
            left = Morning(guessed[some, None], calls_left[some, None])
        return player.side_by_side(some, starts[some], left)

    variants, missed = play_again(days), np.zeros(len(days), dtype=bool)
    taken, misses_left = np.zeros((2, len(days)), dtype=np.int64)
    sure, wrong_before, forgets = 0, 2 * len(days), True
    ends: dict[tuple[int, int, int], int] = {}  # by day, first level and variant
    top = len(scenario.lattice.socs) - 1
    while len(ahead := days[sure : None if forgets else sure + _DAYS_AHEAD]):
        for day, left in zip(ahead, mornings(scenario, missed, sure), strict=False):
            taken[day], misses_left[day] = _variant_for(left, abilities, variants), left.misses_left
            missed[day] = variants["missed"][day, taken[day], -1]
        began, ended = (variants["level"][days, taken, end] for end in (0, -1))
        starts[ahead] = np.where(ahead % span, ended[ahead - 1], first[ahead])
        is_wrong = (starts != began) | (abilities.sees_budget & (misses_left != guessed))
        if not len(wrong := ahead[is_wrong[ahead]]):
            sure = ahead[-1] + 1
            continue
        forgets &= len(wrong) <= _SLOW_PROGRESS * wrong_before
        sure, wrong_before = wrong[0], len(wrong)
        if not forgets and abilities.draws:  # random actions spoil guesses: play known starts
            wrong = wrong[np.unique(wrong // span, return_index=True)[1]]
        elif not forgets:
            wrong = days[sure : sure + _DAYS_AHEAD]
            for day in wrong[:-1][wrong[1:] % span > 0]:
                # From an untried start, guess that the day changes the SoC as much as last time.
                ends[day, began[day], taken[day]] = ended[day]
                moved = min(max(starts[day] + ended[day] - began[day], 0), top)
                starts[day + 1] = ends.get((day, starts[day], taken[day]), moved)
        guessed[wrong] = misses_left[wrong]
        variants[wrong] = play_again(wrong)
    return variants[days, taken]


def _every_budget(abilities: Abilities) -> Morning:
    """Return one budget state for each multiplier: one day left, and its miss rate as the misses.

    A policy without multipliers needs two states: some misses left, and none.
    """
    rates = [1] if abilities.miss_prices is None else abilities.miss_prices.rates[:-1]
    return Morning(np.append(rates, 0), 1)


def _variant_for(left: Morning, abilities: Abilities, variants: Paths) -> int:
    """Return the index of the state in `_every_budget` that stands for the budget `left`."""
    if variants.shape[1] > 1 and abilities.miss_prices:
        return abilities.miss_prices.index_for(left.misses_left, left.days_left)
    return -1 if left.misses_left == 0 else 0
