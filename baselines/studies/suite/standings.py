"""From the days of a suite's trials to scores, means and differences between methods.

An interval adds two errors in quadrature: that of these days among days like them, and that of
these seeds. The statistics of rliable, which cover the seeds alone, stand beside them.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from statistics import fmean
from typing import Any

import numpy as np
from scipy.special import stdtrit

from baselines.scoring.comparison import Difference
from baselines.scoring.statistics import few_days_holding_most, mean_interval
from baselines.scoring.verdict import RISK, at_least, clopper_pearson, effective_days
from baselines.trials.trial import Row
from battery_env.arrays import FloatArray
from battery_env.tasks import TASKS

Interval = tuple[float, float]
_RESAMPLES = 2_000


@dataclass(frozen=True)
class Attempt:
    """The rows of a suite, and what they were scored on.

    Attributes:
        tasks: the identity of each, by its name. On the track "transfer", they are cases.
        unavailable: why some tasks could not be played.
        track: "fixed", "open" or "transfer".
        methods: each one's `source`, `version` and `arguments`, and any `fitted_on_each_case`.
        unasked: the tasks that were not asked for, but that earlier methods have scores on.
    """

    rows: Sequence[Row]
    tasks: dict[str, Any]
    unavailable: dict[str, str] = field(default_factory=dict)
    split: str = "test"
    track: str = "fixed"
    methods: dict[str, dict[str, Any]] = field(default_factory=dict)
    unasked: Collection[str] = ()

    @property
    def transfer(self) -> bool:
        """Whether it is on the transfer track."""
        return self.track == "transfer"

    @property
    def groups(self) -> dict[str, list[str]]:
        """On the transfer track, the cases of each group. A case is named `group: market`."""
        names = dict.fromkeys(case.partition(":")[0] for case in self.tasks if self.transfer)
        return {name: [case for case in self.tasks if case.startswith(name)] for name in names}

    @property
    def averaged(self) -> list[str]:
        """The tasks in the mean: those of the suite that were asked for, or else any that were."""
        asked = [task for task in self.tasks if task not in self.unasked]
        return [task for task in asked if task not in TASKS or TASKS[task].in_suite] or asked


class _Runs:
    """One method's runs on one task. `daily` is their mean, and `best` is `oracle-epsilon`'s."""

    def __init__(self, played: Sequence[Row]) -> None:
        self.scores: FloatArray = np.array([each.summary["score"] for each in played])
        self.daily: FloatArray = np.mean([each.daily for each in played], axis=0)
        self.best: FloatArray = np.array(played[0].best)
        self.played = played
        self.delivered = mean_of(each.summary["critical"]["delivered"] for each in played)
        alone = [each.summary["unshielded"] or {} for each in played]
        self.unshielded: dict[str, Any] = {
            key: mean_of(each.get(key) for each in alone) for key in ("score", "miss_rate")
        }
        days = [each.summary["budget_ran_out"] for each in played]
        self.budget_ran_out = min(filter(None, days), default=None)


def mean_of(values: Iterable[float | None]) -> float | None:
    """Return their mean, or None if any is missing."""
    found = list(values)
    return None if None in found else fmean(value or 0 for value in found)


def standings(attempt: Attempt) -> list[dict[str, Any]]:
    """Return each method's result, ready for JSON. The best mean comes first."""

    def place(method: dict[str, Any]) -> tuple[int, float]:
        scores = [score for task, score in method["scores"].items() if task in attempt.averaged]
        return -len(scores), -sum(scores)

    methods = dict.fromkeys(row.label for row in attempt.rows)
    return sorted((_standing(attempt, method) for method in methods), key=place)


def _standing(attempt: Attempt, method: str) -> dict[str, Any]:
    """Return one method's result. A figure over all tasks is None unless each was scored.

    Keys:
        scores, intervals: by task, the mean score over seeds and its 95% interval.
        by_seed: by task, each seed's score.
        iqm, iqm_interval: the interquartile mean of all runs on all tasks. Its interval covers the
            seeds, and needs several.
        unshielded: by task, the mean over seeds of the `score` and the `miss_rate` with no shield.
        unshielded_mean, within_epsilon: the mean of those scores, and the result of `_within`.
        delivered: by task, its mean over seeds, in the most expensive 1% of steps.
        budget_ran_out: by task, the earliest over seeds; None if no budget did.
        groups: under transfer, each one's `score`, `interval`, `miss_rate` and `delivered`.
        source: "run", "earlier" in the same folder, or "leaderboard".
        version, arguments: those of the command that scored it.
        fitted_on_each_case: under transfer, whether it saw the earlier days of each.
        evaluations: the summary and the effort of each trial, and whether that was `reused`.
        warnings: all that its trials gave.
    """
    runs = _runs(attempt, method)
    shares = {task: _mean(attempt, [task], runs) for task in runs}
    seeds = [own.scores for task, own in runs.items() if task in attempt.averaged]
    whole = len(seeds) == len(attempt.averaged)
    rows = [row for row in attempt.rows if row.label == method]
    played = [row for row in rows if row.error is None]
    mean, interval = _mean(attempt, attempt.averaged, runs) if whole else (None, None)
    alone = mean_of(runs[task].unshielded["score"] for task in attempt.averaged) if whole else None
    return {
        "name": method,
        "scores": {task: score for task, (score, _) in shares.items()},
        "intervals": {task: _capped(ends) for task, (_, ends) in shares.items()},
        "mean": mean,
        "mean_interval": interval and _capped(interval),
        "seeds": sorted({each.seed for each in played}),
        "by_seed": {task: own.scores.tolist() for task, own in runs.items()},
        "iqm": float(iqm(seeds)) if whole else None,
        "iqm_interval": iqm_interval(seeds) if whole and not attempt.transfer else None,
        "unshielded": {task: own.unshielded for task, own in runs.items()},
        "unshielded_mean": alone,
        "within_epsilon": None if alone is None else _within([runs[t] for t in attempt.averaged]),
        "delivered": {task: own.delivered for task, own in runs.items()},
        "budget_ran_out": {task: own.budget_ran_out for task, own in runs.items()},
        "groups": {
            group: _of_a_group(attempt, cases, runs)
            for group, cases in attempt.groups.items()
            if runs.keys() >= set(cases)
        },
        "fitted_on_each_case": False,
        **attempt.methods.get(method, {}),
        "evaluations": [
            {**row.summary, **row.effort, "seed": row.seed, "reused": row.reused == "score"}
            | {"case" if attempt.transfer else "task": row.task}
            for row in played
        ],
        "warnings": list(dict.fromkeys(each for row in rows for each in row.warnings)),
    }


