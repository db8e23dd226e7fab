"""Playing a policy through every day of a scenario. It gets the env's observations alone."""

from contextlib import nullcontext

import numpy as np

from baselines.scoring.episodes import Episodes, starting_levels
from battery_env.arrays import AnyArray, BoolArray, FloatArray, IntArray
from battery_env.envs.batch import Batch
from battery_env.progress import tracked
from battery_env.scenario import Scenario
from battery_env.scenario.bids import Bids, as_price
from battery_env.scenario.game import Budget, Game, daily, with_rules
from policies.adapters.conversion import as_policy
from policies.adapters.season import budget_seer
from policies.adapters.trust import copy_of_built_ins, is_trusted
from policies.base import Policy, PolicyLike, State, pace
from policies.planners.cycles import capped_part
from policies.planners.pacing import at_all_prices, paced_part
from policies.planners.planner import require_time

_STEPS_AT_ONCE = 2**16  # days x steps; a larger split is played in parts that fit the cache
_THREE_ACTIONS = np.arange(3)[:, None]

Paths = AnyArray
"""Records of each moment: the "level", and of the step that led there its "bid", if there are bids,
and whether the shield "changed" its trade."""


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
    in_order = not is_trusted(agent)
    if paces_cycles and capped_part(agent):
        agent, in_order = copy_of_built_ins(agent), True
    player = _Player(agent, Game(scenario, shield=shield), paces_cycles)
    play = player.in_order if in_order else player.by_guessing
    try:
        paths = play(starting_levels(scenario, seed))
    finally:
        if player.seer:
            player.seer.start_afresh()
    shielded = int(paths["changed"].any(axis=1).sum())
    return Episodes(scenario, paths["level"].copy(), player.game.span, _bids(paths), shielded)


def rollout(policy: PolicyLike, scenario: Scenario, seed: int = 0) -> Episodes:
    """Play each day once, with no budget, no pacing and nothing carried over."""
    days = with_rules(scenario, carry_over=False, budget=False)
    return play_game(policy, days, seed, paces_cycles=False)


def at_every_miss_price(agent: Policy, scenario: Scenario) -> list[Episodes]:
    """Play each day afresh at each of a built-in's prices of a miss. The last is shielded."""
    game = Game(daily(scenario).replace(budget=True), span=1)
    paths = _Player(agent, game).batch(np.arange(len(scenario.days)), starting_levels(scenario, 0))
    return [Episodes(scenario, levels) for levels in paths["level"].swapaxes(0, 1)]


def play_drawn(
    agent: Policy,
    scenario: Scenario,
    first: IntArray,
    at_once: int | None = None,
    *,
    earlier: IntArray | None = None,
    until: int | None = None,
) -> Episodes:
    """Play days that a model drew, from the levels `first`.

    Args:
        at_once: the most days in a row that give nothing away of each other. Code that is not
            trusted gets no more in one batch.
        earlier: the levels that every day is put on at its first steps, whatever the policy does.
        until: the step at which to break off.
    """
    days, player = np.arange(len(first)), _Player(agent, Game(daily(scenario), span=1))
    player.earlier = first[:0] if earlier is None else earlier
    player.until = scenario.steps if until is None else until
    groups = [days] if at_once is None or is_trusted(agent) else days.reshape(-1, at_once)
    paths = np.concatenate([player.batch(each, first[each])[:, 0] for each in groups])
    paths["level"][:, : len(player.earlier)] = player.earlier[-1:]
    return Episodes(scenario, paths["level"].copy(), 1, _bids(paths), earlier=player.earlier)


def _bids(paths: Paths) -> FloatArray | None:
    return paths["bid"][:, 1:].copy() if "bid" in (paths.dtype.names or ()) else None


