"""What `reach`, `stop` and `certify` show. A modelled answer always has replay beside it."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from baselines.reachability import Certificate, Certificates, Reach, Stopping
from baselines.reachability.budgets import budget_left
from baselines.reachability.checking import Check
from baselines.reports.tables import Table, band_time, budget_sentence, caption, promise
from baselines.scoring.critical import SHARE
from baselines.scoring.episodes import Episodes
from baselines.scoring.subject import battery_words
from baselines.support.figures import legend_below, new_figure, save
from baselines.support.formats import money, share
from battery_env.arrays import FloatArray, IntArray
from battery_env.battery.lattice import Lattice
from battery_env.envs.drawing import BLUE, GREY
from battery_env.scenario import Scenario
from battery_env.scenario.clock import clock

_CRITICAL = (
    f"A critical hour is one of the dearest {SHARE:.0%} of the split. Which days have one is known "
    "only afterwards, so no prediction can single them out."
)


def start_sentence(scenario: Scenario, socs: FloatArray, one_day: bool = False) -> str:
    """Say which SoCs the days start from, and whether the SoC carries over."""
    own, energy = scenario.settings, scenario.lattice.battery.energy
    rounded = sorted({float(f"{soc:.4g}") for soc in socs})
    if not own.carry_over and own.days == 1:
        afresh = " or ".join(map(energy, rounded))
        subject = "The day" if one_day else "Each day"
        return (
            f"{subject} starts from {afresh}. With --carry-over, it would follow on from the last."
        )
    held = energy(*sorted({rounded[0], rounded[-1]}))
    if one_day:
        return f"The SoC carries over: the day starts from {held}, where the backtest left it."
    return f"The SoC carries over: days start from {held}, as the backtest leaves them."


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


def happened_sentence(real: Episodes) -> str:
    """Say how the day's real prices went for the policy."""
    scenario, shortfall = real.scenario, float(f"{real.shortfalls[0]:.4g}")
    energy, profit = scenario.lattice.battery.energy, money(real.settled_profits[0])
    outcome = f"missed the band by {energy(shortfall)}" if shortfall else "kept the band"
    return f"On the prices that then came, it {outcome}, and settled {profit}."


def _last_step_of_interest(outlook: Reach) -> int:
    """Return the step of the last target, or the present step if that is later."""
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
    # With carry-over, trades after the band bear on tomorrow's.
    follows_on = stops[0].outlook.follows_on
    last = scenario.steps if follows_on else _last_step_of_interest(stops[0].outlook)
    steps = range(scenario.start_step, last + 1)
    rows = [[str(t), clock(step, scenario.step_hours)] for t, step in enumerate(steps)]
    for stop in stops:
        columns += [f"in band ({stop.outlook.model})", "at least", "cost"]
        for t, row in enumerate(rows):
            row += [share(stop.q[t]), share(stop.lower[t]), money(stop.cost[t])]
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
    if follows_on:
        notes.append("Replay and 'at least' stop there every day, and a model on one day alone.")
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
    if at >= (scenario.steps if stop.outlook.follows_on else due) and due < scenario.steps:
        return f"{opening} there is no need to stop, at 95% confidence. {estimate}"
    cost = f"It costs {money(stop.cost[stop.latest_safe])} a day"
    if resuming is not None and at < due:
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
    first = outlooks[0]
    if first.moment is None or first.moment.soc is None:
        notes.append(start_sentence(first.scenario, first.start_socs, first.moment is not None))
    left = budget_left(first.policy)
    if left["days_left"]:
        notes.append(budget_sentence(**left))
    if any(each.scenario.settings.budget for each in outlooks):
        notes.append("The real days spend the budget of misses in order, as in a backtest.")
    if outlooks[0].model == "independent":
        notes.append("Real hours are far from independent: where the two differ, trust replay.")
    return notes


