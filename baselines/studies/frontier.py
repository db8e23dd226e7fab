"""What reliability costs: profit against miss rate as epsilon varies."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from itertools import product
from typing import Any

from baselines.catalogue.names import make_policy
from baselines.catalogue.tuning import require_sdp_fits, tune_gain, tune_sdp
from baselines.reachability import Stopping, reach, stopping_time
from baselines.reachability.choosing_k import k_choices, tune_ksearch
from baselines.scoring.episodes import span_of
from baselines.scoring.evaluation import Evaluation, evaluate, evaluate_oracle
from baselines.scoring.verdict import at_least
from battery_env.progress import Progress, announce, tracked
from battery_env.scenario import Scenario
from policies import KSearch, StopAt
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
    settled_profit: float | None = None
    settled_share: float | None = None
    cash: float | None = None
    cycles: float | None = None
    misses: int | None = None
    misses_allowed: int | None = None
    score: float | None = None
    result: Evaluation | None = field(default=None, repr=False, compare=False)

    @property
    def label(self) -> str:
        """The method, with its epsilon if it has one."""
        return self.method + ("" if self.epsilon is None else f" at {self.epsilon:g}")

    def summary(self) -> dict[str, Any]:
        """Return every field but the evaluation, ready for JSON."""
        return {each.name: getattr(self, each.name) for each in fields(self) if each.compare}


def frontier(
    scenario: Scenario,
    epsilons: Sequence[float],
    runs: Sequence[str] = (),
    seed: int = 0,
    progress: Progress = announce,
    carry_over: bool = False,
    budget: bool = False,
) -> list[Point]:
    """Return points for the oracle, sdp, both stop rules, and each policy named in `runs`.

    The rules stop timed k-search. Its k and the stopping time settle the most among those that
    meet epsilon on calibration days.

    Under a `budget`, each epsilon is a budget that the oracle, mpc, sdp and `runs` play under.
    """
    how: dict[str, Any] = {"seed": seed, "carry_over": carry_over, "budget": budget}
    require_sdp_fits(scenario, 1 if budget else len(epsilons))
    span_of(scenario, carry_over)  # refuses shuffled days before any tuning
    cases = [scenario.replace(epsilon=epsilon) for epsilon in sorted(set(epsilons))]
    if budget:
        return _under_budgets(cases, runs, progress, how)
    named = [
        _point(name, None, evaluate(make_policy(name, scenario, **how), scenario, **how))
        for name in runs
    ]
    calibration = scenario.replace(split="calibration")
    progress("Tuning k-search and sdp", 0, 1)
    spread = tune_ksearch(scenario, shielded=True, variant="timed").bounds.spread
    searches = [
        KSearch(scenario, *pair, variant="timed", spread=spread)
        for pair in product(k_choices(scenario), repeat=2)
    ]
    outlooks = [
        (search, reach(search, calibration, seed=seed)) for search in tracked(searches, "Trying k")
    ]
    stops = {
        rule: [(search, stopping_time(outlook, rule)) for search, outlook in outlooks]
        for rule in STOP_RULES
    }
    gain = tune_gain(scenario)
    points = []
    for done, case in enumerate(cases):
        progress("Tracing the frontier", done, len(cases))
        epsilon = case.settings.epsilon
        sdp = tune_sdp(case, epsilon, gain)
        points += [
            _point("oracle", epsilon, evaluate_oracle(case, may_miss=True, **how)),
            _point("sdp", epsilon, evaluate(sdp, case, **how), str(sdp)),
            *(_stopped(stops[rule], case, rule, **how) for rule in STOP_RULES),
        ]
    methods = list(dict.fromkeys(point.method for point in points))
    return sorted(points, key=lambda point: methods.index(point.method)) + named


def _under_budgets(
    cases: list[Scenario], runs: Sequence[str], progress: Progress, how: dict[str, Any]
) -> list[Point]:
    points, methods = [], list(dict.fromkeys(["oracle", "mpc", "sdp", *runs]))
    for done, (method, case) in enumerate(product(methods, cases)):
        progress("Tracing the frontier", done, len(methods) * len(cases))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The `budget` allows no miss")  # a point like any
            result = (
                evaluate_oracle(case, may_miss=True, **how)
                if method == "oracle"
                else evaluate(make_policy(method, case, **how), case, **how)
            )
        points.append(_point(method, case.settings.epsilon, result))
    return points


def _stopped(
    stops: list[tuple[KSearch, Stopping]], scenario: Scenario, rule: str, **how: Any
) -> Point:
    method, epsilon = f"k-search, then {rule}", scenario.settings.epsilon
    choices = [
        (stop.outlook.settled_profit - stop.cost[steps], search, steps)
        for search, stop in stops
        for steps, chance in enumerate(stop.q)
        if at_least(chance, epsilon)
    ]
    if not choices:
        return Point(method, epsilon, note="no stopping time meets epsilon")
    _, search, steps = max(choices, key=lambda choice: choice[0])
    result = evaluate(StopAt(search, scenario, steps, rule), scenario, **how)
    return _point(method, epsilon, result, f"tuned to k {search.pairs[0]}, stop at {steps}")


def _point(method: str, epsilon: float | None, result: Evaluation, note: str = "") -> Point:
    return Point(
        method,
        epsilon,
        miss_rate=1 - result.in_band,
        profit=result.profit,
        oracle_share=result.oracle_share,
        note=note,
        settled_profit=result.settled_profit,
        settled_share=result.settled_share,
        cash=result.cash,
        cycles=result.cycles,
        misses=result.misses,
        misses_allowed=result.misses_allowed,
        score=result.score,
        result=result,
    )
