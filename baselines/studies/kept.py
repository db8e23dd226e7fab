"""The learners whose runs a folder holds, whichever command trained them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace

from baselines.rl.runs.record import read_run
from baselines.trials.methods import Learner, Method, training_named
from baselines.trials.store import RESULT, Store
from baselines.trials.trial import Trial
from battery_env.errors import warn
from battery_env.scenario import Scenario


def kept_learners(store: Store, scenario: Scenario) -> dict[Learner, list[int]]:
    """Return those trained on this scenario, each with its seeds. The longest trained is first."""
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


def labels_of(
    learners: Sequence[Learner], named: Mapping[str, Method], scenario: Scenario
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
