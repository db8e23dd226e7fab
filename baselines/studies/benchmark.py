"""The main job: train PPO, and compare it with the baselines and the clairvoyant."""

from collections.abc import Sequence

from baselines import rl
from baselines.catalogue.names import SHIELDED
from baselines.catalogue.tuning import require_sdp_fits
from baselines.scoring.comparison import Comparison, difference
from baselines.scoring.evaluation import ORACLES, rank
from baselines.trials.methods import Learner, method_named
from baselines.trials.runner import check_methods, run_trials
from baselines.trials.trial import Trial
from battery_env.errors import is_installed, require_choice, warn
from battery_env.scenario import Scenario
from battery_env.scenario.game import span_of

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
    reference: str | None = None,
    max_cycles: float | None = None,
) -> Comparison:
    """Score the named policies and the oracle. A learner's name trains it for `steps` first.

    Differences are taken from `reference`: by default, the best row that does not see the future.
    `max_cycles` binds the planners alone.
    """
    names = with_oracles(_usable_defaults(scenario) if names is None else names, scenario)
    if reference is not None:
        require_choice("reference", reference, names)
    span_of(scenario)  # refuses shuffled days before any training
    if any(name.removesuffix(SHIELDED) == "sdp" for name in names):
        require_sdp_fits(scenario)
    methods = {name: method_named(name, scenario, steps, max_cycles) for name in names}
    for method in methods.values():
        if isinstance(method, Learner):
            method.require_own_actions(scenario)
    check_methods(methods.values())
    # Learners come last, so that any other error comes before their training.
    names.sort(key=lambda name: isinstance(methods[name], Learner))
    rows = run_trials([Trial(name, methods[name], scenario, seed, seed) for name in names])

    ranked = {each.name: each for each in rank(row.evaluation for row in rows if row.evaluation)}
    if reference not in ranked:
        reference = min(ranked, key=lambda name: ranked[name].sees_future)
    return Comparison(
        scenario,
        list(ranked.values()),
        {row.label: row.policy for row in rows if row.policy},
        reference,
        {name: difference(each, ranked[reference]) for name, each in ranked.items()},
        {row.label: row.warnings for row in rows},
        [row.failure for row in rows if row.error],
    )


def with_oracles(names: Sequence[str], scenario: Scenario) -> list[str]:
    """Return each name once, after the oracles that the scores are shares of."""
    both = scenario.settings.budget or "oracle-epsilon" in names
    return list(dict.fromkeys([*(ORACLES if both else ORACLES[:1]), *names]))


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
        warn(reason)
    if scenario.lattice.target.steps == (scenario.steps,):  # ksearch-timed+shield is then the same
        left_out.add("ksearch-band")
    return [name for name in DEFAULT_POLICIES if name not in left_out]