def parts_of(days: int, steps: int) -> list[IntArray]:
    """Return the positions of the days that are played together, the largest part first."""
    return np.array_split(np.arange(days), (days * steps - 1) // _STEPS_AT_ONCE + 1)


class _Player:
    """An agent in a game. `first` has the level of each day that follows on from no other."""

    def __init__(self, agent: Policy, game: Game, paces_cycles: bool = False) -> None:
        self.agent, self.game, self.scenario = agent, game, game.scenario
        self.seer, self._capped = budget_seer(agent), capped_part(agent) if paces_cycles else None
        self.earlier, self.until = np.zeros(0, dtype=np.int64), self.scenario.steps
        self._state: State = None

    def in_order(self, first: IntArray) -> Paths:
        batch = Batch(self.scenario, 1, day_by_day=True)
        budget = Budget(len(first), self.scenario.settings.epsilon)
        episode_days = len(first) if self.seer else self.scenario.settings.days
        paths: list[Paths] = []
        cycled = 0.0
        for day, level in enumerate(tracked(first, "Playing days")):
            if self._capped and (cap := self._capped.max_cycles):
                self._capped.pace_cycles(cap * len(first) - cycled, budget.days_left)
            if self.game.counts_misses or self.seer:
                pace(self.agent, budget.misses_left, budget.days_left)
            batch.start(day=day, level=paths[-1]["level"][0, -1] if day % self.game.span else level)
            spent, new = np.array([budget.misses_left == 0]), day % episode_days == 0
            paths.append(self._finish_day(batch, np.array([day]), spent, new))
            budget.close_day(bool(batch.missed[0]))
            if self._capped:
                cycled += Episodes(self.scenario, paths[-1]["level"]).cycles[0]
        return np.concatenate(paths)

    def by_guessing(self, first: IntArray) -> Paths:
        """Play all days at once, and then again those that did not start as the last one ended.

        Most policies soon forget their first SoC, so a few rounds give what playing in order would.
        For a policy that sees the misses left, those are guessed too.
        """
        days, span, before = np.arange(len(first)), self.game.span, 2 * len(first)
        guesses = (self.scenario.settings.epsilon * (len(days) - days)).astype(np.int64)
        variants = self.batch(days, first, guesses)
        while True:
            paths, left = self._within_budget(variants)
            starts = np.where(days % span, np.roll(paths["level"][:, -1], 1), first)
            is_wrong = starts != paths["level"][:, 0]
            if self.seer:
                is_wrong |= left != guesses
            if not len(wrong := days[is_wrong]):
                return paths
            if len(wrong) > 0.95 * before:  # this one does not: play only days whose start is sure
                wrong, before = wrong[np.unique(wrong // span, return_index=True)[1]], 0
            else:
                before = len(wrong)
            guesses[wrong] = left[wrong]
            variants[wrong] = self.batch(wrong, starts[wrong], left[wrong])

    def _within_budget(self, variants: Paths) -> tuple[Paths, IntArray]:
        """Go through the days in order. Return the variant to take, and the misses left for it."""
        steps = np.arange(self.scenario.start_step, self.scenario.steps + 1)
        missed = np.asarray(self.scenario.lattice.misses[steps, variants["level"]].any(axis=2))
        budget, paced = Budget(len(missed), self.scenario.settings.epsilon), paced_part(self.agent)
        taken, left = [], []
        for outcomes in missed.tolist():
            left.append(budget.misses_left)
            if len(outcomes) == 1:
                taken.append(0)
            elif paced and paced.miss_prices:
                taken.append(paced.miss_prices.index_for(budget.misses_left, budget.days_left))
            else:
                taken.append(0 if budget.misses_left else 1)
            budget.close_day(outcomes[taken[-1]])
        return variants[np.arange(len(taken)), taken], np.array(left)

    def batch(self, days: IntArray, first: IntArray, left: IntArray | None = None) -> Paths:
        """Play these days side by side, and return (days, variants, steps + 1) paths.

        Under a budget, there is a variant for whatever misses may be left, and the last has none.
        But a policy that sees their number plays each day once, with the misses `left`.
        """
        agent, scenario = self.agent, self.scenario
        varies = self.game.counts_misses and not self.seer
        require_time(agent, len(days))
        paths, paced, cost = [], paced_part(agent), scenario.steps
        if paced and paced.miss_prices and paced.plans_each_price:
            cost *= len(paced.miss_prices.prices)
        for part in tracked(parts_of(len(days), cost), "Playing days"):
            whole = len(part) == len(scenario.days)  # which shares the scenario's observations
            played = scenario if whole else scenario.part(days[part])
            with at_all_prices(agent, len(part)) if varies else nullcontext(1) as variants:
                rows, self._state = np.arange(len(part)).repeat(variants), None
                batch = Batch(played, len(rows), day_by_day=True)
                batch.start(day=rows, level=first[part][rows])
                spent = np.arange(len(rows)) % variants == variants - 1
                if self.seer and left is not None:
                    pace(agent, left[part], len(scenario.days) - days[part])
                    spent = left[part] == 0
                path = self._finish_day(batch, days[part][rows], spent, new=True)
            paths.append(path.reshape(len(part), variants, -1))
        return np.concatenate(paths)

    def _finish_day(self, batch: Batch, days: IntArray, spent: BoolArray, new: bool) -> Paths:
        scenario, space, opens = batch.scenario, batch.scenario.actions, self.game.opens[days]
        steps = range(scenario.start_step, self.until)
        fields = [("level", "i8"), ("changed", "?"), *[("bid", "f8", 2)] * scenario.settings.bids]
        paths = np.zeros((batch.size, len(steps) + 1), fields)
        levels, in_money = paths["level"], np.zeros(len(steps) + 1, dtype=bool)
        levels[:, 0] = batch.level
        for taken, step in enumerate(tracked(steps, "Steps"), 1):
            starting = np.full(batch.size, new and taken == 1)
            actions, self._state = self.agent.predict(
                batch.observe(), state=self._state, episode_start=starting, deterministic=True
            )
            chosen, now = batch.chosen(actions), (step, batch.level, spent, opens)
            if self.game.overruled[step]:
                chosen, paths["changed"][:, taken] = self.game.carried_out(chosen, *now)
                if isinstance(space, Bids):  # the record has each bid as the rules left it
                    outcomes = self.game.carried_out(_THREE_ACTIONS, *now)[0].T
                    actions = space.overrule(actions, outcomes, (np.arange(batch.size),))
            batch.trade(chosen)
            if taken < len(self.earlier):
                batch.place(np.full(batch.size, self.earlier[taken]))
            levels[:, taken] = batch.level
            if isinstance(space, Bids):
                paths["bid"][:, taken], in_money[taken] = space.read(actions, (batch.size,))
        if isinstance(space, Bids):
            bids = paths["bid"]
            prices = as_price(bids.reshape(batch.size, -1), scenario.forecast[batch.day])
            bids[:, ~in_money] = prices.reshape(bids.shape)[:, ~in_money]
        return paths
