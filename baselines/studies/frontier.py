"""What reliability costs: profit against miss rate as epsilon varies, and its table and plot."""

import warnings
from collections.abc import Iterable, Sequence
from itertools import groupby, product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from baselines.catalogue.names import SHIELDED, stored_settings
from baselines.catalogue.tuning import require_sdp_fits, tune_gain, tune_ksearch, tune_sdp
from baselines.reachability import Stopping, reach, stopping_time
from baselines.reports.tables import (
    UNSHIELDED,
    Table,
    band_time,
    caption,
    day_notes,
    delivered_note,
    settled_note,
)
from baselines.scoring.evaluation import Evaluation
from baselines.scoring.scorecard import STATISTICS, cells_of, csv_table, statistics_in
from baselines.scoring.statistics import mean_interval
from baselines.scoring.verdict import at_least
from baselines.support.figures import legend_below, new_figure, save, style
from baselines.support.files import write_csv
from baselines.support.formats import money, money_range, share
from baselines.trials.methods import Named, Ready
from baselines.trials.runner import check_methods, run_trials
from baselines.trials.trial import Row, Trial
from battery_env.progress import announce, tracked
from battery_env.scenario import Scenario
from battery_env.scenario.game import YEAR, span_of
from policies import KSearch, StopAt
from policies.ksearch.policy import k_choices
from policies.shield import STOP_RULES

NO_PROMISE = 1.0
"""The epsilon that stands for no band at all."""


class Case(NamedTuple):
    """The method and the scenario of one point. The method is None if none meets its epsilon."""

    method: Named | Ready | None
    scenario: Scenario
    note: str = ""


Key = tuple[str, float | None]
"""A method's name, and an epsilon."""
Plan = dict[Key, Case]


def frontier(
    scenario: Scenario,
    epsilons: Sequence[float],
    runs: Sequence[str] = (),
    seed: int = 0,
    max_cycles: float | None = None,
    own_actions: bool = False,
) -> tuple[list[dict[str, Any]], list[Row]]:
    """Return the points, ready for JSON, and the rows of those that were played.

    Under a budget, each epsilon is a budget that the oracle, mpc, sdp and `runs` play under.
    Without one, sdp and both stop rules are tuned for each epsilon, and `runs` are played once.
    The built-in methods also play with no promise, which a point's yearly cost is measured from.
    With `own_actions`, `optimal` and a policy from a file keep their three actions in a
    `continuous` scenario, unless that policy is a run that was trained at any power.
    """
    require_sdp_fits(scenario, 1 if scenario.settings.budget else len(epsilons))
    scenario.require_calls()
    span_of(scenario)  # refuses shuffled days before any tuning
    check_methods(map(Named, runs))
    cases = {each: scenario.replace(epsilon=each) for each in sorted({*epsilons} - {NO_PROMISE})}
    cases[NO_PROMISE] = scenario.replace(band=("0%", "100%"))

    def named(name: str, epsilons: Iterable[float | None]) -> Plan:
        method = Named(name, max_cycles)
        # A trained agent cannot unlearn the band.
        refits = method.source is None and name.removesuffix(SHIELDED) != "optimal"
        played = {each: scenario if each is None else cases[each] for each in epsilons}
        note = ""
        if own_actions and not refits and not stored_settings(name).get("continuous"):
            played = {each: case.replace(continuous=False) for each, case in played.items()}
            note = "at full power only"
        return {
            (name, each): Case(method, case, note)
            for each, case in played.items()
            if refits or each != NO_PROMISE
        }

    oracle = Named("oracle-epsilon")
    plan: Plan = {("oracle", each): Case(oracle, case) for each, case in cases.items()}
    if scenario.settings.budget:
        for name in (each for each in ("mpc", "sdp", *runs) if each != "oracle"):
            plan |= named(name, cases)
    else:
        plan |= _tuned(scenario, cases, seed, max_cycles)
        for name in runs:
            plan |= named(name, [None, NO_PROMISE])
    trials = {
        key: Trial(key[0], case.method, case.scenario, seed, seed)
        for key, case in plan.items()
        if case.method is not None
    }
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*The `budget` allows no miss")  # as at epsilon 0
        rows = dict(zip(trials, run_trials([*trials.values()], with_days=True), strict=True))
    shown = [key for key in plan if key[1] != NO_PROMISE or NO_PROMISE in epsilons]
    points = [_point(key, plan[key].note, rows, scenario) for key in shown]
    return points, [rows[key] for key in shown if key in rows]


