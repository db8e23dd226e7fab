"""The trials of a sweep: every combination of algorithms, seeds and settings."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

from baselines.rl.runs.record import Training, storable_settings, trains_constrained
from baselines.trials.methods import Learner
from baselines.trials.trial import Trial
from battery_env.arguments import ROWS
from battery_env.errors import BatteryEnvError, warn
from battery_env.scenario import Scenario


def sweep_trials(
    scenario: Scenario,
    algos: Sequence[str],
    seeds: Sequence[int],
    grid: Mapping[str, Sequence[Any]],
    steps: int | None = None,
) -> list[Trial]:
    """Return every combination. `grid` names arguments of the env, of `Training` or of SB3.

    Each is named for its algorithm and its values of the grid.
    """
    trials: list[Trial] = []
    known: dict[str, list[Any]] = {}
    for values, algo in product(product(*grid.values()), dict.fromkeys(algos)):
        chosen = dict(zip(grid, values, strict=True))
        case = scenario.replace(**{name: chosen[name] for name in chosen if name in ROWS})
        own = {name: value for name, value in chosen.items() if name not in ROWS}
        # Only a task's budget counts here, so that one run serves with `budget` and without.
        usual = trains_constrained(algo, case.replace(budget=case.settings.task is not None))
        constrained, teacher = own.pop("constrained", usual), own.pop("teacher", None)
        total = Training(algo, own.pop("steps", steps)).total_steps
        teacher = None if teacher == "none" else teacher
        training = Training(algo, total, 0, constrained, hyperparameters=own, teacher=teacher)
        title = " ".join([algo, *(f"{name}={value}" for name, value in chosen.items())])
        case = training.suited(case)
        effect = [training, *_in_effect(case)]
        if twin := next((other for other in known if known[other] == effect), None):
            warn(f"{title} is the same as {twin}, and is trained only once.")
        else:
            known[title] = effect
            trials += [Trial(title, Learner(training, title), case, seed) for seed in seeds]
    if not trials:
        raise BatteryEnvError("The sweep has no job. Give at least one algorithm and one seed.")
    return trials


def _in_effect(scenario: Scenario) -> list[Any]:
    """Return the settings in a form that is equal for all their spellings."""
    written = dict.fromkeys(["round_trip", "efficiency", "forecast", "battery", "prices"])
    battery = replace(scenario.lattice.battery, kilo=False)
    return [storable_settings(scenario) | written, battery, scenario.fingerprint]
