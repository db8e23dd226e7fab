"""One day as each policy played it."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from baselines.scoring.evaluation import Evaluation
from baselines.scoring.oracle import oracle
from baselines.scoring.subject import battery_words
from baselines.support.figures import save, set_title
from baselines.support.formats import money
from battery_env.envs.drawing import draw_day
from battery_env.scenario import Scenario


def typical_day(scenario: Scenario) -> int:
    """Return the day on which the oracle earns its median profit: no policy gets to pick."""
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
    handles: dict[str, Artist] = {}
    for place, (label, evaluation) in enumerate(evaluations.items()):
        cell = grid[place].subgridspec(2, 1, height_ratios=(3, 2))
        prices, socs = figure.add_subplot(cell[0]), figure.add_subplot(cell[1])
        prices.tick_params(labelbottom=False)
        episodes = evaluation.settled_episodes
        bids = None if episodes.bids is None else episodes.bids[day]
        draw_day(prices, socs, scenario, day, episodes.socs[day], bids)
        for axes in (prices, socs):
            handles |= dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
        outcome = "in band" if episodes.in_band[day] else "missed"
        outcome = outcome if scenario.called[day] else "not called"
        title = f"{label}: {money(episodes.settled_profits[day])}, {outcome}"
        prices.set_title(title, fontsize=10, parse_math=False)
        socs.set_xlabel("hour")
    figure.legend(
        handles=[*handles.values()], loc="outside lower center", ncols=3 + columns, frameon=False
    )
    save(figure, path)