def _tuned(
    scenario: Scenario, cases: dict[float, Scenario], seed: int, max_cycles: float | None
) -> Plan:
    """Tune sdp for each epsilon, and the k and the stopping time of timed k-search."""
    plan: Plan = {}
    gain = tune_gain(scenario)
    calibration = scenario.replace(split="calibration", called=None, carry_over=False)
    for done, (epsilon, case) in enumerate(cases.items()):
        announce("Tracing the frontier", done, len(cases))
        sdp = tune_sdp(case, case.settings.epsilon, gain, max_cycles)
        plan["sdp", epsilon] = Case(Ready(sdp), case, "" if epsilon == NO_PROMISE else str(sdp))
    spread = tune_ksearch(scenario, shielded=True, variant="timed").bounds.spread
    searches = [
        KSearch(scenario, *pair, variant="timed", spread=spread)
        for pair in product(k_choices(scenario), repeat=2)
    ]
    outlooks = {each: reach(each, calibration, seed=seed) for each in tracked(searches, "Trying k")}
    for rule in STOP_RULES:
        stops = {search: stopping_time(outlook, rule) for search, outlook in outlooks.items()}
        for epsilon, case in cases.items():
            own = scenario if epsilon == NO_PROMISE else case  # the searches were built on its band
            plan[f"k-search, then {rule}", epsilon] = _best_stop(stops, own, epsilon, rule)
    return plan


def _best_stop(
    stops: dict[KSearch, Stopping], scenario: Scenario, epsilon: float, rule: str
) -> Case:
    """Return the search and stopping time with the most settled profit that meet epsilon."""
    choices = [
        (stop.outlook.settled_profit - stop.cost[steps], search, steps)
        for search, stop in stops.items()
        for steps, chance in enumerate(stop.q)
        if at_least(chance, epsilon)
    ]
    if not choices:
        return Case(None, scenario, "no stopping time meets epsilon")
    _, search, steps = max(choices, key=lambda choice: choice[0])
    note = f"tuned to k {search.pairs[0]}, stop at {steps}"
    return Case(Ready(StopAt(search, scenario, steps, rule)), scenario, note)


def _point(key: Key, note: str, rows: dict[Key, Row], scenario: Scenario) -> dict[str, Any]:
    (method, epsilon), row = key, rows.get(key)
    summary, free = row.summary if row else {}, rows.get((method, NO_PROMISE))
    point = {
        "method": method,
        "epsilon": epsilon,
        "miss_rate": 1 - summary["in_band"] if summary else None,
        "note": f"failed: {row.error}" if row and row.error else note,
        "warnings": row.warnings if row else [],
        "yearly_cost": None,
        "yearly_cost_interval": None,
        "cost_per_call": None,
    } | statistics_in(summary)
    if row and summary and free and free.summary:
        # The cost of preparing on the days before a call counts towards that call.
        firsts = np.append(0, np.flatnonzero(scenario.called)[:-1] + 1)
        by_call = np.add.reduceat(np.subtract(free.daily, row.daily), firsts)
        costs = YEAR * scenario.called.mean() * by_call
        point |= {"yearly_cost": float(costs.mean()), "yearly_cost_interval": mean_interval(costs)}
        point["cost_per_call"] = float(by_call.mean())
    if epsilon == NO_PROMISE and row and row.evaluation:
        point |= _against_the_band(row.evaluation, scenario)
    return point


