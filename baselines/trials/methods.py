"""Methods, which turn a scenario and a seed into a policy, and what their training cost."""

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from baselines import rl
from baselines.catalogue.names import (
    PLANNERS,
    SHIELDED,
    Reported,
    make_policy,
    require_known,
    stored_settings,
)
from baselines.rl.learning.days import before_test_days
from baselines.rl.runs.record import DEFAULT_STEPS, Run, Training, trains_constrained
from baselines.scoring.evaluation import ORACLES
from baselines.support.seeding import seed_globals
from baselines.trials.fairness import checked_choices, unplayed, with_forecast
from battery_env.arguments import FREE, changing
from battery_env.errors import BatteryEnvError, UnknownNameError, warn
from battery_env.scenario import Scenario
from battery_env.scenario.mixture import Mixture
from battery_env.user_code.loading import (
    blaming,
    forget_neighbours,
    is_python,
    load_user_object,
    pickle_by_value,
    split_reference,
)
from policies import Policy
from policies.adapters.wrapping import abilities_of, labelled

_OF_A_CHECKPOINT = ("steps", "seconds", "training_misses", "settled_profit", "in_band", "score")
OBSERVED = changing("observation")
"""The arguments that shape the observation. A policy keeps its own in any scenario."""
PolicyOn = Callable[[Scenario], Policy]


class Method(ABC):
    """A way to get a policy. The defaults describe a built-in one."""

    @property
    def source(self) -> Path | None:
        """The file or folder on this machine that it comes from."""
        return None

    @property
    def is_users_code(self) -> bool:
        """Whether it is a Python file, or a model that can run code when it is loaded."""
        return self.source is not None and self.source.suffix in (".py", ".zip")

    @property
    def learns(self) -> bool:
        """Whether it fits a policy to the days that it is given, rather than loading one."""
        return self.source is None

    @abstractmethod
    def __call__(self, given: Mixture, seed: int, folder: Path) -> PolicyOn:
        """Learn from the `given` scenario, or from several. Files left in `folder` are kept."""


@dataclass(frozen=True)
class Ready(Method):
    """A built-in policy that has been made already."""

    policy: Policy

    def __call__(self, given: Mixture, seed: int, folder: Path) -> PolicyOn:
        return lambda scenario: self.policy


@dataclass(frozen=True)
class Named(Method):
    """Whatever `make_policy` takes, or one of the oracles. `max_cycles` binds only a planner."""

    name: str
    max_cycles: float | None = None

    @property
    def source(self) -> Path | None:
        return None if self.name in ORACLES else require_known(self.name)

    def __call__(self, given: Mixture, seed: int, folder: Path) -> PolicyOn:
        cap = self.max_cycles if self.name.removesuffix(SHIELDED) in PLANNERS else None

        def policy_on(scenario: Scenario) -> Policy:
            own = with_arguments(scenario, stored_settings(self.name), OBSERVED)
            return make_policy(self.name, own, seed=seed, max_cycles=cap)

        return policy_on


@dataclass(frozen=True)
class Fit(Named):
    """A user's function "file.py:name". It is given no test day.

    Its policy plays with its own free arguments and, under `open_forecast`, forecast and signals.
    """

    open_forecast: bool = False
    learns = True

    def __call__(self, given: Mixture, seed: int, folder: Path) -> PolicyOn:
        path, past = split_reference(self.name)[0], Mixture(map(before_test_days, given))

        def fitted() -> Any:
            forget_neighbours(path)
            seed_globals(seed)
            fit = load_user_object(self.name)[0]
            seeded = {"seed": seed} if "seed" in inspect.signature(fit).parameters else {}
            with blaming(path, but=()):
                return fit(past if len(past) > 1 else past[0], **seeded)

        policy = fitted()
        choices = checked_choices(policy, past, self.open_forecast)
        pickle_by_value(path)  # again, for what it has imported meanwhile
        save_model(policy, folder)
        # Some cases share their days, so what it remembers of one must not reach the next.
        copies = unplayed(policy, fitted) if len(past) > 1 else iter([policy])

        def policy_on(scenario: Scenario) -> Policy:
            own = with_arguments(with_forecast(scenario, choices), abilities_of(policy).arguments)
            return labelled(Reported(next(copies), own, path), played_on=own)

        return policy_on


