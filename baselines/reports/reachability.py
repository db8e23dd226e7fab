"""What `reach`, `stop` and `certify` show. A modelled answer always has replay beside it."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from baselines.reachability import Certificate, Certificates, Moment, Reach, Stopping, WorstDay
from baselines.reachability.budgets import budget_left
from baselines.reachability.checking import Check
from baselines.reports.tables import Table, band_time, budget_notes, caption, energy_words, promise
from baselines.scoring.critical import SHARE
from baselines.scoring.episodes import Episodes
from baselines.scoring.subject import battery_words
from baselines.support.figures import legend_below, new_figure, save
from baselines.support.files import write_csv
from baselines.support.formats import money, share
from battery_env.arrays import FloatArray, IntArray
from battery_env.battery.lattice import Lattice
from battery_env.envs.drawing import BLUE, GREY, draw_day
from battery_env.scenario import Scenario
from battery_env.scenario.clock import clock

_CRITICAL = (
    f"A critical hour is one of the most expensive {SHARE:.0%} of the split. Which days have one "
    "is known only afterwards, so no prediction can single them out."
)
_WORST_COLUMNS = ("time", "price_per_mwh", "forecast", "low", "high")


def _start_notes(scenario: Scenario, socs: FloatArray, moment: Moment | None = None) -> list[str]:
    """Say which SoCs the days start from, unless the `moment` gives its own."""
    if moment is not None and moment.soc is not None:
        return []
    if not scenario.settings.carry_over and scenario.settings.days == 1:
        choices = dict.fromkeys(energy_words(scenario, soc) for soc in np.sort(socs))
        starts = f"{'The' if moment else 'Each'} day starts from {' or '.join(choices)}"
        return [f"{starts}. With --carry-over, it would follow on from the last."]
    held = energy_words(scenario, *socs)
    if moment is not None:
        return [f"The SoC carries over: the day starts from {held}, where the backtest left it."]
    return [f"The SoC carries over: days start from {held}, as the backtest leaves them."]


def reach_table(name: str, outlooks: Sequence[Reach]) -> Table:
    """Return a column for each price model."""
    scenario = outlooks[0].scenario
    rows = [["in band", *(f"{each.in_band:.4f}" for each in outlooks)]]
    rows.append(["  95% interval", *(_interval(each) for each in outlooks)])
    if any(each.method == "sampled" for each in outlooks):
        rows.append(["  standard error", *(f"{each.standard_error:.4f}" for each in outlooks)])
    if len(scenario.lattice.target.steps) > 1:
        for step in scenario.lattice.target.steps:
            shares = (share(each.in_band_by_target[step]) for each in outlooks)
            rows.append([f"in band at {clock(step, scenario.step_hours)}", *shares])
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
    columns = ["", *(each.model for each in outlooks)]
    return Table(f"{name} on {_subject(outlooks[0])}", columns, rows, notes)


def happened_sentence(real: Episodes) -> str:
    """Say how the day's real prices went for the policy."""
    shortfall, profit = energy_words(real.scenario, real.shortfalls[0]), real.settled_profits[0]
    outcome = "kept the band" if real.in_band[0] else f"missed the band by {shortfall}"
    return f"On the prices that then came, it {outcome}, and settled {money(profit)}."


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
    outlook, columns = stops[0].outlook, ["steps run", "time"]
    scenario = outlook.scenario
    # With carry-over, trades after the band affect tomorrow's band.
    last = scenario.steps if outlook.follows_on else _last_step_of_interest(outlook)
    steps = range(scenario.start_step, last + 1)
    rows = [[str(t), clock(step, scenario.step_hours)] for t, step in enumerate(steps)]
    for stop in stops:
        columns += [f"in band ({stop.outlook.model})", "at least", "cost"]
        for t, row in enumerate(rows):
            row += [share(stop.q[t]), share(stop.lower[t]), money(stop.cost[t])]
    covers = "chance among the real days, with their streaks; not a change of market"
    if outlook.moment is not None:
        covers = "the drawing of this day's analogs; not the model's own error"
    notes = [
        "Cost is the expected settled profit given up by stopping there.",
        f"'At least' is a 95% lower bound. It covers {covers}.",
        *_method_notes([stop.outlook for stop in stops]),
    ]
    if outlook.follows_on:
        notes.append("Replay and 'at least' stop there every day, and a model on one day alone.")
    title = f"{name}, then {stops[0].rule}, on {_subject(outlook)}"
    return Table(title, columns, rows[outlook.steps_done :], notes, labels=0)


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
    if outlook.day is None:
        return caption(scenario)
    done = f", after {scenario.start_step + outlook.steps_done} steps" * bool(outlook.steps_done)
    day = f"{scenario.days.origin.name}: {outlook.day.now.date}{done}"
    return f"{day}. Battery: {battery_words(scenario)}"


def _interval(outlook: Reach) -> str:
    interval = outlook.interval
    return "not sampled" if interval is None else "{:.3f} to {:.3f}".format(*interval)


