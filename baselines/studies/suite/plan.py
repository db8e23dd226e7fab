"""Which scenarios a suite plays, and its trials on them."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

from baselines.catalogue.names import is_fitted
from baselines.rl.learning.days import before_calibration_days
from baselines.rl.runs.record import MIXTURE_STEPS, THRESHOLDS
from baselines.trials.fairness import watching_days, with_forecast
from baselines.trials.methods import Fit, Learner, Method, Named, method_named
from baselines.trials.runner import check_methods
from baselines.trials.trial import Trial
from battery_env.errors import PricesUnavailableError, require_choice
from battery_env.market.forecaster import is_forecaster
from battery_env.progress import announce
from battery_env.scenario import Scenario
from battery_env.scenario.mixture import Mixture, on_shared_markets
from battery_env.tasks import FOR_TUNING, MIXED, TASKS, UNSEEN

Arguments = Mapping[str, Mapping[str, Any]]
"""The env's arguments for each task or case, by its name."""


def transfer_cases(split: str) -> Arguments:
    """Return the unseen cases, named "group: market". The calibration split has its own."""
    groups = UNSEEN if split == "test" else FOR_TUNING
    return {f"{group}: {name}": groups[group][name] for group in groups for name in groups[group]}


def identity(name: str, scenario: Scenario | None = None) -> dict[str, Any]:
    """Return what two results on a task or a case must share to be compared."""
    if name in TASKS:
        return {key: getattr(TASKS[name], key) for key in ("env_id", "version", "fingerprint")}
    return {"env_id": None, "version": 0, "fingerprint": scenario and scenario.fingerprint}


def load_tasks(
    tasks: Arguments, split: str, free: dict[str, Any]
) -> tuple[dict[str, Scenario], dict[str, str]]:
    """Return that split of the tasks whose files can be had, and the reasons for the others."""
    require_choice("split", split, ("calibration", "test"))
    scenarios, errors = {}, {}
    for done, (task, arguments) in enumerate(tasks.items()):
        announce("Loading prices", done, len(tasks))
        try:
            scenarios[task] = Scenario(**{**arguments, **free}, split=split)
        except PricesUnavailableError as error:
            errors[task] = error
    if errors and not scenarios:
        raise next(iter(errors.values()))
    return scenarios, {task: str(error) for task, error in errors.items()}


def suite_trials(
    names: Sequence[str],
    fits: Sequence[str],
    scenarios: Mapping[str, Scenario],
    seeds: Sequence[int],
    steps: int | None,
    stochastic: bool = False,
    choices: Mapping[str, Any] | None = None,
) -> list[Trial]:
    """Return the trials. Learners, and fits that take a seed, get one for each of `seeds`.

    On the open track, `choices` has any `forecast` and `signals` that all methods are given.
    """

    def methods_on(scenario: Scenario) -> dict[str, Method]:
        named = {name: method_named(name, scenario, steps) for name in names}
        return named | {name: Fit(name, open_forecast=choices is not None) for name in fits}

    seeded = check_methods(methods_on(next(iter(scenarios.values()))).values())
    trials, chosen = [], choices or {}
    for task, fixed in scenarios.items():
        watching = watching_days("The `forecast`", [fixed], [fixed])
        with watching if is_forecaster(chosen.get("forecast")) else nullcontext():
            scenario = with_forecast(fixed, chosen)
        past = None if scenario.settings.split == "test" else before_calibration_days(scenario)
        case = task if choices or task not in TASKS else None
        for name, method in methods_on(fixed).items():
            label = label_of(name, chosen)
            own = seeds if isinstance(method, Learner) or method in seeded else seeds[:1]
            trials += [Trial(label, method, scenario, n, 0, past, stochastic, case) for n in own]
    return trials


def label_of(name: str, choices: Mapping[str, Any]) -> str:
    """Return a method's name with its forecast and its signals, as mpc@regression+signals."""
    forecast, signals = choices.get("forecast"), choices.get("signals", [])
    words = [getattr(forecast, "__name__", "function") if callable(forecast) else forecast]
    words += ["signals" if each == "own" else each for each in signals]
    return f"{name}@{'+'.join(map(str, filter(None, words)))}" if choices else name


def from_the_mixture(trials: list[Trial], steps: int | None, free: dict[str, Any]) -> list[Trial]:
    """Return the trials, with `battery/mixed-v0` to learn from for each method that can."""
    if not any(_transfers(trial.method) for trial in trials):
        return trials
    mixture = Mixture(on_shared_markets(MIXED, **free))
    if trials[0].scenario.settings.split != "test":
        mixture = Mixture(map(before_calibration_days, mixture))
    remembering = mixture.replace(history=True)

    def transferred(trial: Trial) -> Trial:
        if not isinstance(method := trial.method, Learner):
            return replace(trial, past=mixture)
        training = replace(method.training, steps=steps or MIXTURE_STEPS)
        method = replace(method, training=training, title=f"{training.algo} mixed")
        return replace(trial, method=method, past=remembering)

    return [transferred(trial) if _transfers(trial.method) else trial for trial in trials]


def _transfers(method: Method) -> bool:
    """Tell whether it can learn from a mixture. Planners and `thresholds` fit one battery."""
    is_network = isinstance(method, Learner) and method.training.algo != THRESHOLDS
    return is_network or isinstance(method, Fit)


def is_refitted(trial: Trial) -> bool:
    """Tell whether its method is fitted on the earlier days of the very scenario that it plays."""
    method = trial.method
    fits = isinstance(method, Learner) or (isinstance(method, Named) and is_fitted(method.name))
    return fits and len(trial.given) == 1
