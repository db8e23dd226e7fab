"""The trials of a suite, and from their days to scores, means and differences between methods.

An interval adds two errors in quadrature: that of these days among days like them, and that of
these seeds. The statistics of rliable, which cover the seeds alone, stand beside them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Any

import numpy as np
from scipy.special import stdtrit

from baselines.scoring.comparison import Difference
from baselines.scoring.statistics import few_days_holding_most, mean_interval
from baselines.trials.methods import Fit, Learner, Method, method_named
from baselines.trials.runner import check_methods
from baselines.trials.trial import Row, Trial
from battery_env.arrays import FloatArray
from battery_env.errors import PricesUnavailableError, require_choice
from battery_env.progress import announce
from battery_env.scenario import Scenario
from battery_env.tasks import TASKS

Interval = tuple[float, float]
_RESAMPLES = 2_000


@dataclass(frozen=True)
class Attempt:
    """The rows of a suite, the tasks that it was asked for, and why it could not play some."""

    rows: Sequence[Row]
    tasks: Sequence[str]
    unavailable: dict[str, str]
    split: str = "test"

    @property
    def averaged(self) -> list[str]:
        """The tasks that a mean goes over. One from outside the suite counts only on its own."""
        inside = [task for task in self.tasks if task not in TASKS or TASKS[task].in_suite]
        return inside or list(self.tasks)


def load_tasks(
    tasks: Sequence[str], split: str, free: dict[str, Any]
) -> tuple[list[Scenario], dict[str, str]]:
    """Return that split of the tasks whose files can be had, and the reasons for the others."""
    require_choice("split", split, ("calibration", "test"))
    scenarios, errors = [], {}
    for done, task in enumerate(tasks):
        require_choice("tasks", task, TASKS)
        announce("Loading prices", done, len(tasks))
        try:
            scenarios.append(Scenario(task=task, split=split, **free))
        except PricesUnavailableError as error:
            errors[task] = error
    if errors and not scenarios:
        raise next(iter(errors.values()))
    return scenarios, {task: str(error) for task, error in errors.items()}


def suite_trials(
    names: Sequence[str],
    fits: Sequence[str],
    scenarios: Sequence[Scenario],
    seeds: Sequence[int],
    steps: int | None,
    stochastic: bool = False,
) -> list[Trial]:
    """Return the trials. Learners, and fits that take a seed, get one for each of `seeds`."""

    def methods_on(scenario: Scenario) -> dict[str, Method]:
        named = {name: method_named(name, scenario, steps) for name in names}
        return named | {name: Fit(name) for name in fits}

    seeded = check_methods(methods_on(scenarios[0]).values())
    trials = []
    for scenario in scenarios:
        past = None if scenario.settings.split == "test" else scenario.before_calibration_days()
        for label, method in methods_on(scenario).items():
            own = seeds if isinstance(method, Learner) or method in seeded else seeds[:1]
            trials += [
                Trial(label, method, scenario, seed, past=past, stochastic=stochastic)
                for seed in own
            ]
    return trials


@dataclass(frozen=True)
class Standing:
    """One method's result. What goes over all tasks is None unless each of them was scored.

    Attributes:
        scores, intervals: by task, the mean score over seeds and its 95% interval.
        by_seed: by task, each seed's score.
        iqm, iqm_interval: the interquartile mean of all runs on all tasks. Its interval covers the
            seeds, and needs several.
        unshielded: by task, the mean over seeds of the `score` and the `miss_rate` with no shield.
        delivered: by task, the mean over seeds of that in the dearest 1% of steps.
        evaluations: the summary and the effort of each trial, and whether that was `reused`.
        warnings: all that its trials gave.
    """

    name: str
    scores: dict[str, float]
    intervals: dict[str, Interval]
    mean: float | None
    mean_interval: Interval | None
    seeds: list[int]
    by_seed: dict[str, list[float]]
    iqm: float | None
    iqm_interval: Interval | None
    unshielded: dict[str, dict[str, float | None]]
    delivered: dict[str, float]
    evaluations: list[dict[str, Any]]
    warnings: list[str]


@dataclass(frozen=True)
class Gap:
    """One method's scores less the reference's, paired by day.

    `probability_of_improvement` is the chance that a run of it beats one of the reference, on a
    task that is drawn at random.
    """

    by_task: dict[str, Difference]
    mean: float | None
    interval: Interval | None
    probability_of_improvement: float | None


class _Runs:
    """One method's runs on one task. `daily` is their mean, and `best` is `oracle-epsilon`'s."""

    def __init__(self, played: Sequence[Row]) -> None:
        self.scores: FloatArray = np.array([each.summary["score"] for each in played])
        self.daily: FloatArray = np.mean([each.daily for each in played], axis=0)
        self.best: FloatArray = np.array(played[0].best)
        self.delivered = fmean(each.summary["critical"]["delivered"] for each in played)
        alone = [each.summary["unshielded"] for each in played]
        self.unshielded = {
            key: float(np.mean([each[key] for each in alone])) if all(alone) else None
            for key in ("score", "miss_rate")
        }

    @property
    def seed_error(self) -> float:
        """Half the width of Student's interval over seeds; 0 for one seed."""
        if (count := len(self.scores)) == 1:
            return 0.0
        return float(stdtrit(count - 1, 0.975) * self.scores.std(ddof=1) / np.sqrt(count))


