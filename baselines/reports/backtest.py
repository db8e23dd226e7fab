"""The files of a backtest: every trade, the profit as it adds up, and the misses spent."""

from collections.abc import Iterator, Mapping
from itertools import compress
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from baselines.reports.tables import caption, promise
from baselines.scoring.episodes import Episodes, gains_of_misses
from baselines.scoring.evaluation import Evaluation
from baselines.support.figures import COLOURS, legend_below, new_figure, save, style
from baselines.support.files import write_csv
from battery_env.envs.drawing import GREY
from battery_env.prices.intervals import midnights
from battery_env.scenario.game import first_steps

TRADE_COLUMNS = ("time", "price", "bought_mwh", "sold_mwh", "soc_mwh", "cash", "policy")
BID_COLUMNS = ("buy_below", "sell_above")


def save_trades(evaluations: Mapping[str, Evaluation], path: Path) -> None:
    """Write a row for each step of each policy. The SoC is that after the step.

    With `bids`, each row ends in its bid. An oracle has none.
    """
    bids = next(iter(evaluations.values())).episodes.scenario.settings.bids
    rows = (
        row for each in evaluations.values() for row in _steps(each.settled_episodes, each.name)
    )
    write_csv(path, TRADE_COLUMNS + BID_COLUMNS * bids, rows)


def _steps(episodes: Episodes, name: str) -> Iterator[tuple[object, ...]]:
    days, start = episodes.scenario.days, episodes.scenario.start_step
    zone, elapsed = days.origin.timezone, np.arange(start, days.steps) * days.step_minutes * 60
    times = pd.to_datetime((midnights(days.dates, zone)[:, None] + elapsed).ravel(), unit="s")
    local = times if zone is None else times.tz_localize("UTC").tz_convert(zone)
    sold = episodes.sold
    columns = (
        days.prices[:, start:],
        (-sold).clip(0),
        sold.clip(0),
        episodes.socs[:, 1:],
        episodes.cash,
    )
    values = [(column.ravel().round(9) + 0.0).tolist() for column in columns]
    values.append([name] * sold.size)
    if episodes.bids is not None:
        values += episodes.bids.reshape(-1, 2).T.round(9).tolist()
    elif episodes.scenario.settings.bids:
        values += [[None] * sold.size] * 2
    traded = np.arange(start, days.steps) >= first_steps(episodes.scenario, episodes.span)[:, None]
    return compress(zip((time.isoformat() for time in local), *values, strict=True), traded.flat)


def save_cumulative_plot(evaluations: Mapping[str, Evaluation], path: Path) -> None:
    """Plot each one's settled profit so far, with a cross on each day that missed."""
    first = next(iter(evaluations.values()))
    scenario = first.episodes.scenario
    figure, axes = new_figure(caption(scenario), size=(9, 5.5))
    dates = scenario.days.dates
    for series, (name, each) in enumerate(evaluations.items()):
        total, missed = (
            each.settled_episodes.settled_profits.cumsum(),
            ~each.settled_episodes.in_band,
        )
        colour, dashes = COLOURS[series % 8], ("-", "--", ":")[series // 8 % 3]
        axes.plot(dates, total, dashes, color=colour, lw=1.4, label=name)
        axes.plot(dates[missed], total[missed], "x", color=colour, markersize=3.5)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))  # type: ignore[no-untyped-call]
    axes.yaxis.set_major_formatter("{x:,.10g}")
    currency = scenario.days.origin.currency
    axes.set_ylabel("settled profit so far" + (f" ({currency})" if currency else ""))
    axes.set_xlabel("A cross marks a day that missed the band.")
    legend_below(figure, axes, columns=4)
    save(figure, path)


def save_budget_plot(evaluations: Mapping[str, Evaluation], path: Path) -> None:
    """Plot the misses used against the days gone, and below that the gain of each miss."""
    first = next(iter(evaluations.values()))
    scenario, days = first.episodes.scenario, np.arange(1, first.days + 1)
    title = f"{caption(scenario)}. It is to be {promise(scenario)}."
    figure, (used, gained) = new_figure(title, 2, size=(9, 7), sharex=True)
    used.plot([0, first.days], [0, first.misses_allowed], ":", color=GREY, label="an even pace")
    used.axhline(first.misses_allowed, color=GREY, lw=1, label="the budget")
    missing = {name: each for name, each in evaluations.items() if each.misses}
    sizes: list[float] = []
    for series, (name, each) in enumerate(missing.items()):
        missed, look = ~each.settled_episodes.in_band, style(series)
        used.step(np.r_[0, days], np.r_[0, missed.cumsum()], where="post", color=look["color"])
        used.plot(days[missed], missed.cumsum()[missed], ls="", label=name, **look)
        gains = gains_of_misses(each.settled_episodes)[missed]
        gained.plot(days[missed], gains, ls="", alpha=0.75, **look)
        sizes += np.abs(gains).tolist()
    typical = np.median(sizes) if sizes else 0
    if typical and max(sizes) > 20 * typical:  # a few spikes would flatten all other days
        gained.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(typical)))
    gained.axhline(0, color=GREY, lw=1)
    gained.yaxis.set_major_formatter("{x:,.10g}")
    currency = scenario.days.origin.currency
    used.set_ylabel("misses used")
    used.yaxis.get_major_locator().set_params(integer=True)
    gained.set(
        xlabel="days gone",
        ylabel="gain over the same trades\nbehind a shield"
        + (f" ({currency})" if currency else ""),
    )
    legend_below(figure, used, columns=4)
    save(figure, path)