class Kept(Named):
    """The run that a `Learner` left in an earlier call."""

    learns = True


def with_arguments(
    scenario: Scenario, own: Mapping[str, Any], among: Collection[str] = FREE
) -> Scenario:
    """Return the scenario with a policy's `own` values of the arguments `among`."""
    settings = scenario.settings
    names = [name for name in among if name in own and own[name] != getattr(settings, name)]
    return scenario.replace(**{name: own[name] for name in names}) if names else scenario


@dataclass(frozen=True)
class Learner(Method):
    """A training. `title` begins the name of its run's folder, and `suffix` is any "+shield"."""

    training: Training = field(hash=False)  # its hyperparameters are a dict
    title: str
    suffix: str = ""

    def __call__(self, given: Mixture, seed: int, folder: Path) -> PolicyOn:
        self.require_own_actions(given[0])
        rl.train(given, folder, replace(self.training, seed=seed))
        return Named(f"{folder}{self.suffix}")(given, 0, folder)

    def require_own_actions(self, scenario: Scenario) -> None:
        """Refuse a scenario whose actions are not the kind that it learns."""
        if self.training.suited(scenario).settings.continuous != scenario.settings.continuous:
            raise BatteryEnvError(
                f"{self.training.algo} trades at any power. Turn `continuous` on for all rows."
            )


def method_named(
    name: str, scenario: Scenario, steps: int | None, max_cycles: float | None = None
) -> Method:
    """Return what a name in a list of policies stands for. A learner trains for `steps`."""
    algo = name.removesuffix(SHIELDED)
    if algo not in DEFAULT_STEPS:
        return Named(name, max_cycles)
    training = training_named(name, scenario, steps)
    return Learner(training, f"{algo} {scenario.task}", name.removeprefix(algo))


def training_named(name: str, scenario: Scenario, steps: int | None) -> Training:
    """Return how the learner of this name trains. With "+shield", it is never constrained."""
    algo = name.removesuffix(SHIELDED)
    constrained = algo == name and trains_constrained(algo, scenario)
    return Training(algo, Training(algo, steps).total_steps, constrained=constrained)


def inspect_users_code(method: Named) -> bool:
    """Run its file, and tell whether it is a `Fit` that takes a seed. Refuse what is no method."""
    if not is_python(reference := method.name.removesuffix(SHIELDED)):
        return False
    try:
        found = load_user_object(reference)[0]
    except UnknownNameError:
        raise
    except BatteryEnvError:  # a file that crashes fails its own trials, and no other
        return False
    if isinstance(method, Fit) and not callable(found):
        raise BatteryEnvError(
            f"`fit` names a function from a scenario to a policy, and {reference} is a "
            f"{type(found).__name__}. Give a ready policy under `policies`."
        )
    return isinstance(method, Fit) and "seed" in inspect.signature(found).parameters


def effort_of(policy: object, seconds: float) -> dict[str, Any]:
    """Return the time, steps and misses of a policy's training, for JSON. None is unknown."""
    told = abilities_of(policy).training
    if isinstance(run := told.get("run"), Run):
        curve = [{name: getattr(each, name) for name in _OF_A_CHECKPOINT} for each in run.curve]
        totals = {name: curve[-1][name] for name in ("seconds", "training_misses")}
        return totals | {"env_steps": run.steps, "curve": curve}
    points = told.get("curve")
    if points is not None and not (
        isinstance(points, list | tuple) and all(isinstance(each, dict) for each in points)
    ):
        points = None
        warn("The policy's curve is left out. Give it as a list of dicts of numbers.")
    return {
        "seconds": seconds,
        "training_misses": _number(told.get("training_misses")),
        "env_steps": _number(told.get("num_timesteps")),
        "curve": points and [{str(k): _number(v) for k, v in each.items()} for each in points],
    }


def save_model(policy: object, folder: Path) -> None:
    """Call the policy's `save`, if it has one. A failure must not cost the trial its score."""
    if callable(save := abilities_of(policy).training.get("save")):
        try:
            save(str(folder / "model"))
        except Exception as error:
            warn(f"The model was not kept, as its save raised {type(error).__name__}: {error}")


def _number(value: Any) -> float | None:
    try:
        number = float(value)
    except (TypeError, ValueError):
        return None
    if not math.isfinite(number):
        return None
    return int(number) if number.is_integer() else number