def check_table(model: str, check: Check) -> Table:
    """Return a reliability diagram in words: days with a like probability, and what happened."""
    rows = [
        [
            share(each.predicted),
            f"{each.days:,}",
            share(each.happened),
            f"{each.low:.3f} to {each.high:.3f}",
        ]
        for each in check.reliability
    ]
    notes = [
        f"The Brier score is {check.brier:.3f}: 0 is perfect, and knowing only these days' own "
        f"rate would give {check.happened.var():.3f}.",
        "The interval covers chance among a row's days, with their streaks.",
    ]
    if critical := check.summary()["critical"]:
        notes.append(
            f"On the {critical['days']:,} day(s) with a critical hour, {model} predicted "
            f"{share(critical['predicted'])}, and {share(critical['happened'])} were in band. "
            + _CRITICAL
        )
    title = f"{model} against what happened on the {check.scenario.settings.split} days"
    return Table(title, ["predicted", "days", "in band", "95% interval"], rows, notes, 0)


def save_reliability_diagram(name: str, check: Check, path: Path) -> None:
    """Plot what happened against what was predicted."""
    title = f"{name} on {caption(check.scenario)}. Brier score {check.brier:.3f}"
    figure, axes = new_figure(title, size=(6, 6))
    days, predicted, happened, low, high = np.transpose(check.reliability)
    axes.plot([0, 1], [0, 1], color=GREY, ls="--", label="a perfect model")
    axes.vlines(predicted, low, high, color=BLUE, alpha=0.4, label="95% interval of the days' rate")
    axes.plot(predicted, happened, "o-", color=BLUE)
    for count, place in zip(days, zip(predicted, happened, strict=True), strict=True):
        axes.annotate(f"{count:,.0f} days", place, (6, -12), textcoords="offset points", fontsize=8)
    axes.set(xlabel="predicted probability of the band", ylabel="share of days in band")
    legend_below(figure, axes, columns=2)
    save(figure, path)


def certify_table(name: str, certificates: Certificates) -> Table:
    """Return the shares of all days, and beside them those of the days with a critical hour."""
    scenario, summary = certificates.scenario, certificates.summary()
    battery, critical = scenario.lattice.battery, summary["critical"]
    columns = {"all days": summary}
    if critical:
        columns[f"{critical['days']:,} with a critical hour"] = critical
    labels = {
        "coverage": f"SoC{band_time(scenario)} inside its interval",
        "certified": "certified",
        "certified_and_missed": "certified and missed",
        "missed_given_certified": "missed, of those certified",
        "in_band": "in band",
    }
    rows = [[labels[key], *(share(each[key]) for each in columns.values())] for key in labels]
    widths = (f"{each['mean_width'] * battery.per_mwh:.2f}" for each in columns.values())
    rows.append([f"mean width, {battery.unit}", *widths])
    notes = [
        f"The guarantee is that at most {scenario.settings.epsilon:g} of all days are certified "
        "and missed. Among the certified days alone, the share can be higher: "
        "--confidence bounds it."
    ]
    if certificates.confidence is not None:
        sure = f"{100 * certificates.confidence:g}%"
        aim = f"at most {scenario.settings.epsilon:g} of them miss, with {sure} confidence"
        notes = [
            f"Days are certified so that {aim}, if they are like the calibration days."
            if certificates.certified.any()
            else f"No day can be certified so that {aim}. Lower --confidence, or add --shield."
        ]
    if scenario.settings.split in ("train", "calibration", "all"):
        notes.append("The certifier has seen some of these days, so the guarantee does not apply.")
    elif not certificates.adaptive and scenario.settings.shuffle_seed is None:
        notes.append("It needs exchangeable days, and prices drift: leave --no-adaptive out.")
    notes.append(start_sentence(scenario, certificates.start_socs))
    if critical:
        notes.append(f"{_CRITICAL} The guarantee does not hold among those days alone.")
    return Table(f"{name} on {caption(scenario)}", ["", *columns], rows, notes)


def certificate_sentence(day: str, certificate: Certificate, scenario: Scenario) -> str:
    """Say whether a day is certified."""
    verdict = "certified" if certificate.certified else "not certified"
    interval = scenario.lattice.battery.energy(certificate.low, certificate.high)
    return f"{day} is {verdict}: its interval{band_time(scenario)} is {interval}."
