"""The files of a backtest: one day, every trade, the profit as it adds up, and the misses spent."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure

from baselines.reports.tables import caption, promise
from baselines.scoring.episodes import gains_of_misses
from baselines.scoring.evaluation import Evaluation
from baselines.scoring.oracle import oracle
from baselines.scoring.subject import battery_words
from baselines.support.figures import COLOURS, legend_below, new_figure, save, set_title, style
from baselines.support.files import write_csv
from baselines.support.formats import money
from battery_env.envs.drawing import GREY, ORANGE, draw_day
from battery_env.prices.intervals import step_starts
from battery_env.scenario import Scenario
from battery_env.scenario.game import first_steps


def save_trades(evaluations: Mapping[str, Evaluation], path: Path) -> None:
    """Write a row for each step of each policy. The SoC is that after the step.

    With `bids`, each row ends in its bid. An oracle has none.
    """
    table = pd.concat(map(_trades, evaluations.values()))
    write_csv(path, table.columns, table.itertuples(index=False))


def _trades(result: Evaluation) -> pd.DataFrame:
    played, scenario = result.settled_episodes, result.settled_episodes.scenario
    days, start, zone = scenario.days, scenario.start_step, scenario.days.origin.timezone
    amounts = {
        "price": days.prices[:, start:],
        "bought_mwh": (-played.sold).clip(0),
        "sold_mwh": played.sold.clip(0),
        "soc_mwh": played.socs[:, 1:],
        "cash": played.cash,
    }
    table = pd.DataFrame({name: each.ravel().round(9) + 0.0 for name, each in amounts.items()})
    times = pd.to_datetime(step_starts(days, zone)[:, start:].ravel(), unit="s", utc=True)
    table.insert(0, "time", [time.isoformat() for time in times.tz_convert(zone)])
    table["policy"] = result.name
    if scenario.settings.bids:
        bids = "" if played.bids is None else played.bids.reshape(-1, 2).round(9)
        table[["buy_below", "sell_above"]] = bids
    traded = np.arange(start, days.steps) >= first_steps(scenario, played.span)[:, None]
    return table[traded.ravel()]


def save_cumulative_plot(evaluations: Mapping[str, Evaluation], path: Path) -> None:
    """Plot each one's settled profit so far, with a cross on each day that missed."""
    scenario = next(iter(evaluations.values())).episodes.scenario
    figure, axes = new_figure(caption(scenario), size=(9, 5.5))
    dates = scenario.days.dates
    for series, (name, each) in enumerate(evaluations.items()):
        total = each.settled_episodes.settled_profits.cumsum()
        missed = ~each.settled_episodes.in_band
        colour, dashes = COLOURS[series % 8], ("-", "--", ":")[series // 8 % 3]
        axes.plot(dates, total, dashes, color=colour, lw=1.4, label=name)
        axes.plot(dates[missed], total[missed], "x", color=colour, markersize=3.5)
    _label_money_by_date(axes, "settled profit so far", scenario)
    axes.set_xlabel("A cross marks a day that missed the band.")
    legend_below(figure, axes, columns=4)
    save(figure, path)


def save_budget_plot(evaluations: Mapping[str, Evaluation], path: Path) -> None:
    """Plot the misses used as the days go by, and below that the gain of each miss."""
    first = next(iter(evaluations.values()))
    scenario, dates = first.episodes.scenario, first.episodes.scenario.days.dates
    title = f"{caption(scenario)}. It is to be {promise(scenario)}."
    figure, (used, gained) = new_figure(title, 2, size=(9, 7), sharex=True)
    pace = first.misses_allowed * scenario.called.cumsum() / first.called_days
    used.plot(dates, pace, ":", color=GREY, label="an even pace")
    used.axhline(first.misses_allowed, color=GREY, lw=1, label="the budget")
    need = first.critical.need
    for axes in (used, gained):
        look = {"color": ORANGE, "alpha": 0.3, "zorder": 0, "transform": axes.get_xaxis_transform()}
        axes.vlines(dates[need.tight_days], 0, 1, label=f"a day with {need.words}", **look)
    missing = {name: each for name, each in evaluations.items() if each.misses}
    sizes: list[float] = []
    for series, (name, each) in enumerate(missing.items()):
        missed, look = ~each.settled_episodes.in_band, style(series)
        used.step(dates, missed.cumsum(), where="post", color=look["color"])
        used.plot(dates[missed], missed.cumsum()[missed], ls="", label=name, **look)
        gains = gains_of_misses(each.settled_episodes)[missed]
        gained.plot(dates[missed], gains, ls="", alpha=0.75, **look)
        sizes += np.abs(gains).tolist()
    typical = np.median(sizes) if sizes else 0
    if typical and max(sizes) > 20 * typical:  # a few spikes would flatten all other days
        _spread_over_decades(gained, typical)
    gained.axhline(0, color=GREY, lw=1)
    _label_money_by_date(gained, "gain over the same trades\nbehind a shield", scenario)
    used.set_ylabel("misses used")
    used.yaxis.get_major_locator().set_params(integer=True)
    legend_below(figure, used, columns=4)
    save(figure, path)


def _label_money_by_date(axes: Any, label: str, scenario: Scenario) -> None:
    currency = scenario.days.origin.currency
    axes.set_ylabel(f"{label} ({currency})" if currency else label)
    axes.yaxis.set_major_formatter("{x:,.10g}")
    axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))  # type: ignore[no-untyped-call]


