"""The critical hours in words, as a table, and as a picture."""

from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from baselines.reports.tables import Table, band_time, caption, counted, energy_words
from baselines.scoring.critical import Need, met, wall_times
from baselines.scoring.episodes import Episodes
from baselines.scoring.evaluation import Evaluation
from baselines.support.figures import legend_below, new_figure, save
from baselines.support.formats import share
from battery_env.envs.drawing import BLUE, GREEN, INK, ORANGE, VERMILION, price_unit
from battery_env.scenario import Scenario

_MOST_PANELS, _MOST_DAYS = 3, 4


def critical_sentences(result: Evaluation, oracle: Episodes) -> list[str]:
    """Say what was delivered in the critical hours, and how the band fared on their days."""
    own, scenario = result.critical, oracle.scenario
    hours, best = _hours(own.steps * scenario.step_hours), met(own.need, oracle).delivered
    lines = [
        f"In {own.need.words} ({hours}), {result.name} delivered {own.delivered:z.0%} of full "
        f"power, and the oracle {best:z.0%}."
    ]
    if own.empty_from is not None:
        lines.append(
            f"It stood empty for as long as {_hours(own.empty_hours)}, from {own.empty_from}."
        )
    if not scenario.lattice.misses.any():
        return lines
    if own.days:
        kind = "called day" if own.uncalled_days else "day"
        days = f"{len(own.missed_days) or 'none'} of the {counted(len(own.days), kind)}"
        by = f", by {_mean_shortfall(result)} on average" if own.missed_days else ""
        lines.append(f"It missed the band on {days} with such hours{by}.")
    if own.uncalled_days:
        days = counted(len(own.uncalled_days), "day")
        lines.append(f"On {days} with such hours there was no call, so the band was not due.")
    if own.before_band > 0.5 and not scenario.lattice.due[-1]:
        lines.append(
            f"Note that {own.before_band:.0%} of these hours come before the band is due"
            f"{band_time(scenario)}. Keeping it may hold energy back just when the grid needs it."
        )
    return lines


def critical_table(results: Sequence[Evaluation]) -> Table:
    """Return a row for each policy."""
    rows = [
        {
            "policy": each.name,
            "delivered": share((own := each.critical).delivered),
            "available": share(own.available),
            "longest empty": _hours(own.empty_hours) if own.empty_hours else "-",
            "tight days missed": f"{len(own.missed_days)} of {len(own.days)}" if own.days else "-",
            "missed by": _mean_shortfall(each) if own.missed_days else "-",
        }
        for each in results
    ]
    return Table.of("In the critical hours", rows, [])


def _mean_shortfall(result: Evaluation) -> str:
    played = result.settled_episodes
    tight = played.shortfalls[result.critical.need.tight_days]
    return energy_words(played.scenario, tight[tight > 0].mean(), digits=3)


def _hours(hours: float) -> str:
    return f"{hours:,.4g} hour" + "s" * (hours != 1)


def save_critical_plot(results: Mapping[str, Evaluation], path: Path) -> None:
    """Plot the prices, and each policy's trades and SoC, in the events or the tightest days."""
    first = next(iter(results.values()))
    scenario, need = first.episodes.scenario, first.critical.need
    spells = _spells(scenario, need)
    size = max(9, 4.5 * len(spells)), 2.8 + 2.1 * len(results)
    title = f"The battery in {need.words}. {caption(scenario)}"
    widths = [len(days) + 1 for days in spells]
    figure, grid = new_figure(
        title, 1 + len(results), len(spells), size, sharex="col", squeeze=False, width_ratios=widths
    )
    for days, (top, *others) in zip(spells, grid.T, strict=True):
        _draw_prices(top, scenario, days)
        for axes, (label, result) in zip(others, results.items(), strict=True):
            _draw_socs(axes, result, days)
            axes.set_title(label, fontsize=10, loc="left", parse_math=False)
        edges = np.flatnonzero(np.diff(np.r_[0, need.steps[days].ravel(), 0])) * scenario.step_hours
        for axes, span in product((top, *others), edges.reshape(-1, 2)):
            axes.axvspan(*span, alpha=0.25, lw=0, zorder=0, color=ORANGE, label="critical")
    legend_below(figure, grid, columns=6)
    save(figure, path)


