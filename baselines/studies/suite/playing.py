"""The trials of a suite: each method on each task."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from baselines.trials.methods import Fit, Learner, Method, method_named
from baselines.trials.runner import check_methods
from baselines.trials.trial import Row, Trial
from battery_env.errors import PricesUnavailableError, require_choice
from battery_env.progress import announce
from battery_env.scenario import Scenario
from battery_env.tasks import TASKS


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
