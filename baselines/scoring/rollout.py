"""Playing a policy through a scenario's days: under its rules, afresh, or as a model drew them."""

from dataclasses import replace

import numpy as np

from baselines.scoring.episodes import Episodes, starting_levels
from baselines.scoring.player import Past, Paths, Player, mornings
from battery_env.arrays import IntArray
from battery_env.scenario import Scenario
from battery_env.scenario.game import Referee, calls_ahead, daily, with_rules
from policies.adapters.conversion import as_policy
from policies.base import Abilities, Policy, PolicyLike
from policies.morning import Morning, playing

_SLOW_PROGRESS = 0.95  # the share of the wrong days that a round of guessing may leave wrong


def play_game(
    policy: PolicyLike,
    scenario: Scenario,
    seed: int = 0,
    *,
    shield: bool = True,
    paces_cycles: bool = True,
) -> Episodes:
    """Play each day once, under the scenario's budget and carry-over.

    Code that is not trusted plays one day at a time, in order. So does a planner with `max_cycles`,
    unless `paces_cycles` is off, and it keeps its present charge for wear.
    """
    agent, scenario = as_policy(policy, scenario), scenario.replace(season=False)
    player = Player(agent, Referee(scenario, shield=shield))
    first = starting_levels(scenario, seed)
    max_cycles = player.abilities.max_cycles if paces_cycles else None
    with playing():
        if player.abilities.in_batches and max_cycles is None:
            paths = _by_guessing(player, first)
        else:
            paths = player.in_order(first, max_cycles)
    return _episodes(scenario, paths, player.referee.span)


