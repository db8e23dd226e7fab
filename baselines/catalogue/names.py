"""From a policy's name to the policy, fitted and tuned."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from baselines import rl
from baselines.catalogue.tuning import papers_ksearch, tune_gain, tune_ksearch, tune_sdp
from baselines.reachability.pre_policy import pre_policy
from baselines.rl.runs.record import DEFAULT_STEPS, THRESHOLDS, read_run, run_of
from battery_env.arguments import FREE, SPACES
from battery_env.battery.datasheet import read_battery
from battery_env.errors import BatteryEnvError
from battery_env.scenario import Scenario
from battery_env.scenario.game import with_rules
from battery_env.scenario.settings import superseded_by
from battery_env.user_code.loading import blaming, is_python, load_user_object, split_reference
from policies import MPC, SDP, Idle, Policy, Random, Schedule, Shield, Stochastic, Value
from policies.adapters.conversion import as_policy
from policies.adapters.wrapping import Relay
from policies.planners.optimal import Optimal

SHIELDED = "+shield"
KSEARCH_VARIANTS = {"ksearch": "static", "ksearch-timed": "timed", "ksearch-feasible": "feasible"}
KSEARCH_VARIANTS |= {"ksearch-predicted": "predicted", "ksearch-band": "timed"}
PAPERS = "ksearch-paper"
PLANNERS = ("schedule", "mpc", "sdp", "value")
_BUILT_IN = ("idle", "random", *PLANNERS, THRESHOLDS, "optimal", PAPERS, *KSEARCH_VARIANTS)


def make_policy(
    name: str,
    scenario: Scenario,
    *,
    shield: bool = False,
    seed: int = 0,
    carry_over: bool | None = None,
    budget: bool | None = None,
    max_cycles: float | None = None,
    stochastic: bool = False,
    **ksearch: Any,
) -> Policy:
    """Return the policy that the command line calls `name`.

    That is a built-in's name, a run's folder, an SB3 zip or "file.py:name"; "+shield" may follow.
    Fitting uses the training days and tuning the calibration days, whatever the scenario's split.
    With `carry_over`, the planners look past midnight. With `budget`, they fit on calibration days
    too and, unless shielded, spend the violation budget. Both default to the scenario's settings.
    `max_cycles` caps a planner's mean cycles a day. `shield` adds the safety filter `Shield`.
    With `stochastic`, the policy samples its actions.
    `ksearch` holds options of `KSearch`, and `mixture=True` for the paper's pre-policy.
    """
    scenario = with_rules(scenario, carry_over, budget)
    shield = shield or name.endswith(SHIELDED)
    name = name.removesuffix(SHIELDED)
    if max_cycles is not None and name not in PLANNERS:
        raise BatteryEnvError(
            f"`max_cycles` is an option of {', '.join(PLANNERS)}; not of {name}. "
            "For another policy, set a `cycle_cost`."
        )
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
    elif name in PLANNERS:
        policy = _planner(name, scenario, seed, shield, max_cycles)
    elif name in _BUILT_IN:
        policy = _other_built_in(name, scenario, seed)
    elif is_python(name):
        found, path = load_user_object(name)
        policy = Reported(found, scenario, path)
    else:
        require_known(name)
        policy = rl.load_run(name, scenario)
    if stochastic:
        policy = Stochastic(policy, scenario)
    return Shield(policy, scenario) if shield else policy


def _planner(name: str, scenario: Scenario, seed: int, shield: bool, cap: float | None) -> Policy:
    """Fit a planner. Behind a shield, mpc and sdp plan to spend no misses."""
    own = scenario.settings
    spends = own.budget and not shield
    if name == "value":
        return Value(scenario, seed, carry_over=own.carry_over, budget=own.budget, max_cycles=cap)
    if name == "mpc":
        return MPC(scenario, budget=spends, max_cycles=cap)
    if name == "sdp" and spends:
        return SDP(scenario, gain=tune_gain(scenario), budget=True, max_cycles=cap)
    if name == "sdp":
        return tune_sdp(scenario, 0 if shield else own.epsilon, max_cycles=cap)
    return Schedule(scenario, max_cycles=cap)


def _other_built_in(name: str, scenario: Scenario, seed: int) -> Policy:
    if name == THRESHOLDS:
        rl.require_rl()
        from baselines.rl.learning.thresholds.learner import learned_policy

        return learned_policy(scenario, seed)
    if name == "optimal":
        return Optimal(scenario)
    return Random(scenario, seed) if name == "random" else Idle(scenario)


class Reported(Relay):
    """A policy from the user's file at `path`. Its errors name their line in that file."""

    def __init__(self, policy: Any, scenario: Scenario, path: Path) -> None:
        self.policy, self.path = as_policy(policy, scenario), path

    def predict(self, *arguments: Any, **keywords: Any) -> Any:
        with blaming(self.path):
            return super().predict(*arguments, **keywords)

    def pace(self, misses_left: int, days_left: int) -> None:
        with blaming(self.path):
            super().pace(misses_left, days_left)


def stored_settings(name: str, given: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Return the env's arguments of a trained run, or of a zip in one; none for other policies.

    Any that the arguments in `given` override are left out.
    """
    name = name.removesuffix(SHIELDED)
    if name in _BUILT_IN or (folder := run_of(Path(name))) is None:
        return {}
    run, given = read_run(folder), given or {}
    stored, stale = run.env_kwargs(), superseded_by(given)
    if run.mixture:
        return {name: stored[name] for name in SPACES if stored.get(name)}
    own, asked = stored["battery"], given.get("battery")
    if asked and (own is None or read_battery(own) != read_battery(asked)):
        raise BatteryEnvError(
            f"{name} was trained on another battery: {own or 'that of the paper'}, not {asked}. "
            "Leave `battery` out, or train a new run."
        )
    if "task" in given:  # it fixes everything else
        stale |= stored.keys() - set(FREE)
    if "bids" in given and not stored["price_lag"] and not stored["bids"]:
        stale.add("price_lag")  # bids bring their own
    return {key: value for key, value in stored.items() if key not in stale}


def require_known(name: str) -> Path | None:
    """Return the file or folder that a name stands for, or None for a built-in. Nothing is run."""
    name = name.removesuffix(SHIELDED)
    if name in _BUILT_IN:
        return None
    if is_python(name):
        return split_reference(name)[0]
    if name and (Path(name).is_dir() or (name.endswith(".zip") and Path(name).is_file())):
        return Path(name)
    raise BatteryEnvError(
        f"There is no policy {name!r}. Give one of {', '.join(_BUILT_IN)}, "
        "the folder of a trained run, an SB3 .zip, or file.py:name."
    )


def is_fitted(name: str) -> bool:
    """Tell whether it is a built-in that takes time to fit or to tune."""
    return name.removesuffix(SHIELDED) in (*PLANNERS, THRESHOLDS, *KSEARCH_VARIANTS)


def heeds_a_penalty(name: str) -> bool:
    """Tell whether it is an agent that trains on the env's reward, or a k-search tuned by that."""
    algo = name.removesuffix(SHIELDED)
    return name in KSEARCH_VARIANTS or (algo in DEFAULT_STEPS and algo != THRESHOLDS)
