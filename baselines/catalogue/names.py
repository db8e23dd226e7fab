"""From a policy's name to the policy, fitted and tuned."""

from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, NamedTuple

from baselines import rl
from baselines.catalogue.tuning import tune_gain, tune_sdp
from baselines.catalogue.user_policy import load_user_object, load_user_policy
from baselines.reachability.choosing_k import papers_ksearch, tune_ksearch
from baselines.reachability.pre_policy import pre_policy
from baselines.rl.record import read_run, run_of
from battery_env.errors import BatteryEnvError
from battery_env.scenario import Scenario
from battery_env.scenario.settings import superseded_by
from battery_env.tasks import FREE_ARGUMENTS
from policies import MPC, SDP, Idle, Policy, Random, Schedule, Shield, Value
from policies.budget import paced_part
from policies.trust import is_trusted

SHIELDED = "+shield"
KSEARCH_VARIANTS = {"ksearch": "static", "ksearch-timed": "timed", "ksearch-feasible": "feasible"}
KSEARCH_VARIANTS |= {"ksearch-predicted": "predicted", "ksearch-band": "timed"}
PAPERS = "ksearch-paper"

_BUILDERS: dict[str, Callable[["_Order"], Policy]] = {
    "idle": lambda order: Idle(order.scenario),
    "random": lambda order: Random(order.scenario, order.seed),
    "schedule": lambda order: Schedule(order.scenario),
    "mpc": lambda order: MPC(order.scenario, budget=order.spends),
    "sdp": lambda order: (
        SDP(order.scenario, gain=tune_gain(order.scenario), budget=True)
        if order.spends
        else tune_sdp(order.scenario, 0 if order.shielded else order.scenario.settings.epsilon)
    ),
    "value": lambda order: Value(
        order.scenario, order.seed, carry_over=order.carry_over, budget=order.budget
    ),
}


class _Order(NamedTuple):
    scenario: Scenario
    seed: int
    shielded: bool
    carry_over: bool
    budget: bool

    @property
    def spends(self) -> bool:
        return self.budget and not self.shielded


def make_policy(
    name: str,
    scenario: Scenario,
    *,
    shield: bool = False,
    seed: int = 0,
    carry_over: bool | None = None,
    budget: bool | None = None,
    **ksearch: Any,
) -> Policy:
    """Return the policy that the command line calls `name`.

    That is a built-in's name, a run's folder, an SB3 zip or "file.py:name"; "+shield" may follow.
    Fitting uses the training days and tuning the calibration days, whatever the scenario's split.
    `carry_over` tells `value` that it will be evaluated so. With `budget`, the planners spend
    misses unless shielded, and fit on the calibration days too. Both default to a task's own.
    `ksearch` holds options of `KSearch`, and `mixture=True` for the paper's pre-policy.
    """
    carry_over, budget = scenario.scoring(carry_over, budget)
    shield = shield or name.endswith(SHIELDED)
    name = name.removesuffix(SHIELDED)
    policy: Policy
    if name in KSEARCH_VARIANTS:
        options: dict[str, Any] = ksearch | {"variant": KSEARCH_VARIANTS[name]}
        if name == "ksearch-band":
            options["for_band"] = True
        if options.pop("mixture", False):
            policy = pre_policy(scenario, seed=seed, **options)
        else:
            policy = tune_ksearch(scenario, shielded=shield, **options)
    elif name == PAPERS and "mixture" not in ksearch:
        policy = papers_ksearch(scenario, **ksearch)
    elif ksearch:
        raise BatteryEnvError(f"`{next(iter(ksearch))}` is an option of k-search, not of {name}.")
    elif name in _BUILDERS:
        policy = _BUILDERS[name](_Order(scenario, seed, shield, carry_over, budget))
    else:
        policy = _from_disk(name, scenario)
    return shielded(policy, scenario) if shield else policy


def shielded(policy: Policy, scenario: Scenario) -> Shield:
    """Put a policy behind the shield. One that prices its misses is told that it has none."""
    if is_trusted(policy) and (paced := paced_part(policy)) is not None:
        paced.give_up_misses()
    return Shield(policy, scenario)


def stored_settings(name: str, given: Collection[str] = ()) -> dict[str, Any]:
    """Return the env's arguments of a trained run, or of a zip in one; none for other policies.

    Those that the arguments in `given` take the place of are left out.
    """
    name = name.removesuffix(SHIELDED)
    if name in _names() or (folder := run_of(Path(name))) is None:
        return {}
    stored, stale = read_run(folder).env_kwargs(), superseded_by(given)
    if "task" in given:  # it fixes everything else
        stale |= stored.keys() - set(FREE_ARGUMENTS)
    if "bids" in given and not stored["price_lag"] and not stored["bids"]:
        stale.add("price_lag")  # bids bring their own
    return {key: value for key, value in stored.items() if key not in stale}


def _names() -> list[str]:
    return [*_BUILDERS, PAPERS, *KSEARCH_VARIANTS]


def require_known(name: str) -> None:
    """Refuse a name that is no policy's, without the cost of fitting or loading one."""
    name = name.removesuffix(SHIELDED)
    if _is_python(name):
        load_user_object(name)
    elif name not in _names():
        _require_a_model(name)


def _from_disk(name: str, scenario: Scenario) -> Policy:
    if _is_python(name):
        return load_user_policy(name, scenario)
    _require_a_model(name)
    return rl.load_run(name, scenario)


def _is_python(name: str) -> bool:
    return name.rpartition(":")[0].endswith(".py") or name.endswith(".py")


def _require_a_model(name: str) -> None:
    if not (name and (Path(name).is_dir() or (name.endswith(".zip") and Path(name).is_file()))):
        raise BatteryEnvError(
            f"There is no policy {name!r}. Give one of {', '.join(_names())}, "
            "the folder of a trained run, an SB3 .zip, or file.py:name."
        )


def is_built_in_name(name: str) -> bool:
    """Tell whether the name needs no file."""
    return name.removesuffix(SHIELDED) in _names()
