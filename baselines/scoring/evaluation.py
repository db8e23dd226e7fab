"""Scoring a policy on all days of a split, and ranking the scores."""

from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import dataclass, field, fields, is_dataclass, replace
from typing import Any

import numpy as np

from baselines.scoring.critical import SHARE, CriticalHours, met, need_of
from baselines.scoring.episodes import Episodes
from baselines.scoring.oracle import oracle, require_an_oracle
from baselines.scoring.play import play
from baselines.scoring.scorecard import STATISTICS, Played, Unshielded, figures_of
from baselines.scoring.subject import battery_summary
from baselines.scoring.verdict import Rate, Verdict, verdict_of
from baselines.support.seeding import bookmark, seeded
from battery_env.errors import warn
from battery_env.scenario import Scenario
from battery_env.scenario.game import hours_left_out, warn_of_an_empty_budget, with_rules
from battery_env.tasks import TASKS
from policies.adapters.conversion import as_policy
from policies.adapters.wrapping import abilities_of, fresh_copy
from policies.base import PolicyLike
from policies.planners.optimal import Optimal
from policies.shield import cannot_miss

ORACLES = ("oracle", "oracle-epsilon")


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    """A policy's results. Intervals are at 95% confidence, and None for fewer than 9 days.

    Attributes:
        prices, split, days, carry_over, epsilon: what it was scored on.
        task: the task's name, if the scenario matches that task, with or without the budget.
        hours_left_out: with carry-over, the dates of the 25-hour days, which lose an hour.
        stochastic: whether it was asked to sample its actions.
        sees_future: true only for the oracles, which have perfect foresight. They make one plan to
            maximise cash, and another to maximise settled profit.
        settled_profit, settled_interval: the daily mean of cash plus the value of the change in
            SoC, with no penalty. Policies are ranked by it.
        settled_share: that as a share of the oracle's, which never misses; None if the oracle
            earns nothing.
        profit, profit_interval, oracle_share: the same three for cash alone.
        cash: the cash part of `settled_profit`. It differs from `profit` only for the oracles.
        cycles: the mean energy discharged in a day, divided by the usable capacity.
        critical: how it did in the most expensive 1% of steps. For others, see `critical_hours`.
        verdict: whether the chance constraint, P(in band) >= 1 - epsilon, was met.
        guaranteed, cannot_miss: whether its own shield (safety filter) or action mask keeps the
            band on every day, whatever the prices. The budget's shield does not count.
        called_days: the number of days with the band due. The next three lines count only those.
        in_band: the share of days on which every target was met.
        in_band_lower, in_band_upper: its one-sided 95% bounds, which allow for streaks of misses.
        misses, misses_allowed: the missed days, and the violation budget, floor(epsilon x days).
        shortfall_mwh, worst_shortfall_mwh: the mean and the maximum, over the missed days, of the
            day's largest distance from the band. None without a miss.
        budget: whether a shield enforced the band once `misses_allowed` days had missed.
        score: under a budget, its settled profit divided by that of `oracle-epsilon`.
        shielded_days, unshielded: under a budget, the days on which that shield changed a trade,
            and the result without the shield, which is None if the policy is not reproducible.
        budget_ran_out: the day, counted from 1, that used the last allowed miss; None if none did.
        expected_profit: for `optimal` under a budget, the exact expectation of `settled_profit`.
        episodes, settled_episodes: the trajectories behind `profit` and behind `settled_profit`.
            They differ only for the oracles.
    """

    name: str
    prices: str
    split: str
    days: int
    carry_over: bool
    epsilon: float
    task: str | None
    hours_left_out: tuple[str, ...]
    stochastic: bool = False
    sees_future: bool

    settled_profit: float
    settled_interval: tuple[float, float] | None
    settled_share: float | None
    profit: float
    profit_interval: tuple[float, float] | None
    oracle_share: float | None
    cash: float
    cycles: float
    critical: CriticalHours

    verdict: Verdict
    guaranteed: bool
    cannot_miss: bool
    in_band: float
    in_band_lower: float
    in_band_upper: float
    misses: int
    misses_allowed: int

    budget: bool
    score: float | None = None
    shielded_days: int = 0
    unshielded: Unshielded | None = None
    expected_profit: float | None = None

    episodes: Episodes = field(repr=False, compare=False)
    settled_episodes: Episodes = field(repr=False, compare=False)
    _others: dict[str, Any] = field(repr=False, compare=False)

    def __getattr__(self, name: str) -> Any:
        """Return a statistic that is in `STATISTICS` but is not a field of this class."""
        if name not in vars(self).get("_others", ()):
            raise AttributeError(f"An Evaluation has no attribute {name!r}.")
        return self._others[name]

    @property
    def rate(self) -> Rate:
        """`in_band` with its bounds."""
        return Rate(self.in_band, self.in_band_lower, self.in_band_upper)

    @property
    def in_band_by_target(self) -> dict[int, float]:
        """The share of days in band at each target step, whereas `in_band` needs all of them."""
        scenario = self.episodes.scenario
        kept = 1 - self.settled_episodes.misses[scenario.called].mean(axis=0)
        return {
            step: float(kept[step - scenario.start_step]) for step in scenario.lattice.target.steps
        }

    def summary(self) -> dict[str, Any]:
        """Return every field but the episodes, and the battery, ready for JSON."""
        absent = [each.name for each in STATISTICS if each.needs == "budget" and not self.budget]
        scores = {
            name: _fields_of(value) if is_dataclass(value) else value
            for name, value in (_fields_of(self) | self._others).items()
            if name not in absent
        }
        if self.expected_profit is None:
            del scores["expected_profit"]
        scores["in_band_by_target"] = {str(k): rate for k, rate in self.in_band_by_target.items()}
        settings = self.episodes.scenario.settings
        scores |= {"bids": bool(settings.bids), "price_lag": int(settings.price_lag)}
        return scores | {"battery": battery_summary(self.episodes.scenario)}


