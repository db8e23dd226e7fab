"""What reliability costs: profit against miss rate as epsilon varies."""

from collections.abc import Sequence
from dataclasses import dataclass

from baselines.catalogue import make_policy
from baselines.evaluation import Evaluation, evaluate, evaluate_oracle
from baselines.progress import Progress, silent
from baselines.reachability import reach, stopping_time
from baselines.tuning import tune_ksearch, tune_sdp
from battery_env.scenario import Scenario
from policies import Policy, StopAt
from policies.overrides import STOP_RULES


@dataclass(frozen=True)
class Point:
    """A method tuned for `epsilon` on calibration days, and scored on the scenario's split.

    A trained run has no `epsilon` here. A stop rule that cannot meet it has only a `note`.
    """

    method: str
    epsilon: float | None
    miss_rate: float | None = None
    profit: float | None = None
    oracle_share: float | None = None
    note: str = ""


def frontier(
    scenario: Scenario,
    epsilons: Sequence[float],
    runs: Sequence[str] = (),
    seed: int = 0,
    progress: Progress = silent,
) -> list[Point]:
    """Return points for the oracle, sdp, both stop rules, and each policy named in `runs`.

    The rules stop timed k-search, tuned to trade boldly, at the cheapest time that meets epsilon.
    """
    cases = [scenario.replace(epsilon=epsilon) for epsilon in sorted(set(epsilons))]
    named = [
        _point(name, None, evaluate(make_policy(name, scenario, seed=seed), scenario, seed=seed))
        for name in runs
    ]
    bold = tune_ksearch(scenario, shielded=True, variant="timed")
    gain = tune_sdp(scenario, 0).gain
    points = []
    for done, case in enumerate(cases):
        progress("Tracing the frontier", done, len(cases))
        epsilon = case.settings.epsilon
        sdp = tune_sdp(case, epsilon, gain)
        points += [
            _point("oracle", epsilon, evaluate_oracle(case, may_miss=True, seed=seed)),
            _point("sdp", epsilon, evaluate(sdp, case, seed=seed), str(sdp)),
            *(_stopped(bold, case, rule, seed) for rule in STOP_RULES),
        ]
    methods = list(dict.fromkeys(point.method for point in points))
    return sorted(points, key=lambda point: methods.index(point.method)) + named


def _stopped(policy: Policy, scenario: Scenario, rule: str, seed: int) -> Point:
    method, epsilon = f"ksearch-timed, then {rule}", scenario.settings.epsilon
    stop = stopping_time(reach(policy, scenario.replace(split="calibration"), seed=seed), rule)
    if not stop.times:
        return Point(method, epsilon, note="no stopping time meets epsilon")
    steps = min(stop.times, key=lambda t: stop.cost[t])
    result = evaluate(StopAt(policy, scenario, steps, rule), scenario, seed=seed)
    return _point(method, epsilon, result, f"stops after {steps} steps")


def _point(method: str, epsilon: float | None, result: Evaluation, note: str = "") -> Point:
    return Point(method, epsilon, 1 - result.in_band, result.profit, result.oracle_share, note)