def _by_guessing(player: Player, first: IntArray) -> Paths:
    """Play all days at once, and then again those that did not start as the last one ended.

    Most policies soon forget their first SoC, so a few rounds give what playing in order would.
    Under a budget each day is played for whatever misses may be left, but for a policy that sees
    their number. For that one, they are guessed too.
    """
    days, span = np.arange(len(first)), player.referee.span
    calls_left, sees_budget = calls_ahead(player.scenario, len(days)), player.abilities.sees_budget
    guessed = (player.scenario.settings.epsilon * calls_left).astype(np.int64)

    def play(some: IntArray, starts: IntArray) -> Paths:
        left = _any_morning(player.abilities) if player.referee.counts_misses else None
        if sees_budget:
            left = Morning(guessed[some, None], calls_left[some, None])
        return player.side_by_side(some, starts[some], left)

    variants, before = play(days, first), 2 * len(days)
    while True:
        paths, misses_left = _within_budget(player, variants)
        starts = np.where(days % span, np.roll(paths["level"][:, -1], 1), first)
        wrong = days[(starts != paths["level"][:, 0]) | (sees_budget & (misses_left != guessed))]
        if not len(wrong):
            return paths
        if len(wrong) > _SLOW_PROGRESS * before:
            # This policy does not forget, so play only the days whose start is sure.
            wrong, before = wrong[np.unique(wrong // span, return_index=True)[1]], 0
        else:
            before = len(wrong)
        guessed[wrong] = misses_left[wrong]
        variants[wrong] = play(wrong, starts)


def _any_morning(abilities: Abilities) -> Morning:
    """Return a last day for each price of a miss, with that price's share of a miss left.

    A policy without such prices needs two: one for while misses are left, and one for after.
    """
    rates = [1] if abilities.miss_prices is None else abilities.miss_prices.rates[:-1]
    return Morning(np.append(rates, 0), 1)


def _within_budget(player: Player, variants: Paths) -> tuple[Paths, IntArray]:
    """Go through the days in order. Return the variant to take, and the misses left for it."""
    scenario, prices = player.scenario, player.abilities.miss_prices
    steps = np.arange(scenario.start_step, scenario.steps + 1)
    outcomes = np.asarray(scenario.lattice.misses[steps, variants["level"]].any(axis=2))
    outcomes &= scenario.called[:, None]
    missed, (taken, misses_left) = outcomes[:, 0].copy(), np.zeros((2, len(outcomes)), np.int64)
    for day, left in enumerate(mornings(scenario, missed)):
        if variants.shape[1] > 1 and prices:
            taken[day] = prices.index_for(left.misses_left, left.days_left)
        elif left.misses_left == 0:
            taken[day] = -1
        missed[day], misses_left[day] = outcomes[day, taken[day]], left.misses_left
    return variants[np.arange(len(taken)), taken], misses_left


def rollout(policy: PolicyLike, scenario: Scenario, seed: int = 0) -> Episodes:
    """Play each day once, with no budget, no pacing and nothing carried over."""
    days = with_rules(scenario, carry_over=False, budget=False)
    return play_game(policy, days, seed, paces_cycles=False)


def at_every_miss_price(agent: Policy, scenario: Scenario) -> list[Episodes]:
    """Play each day afresh at each of a built-in's prices of a miss. The last is shielded."""
    player = Player(agent, Referee(daily(scenario).replace(budget=True), span=1))
    days, first = np.arange(len(scenario.days)), starting_levels(scenario, 0)
    left = _any_morning(player.abilities) if player.referee.counts_misses else None
    turns = [left]
    if left and not player.abilities.in_batches:  # which is told of one morning for all its rows
        turns = [Morning(misses, left.days_left) for misses in left.misses_left]
    with playing():
        paths = np.hstack([player.side_by_side(days, first, each) for each in turns])
    return [Episodes(scenario, levels) for levels in paths["level"].swapaxes(0, 1)]


def play_drawn(
    agent: Policy,
    scenario: Scenario,
    first: IntArray,
    at_once: int | None = None,
    *,
    left: IntArray | None = None,
    past: Past | None = None,
    until: int | None = None,
) -> Episodes:
    """Play days that a model drew, from the levels `first`. Each breaks off at `until`.

    Args:
        at_once: the most days in a row that give nothing away of each other. Code that is not
            trusted gets no more in one batch.
        left: (days, 2) under a budget, the misses left and the days left as each begins.
    """
    days, earlier = np.arange(len(first)), (past or Past()).levels
    referee = Referee(daily(scenario).replace(budget=left is not None), span=1)
    player, played = Player(agent, referee, past, until), []
    if at_once is None or player.abilities.in_batches:
        at_once = len(days)
    with playing():
        for some in days.reshape(-1, at_once):
            morning = None if left is None else Morning(left[some, :1], left[some, 1:])
            played.append(player.side_by_side(some, first[some], morning)[:, 0])
    paths = np.concatenate(played)
    paths["level"][:, : len(earlier)] = earlier[-1:]
    return replace(_episodes(scenario, paths, 1), earlier=earlier)


def play_until(
    agent: Policy, day: Scenario, step: int, past: Past | None = None, skims: bool = False
) -> Past:
    """Play one day from its initial SoC, or along `past`, and return how far it has come.

    If it `skims`, only its memory is wanted, and a planner need not plan.
    """
    player = Player(agent, Referee(daily(day), span=1), past, step)
    first = day.initial_levels if past is None else past.levels
    with playing():
        player.abilities.skim_until(step * skims)
        levels = player.side_by_side(np.array([0]), first[:1])["level"][0, 0]
    # Rows can share a built-in's memory, unless each should draw its own.
    search = player.abilities.ksearch
    shared = player.abilities.in_batches and (search is None or len(search.pairs) == 1)
    return Past(levels.copy(), state=player.state if shared else None)


def _episodes(scenario: Scenario, paths: Paths, span: int) -> Episodes:
    levels, changed = paths["level"].copy(), paths["changed"]
    bids = paths["bid"][:, 1:].copy() if scenario.settings.bids else None
    asked = np.where(changed, paths["asked"], levels).ravel()[: changed.argmax() + 1]
    return Episodes(scenario, levels, span, bids, int(changed.any(axis=1).sum()), asked=asked)
