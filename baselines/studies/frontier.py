"""What reliability costs: profit against miss rate as epsilon varies."""

import warnings
from collections.abc import Sequence
from itertools import product
from typing import Any

from baselines.catalogue.tuning import require_sdp_fits, tune_gain, tune_sdp
from baselines.reachability import Stopping, reach, stopping_time
from baselines.reachability.choosing_k import k_choices, tune_ksearch
from baselines.scoring.verdict import at_least
from baselines.trials.methods import Named, Ready
from baselines.trials.runner import check_methods, run_trials
from baselines.trials.trial import Row, Trial
from battery_env.progress import announce, tracked
from battery_env.scenario import Scenario
from battery_env.scenario.game import span_of
from policies import KSearch, StopAt
from policies.shield import STOP_RULES

_FIGURES = ["profit", "oracle_share", "settled_profit", "settled_share", "cash", "cycles"]
_FIGURES += ["misses", "misses_allowed", "score", "shielded_days", "unshielded"]
_ORACLE = Named("oracle-epsilon")


def frontier(
    scenario: Scenario, epsilons: Sequence[float], runs: Sequence[str] = (), seed: int = 0
) -> tuple[list[dict[str, Any]], list[Row]]:
    """Return the points, ready for JSON, and the rows of those that were played.

    Under a budget, each epsilon is a budget that the oracle, mpc, sdp and `runs` play under.
    Without one, sdp and both stop rules are tuned for each epsilon, and `runs` are played once.
    """
    require_sdp_fits(scenario, 1 if scenario.settings.budget else len(epsilons))
    span_of(scenario)  # refuses shuffled days before any tuning
    check_methods(map(Named, runs))
    cases = {epsilon: scenario.replace(epsilon=epsilon) for epsilon in sorted(set(epsilons))}
    # By method and epsilon: what to play, if anything, and a note.
    plan: dict[tuple[str, float | None], tuple[Named | Ready | None, str]]
    plan = {("oracle", epsilon): (_ORACLE, "") for epsilon in cases}
    if scenario.settings.budget:
        named = product([name for name in ("mpc", "sdp", *runs) if name != "oracle"], cases)
        plan |= {(name, epsilon): (Named(name), "") for name, epsilon in named}
    else:
        plan |= _tuned(scenario, cases, seed)
        plan |= {(name, None): (Named(name), "") for name in runs}
    trials = {
        (name, epsilon): Trial(
            name, method, scenario if epsilon is None else cases[epsilon], seed, seed
        )
        for (name, epsilon), (method, _) in plan.items()
        if method is not None
    }
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*The `budget` allows no miss")  # a point like any
        rows = dict(zip(trials, run_trials(list(trials.values())), strict=True))
    points = [_point(*key, note, rows.get(key)) for key, (_, note) in plan.items()]
    return points, list(rows.values())


def _tuned(scenario: Scenario, cases: dict[float, Scenario], seed: int) -> dict[Any, Any]:
    """Tune sdp for each epsilon, and the k and the stopping time of timed k-search."""
    plan: dict[Any, Any] = {}
    gain, calibration = tune_gain(scenario), scenario.replace(split="calibration")
    for done, (epsilon, case) in enumerate(cases.items()):
        announce("Tracing the frontier", done, len(cases))
        sdp = tune_sdp(case, epsilon, gain)
        plan["sdp", epsilon] = Ready(sdp), str(sdp)
    spread = tune_ksearch(scenario, shielded=True, variant="timed").bounds.spread
    searches = [
        KSearch(scenario, *pair, variant="timed", spread=spread)
        for pair in product(k_choices(scenario), repeat=2)
    ]
    outlooks = {each: reach(each, calibration, seed=seed) for each in tracked(searches, "Trying k")}
    for rule in STOP_RULES:
        stops = {search: stopping_time(outlook, rule) for search, outlook in outlooks.items()}
        for epsilon, case in cases.items():
            plan[f"k-search, then {rule}", epsilon] = _best_stop(stops, case, rule)
    return plan


def _best_stop(
    stops: dict[KSearch, Stopping], scenario: Scenario, rule: str
) -> tuple[Ready | None, str]:
    """Return the one that settles the most among those that meet epsilon, with a note."""
    choices = [
        (stop.outlook.settled_profit - stop.cost[steps], search, steps)
        for search, stop in stops.items()
        for steps, chance in enumerate(stop.q)
        if at_least(chance, scenario.settings.epsilon)
    ]
    if not choices:
        return None, "no stopping time meets epsilon"
    _, search, steps = max(choices, key=lambda choice: choice[0])
    note = f"tuned to k {search.pairs[0]}, stop at {steps}"
    return Ready(StopAt(search, scenario, steps, rule)), note


def _point(method: str, epsilon: float | None, note: str, row: Row | None) -> dict[str, Any]:
    summary = row.summary if row else {}
    return {
        "method": method,
        "epsilon": epsilon,
        "miss_rate": 1 - summary["in_band"] if summary else None,
        "note": f"failed: {row.error}" if row and row.error else note,
        "warnings": row.warnings if row else [],
    } | {name: summary.get(name) for name in _FIGURES}
