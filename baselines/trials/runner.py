"""Running trials: reusing kept scores, sending the rest to workers, and passing on warnings."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import nullcontext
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

    Under `with_days`, rows have the `evaluation` and any built-in `policy`, for plots. The `store`
    holds neither, so only its runs are reused. An error outside a user's code is raised at once.
    """
    jobs = jobs_at_once(jobs)
    for trial in trials:
        require_an_oracle(trial.scenario)
        if isinstance(trial.method, Learner):  # a misspelt setting is refused before any training
            rl.require_rl()
            from baselines.rl.learning.training import require_known_settings

            require_known_settings(trial.method.training, trial.given[0])

    rows: dict[Trial, Row] = {}
    by_fit: dict[object, list[Trial]] = defaultdict(list)
    with locked(store.out) if store else nullcontext():
        for trial in trials:
            if store and not with_days and (row := store.recall(trial)):
                rows[trial] = row
            else:
                by_fit[(trial.label, trial.seed) if len(trial.given) > 1 else trial].append(trial)
        groups = sorted(by_fit.values(), key=_size, reverse=True)  # so that the jobs end together
        work = [[*map(store.remaining, group)] for group in groups] if store else groups
        announce("Scoring", len(rows), len(trials))
        for place, answer in _answers(work, jobs, scheduler, with_days):
            if isinstance(answer, Failure):
                answer = [trial.failed(answer.cause) for trial in groups[place]]
            for trial, row in zip(groups[place], answer, strict=True):
                rows[trial] = store.keep(trial, row) if store else row
            announce("Scoring", len(rows), len(trials))

    ordered = [rows[trial] for trial in trials]
    for message in dict.fromkeys(message for row in ordered for message in row.warnings):
        labels = dict.fromkeys(row.label for row in ordered if message in row.warnings)
        warn(f"{', '.join(labels)}: {message}")
    return ordered


def _size(trials: list[Trial]) -> int:
    return sum(trial.scenario.days.prices.size for trial in trials)


def _answers(
    work: list[list[Trial]], jobs: int, scheduler: str | None, with_days: bool
) -> Iterator[tuple[int, list[Row] | Failure]]:
    calls = {place: partial(perform, trials, with_days) for place, trials in enumerate(work)}
    # A cluster has no copy of a run or of a user's file.
    if scheduler and (away := [n for n in calls if work[n][0].method.source is None]):
        yield from on_a_cluster(call, {place: calls.pop(place) for place in away}, scheduler)
    if jobs == 1:
        for place in [n for n in calls if not work[n][0].method.is_users_code]:
            yield place, calls.pop(place)()
    yield from in_fresh_processes(call, calls, jobs)