def _spells(scenario: Scenario, need: Need) -> list[range]:
    """Return the days to draw: the named events, or the tightest runs of tight days."""
    tight, dates = need.tight_days.tolist(), scenario.days.dates
    if need.events:
        spells = [range(first, last + 1) for first, last in need.events]
        spells.sort(key=lambda days: -need.height[days].max())
    else:
        spells = []
        while tight and len(spells) < _MOST_PANELS:
            days = [tight.pop(0)]
            while len(days) < _MOST_DAYS and (
                near := [n for n in tight if np.abs(dates[days] - dates[n]).min().astype(int) == 1]
            ):
                days.append(tight.pop(tight.index(near[0])))
            spells.append(range(min(days), max(days) + 1))
    return sorted(spells[:_MOST_PANELS], key=lambda days: days.start)


def _draw_prices(axes: Any, scenario: Scenario, days: range) -> None:
    """The x axis counts the hours that are played, and is labelled by the wall clock."""
    prices, times = scenario.days.prices[days].ravel(), wall_times(scenario)[days].ravel()
    edges = np.arange(len(prices) + 1) * scenario.step_hours
    axes.stairs(prices, edges, baseline=None, color=INK)
    every = 6 * 3600 * (1 if len(days) < 3 else 2 if len(days) < 5 else 4 * -(-len(days) // 6))
    ticks = np.flatnonzero((times - times[0]) % every == 0)
    stamps = times[ticks].astype("datetime64[s]").tolist()
    labels = [f"{each:%H:%M}" + f"\n{each:%Y-%m-%d}" * (each.hour == 0) for each in stamps]
    axes.set_xticks(edges[ticks], labels)
    axes.set(xlim=(0, edges[-1]), ylabel=price_unit(scenario.days))
    axes.yaxis.set_major_formatter("{x:,.10g}")


def _draw_socs(axes: Any, result: Evaluation, days: range) -> None:
    played, own = result.settled_episodes, result.critical
    scenario, battery = played.scenario, played.scenario.lattice.battery
    target, hours = scenario.lattice.target, scenario.step_hours
    low, high = battery.per_mwh * battery.min_soc, battery.per_mwh * battery.max_soc
    band = (battery.per_mwh * np.array([target.low, target.high])).clip(low, high)
    for place, day in enumerate(days):
        x = (place * scenario.steps + np.arange(scenario.start_step, scenario.steps + 1)) * hours
        socs = battery.per_mwh * played.socs[day]
        axes.plot(x, socs, color=BLUE, label="SoC")
        for name, sign, marker, colour in (
            ("charge", 1, "^", BLUE),
            ("discharge", -1, "v", VERMILION),
        ):
            trades = np.sign(np.diff(socs)) == sign
            middles = [((each[1:] + each[:-1]) / 2)[trades] for each in (x, socs)]
            axes.scatter(*middles, 8 + 20 * hours, colour, marker=marker, label=name, zorder=3)
        if scenario.lattice.misses.any() and scenario.called[day]:
            due = (place * scenario.steps + np.array(target.steps)) * hours
            axes.vlines(due, *band, color=GREEN, lw=5, label="band")
    times = wall_times(scenario)[days].ravel().astype("datetime64[s]")
    since = (times - np.datetime64(own.empty_from or "NaT", "s")) / np.timedelta64(1, "h")
    if len(empty := np.flatnonzero((since >= 0) & (since < own.empty_hours))):
        ends = (empty[[0, -1]] + [0, 1]) * hours
        axes.plot(ends, [low, low], color=VERMILION, lw=4, label="empty")
        words, look = f"empty for {_hours(own.empty_hours)}", {"color": VERMILION, "ha": "center"}
        axes.annotate(words, (ends.mean(), low), (0, 8), textcoords="offset points", **look)
    axes.set(ylim=(low - (high - low) / 20, high * 1.05), ylabel=f"SoC ({battery.unit})")