def _method_notes(outlooks: Sequence[Reach]) -> list[str]:
    notes = [
        f"{each.model} is sampled on {each.days:,} days (standard errors up to "
        f"{0.5 / np.sqrt(each.days):.3f}): there are no thresholds to read, or too many states."
        for each in outlooks
        if each.method == "sampled" and each.days and each.by_day is None
    ]
    first = outlooks[0]
    notes += _start_notes(first.scenario, first.start_socs, first.moment)
    notes += budget_notes(**budget_left(first.policy))
    if any(each.scenario.settings.budget for each in outlooks):
        notes.append("The real days spend the budget of misses in order, as in a backtest.")
    if first.model == "independent":
        notes.append("Real hours are far from independent: where the two differ, trust replay.")
    return notes


def check_table(model: str, check: Check) -> Table:
    """Return a reliability diagram as a table: days binned by their predicted probability."""
    rows = [
        [share(predicted), f"{days:,}", share(happened), f"{low:.3f} to {high:.3f}"]
        for days, predicted, happened, low, high in check.reliability
    ]
    notes = [
        f"The Brier score is {check.brier:.3f}: 0 is perfect, and knowing only these days' own "
        f"rate would give {check.happened.var():.3f}.",
        "The interval covers chance among a row's days, with their streaks.",
    ]
    if critical := check.on_critical_days:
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
    notes += _start_notes(scenario, certificates.start_socs)
    if critical:
        notes.append(f"{_CRITICAL} The guarantee does not hold among those days alone.")
    return Table(f"{name} on {caption(scenario)}", ["", *columns], rows, notes)


def certificate_sentence(day: str, certificate: Certificate, scenario: Scenario) -> str:
    """Say whether a day is certified."""
    verdict = "certified" if certificate.certified else "not certified"
    interval = scenario.lattice.battery.energy(certificate.low, certificate.high)
    return f"{day} is {verdict}: its interval{band_time(scenario)} is {interval}."


def worst_sentences(
    name: str, worst: WorstDay, within: float, source: str, moment: Moment | None
) -> list[str]:
    """Say what the worst prices do, and how sure that is. `source` names the usual prices."""
    scenario = worst.scenario
    band = f"the band of {scenario.lattice.band_words}{band_time(scenario)}"
    due = scenario.lattice.target.steps[-1] - scenario.start_step
    held = energy_words(scenario, worst.soc_low[due], worst.soc_high[due])
    shortfall = energy_words(scenario, worst.shortfall_mwh)
    outcome = f"On the worst day, {name} misses {band} by {shortfall}."
    if not worst.shortfall_mwh:
        days = "such day" if worst.exact else "day that was tried"
        outcome = f"{name} keeps {band} on every {days}."
    lines = [
        f"Each price may lie in the central {100 * within:g}% of {source} at its time of day.",
        f"{outcome} When the band is last due, it was found to hold {held}.",
        "This is exact: no day in the range is worse."
        if worst.exact
        else "This comes from a search, so a worse day may exist.",
        "It misses even on the median prices."
        if worst.margin is None
        else f"The widest range in which no miss was found is the central {worst.margin:.0%}.",
        *_start_notes(scenario, worst.start_socs, moment),
    ]
    if moment is None and len(worst.start_socs) > 1:
        lines[-1] += f" The worst day starts from {energy_words(scenario, worst.socs[0])}."
    return lines + budget_notes(**budget_left(worst.policy))


def save_worst_prices(worst: WorstDay, date: np.datetime64, path: Path) -> None:
    """Write the day as a price file, with its forecast and its range beside the price."""
    scenario = worst.scenario
    times = date + np.arange(scenario.steps) * np.timedelta64(scenario.days.step_minutes, "m")
    columns = times.astype(str), worst.prices, scenario.step_forecast[0], worst.low, worst.high
    write_csv(path, _WORST_COLUMNS, zip(*(each.tolist() for each in columns), strict=True))


def save_worst_plot(name: str, worst: WorstDay, path: Path) -> None:
    """Plot the day within its range, and its SoC within all that were found."""
    scenario = worst.scenario
    title = f"The worst day {'' if worst.exact else 'that was found '}for {name}"
    figure, (prices, socs) = new_figure(title, 2, size=(8, 6), sharex=True)
    hours, area = np.arange(scenario.steps + 1) * scenario.step_hours, {"alpha": 0.15, "lw": 0}
    prices.stairs(
        worst.high, hours, baseline=worst.low, fill=True, color=GREY, label="range", **area
    )
    prices.use_sticky_edges = False
    found = (scenario.lattice.battery.per_mwh * each for each in (worst.soc_low, worst.soc_high))
    socs.fill_between(hours[scenario.start_step :], *found, color=BLUE, label="SoCs found", **area)
    draw_day(prices, socs, scenario, 0, worst.socs)
    socs.set_xlabel("hour")
    legend_below(figure, figure.axes, columns=4)
    save(figure, path)
