"""The main job: train PPO, and compare it with the baselines and the oracle."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from baselines import rl
from baselines.catalogue.names import SHIELDED
from baselines.catalogue.tuning import require_sdp_fits
from baselines.rl.runs.record import read_run
from baselines.scoring.comparison import Comparison, difference
from baselines.scoring.evaluation import ORACLES, rank
from baselines.studies.seeds import Scored, seeds_summary
from baselines.trials.methods import Learner, Method, method_named, training_named
from baselines.trials.runner import check_methods, run_trials
from baselines.trials.store import RESULT, Store
from baselines.trials.trial import Row, Trial
from battery_env.errors import BatteryEnvError, is_installed, require_choice, warn
from battery_env.scenario import Scenario
from battery_env.scenario.game import span_of

STEPS = 500_000
DEFAULT_POLICIES = (
    "idle",
    "random",
    "ksearch-paper+shield",
    "ksearch",
    "ksearch+shield",
    "ksearch-timed",
    "ksearch-timed+shield",
    "ksearch-feasible",
    "ksearch-feasible+shield",
    "ksearch-predicted+shield",
    "ksearch-band",
    "schedule",
    "mpc",
    "sdp",
    "value",
    "ppo",
    "oracle-epsilon",
)


@dataclass(frozen=True)
class Benchmark(Comparison):
    """A comparison in which a learner's row is that of its median seed. `scored` has every seed."""

    scored: Scored

    def summary(self) -> dict[str, Any]:
        return seeds_summary(self.scored) | super().summary()


def benchmark(
    scenario: Scenario,
    names: Sequence[str] | None = None,
    *,
    steps: int | None = None,
    seed: int = 0,
    seeds: Sequence[int] | None = None,
    reference: str | None = None,
    max_cycles: float | None = None,
    out: Path | None = None,
    jobs: int | None = 1,
) -> Benchmark:
    """Score the named policies and the oracle. A learner trains for `steps` on each of `seeds`.

    Differences are taken from `reference`: by default, the best row that does not see the future.
    `max_cycles` binds the planners alone.

    The folder `out` keeps the trained runs, so that none is trained twice. Where `steps`, `seeds`
    or `names` is not given, the runs that it already holds supply them.
    """
    span_of(scenario)  # refuses shuffled days before any training
    store = None if out is None else Store(out, runs=out)
    kept = _kept_learners(store, scenario) if store else {}
    listed = _usable_defaults(scenario) if names is None else names
    oracles = ORACLES if scenario.settings.budget or "oracle-epsilon" in listed else ORACLES[:1]
    compared = dict.fromkeys([*oracles, *listed])
    methods = {name: _method(name, scenario, steps, max_cycles, kept) for name in compared}
    if any(name.removesuffix(SHIELDED) == "sdp" for name in methods):
        require_sdp_fits(scenario)

    trials, trainings = [], []
    for name, method in methods.items():
        if isinstance(method, Learner):
            own = kept.get(replace(method, suffix=""), [seed]) if seeds is None else seeds
            trainings += [Trial(name, method, scenario, n, seed) for n in own]
        else:
            trials.append(Trial(name, method, scenario, seed, seed))
    if names is None:
        for label, learner in _labelled(kept, methods, scenario).items():
            trainings += [Trial(label, learner, scenario, n, seed) for n in kept[learner]]
    trials += trainings  # last, so that any other error comes before their training
    if reference is not None:
        require_choice("reference", reference, list(dict.fromkeys(each.label for each in trials)))
    check_methods(methods.values())
    rows = run_trials(trials, store, jobs, with_days=True)
    return _compared(list(zip(trials, rows, strict=True)), scenario, reference)


def _method(
    name: str, scenario: Scenario, steps: int | None, cap: float | None, kept: Iterable[Learner]
) -> Method:
    """Return what the name stands for. If a `kept` learner is the same training, it is that one."""
    method = method_named(name, scenario, STEPS if steps is None else steps, cap)
    if not isinstance(method, Learner):
        return method
    method.require_own_actions(scenario)
    for each in kept:
        if each.training == replace(method.training, steps=steps or each.training.steps):
            return replace(each, suffix=method.suffix)
    return replace(method, title=method.training.algo)


