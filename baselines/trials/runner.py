"""Running trials: which are kept already, where each of the others runs, and what they warned."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from operator import call

from joblib import cpu_count

from baselines import rl
from baselines.scoring.oracle import require_an_oracle
from baselines.support.files import locked
from baselines.trials.methods import Learner, Method, Named, inspect_users_code
from baselines.trials.store import Store
from baselines.trials.trial import Row, Trial, perform
from baselines.trials.workers import Failure, in_fresh_processes, on_a_cluster
from battery_env.errors import warn, whole_number
from battery_env.progress import announce


def jobs_at_once(jobs: int | None) -> int:
    """Return how many jobs may run at once: by default, one on each core."""
    return whole_number("jobs", cpu_count() if jobs is None else jobs, 1)


def check_methods(methods: Iterable[Method]) -> set[Method]:
    """Refuse a name that stands for nothing, before any work. Return the fits that take a seed."""
    users = [each for each in methods if isinstance(each, Named) and each.is_users_code]
    answers = in_fresh_processes(inspect_users_code, dict(enumerate(users)), cpu_count())
    return {users[place] for place, answer in answers if answer is True}


def run_trials(
    trials: Sequence[Trial],
    store: Store | None = None,
    jobs: int | None = 1,
    scheduler: str | None = None,
    with_days: bool = False,
) -> list[Row]:
    """Return a row for each trial, in order. `jobs` run at once, and None means one on each core.

    A user's code always runs on this machine, each trial in a fresh process.

    `with_days`, each row has its `evaluation` and any `policy` of ours, which plots need. A `store`
    holds neither, so only its runs are used again. An error in our own code is then raised at once.
    """
    jobs = jobs_at_once(jobs)
    for trial in trials:
        require_an_oracle(trial.scenario)
        if isinstance(trial.method, Learner):  # a misspelt setting is refused before any training
            rl.require_rl()
            from baselines.rl.learning.training import require_known_settings

            require_known_settings(trial.method.training, trial.given[0])
    rows: dict[int, Row] = {}
    pending: dict[int, dict[int, Trial]] = {}  # by the first of the trials that share a fit
    with locked(store.out) if store else nullcontext():
        firsts: dict[object, int] = {}
        for place, trial in enumerate(trials):
            if store and not with_days and (row := store.recall(trial)):
                rows[place] = row
                continue
            fit = (trial.label, trial.seed) if len(trial.given) > 1 else place
            together = pending.setdefault(firsts.setdefault(fit, place), {})
            together[place] = store.remaining(trial) if store else trial
        announce("Scoring", len(rows), len(trials))
        work = {first: list(together.values()) for first, together in pending.items()}
        for first, answer in _answers(work, jobs, scheduler, with_days):
            if isinstance(answer, Failure):
                answer = [trial.failed(answer.cause) for trial in work[first]]
            for place, row in zip(pending[first], answer, strict=True):
                kept = store.keep(trials[place], row) if store else row
                rows[place] = replace(kept, evaluation=row.evaluation if with_days else None)
            announce("Scoring", len(rows), len(trials))
    ordered = [rows[place] for place in range(len(trials))]
    _pass_on_warnings(ordered)
    return ordered


def _answers(
    work: dict[int, list[Trial]], jobs: int, scheduler: str | None, with_days: bool
) -> Iterator[tuple[int, list[Row] | Failure]]:
    # The largest go first, so that the jobs end together.
    sizes = {n: sum(each.scenario.days.prices.size for each in work[n]) for n in work}
    calls = {
        n: partial(perform, work[n], with_days and not work[n][0].method.is_users_code)
        for n in sorted(work, key=lambda n: -sizes[n])
    }
    # A cluster has no copy of a run or of a user's file.
    if scheduler and (away := [n for n in calls if work[n][0].method.source is None]):
        yield from on_a_cluster(call, {place: calls.pop(place) for place in away}, scheduler)
    if jobs == 1:
        for place in [n for n in calls if not work[n][0].method.is_users_code]:
            yield place, calls.pop(place)()
    yield from in_fresh_processes(call, calls, jobs)


def _pass_on_warnings(rows: Sequence[Row]) -> None:
    """Repeat each warning once, after the names of all the methods that gave it."""
    for message in dict.fromkeys(message for row in rows for message in row.warnings):
        labels = dict.fromkeys(row.label for row in rows if message in row.warnings)
        warn(f"{', '.join(labels)}: {message}")
