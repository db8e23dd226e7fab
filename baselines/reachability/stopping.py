"""When a policy must stop trading to meet the chance constraint, and what stopping costs."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines.reachability.backtests import replay, starts_summary
from baselines.reachability.estimate import Reach
from baselines.reachability.every_stop import replay_every_stop
from baselines.scoring.episodes import Episodes
from baselines.scoring.verdict import at_least, clopper_pearson, effective_days, rate_of
from battery_env.arrays import AnyArray, BoolArray, FloatArray, IntArray
from battery_env.battery.lattice import Lattice
from battery_env.scenario import Scenario
from policies.shield import StopAt, after_stop, cannot_miss, possible_levels


@dataclass(frozen=True, eq=False)
class Stopping:
    """The effect of stopping a policy after t steps, for each t. `StopAt` applies such a stop.

    Attributes:
        q: (steps + 1,) the paper's Q_t, the probability of keeping the band by stopping at t.
        cost: (steps + 1,) the expected settled profit given up by it; negative if stopping pays.
        times: every t that meets the chance constraint, Q_t >= 1 - epsilon.
        lower: (steps + 1,) a one-sided 95% lower bound of Q_t, from real days whatever the model.
        standard_error: (steps + 1,) that of Q_t, allowing for streaks of real days; None if exact.
    """

    outlook: Reach
    rule: str
    q: FloatArray
    cost: FloatArray
    times: tuple[int, ...]
    lower: FloatArray
    standard_error: FloatArray | None

    @property
    def earliest(self) -> int | None:
        """The first of `times`; None if there is none."""
        return min(self.times, default=None)

    @property
    def latest(self) -> int | None:
        """The last of `times`; None if there is none."""
        return max(self.times, default=None)

    @property
    def latest_safe(self) -> int | None:
        """The last of `times` whose `lower` reaches 1 - epsilon too; None if there is none."""
        epsilon = self.outlook.scenario.settings.epsilon
        return max((t for t in self.times if at_least(self.lower[t], epsilon)), default=None)

    def cost_with_resuming(self, seed: int = 0) -> float | None:
        """Return the cost of `latest_safe` on the real days, if trading goes on after the band.

        That is None for a band at the day's end, for a single day, or where no stop is safe.
        With `carry_over`, it is also None if resuming would break the chance constraint.
        """
        outlook, steps = self.outlook, self.latest_safe
        scenario = outlook.scenario
        if steps is None or outlook.moment or scenario.lattice.due[-1]:
            return None
        paused = StopAt(outlook.policy, scenario, steps, self.rule, resume=True)
        going, pausing = (replay(each, scenario, seed) for each in (outlook.policy, paused))
        is_safe = at_least(_lower_bound_of(paused, scenario, pausing), scenario.settings.epsilon)
        if outlook.follows_on and not is_safe:
            return None
        return float(going.settled_profits.mean() - pausing.settled_profits.mean())

    def summary(self) -> dict[str, Any]:
        """Return the results, ready for JSON."""
        return {
            "prices": self.outlook.scenario.days.origin.name,
            "model": self.outlook.model,
            "method": self.outlook.method,
            **starts_summary(self.outlook.scenario, self.outlook.start_socs),
            "rule": self.rule,
            "q": self.q.tolist(),
            "standard_error": None if self.standard_error is None else self.standard_error.tolist(),
            "earliest": self.earliest,
            "latest": self.latest,
            "latest_safe": self.latest_safe,
            "lower": self.lower.tolist(),
            "cost": self.cost.tolist(),
        }


def stopping_time(outlook: Reach, rule: str = "steer", seed: int = 0) -> Stopping:
    """Return the stopping times for a result of `reach`.

    After the stop the battery makes no more trades ("hold"), or only those that the band needs
    ("steer").

    With `carry_over`, a stop also moves the next day's start. So the real days are played again
    for each t, stopping there every day. `seed` is that of `reach`.
    """
    scenario, flow = outlook.scenario, outlook.flow
    actions = after_stop(scenario, rule)
    succeeds = _succeeds(scenario.lattice, actions)[scenario.start_step :]
    q = np.minimum((flow.clean * succeeds).sum(axis=1), 1.0)
    if outlook.episodes is not None and not outlook.episodes.in_reach:
        q[outlook.steps_done] = 0.0  # the real SoC is too far off, even if its grid level is not
    still_to_earn = np.cumsum(flow.cash[::-1])[::-1] + flow.closing_worth
    cost = np.append(still_to_earn - flow.after_stop(actions), 0.0)
    if outlook.follows_on:
        kept, settled, lower = _stopping_every_day(outlook, rule, seed)
        if outlook.model == "replay":
            q, cost = kept.mean(axis=1), outlook.settled_profit - settled
    else:
        kept, lower = _stopping_on_one_day(outlook, succeeds, seed)
    trials: Any = [*map(effective_days, kept)] if outlook.model == "replay" else outlook.days
    error = None if trials is None else np.sqrt(q * (1 - q) / trials)
    good = [t for t, value in enumerate(q) if at_least(value, scenario.settings.epsilon)]
    times = tuple(t for t in good if t >= outlook.steps_done)
    return Stopping(outlook, rule, q, cost, times, np.minimum(q, lower), error)


def _stopping_every_day(outlook: Reach, rule: str, seed: int) -> list[AnyArray]:
    """Return by stop: which days keep the band, the settled profit, and a lower bound of Q_t."""
    scenario, rows = outlook.scenario, []
    for stopped, played in replay_every_stop(outlook.policy, scenario, rule, seed):
        lower = _lower_bound_of(stopped, scenario, played)
        rows.append((played.in_band, played.settled_profits.mean(), lower))
    return [np.array(column) for column in zip(*rows, strict=True)]


def _lower_bound_of(stopped: StopAt, scenario: Scenario, played: Episodes) -> float:
    """Return a lower bound of a backtest's share in band: 1 if no prices can cause a miss."""
    is_sure = played.in_band.all() and cannot_miss(stopped, scenario)
    return 1.0 if is_sure else rate_of(played.in_band).lower