def _within(tasks: Sequence[_Runs]) -> bool:
    """Test whether its miss rate with no shield could be within epsilon.

    Each task is tested, and so are all together, and these tests share a risk of 5%. Misses come in
    streaks, so a task counts as fewer independent days than it has. The streaks are read off the
    days before the budget ran out, which no shield touched. More seeds add no days.
    """

    def independent_days(row: Row) -> float:
        untouched = np.array(row.missed[: row.summary["budget_ran_out"]], dtype=bool)
        return len(row.missed) * effective_days(~untouched) / len(untouched)

    days = [fmean(map(independent_days, own.played)) for own in tasks]
    kept = [1 - own.unshielded["miss_rate"] for own in tasks]
    tests = [*zip(kept, days, strict=True), (fmean(kept, days), sum(days))]
    highest = min(clopper_pearson(*each, RISK / len(tests)).upper for each in tests)
    return at_least(highest, tasks[0].played[0].summary["epsilon"])


def _of_a_group(attempt: Attempt, cases: list[str], runs: dict[str, _Runs]) -> dict[str, Any]:
    score, interval = _mean(attempt, cases, runs)
    return {
        "score": score,
        "interval": _capped(interval),
        "miss_rate": mean_of(runs[case].unshielded["miss_rate"] for case in cases),
        "delivered": mean_of(runs[case].delivered for case in cases),
    }


def gap(attempt: Attempt, method: str, reference: str) -> dict[str, Any]:
    """Return `method`'s scores minus `reference`'s, paired by day and ready for JSON.

    `probability_of_improvement` is the chance that a run of it beats one of the reference, on a
    task that is drawn at random. It and the mean are None unless both were scored on every task.
    """
    own, other = _runs(attempt, method), _runs(attempt, reference)
    by_task = {}
    for task in (each for each in own if each in other):
        few_days = few_days_holding_most(own[task].daily - other[task].daily)
        by_task[task] = asdict(Difference(*_mean(attempt, [task], own, other), few_days))
    mean = interval = wins = None
    if by_task.keys() >= set(attempt.averaged):
        mean, interval = _mean(attempt, attempt.averaged, own, other)
        pairs = [(own[task].scores, other[task].scores) for task in attempt.averaged]
        wins = float(np.mean([np.sign(a[:, None] - b).mean() / 2 + 0.5 for a, b in pairs]))
    overall = {"mean": mean, "interval": interval, "probability_of_improvement": wins}
    return {"by_task": by_task} | overall


def _runs(attempt: Attempt, method: str) -> dict[str, _Runs]:
    own = [row for row in attempt.rows if row.label == method and row.error is None]
    by_task = {task: [each for each in own if each.task == task] for task in attempt.tasks}
    return {task: _Runs(played) for task, played in by_task.items() if played}


def _mean(
    attempt: Attempt,
    tasks: Sequence[str],
    own: Mapping[str, _Runs],
    other: Mapping[str, _Runs] | None = None,
) -> tuple[float, Interval]:
    """Return the mean score on these tasks, minus any `other`'s, with its interval.

    A score is a ratio of two totals, and its error is that of the daily residuals from that ratio.
    Cases on one market share their days, and all cases share each seed's agent, so those errors
    are added up before they are measured.
    """
    ratios, residuals = [], defaultdict[str, Any](float)
    for task in tasks:
        daily, best = own[task].daily - (other[task].daily if other else 0), own[task].best
        ratios.append(float(daily.sum() / best.sum()))
        residuals[task.rpartition(":")[2]] += (daily - ratios[-1] * best) / best.mean()
    errors = [mean_interval(each) or (0.0, 0.0) for each in residuals.values()]
    for runs in filter(None, (own, other)):
        scores = [runs[task].scores for task in tasks]
        if attempt.transfer and len(set(map(len, scores))) == 1:
            scores = [np.sum(scores, axis=0)]
        errors += [(error, error) for error in map(_seed_error, scores)]
    below, above = (np.linalg.norm(errors, axis=0) / len(tasks)).tolist()
    return fmean(ratios), (fmean(ratios) - below, fmean(ratios) + above)


def _seed_error(scores: FloatArray) -> float:
    """Return half the width of Student's interval over seeds; 0 for one seed."""
    if (count := len(scores)) == 1:
        return 0.0
    return float(stdtrit(count - 1, 0.975) * scores.std(ddof=1) / np.sqrt(count))


def _capped(interval: Interval) -> Interval:
    """Cut an interval of a score at 1, which no score exceeds."""
    return min(interval[0], 1.0), min(interval[1], 1.0)


def iqm(scores: Sequence[FloatArray]) -> FloatArray:
    """Return the mean of the middle half of all runs, given each task's (..., seeds) scores.

    Every task weighs the same, and a run that straddles a quartile counts in part. rliable drops
    whole runs, so its result depends on the number of seeds, which differs between our methods.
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