def _spread_over_decades(axes: Any, typical: float) -> None:
    """Keep the axis linear up to about `typical`, and give it ticks that are evenly apart."""
    largest = max(np.abs(axes.get_ylim()))
    lowest, highest = int(np.floor(np.log10(typical))), int(np.log10(largest))
    stride = 1 + (highest - lowest) // 5
    axes.set_yscale("symlog", linthresh=10.0**lowest, linscale=stride)
    (low, high), decades = axes.get_ylim(), 10.0 ** np.arange(lowest, highest + 1, stride)
    axes.set_yticks([tick for tick in (*-decades, 0, *decades) if low <= tick <= high])


def typical_day(scenario: Scenario) -> int:
    """Return the day of the oracle's median profit, a choice that favours no policy."""
    return int(np.argsort(oracle(scenario).settled_profits)[len(scenario.days) // 2])


def save_day_plot(
    evaluations: Mapping[str, Evaluation], path: Path, day: int | None = None
) -> None:
    """Plot prices, trades, SoC and the band for each label, by default on a typical day."""
    scenario = next(iter(evaluations.values())).episodes.scenario
    day = typical_day(scenario) if day is None else day
    columns = min(3, len(evaluations))
    rows = math.ceil(len(evaluations) / columns)
    figure = Figure(figsize=(max(7, 4.2 * columns), 3 * rows + 0.8), layout="constrained")
    title = f"{scenario.days.origin.name}, {scenario.days.dates[day]}. {battery_words(scenario)}"
    set_title(figure, title)
    grid = figure.add_gridspec(rows, columns)
    for place, (label, evaluation) in enumerate(evaluations.items()):
        cell = grid[place].subgridspec(2, 1, height_ratios=(3, 2))
        prices, socs = figure.add_subplot(cell[0]), figure.add_subplot(cell[1])
        prices.tick_params(labelbottom=False)
        episodes = evaluation.settled_episodes
        bids = None if episodes.bids is None else episodes.bids[day]
        draw_day(prices, socs, scenario, day, episodes.socs[day], bids)
        outcome = "in band" if episodes.in_band[day] else "missed"
        outcome = outcome if scenario.called[day] else "not called"
        title = f"{label}: {money(episodes.settled_profits[day])}, {outcome}"
        prices.set_title(title, fontsize=10, parse_math=False)
        socs.set_xlabel("hour")
    legend_below(figure, figure.axes, columns=3 + columns)
    save(figure, path)
