"""Scoring a policy on all days of a split, and ranking the scores."""

import copy
import math
from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any

import numpy as np

from baselines.scoring.episodes import Episodes
from baselines.scoring.oracle import oracle
from baselines.scoring.rollout import play_game
from baselines.scoring.statistics import mean_interval
from baselines.scoring.subject import battery_summary
from baselines.scoring.verdict import Rate, Verdict, rate_of
from baselines.support.seeding import seeded
from battery_env.arrays import FloatArray
from battery_env.scenario import Scenario
from battery_env.scenario.game import (
    first_steps,
    hours_left_out,
    misses_allowed,
    warn_of_an_empty_budget,
    with_rules,
)
from battery_env.tasks import TASKS
from policies.adapters.conversion import as_policy
from policies.adapters.stochastic import Stochastic
from policies.adapters.trust import is_trusted
from policies.base import Policy, PolicyLike, layers
from policies.planners.optimal import Optimal
from policies.shield import possible_levels

ORACLES = ("oracle", "oracle-epsilon")


@dataclass(frozen=True)
class Unshielded:
    """How the same days go with no shield. The `score` has the same divisor, so it can pass 1."""

    score: float | None
    miss_rate: float


@dataclass(frozen=True)
class Evaluation:
    """How a policy did. An interval is at 95%, or None for fewer than 9 days.

    Attributes:
        prices, split, days, carry_over: what it was scored on.
        settled_profit, settled_interval: the mean per day of cash, plus the settlement of the
            change in SoC, with no penalty. Policies are ranked by it.
        settled_share: its total over that of the clairvoyant who keeps every target; None if she
            earns nothing.
        profit, profit_interval, oracle_share: the same three for cash alone.
        cash: the cash within `settled_profit`. It differs from `profit` for the oracles alone.
        cycles: the energy taken out of the battery in a mean day, over its usable capacity.
        hours_left_out: where the SoC carries over, the 25-hour days, whose last hour is not traded.
        in_band: the share of days on which every target was met.
        in_band_lower, in_band_upper: its one-sided 95% bounds, which allow for streaks of misses.
        misses, misses_allowed: the days that missed, and floor(epsilon x days).
        budget: whether it was shielded once that many had.
        score: under a budget, its settled profit over that of `oracle-epsilon`.
        shielded_days, unshielded: under a budget, on how many days its shield changed a trade, and
            how the policy does without it.
        expected_profit: for `optimal` under a budget, the exact mean of `settled_profit`.
        stochastic: whether it was asked to draw its actions.
        task: its name, if all that a task fixes was that task's. The budget may have been off.
        guaranteed: whether a budget, a shield or a mask keeps the promise on any prices.
        verdict: on the chance constraint at `epsilon`; "met" where it is guaranteed.
        sees_future: true of the oracles alone. Their cash and their settled profit each come from
            the plan that maximises it.
        episodes, settled_episodes: the days behind those two. For a policy they are the same.
    """

    name: str
    prices: str
    split: str
    days: int
    profit: float
    profit_interval: tuple[float, float] | None
    oracle_share: float | None
    in_band: float
    in_band_lower: float
    epsilon: float
    verdict: Verdict
    sees_future: bool
    episodes: Episodes = field(repr=False, compare=False)
    settled_profit: float = math.nan
    settled_interval: tuple[float, float] | None = None
    settled_share: float | None = None
    in_band_upper: float = 1.0
    guaranteed: bool = False
    carry_over: bool = False
    _settled: Episodes | None = field(default=None, repr=False, compare=False)
    cash: float = math.nan
    cycles: float = math.nan
    hours_left_out: tuple[str, ...] = ()
    budget: bool = False
    misses: int = 0
    misses_allowed: int = 0
    score: float | None = None
    task: str | None = None
    shielded_days: int = 0
    unshielded: Unshielded | None = None
    expected_profit: float | None = None
    stochastic: bool = False

    @property
    def settled_episodes(self) -> Episodes:
        return self._settled or self.episodes

    @property
    def rate(self) -> Rate:
        """`in_band` with its bounds."""
        return Rate(self.in_band, self.in_band_lower, self.in_band_upper)

    @property
    def in_band_by_target(self) -> dict[int, float]:
        """The share of days in band at each target step. `in_band` asks for all at once."""
        scenario, kept = self.episodes.scenario, 1 - self.settled_episodes.misses.mean(axis=0)
        return {
            step: float(kept[step - scenario.start_step]) for step in scenario.lattice.target.steps
        }

    def summary(self) -> dict[str, Any]:
        """Return every field but the episodes, and the battery, ready for JSON."""
        scores = {each.name: getattr(self, each.name) for each in fields(self) if each.compare}
        if self.unshielded is None:
            del scores["score"], scores["shielded_days"], scores["unshielded"]
        else:
            scores["unshielded"] = asdict(self.unshielded)
        if self.expected_profit is None:
            del scores["expected_profit"]
        scores["in_band_by_target"] = {str(k): rate for k, rate in self.in_band_by_target.items()}
        settings = self.episodes.scenario.settings
        scores |= {"bids": bool(settings.bids), "price_lag": int(settings.price_lag)}
        return scores | {"battery": battery_summary(self.episodes.scenario)}