def _stopping_on_one_day(
    outlook: Reach, succeeds: FloatArray, seed: int
) -> tuple[BoolArray, FloatArray]:
    """Return by stop: which real days or analogs keep the band, and a lower bound of Q_t."""
    scenario, played = outlook.scenario, outlook.episodes
    if played is None or (outlook.moment is None and outlook.model != "replay"):
        played = replay(outlook.policy, scenario, seed)
    kept = (succeeds[np.arange(len(succeeds)), played.levels] > 0) & played.clean
    if outlook.moment is None:
        lower = np.array([rate_of(days).lower for days in kept.T])
    else:
        lower = np.array([clopper_pearson(float(days.mean()), len(days)).lower for days in kept.T])
    # Where no prices at all can cause a miss, the bound is 1, however few the days.
    first = np.isin(np.arange(succeeds.shape[1]), played.levels[:, 0]) | (played.span > 1)
    done, start = outlook.steps_done, scenario.start_step
    possible = possible_levels(outlook.policy, scenario, first, opens=start + done)
    may_miss = np.asarray((possible & scenario.lattice.misses[start:]).any(axis=1))
    may_miss[:done] = played.misses[0, :done]
    missed = may_miss.cumsum() > 0
    return kept.T, np.where(missed | (possible > succeeds).any(axis=1), lower, 1.0)


def _succeeds(lattice: Lattice, actions: IntArray) -> FloatArray:
    """Return q_t(e), (steps + 1, levels): 1 where these actions meet every target after t."""
    q, levels = np.ones(actions.shape), np.arange(actions.shape[1])
    for step in reversed(range(lattice.steps)):
        after = lattice.at(step).next_level[levels, actions[step]]
        q[step] = q[step + 1, after] * ~lattice.misses[step + 1, after]
    return q