def _kept_learners(store: Store, scenario: Scenario) -> dict[Learner, list[int]]:
    """Return the store's learners on this scenario, with their seeds, the longest trained first."""
    found, others = [], 0
    for result in sorted(store.runs.glob(f"*/{RESULT}")):
        training = read_run(result.parent).training
        title = re.sub(r"-seed\d+-\w+$", "", result.parent.name)
        learner = Learner(replace(training, seed=0), title)
        trial = Trial(title, learner, scenario, training.seed)
        if store.remaining(trial).method.source == result.parent:
            found.append((learner, training.seed))
        else:
            others += 1
    if others:
        warn(
            f"{others} run(s) in {store.runs} are left out, since they were trained on other "
            "prices or settings. To score those, give the flags that they were trained with."
        )
    seeds: dict[Learner, list[int]] = {}
    for learner, seed in sorted(found, key=lambda each: (-each[0].training.total_steps, each[1])):
        seeds.setdefault(learner, []).append(seed)
    return seeds


def _labelled(
    learners: Iterable[Learner], named: Mapping[str, Method], scenario: Scenario
) -> dict[str, Learner]:
    """Label each learner that is not in `named` by its algorithm and its unusual settings."""
    usual = {name: each.training for name, each in named.items() if isinstance(each, Learner)}
    labelled = {}
    for learner in learners:
        algo, own = learner.training.algo, asdict(learner.training)
        plain = asdict(usual.setdefault(algo, training_named(algo, scenario, own["steps"])))
        changes = {name: value for name, value in own.items() if value != plain[name]}
        changes |= changes.pop("hyperparameters", {})
        label = " ".join([algo, *(f"{name}={value}" for name, value in changes.items())])
        if label not in named:
            labelled[label] = learner
    return labelled


def _median_seed(rows: Sequence[Row]) -> Row:
    """Return the middle one in rank order, or the worse of the two middle ones."""
    ranked = rank(row.evaluation for row in rows if row.evaluation)
    return next(row for row in rows if row.evaluation is ranked[len(ranked) // 2])


def _compared(scored: Scored, scenario: Scenario, reference: str | None) -> Benchmark:
    if not (played := [row for _, row in scored if row.evaluation]):
        raise BatteryEnvError(f"Nothing was scored. The first to fail was {scored[0][1].failure}")
    labels = dict.fromkeys(row.label for row in played)
    rows = [_median_seed([row for row in played if row.label == label]) for label in labels]
    ranked = {each.name: each for each in rank(row.evaluation for row in rows if row.evaluation)}
    if reference not in ranked:
        reference = min(ranked, key=lambda name: ranked[name].sees_future)
    return Benchmark(
        scenario,
        list(ranked.values()),
        {row.label: row.policy for row in rows if row.policy},
        reference,
        {name: difference(each, ranked[reference]) for name, each in ranked.items()},
        {row.label: row.warnings for row in rows},
        [row.failure for _, row in scored if row.error],
        scored,
    )


def _usable_defaults(scenario: Scenario) -> list[str]:
    left_out: tuple[str, ...] = ()
    if not scenario.size_of("calibration"):
        warn("With fewer than 3 days, whatever is tuned or trained is left out.")
        left_out = ("ksearch", "sdp", "value", "ppo")
    elif not all(is_installed(library) for library in rl.LIBRARIES):
        warn('PPO is left out. To add it, install the rl extra: pip install ".[rl]"')
        left_out = ("ppo",)
    if scenario.lattice.target.steps == (scenario.steps,):  # ksearch-timed+shield is then the same
        left_out += ("ksearch-band",)
    return [name for name in DEFAULT_POLICIES if not name.startswith(left_out)]
