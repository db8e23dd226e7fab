"""The worst day in words, as a price file, and as a picture."""

from pathlib import Path

import numpy as np

from baselines.reachability import Moment, WorstDay
from baselines.reachability.budgets import budget_left
from baselines.reports.reachability import start_sentence
from baselines.reports.tables import band_time, budget_sentence
from baselines.support.figures import legend_below, new_figure, save
from baselines.support.files import write_csv
from battery_env.envs.drawing import BLUE, GREY, draw_day

WORST_COLUMNS = ("time", "price_per_mwh", "forecast", "low", "high")


def worst_sentences(
    name: str, worst: WorstDay, within: float, source: str, moment: Moment | None
) -> list[str]:
    """Say what the worst prices do, and how sure that is. `source` names the usual prices."""
    scenario, energy = worst.scenario, worst.scenario.lattice.battery.energy
    band = f"the band of {scenario.lattice.band_words}{band_time(scenario)}"
    due = scenario.lattice.target.steps[-1] - scenario.start_step
    least, most = (float(f"{each[due]:.4g}") for each in (worst.soc_low, worst.soc_high))
    held, shortfall = energy(*sorted({least, most})), energy(float(f"{worst.shortfall_mwh:.4g}"))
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
    ]
    if moment is None or moment.soc is None:
        lines.append(start_sentence(scenario, worst.start_socs, moment is not None))
    if moment is None and len(worst.start_socs) > 1:
        lines[-1] += f" The worst day starts from {energy(float(f'{worst.socs[0]:.4g}'))}."
    left = budget_left(worst.policy)
    return [*lines, budget_sentence(**left)] if left["days_left"] else lines


def save_worst_prices(worst: WorstDay, date: np.datetime64, path: Path) -> None:
    """Write the day as a price file, with its forecast and its range beside the price."""
    scenario = worst.scenario
    times = date + np.arange(scenario.steps) * np.timedelta64(scenario.days.step_minutes, "m")
    columns = times.astype(str), worst.prices, scenario.step_forecast[0], worst.low, worst.high
    write_csv(path, WORST_COLUMNS, zip(*(each.tolist() for each in columns), strict=True))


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