def _fields_of(record: Any) -> dict[str, Any]:
    return {each.name: getattr(record, each.name) for each in fields(record) if each.repr}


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

    With `carry_over`, each day starts from the SoC that the day before ended on, and the energy
    left is valued once, after the last day.

    With `budget`, floor(epsilon x days) days may miss: the violation budget. Once it is spent, a
    shield (safety filter) enforces the band. Any `pace(misses_left, days_left)` of the policy is
    called before each day. If the shield changes a trade, a copy of the policy replays without it.

    Both default to the scenario's settings. `seed` draws the initial SoCs, and the actions of a
    `Stochastic` policy.
    """
    scenario = with_rules(scenario, carry_over, budget)
    scenario.require_calls()
    require_an_oracle(scenario)
    agent, own = as_policy(policy, scenario), scenario.settings
    abilities = abilities_of(agent)
    twin = fresh_copy(agent) if own.budget and not abilities.in_batches else agent
    with seeded(seed) if abilities.stochastic else nullcontext():
        rewind = bookmark()
        played = play(agent, scenario, seed, paces_cycles=True)
        alone: Episodes | None = played
        if played.shielded_days:
            rewind()  # so that a policy which draws at random draws the same again
            alone = play(twin, scenario, seed, shield=False, paces_cycles=True)
            if not abilities.in_batches and not _agree(played, alone):
                alone = None
            elif not abilities.in_batches and twin is agent:
                rewind()
                if not _repeats(played, play(agent, scenario, seed, paces_cycles=True)):
                    alone = None
    guaranteed = bool(played.in_band.all()) and cannot_miss(agent, played.scenario)
    result = _score(Played(played, played, alone, seed), name, guaranteed)
    if isinstance(agent, Optimal) and own.budget and played.span == 1 and scenario.called.all():
        result = replace(result, expected_profit=agent.expected_profit(result.days, own.epsilon))
    return replace(result, stochastic=abilities.stochastic)


def _agree(played: Episodes, alone: Episodes) -> bool:
    """Tell whether both runs made the same trades until the shield first acted. If not, warn."""
    differs = alone.levels.ravel()[: len(played.asked)] != played.asked
    if differs.any():
        date = played.scenario.days.dates[differs.argmax() // played.levels.shape[1]]
        warn(
            f"There is no unshielded result. When a copy of the policy played the days again, it "
            f"traded otherwise on {date}, though no shield had acted yet. Keep what the policy "
            "remembers or draws in its own attributes, and let copy.deepcopy copy them."
        )
    return not differs.any()


def _repeats(played: Episodes, again: Episodes) -> bool:
    """Tell whether a policy that cannot be copied plays as it did at first. If not, warn."""
    if not (repeats := np.array_equal(played.levels, again.levels)):
        warn(
            "There is no unshielded result. The policy cannot be copied, and having played the "
            "days, it trades otherwise on them. Let copy.deepcopy copy it: keep open files, "
            "writers and locks out of its attributes."
        )
    return repeats


def evaluate_oracle(
    scenario: Scenario,
    *,
    may_miss: bool = False,
    seed: int = 0,
    carry_over: bool | None = None,
    budget: bool | None = None,
) -> Evaluation:
    """Score the perfect-foresight optimum. With `may_miss`, a share epsilon of days may miss."""
    scenario = with_rules(scenario, carry_over, budget)
    scenario.require_calls()
    allowed = scenario.settings.epsilon if may_miss else 0.0
    for_cash = oracle(scenario, allowed, seed, cash=True)
    settled = oracle(scenario, allowed, seed)
    guaranteed = not allowed or not scenario.lattice.misses.any()
    return _score(Played(settled, for_cash, settled, seed), ORACLES[may_miss], guaranteed)


def critical_hours(
    result: Evaluation, share: float = SHARE, by: Any = None, periods: Any = None
) -> CriticalHours:
    """Return how an evaluation's battery did in the steps that mattered to the grid.

    Args:
        share: the critical steps are the ceil(share x steps) most expensive ones.
        by: values to rank by instead of the price, highest first: a pandas Series, an array of the
            prices' shape, FILE, FILE:COLUMN, or "load" for the price source's load forecast.
            Steps tied at the cut-off all count, unless theirs is the lowest value in the series.
        periods: instead of a ranking, events in local time, such as
            "2022-12-23 17:00/2022-12-24 22:00", whole dates, a CSV of them, or a list of these.
    """
    played = result.settled_episodes
    return met(need_of(played.scenario, share, by, periods), played)


def rank(evaluations: Iterable[Evaluation]) -> list[Evaluation]:
    """Order by the chance constraint (kept, in doubt, surely broken), then by settled profit."""
    return sorted(
        evaluations, key=lambda each: (each.rate.standing(each.epsilon), -each.settled_profit)
    )


def _score(days: Played, name: str, guaranteed: bool) -> Evaluation:
    scenario, figures = days.settled.scenario, figures_of(days)
    own, task = scenario.settings, scenario.task
    verdict = verdict_of(figures | {"cannot_miss": guaranteed, "epsilon": own.epsilon})
    if own.budget:
        warn_of_an_empty_budget(scenario)
    own_fields = {
        each.name: figures.pop(each.name) for each in fields(Evaluation) if each.name in figures
    }
    return Evaluation(
        name=name,
        prices=scenario.days.origin.name,
        split=own.split,
        days=len(scenario.days),
        epsilon=own.epsilon,
        carry_over=own.carry_over,
        budget=own.budget,
        task=task if task and own.carry_over == TASKS[task].carry_over else None,
        hours_left_out=hours_left_out(scenario, days.settled.span),
        guaranteed=guaranteed,
        cannot_miss=guaranteed,
        verdict=verdict,
        sees_future=days.settled is not days.cash,
        episodes=days.cash,
        settled_episodes=days.settled,
        _others=figures,
        **own_fields,
    )
