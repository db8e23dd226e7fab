"""The main job: train PPO, and compare it with the baselines and the clairvoyant."""

import tempfile
import warnings
from collections.abc import Sequence
from typing import Any

from baselines import rl
from baselines.catalogue.names import SHIELDED, make_policy, shielded
from baselines.catalogue.tuning import require_sdp_fits
from baselines.rl.record import DEFAULT_STEPS, Training, can_spend_misses
from baselines.scoring.comparison import Comparison, difference
from baselines.scoring.episodes import span_of
from baselines.scoring.evaluation import ORACLES, evaluate, evaluate_oracle, rank
from battery_env.errors import BatteryEnvError, BatteryEnvWarning, is_installed, require_choice
from battery_env.progress import Progress, announce
from battery_env.scenario import Scenario
from policies import Policy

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


def benchmark(
    scenario: Scenario,
    names: Sequence[str] | None = None,
    *,
    steps: int,
    seed: int = 0,
    carry_over: bool | None = None,
    budget: bool | None = None,
    reference: str | None = None,
    progress: Progress = announce,
) -> Comparison:
    """Score the named policies and the oracle. A learner's name trains it for `steps` first.

    Differences are taken from `reference`: by default, the best row that does not see the future.
    Under a `budget`, a learner that may miss trains constrained.
    """
    carry_over, budget = scenario.scoring(carry_over, budget)
    names = _usable_defaults(scenario) if names is None else names
    wanted = [name for name in dict.fromkeys(names) if name not in ORACLES]
    oracles = ORACLES if budget or "oracle-epsilon" in names else ORACLES[:1]
    if reference is not None:
        require_choice("reference", reference, [*wanted, *oracles])
    span_of(scenario, carry_over)  # refuses shuffled days before any training
    if any(name.removesuffix(SHIELDED) == "sdp" for name in wanted):
        require_sdp_fits(scenario)
    for algo in {name.removesuffix(SHIELDED) for name in wanted if is_learner(name)}:
        if Training(algo).suited(scenario).settings.continuous != scenario.settings.continuous:
            raise BatteryEnvError(f"{algo} trades at any power. Turn `continuous` on for all rows.")
    policies: dict[str, Policy] = {}
    how: dict[str, Any] = {"seed": seed, "carry_over": carry_over, "budget": budget}
    # Learners come last, so that a misspelt name is refused before any training.
    for done, name in enumerate(sorted(wanted, key=is_learner)):
        progress("Preparing policies", done, len(wanted))
        if is_learner(name):
            policies[name] = _trained(name, scenario, steps, seed, budget, progress)
        else:
            policies[name] = make_policy(name, scenario, **how)

    evaluations = [evaluate_oracle(scenario, may_miss=name != "oracle", **how) for name in oracles]
    for done, name in enumerate(wanted):
        progress("Scoring", done, len(wanted))
        evaluations.append(evaluate(policies[name], scenario, name=name, **how))
    ranked = {each.name: each for each in rank(evaluations)}
    reference = reference or min(ranked, key=lambda name: ranked[name].sees_future)
    differences = {name: difference(each, ranked[reference]) for name, each in ranked.items()}
    return Comparison(scenario, list(ranked.values()), policies, reference, differences)


def _usable_defaults(scenario: Scenario) -> list[str]:
    if not scenario.size_of("calibration"):
        left_out = {
            name for name in DEFAULT_POLICIES if name.startswith(("ksearch", "sdp", "value", "ppo"))
        }
        reason = "With fewer than 3 days, whatever is tuned or trained is left out."
    elif not all(is_installed(library) for library in rl.LIBRARIES):
        left_out = {"ppo"}
        reason = 'PPO is left out. To add it, install the rl extra: pip install ".[rl]"'
    else:
        left_out, reason = set(), ""
    if reason:
        warnings.warn(reason, BatteryEnvWarning, stacklevel=3)
    if scenario.lattice.target.steps == (scenario.steps,):  # ksearch-timed+shield is then the same
        left_out.add("ksearch-band")
    return [name for name in DEFAULT_POLICIES if name not in left_out]


def is_learner(name: str) -> bool:
    """Tell whether the name is that of an algorithm to train, shielded or not."""
    return name.removesuffix(SHIELDED) in DEFAULT_STEPS


def _trained(
    name: str, scenario: Scenario, steps: int, seed: int, budget: bool, progress: Progress
) -> Policy:
    with tempfile.TemporaryDirectory() as folder:
        algo = name.removesuffix(SHIELDED)
        spends = budget and algo == name and can_spend_misses(algo, scenario)
        training = Training(algo, steps, seed, constrained=spends)
        rl.train(scenario, folder, training, progress=progress)
        policy = rl.load_run(folder, scenario)
    return shielded(policy, scenario) if name.endswith(SHIELDED) else policy