def evaluate(
    policy: PolicyLike,
    scenario: Scenario,
    *,
    name: str = "policy",
    seed: int = 0,
    carry_over: bool | None = None,
    budget: bool | None = None,
) -> Evaluation:
    """Score a policy, an SB3 model or a function on every day of the scenario's split.

    With `carry_over`, each day starts from the SoC that the last ended on, and stored energy is
    settled once, at the very end.

    With `budget`, floor(epsilon x days) days may miss, and the policy is shielded on all days after
    the last of those. If it has `pace(misses_left, days_left)`, that is called before each day.
    If the shield had to change a trade, a copy of the policy then plays the days without it.

    Both are the scenario's own unless given. `seed` draws the initial SoCs, and the actions of a
    `Stochastic` policy.
    """
    scenario = with_rules(scenario, carry_over, budget)
    agent = as_policy(policy, scenario)
    twin = _fresh_twin(agent) if scenario.settings.budget else agent
    stochastic = any(isinstance(each, Stochastic) for each in layers(agent))
    with seeded(seed) if stochastic else nullcontext():
        played = play_game(agent, scenario, seed)
        alone = play_game(twin, scenario, seed, shield=False) if played.shielded_days else played
    guaranteed = scenario.settings.budget or _cannot_miss(agent, played)
    result = replace(_score(played, played, alone, name, seed, guaranteed), stochastic=stochastic)
    own = scenario.settings
    if isinstance(agent, Optimal) and own.budget and played.span == 1:
        return replace(result, expected_profit=agent.expected_profit(result.days, own.epsilon))
    return result


def _fresh_twin(agent: Policy) -> Policy:
    """Return a copy that will remember nothing of the scored days, as far as one can be made."""
    if is_trusted(agent):
        return agent
    try:
        return copy.deepcopy(agent)
    except Exception:  # such as for an open file, and whatever a user's own __deepcopy__ raises
        return agent


def evaluate_oracle(
    scenario: Scenario,
    *,
    may_miss: bool = False,
    seed: int = 0,
    carry_over: bool | None = None,
    budget: bool | None = None,
) -> Evaluation:
    """Score the clairvoyant: always in band, or free to miss on a share epsilon of the days."""
    scenario = with_rules(scenario, carry_over, budget)
    allowed = scenario.settings.epsilon if may_miss else 0.0
    for_cash = oracle(scenario, allowed, seed, cash=True)
    settled = oracle(scenario, allowed, seed)
    guaranteed = scenario.settings.budget or not allowed
    return _score(for_cash, settled, settled, ORACLES[may_miss], seed, guaranteed)


def rank(evaluations: Iterable[Evaluation]) -> list[Evaluation]:
    """Order by settled profit, except that breaking the promise never ranks above keeping it."""
    return sorted(
        evaluations, key=lambda each: (each.rate.standing(each.epsilon), -each.settled_profit)
    )


def _score(
    cash: Episodes, settled: Episodes, alone: Episodes, name: str, seed: int, guaranteed: bool
) -> Evaluation:
    """`cash` and `settled` differ for an oracle. `alone` are the same days with no shield."""
    scenario, rate = cash.scenario, rate_of(settled.in_band)
    profits, settled_profits = cash.profits, settled.settled_profits
    best_cash = oracle(scenario, seed=seed, cash=True).profits
    best_settled = oracle(scenario, seed=seed).settled_profits
    score, unshielded, epsilon, task = None, None, scenario.settings.epsilon, scenario.task
    carry_over, budget = scenario.scoring(None, None)
    if budget:
        warn_of_an_empty_budget(scenario)
        score = score_of(settled, seed)
        unshielded = Unshielded(score_of(alone, seed), float((~alone.in_band).mean()))
    return Evaluation(
        name=name,
        prices=scenario.days.origin.name,
        split=scenario.settings.split,
        days=len(profits),
        carry_over=carry_over,
        settled_profit=float(settled_profits.mean()),
        settled_interval=mean_interval(settled_profits),
        settled_share=_share(settled_profits, best_settled),
        profit=float(profits.mean()),
        profit_interval=mean_interval(profits),
        oracle_share=_share(profits, best_cash),
        cash=float(settled.profits.mean()),
        cycles=float(settled.cycles.mean()),
        hours_left_out=hours_left_out(scenario, settled.span),
        in_band=rate.share,
        in_band_lower=rate.lower,
        in_band_upper=rate.upper,
        guaranteed=guaranteed,
        budget=budget,
        misses=int((~settled.in_band).sum()),
        misses_allowed=misses_allowed(len(profits), epsilon),
        score=score,
        shielded_days=settled.shielded_days,
        unshielded=unshielded,
        task=task if task and carry_over == TASKS[task].carry_over else None,
        epsilon=epsilon,
        verdict=Verdict.MET if guaranteed else rate.verdict(epsilon),
        sees_future=settled is not cash,
        episodes=cash,
        _settled=None if settled is cash else settled,
    )


def score_of(played: Episodes, seed: int = 0) -> float | None:
    """Return their settled profit over that of the clairvoyant with the scenario's budget."""
    best = oracle(played.scenario, played.scenario.settings.epsilon, seed)
    return _share(played.settled_profits, best.settled_profits)


def _share(daily: FloatArray, best: FloatArray) -> float | None:
    return float(daily.sum() / best.sum()) if best.sum() > 1e-9 else None


def _cannot_miss(policy: Policy, played: Episodes) -> bool:
    scenario = played.scenario
    first = np.isin(np.arange(len(scenario.lattice.socs)), scenario.initial_levels)
    openings = np.unique(first_steps(scenario, played.span)).tolist()
    while True:
        possible = np.any([possible_levels(policy, scenario, first, at) for at in openings], axis=0)
        if played.span == 1 or (possible[-1] <= first).all():
            return not (possible & scenario.lattice.misses[scenario.start_step :]).any()
        first |= possible[-1]  # with carry-over, a day may start wherever one can end