def standings(attempt: Attempt) -> list[Standing]:
    """Return a standing for each method, the best mean first."""
    found = []
    for method in dict.fromkeys(row.label for row in attempt.rows):
        runs = _runs(attempt, method)
        shares = {task: _share(own.daily, own.best, own.seed_error) for task, own in runs.items()}
        seeds = [own.scores for task, own in runs.items() if task in attempt.averaged]
        whole = len(seeds) == len(attempt.averaged)
        rows = [row for row in attempt.rows if row.label == method]
        played = [row for row in rows if row.error is None]
        mean, interval = _mean(shares, attempt.averaged) if whole else (None, None)
        found.append(
            Standing(
                method,
                {task: each.mean for task, each in shares.items()},
                {task: _capped(each.interval or (each.mean,) * 2) for task, each in shares.items()},
                mean,
                interval and _capped(interval),
                sorted({each.seed for each in played}),
                {task: own.scores.tolist() for task, own in runs.items()},
                float(iqm(seeds)) if whole else None,
                iqm_interval(seeds) if whole else None,
                {task: own.unshielded for task, own in runs.items()},
                {task: own.delivered for task, own in runs.items()},
                [
                    {**row.summary, **row.effort, "seed": row.seed, "reused": row.reused == "score"}
                    for row in played
                ],
                list(dict.fromkeys(each for row in rows for each in row.warnings)),
            )
        )
    return sorted(found, key=lambda each: (-len(each.scores), -sum(each.scores.values())))


def gap(attempt: Attempt, method: str, reference: str) -> Gap:
    """Return `method` less `reference`, on the tasks where both were scored."""
    own, other = _runs(attempt, method), _runs(attempt, reference)
    pairs = {task: (own[task], other[task]) for task in own if task in other}
    by_task = {
        task: _share(a.daily - b.daily, a.best, float(np.hypot(a.seed_error, b.seed_error)))
        for task, (a, b) in pairs.items()
    }
    if not pairs.keys() >= set(attempt.averaged):
        return Gap(by_task, None, None, None)
    counted = [pairs[task] for task in attempt.averaged]
    wins = [np.sign(a.scores[:, None] - b.scores).mean() / 2 + 0.5 for a, b in counted]
    return Gap(by_task, *_mean(by_task, attempt.averaged), float(np.mean(wins)))


def _runs(attempt: Attempt, method: str) -> dict[str, _Runs]:
    own = [row for row in attempt.rows if row.label == method and row.error is None]
    by_task = {task: [each for each in own if each.task == task] for task in attempt.tasks}
    return {task: _Runs(played) for task, played in by_task.items() if played}


def _share(daily: FloatArray, best: FloatArray, seed_error: float) -> Difference:
    """Return the ratio of two totals. Its error is that of the days' departures from that ratio."""
    ratio = float(daily.sum() / best.sum())
    low, high = mean_interval((daily - ratio * best) / best.mean()) or (0.0, 0.0)
    below, above = np.hypot([low, high], seed_error).tolist()
    return Difference(ratio, (ratio - below, ratio + above), few_days_holding_most(daily))


def _capped(interval: Interval) -> Interval:
    """Cut an interval of a score at 1, which no score exceeds."""
    return min(interval[0], 1.0), min(interval[1], 1.0)


def _mean(by_task: Mapping[str, Difference], tasks: Sequence[str]) -> tuple[float, Interval]:
    means = np.array([by_task[task].mean for task in tasks])
    errors = np.array([by_task[task].interval for task in tasks]) - means[:, None]
    below, above = (np.linalg.norm(errors, axis=0) / len(means)).tolist()
    return float(means.mean()), (float(means.mean()) - below, float(means.mean()) + above)


def iqm(scores: Sequence[FloatArray]) -> FloatArray:
    """Return the mean of the middle half of all runs, given each task's (..., seeds) scores.

    Every task weighs the same, and a run that straddles a quartile counts in part. So the result
    does not depend on the number of seeds, as it would if whole runs were dropped.
    """
    runs = np.concatenate(scores, axis=-1)
    weights = np.concatenate([np.full(own.shape[-1], 1 / own.shape[-1]) for own in scores])
    order = np.argsort(runs, axis=-1)
    shares = np.diff((weights[order].cumsum(axis=-1) / len(scores)).clip(0.25, 0.75), prepend=0.25)
    return np.asarray(2 * (shares * np.take_along_axis(runs, order, axis=-1)).sum(axis=-1))


def iqm_interval(scores: Sequence[FloatArray]) -> Interval | None:
    """Return a 95% interval of `iqm` over seeds, or None unless every task has several.

    A bootstrap of a few seeds cannot reach past the best and the worst of them, so only its
    standard error is used. One task may hold all of the spread, so Student's quantile is that of
    one task's seeds.
    """
    if (seeds := min(map(len, scores))) == 1:
        return None
    random = np.random.default_rng(0)
    drawn = iqm([random.choice(own, (_RESAMPLES, len(own))) for own in scores])
    half_width = stdtrit(seeds - 1, 0.975) * drawn.std() * np.sqrt(seeds / (seeds - 1))
    return _capped((float(iqm(scores) - half_width), float(iqm(scores) + half_width)))
