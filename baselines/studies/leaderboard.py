"""The leaderboard: every baseline once, and every learner over several seeds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from baselines.rl.record import ANY_POWER, DEFAULT_STEPS, THREE_ACTIONS
from baselines.rl.sweep import Outcome, plan_jobs, sweep
from baselines.scoring.statistics import interquartile_interval, interquartile_mean
from baselines.scoring.verdict import Rate
from baselines.studies.benchmark import benchmark
from battery_env.arrays import FloatArray
from battery_env.progress import Progress, announce
from battery_env.scenario import Scenario

BASELINES = (
    "ksearch-paper+shield",
    "ksearch",
    "ksearch+shield",
    "ksearch-timed+shield",
    "ksearch-feasible+shield",
    "ksearch-predicted+shield",
    "schedule",
    "mpc",
    "sdp+shield",
    "sdp",
    "value",
    "oracle-epsilon",
)
_OTHER_PPOS: dict[str, dict[str, list[Any]]] = {
    "ppo constrained": {"constrained": [True]},
    "ppo taught by value": {"teacher": ["value"]},
}


@dataclass(frozen=True)
class Entry:
    """Interquartile means over seeds, and for both profits a 95% interval over them.

    `seeds` is None for a policy that has no training to repeat. `lagged_share` is the settled share
    of the same method, fitted or trained with `price_lag`. `score` needs a budget.
    """

    label: str
    seeds: int | None
    profit: float
    profit_interval: tuple[float, float] | None
    oracle_share: float | None
    in_band: float
    worst_in_band: float
    epsilon: float
    days: int
    settled_profit: float
    settled_interval: tuple[float, float] | None
    settled_share: float | None
    in_band_lower: float
    in_band_upper: float
    guaranteed: bool
    cash: float
    cycles: float
    lagged_share: float | None = None
    score: float | None = None
    task: str | None = None

    @property
    def rate(self) -> Rate:
        """The in-band rate of a middling seed, with its bounds."""
        return Rate(self.in_band, self.in_band_lower, self.in_band_upper)


def summarise(outcomes: Sequence[Outcome]) -> list[Entry]:
    """Return an entry for each label of a sweep, in rank order. Failed jobs are left out."""
    scores: dict[str, list[dict[str, Any]]] = {}
    for outcome in outcomes:
        if outcome.score is not None:
            scores.setdefault(outcome.label, []).append(outcome.score)
    return _ranked([_entry(label, seeds) for label, seeds in scores.items()])


def leaderboard(
    scenario: Scenario,
    out: Path,
    seeds: Sequence[int],
    *,
    steps: int | None = None,
    lagged_seeds: Sequence[int] | None = None,
    budget: bool = False,
    progress: Progress = announce,
    **parallel: Any,
) -> tuple[list[Entry], list[Outcome]]:
    """Return the ranked entries, and the outcome of each training. No seeds means no learners.

    With `lagged_seeds`, everything runs again with `price_lag`, the learners on those seeds.
    """
    entries, outcomes = _run(scenario, out, seeds, steps, budget, progress, parallel)
    if lagged_seeds is None or scenario.settings.price_lag:
        return entries, outcomes
    late, jobs = _run(
        scenario.replace(price_lag=1), out, lagged_seeds, steps, budget, progress, parallel
    )
    shares = {entry.label: entry.settled_share for entry in late}
    outcomes += [replace(job, label=f"{job.label} price_lag=1") for job in jobs]
    return [replace(entry, lagged_share=shares.get(entry.label)) for entry in entries], outcomes


def _run(
    scenario: Scenario,
    out: Path,
    seeds: Sequence[int],
    steps: int | None,
    budget: bool,
    progress: Progress,
    parallel: dict[str, Any],
) -> tuple[list[Entry], list[Outcome]]:
    fixed = benchmark(scenario, BASELINES, steps=0, budget=budget, progress=progress).evaluations
    entries = [replace(_entry(each.name, [each.summary()]), seeds=None) for each in fixed]
    outcomes = []
    if seeds:
        settings = scenario.settings
        unsuited = THREE_ACTIONS if settings.continuous or settings.bids else ANY_POWER
        jobs = plan_jobs(
            scenario,
            [algo for algo in DEFAULT_STEPS if algo not in unsuited],
            seeds,
            {} if settings.task is None else {"constrained": [False]},
            steps,
            budget,
        )
        for label, grid in _OTHER_PPOS.items():
            jobs += [
                replace(j, label=label)
                for j in plan_jobs(scenario, ["ppo"], seeds, grid, steps, budget)
            ]
        outcomes = sweep(jobs, out, progress=progress, **parallel)
    return _ranked(entries + summarise(outcomes)), outcomes


def _entry(label: str, scores: list[dict[str, Any]]) -> Entry:
    def of(name: str) -> FloatArray:
        return np.array([score.get(name) for score in scores], dtype=np.float64)

    def middle(name: str) -> Any:
        return None if np.isnan(of(name)).any() else interquartile_mean(of(name))

    averaged = ["settled_profit", "settled_share", "profit", "oracle_share"]
    averaged += ["in_band", "in_band_lower", "in_band_upper", "cash", "cycles", "score"]
    return Entry(
        label=label,
        seeds=len(scores),
        settled_interval=interquartile_interval(of("settled_profit")),
        profit_interval=interquartile_interval(of("profit")),
        worst_in_band=float(of("in_band").min()),
        guaranteed=bool(of("guaranteed").all()),
        epsilon=scores[0]["epsilon"],
        days=scores[0]["days"],
        task=scores[0].get("task"),
        **{name: middle(name) for name in averaged},
    )


def _ranked(entries: list[Entry]) -> list[Entry]:
    return sorted(
        entries, key=lambda each: (each.rate.standing(each.epsilon), -each.settled_profit)
    )