def _against_the_band(free: Evaluation, scenario: Scenario) -> dict[str, Any]:
    """Count the misses of a run with no promise against the real band. Other rates are None."""
    target, socs = scenario.lattice.target, free.settled_episodes.socs
    at_targets = socs[:, scenario.lattice.due[scenario.start_step :]]
    tolerance = 1e-9 * scenario.lattice.battery.max_soc
    outside = (at_targets < target.low - tolerance) | (at_targets > target.high + tolerance)
    missed, calls = outside.any(axis=1) & scenario.called, int(scenario.called.sum())
    figures: dict[str, Any] = {"misses": int(missed.sum()), "miss_rate": int(missed.sum()) / calls}
    critical, dates = free.summary()["critical"], scenario.days.dates[missed].astype(str)
    figures["critical"] = critical | {
        "missed_days": [day for day in critical["days"] if day in dates]
    }
    void = [each.name for each in STATISTICS if each.needs == "band"]
    void += ["oracle_share", "settled_share", "score", "unshielded"]
    return dict.fromkeys(void) | figures | {"misses_allowed": calls}


def frontier_table(points: Sequence[dict[str, Any]], scenario: Scenario) -> Table:
    """Return a row for each point, with the share of the allowed misses that it used."""
    has_calls, rows = scenario.settings.called is not None, []
    for point in points:
        epsilon, miss_rate, cost = point["epsilon"], point["miss_rate"], point["yearly_cost"]
        may_miss = 0 < (epsilon or 0) < 1 and miss_rate is not None
        cells = {
            "method": point["method"],
            "epsilon": "-" if epsilon is None else f"{epsilon:g}",
            "missed": share(miss_rate),
            "used": f"{miss_rate / epsilon:.0%}" if may_miss else "-",
            **cells_of(point, ["interval", "score", "in band", "misses"]),
            "cost a year": money(cost or None, decimals=0),
            "interval": money_range(point["yearly_cost_interval"]) if cost else "-",
            "a call": money(point["cost_per_call"] or None) if has_calls else None,
            "": point["note"],
        }
        rows.append(cells)

    band_note = (
        f"The band is {scenario.lattice.band_words}{band_time(scenario)}. Shares are of the oracle "
        "who never misses. 'Used' is the miss rate over epsilon."
    )
    cost_note = (
        "'Cost a year' is what the same method settles with no promise, which is an epsilon of 1, "
        "less what it settles here, in 365 days like these. Its interval is at 95%."
    )
    if has_calls:
        cost_note += " 'A call' is the same cost for each called day."
    notes = [settled_note(scenario), band_note, cost_note, delivered_note(), *day_notes(scenario)]
    if scenario.settings.budget:
        notes.append(UNSHIELDED)
    return Table.of(caption(scenario), rows, notes, spare=["cash", "used", "of oracle", "cycles"])


def save_frontier(points: Sequence[dict[str, Any]], scenario: Scenario, folder: Path) -> None:
    """Write frontier.csv and frontier.png."""
    rows = [point | {"prices": scenario.days.origin.name} for point in points]
    first = ["method", "epsilon", "miss_rate", "yearly_cost", "cost_per_call", "prices", "note"]
    write_csv(folder / "frontier.csv", *csv_table(first, rows))

    figure, axes = new_figure(f"What reliability costs. {caption(scenario)}", size=(8, 5))
    scored = [point for point in points if point["profit"] is not None]
    for series, (method, group) in enumerate(groupby(scored, lambda point: point["method"])):
        line = np.array([(point["miss_rate"], point["settled_profit"]) for point in group])
        axes.plot(*line.T, label=method, **style(series) | {"markersize": 6})
    axes.set(
        xlabel=f"share of days that miss the band{band_time(scenario)}",
        ylabel="settled profit per day",
    )
    legend_below(figure, axes, columns=3)
    save(figure, folder / "frontier.png")
