"""Tables for `reach` and `stop`. A modelled answer always has replay beside it."""

from collections.abc import Sequence

import numpy as np

from baselines.reachability import Reach, Stopping
from baselines.reachability.budgets import budget_left
from baselines.reports.tables import Table, budget_sentence, caption, money, promise, share
from baselines.scoring.subject import battery_words
from battery_env.arrays import IntArray
from battery_env.battery.lattice import Lattice
from battery_env.scenario.clock import clock


def reach_table(name: str, outlooks: Sequence[Reach]) -> Table:
    """Return a column for each price model."""
    scenario = outlooks[0].scenario
    rows = [["in band", *(f"{each.in_band:.4f}" for each in outlooks)]]
    rows.append(["  95% interval", *(_interval(each) for each in outlooks)])
    if any(each.method == "sampled" for each in outlooks):
        rows.append(["  standard error", *(f"{each.standard_error:.4f}" for each in outlooks)])
    if len(scenario.lattice.target.steps) > 1:
        rows += [
            [
                f"in band at {clock(step, scenario.step_hours)}",
                *(share(o.in_band_by_target[step]) for o in outlooks),
            ]
            for step in scenario.lattice.target.steps
        ]
    rows.append(["settled profit per day", *(money(each.settled_profit) for each in outlooks)])
    rows.append(["  in cash", *(money(each.profit) for each in outlooks)])
    lattice, due = scenario.lattice, _last_step_of_interest(outlooks[0])
    when = "ends at" if due == scenario.steps else f"at {clock(due, scenario.step_hours)} holds"
    for levels in _level_groups(lattice):
        ending = [each.distribution[due - scenario.start_step, levels].sum() for each in outlooks]
        if any(ending):
            socs = np.unique(lattice.socs[levels[[0, -1]]])
            rows.append([f"{when} {lattice.battery.energy(*socs)}", *map(share, ending)])
    notes = [f"The promise is to be {promise(scenario)}.", *_method_notes(outlooks)]
    notes += [f"The interval of {each.model}: {each.interval_covers}." for each in outlooks]
    return Table(
        f"{name} on {_subject(outlooks[0])}", ["", *(o.model for o in outlooks)], rows, notes
    )


def _last_step_of_interest(outlook: Reach) -> int:
    """Return that of the last target, or the present one if that has passed."""
    scenario = outlook.scenario
    return max(scenario.lattice.target.steps[-1], scenario.start_step + outlook.steps_done)


def _level_groups(lattice: Lattice) -> list[IntArray]:
    """Return each level alone, or of many levels a dozen ranges, cut at the band's edges too."""
    count = len(lattice.socs)
    edges = np.flatnonzero(np.diff(lattice.in_band)) + 1
    tenths = np.flatnonzero(np.diff(np.arange(count) * 10 // count)) + 1
    cuts = np.union1d(edges, [cut for cut in tenths if (abs(edges - cut) > count / 25).all()])
    return np.split(np.arange(count), cuts.astype(int) if count > 21 else range(1, count))


def stop_table(name: str, stops: Sequence[Stopping]) -> Table:
    """Return Q_t and the cost of stopping at each step, for each price model."""
    scenario, columns = stops[0].outlook.scenario, ["steps run", "time"]
    steps = range(scenario.start_step, _last_step_of_interest(stops[0].outlook) + 1)
    rows = [[str(t), clock(step, scenario.step_hours)] for t, step in enumerate(steps)]
    for stop in stops:
        columns += [f"in band ({stop.outlook.model})", "at least", "cost"]
        for t, row in enumerate(rows):
            lower = None if stop.lower is None else stop.lower[t]
            row += [share(stop.q[t]), share(lower), money(stop.cost[t])]
    notes = [
        "Cost is the expected settled profit given up by stopping there.",
        "'At least' is a 95% lower bound. It covers "
        + (
            "chance among the real days, with their streaks; not a change of market."
            if stops[0].outlook.moment is None
            else "the drawing of this day's analogs; not the model's own error."
        ),
        *_method_notes([stop.outlook for stop in stops]),
    ]
    rows = rows[stops[0].outlook.steps_done :]
    return Table(
        f"{name}, then {stops[0].rule}, on {_subject(stops[0].outlook)}", columns, rows, notes, 0
    )


def stop_sentence(stop: Stopping, resuming: float | None = None) -> str:
    """Say when to stop, or that no time will do. `resuming` is `cost_with_resuming`."""
    opening = f"{stop.outlook.model}: to be {promise(stop.outlook.scenario)},"
    if stop.latest is None:
        best = stop.q[stop.outlook.steps_done :].max()
        return f"{opening} no stopping time will do. The best reaches {best:.3f}."
    gaps = ", though not at every step between" if (np.diff(stop.times) > 1).any() else ""
    estimate = f"The estimate alone allows from {stop.earliest} to {stop.latest} steps{gaps}."
    if stop.latest_safe is None:
        return f"{opening} no stopping time is safe at 95% confidence. {estimate}"
    scenario = stop.outlook.scenario
    at, due = scenario.start_step + stop.latest_safe, scenario.lattice.target.steps[-1]
    if at >= due and due < scenario.steps:
        return f"{opening} there is no need to stop, at 95% confidence. {estimate}"
    cost = f"It costs {money(stop.cost[stop.latest_safe])} a day"
    if resuming is not None:
        cost += f", or {money(resuming)} if trading resumes at {clock(due, scenario.step_hours)}"
    return (
        f"{opening} stop after {stop.latest_safe} steps, at {clock(at, scenario.step_hours)}, the "
        f"latest that is safe at 95% confidence. {cost}. {estimate}"
    )


def _subject(outlook: Reach) -> str:
    scenario = outlook.scenario
    if outlook.moment is None or outlook.by_day is None:
        return caption(scenario)
    done = f", after {scenario.start_step + outlook.steps_done} steps" * bool(outlook.steps_done)
    day = f"{scenario.days.origin.name}: {outlook.by_day.dates[0]}{done}"
    return f"{day}. Battery: {battery_words(scenario)}"


def _interval(outlook: Reach) -> str:
    return (
        "not sampled" if outlook.interval is None else "{:.3f} to {:.3f}".format(*outlook.interval)
    )


def _method_notes(outlooks: Sequence[Reach]) -> list[str]:
    notes = [
        f"{each.model} is sampled on {each.days:,} days (standard errors up to "
        f"{0.5 / np.sqrt(each.days):.3f}): there are no thresholds to read, or too many states."
        for each in outlooks
        if each.method == "sampled" and each.days and each.by_day is None
    ]
    left = budget_left(outlooks[0].policy)
    if left["days_left"]:
        notes.append(budget_sentence(**left))
    if any(each.scenario.settings.budget for each in outlooks):
        notes.append("The real days spend the budget of misses in order, as in a backtest.")
    if outlooks[0].model == "independent":
        notes.append("Real hours are far from independent: where the two differ, trust replay.")
    return notes
