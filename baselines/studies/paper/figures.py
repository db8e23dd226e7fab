"""The paper's data figures, drawn from the tables of `study`."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from baselines.studies.paper.study import MODELS
from baselines.support.figures import legend_below, new_figure, style
from battery_env.envs.drawing import BLUE, GREY, INK, ORANGE

_SOC = "initial SoC (MWh)"


def pruning(title: str, table: pd.DataFrame) -> Figure:
    """Draw the distribution over time above the final one, free and pruned."""
    figure, axes = new_figure(title, 2, 2, (9, 6.5), sharey="row")
    for (pruned, rows), (over_time, final) in zip(table.groupby("pruned"), axes.T, strict=True):
        mass = rows.pivot(index="soc", columns="step", values="probability")
        mesh = over_time.pcolormesh(mass.columns, mass.index, mass, cmap="Blues", vmin=0, vmax=1)
        over_time.hlines([27.5, 52.5], -0.5, mass.columns[-1] + 0.5, color=ORANGE, ls="--")
        over_time.set(title="pruned" if pruned else "not pruned", xlabel="step")
        final.bar(mass.index, mass.iloc[:, -1], width=4, color=BLUE)
        final.set_xlabel("final SoC (MWh)")
    axes[0, 0].set_ylabel("SoC (MWh), limits dashed")
    axes[1, 0].set_ylabel("probability")
    figure.colorbar(mesh, ax=axes[0], label="probability")
    return figure


def by_model(title: str, table: pd.DataFrame, across: str) -> Figure:
    """Draw the in-band probability along one column, a line for each price model."""
    figure, axes = new_figure(title)
    for series, (model, rows) in enumerate(table.groupby("model")):
        axes.plot(rows[across], rows["in_band"], label=model, **style(series))
    label = _SOC if across == "initial_soc" else "start hour"
    axes.set(xlabel=label, ylabel="P(in band)", ylim=(-0.03, 1.03), xticks=table[across].unique())
    axes.legend(frameon=False)
    return figure


def by_start(title: str, table: pd.DataFrame, value: str) -> Figure:
    """Draw a value by initial SoC, a line for each start hour and a panel for each price model."""
    figure, panels = new_figure(title, 1, 2, (10, 4.5), sharey=True)
    for axes, model in zip(panels, MODELS, strict=True):
        for series, (hour, rows) in enumerate(table[table["model"] == model].groupby("start_hour")):
            axes.plot(rows["initial_soc"], rows[value], label=f"{hour}:00", **style(series))
        axes.set(title=model, xlabel=_SOC)
    panels[0].set_ylabel("P(in band)" if value == "in_band" else "profit per day")
    handles = panels[0].get_legend_handles_labels()[0]
    figure.legend(handles=handles, title="start", loc="outside right center", frameon=False)
    return figure


def predictions(title: str, table: pd.DataFrame) -> Figure:
    """Draw the middle of each test day's interval, and their quartiles."""
    figure, axes = new_figure(title)
    middle = (table["low"] + table["high"]) / 2
    apart = np.random.default_rng(0).uniform(-1, 1, (2, len(table))) * [[0.3], [0.12]]
    apart *= table["initial_soc"].max() / 9
    axes.scatter(table["initial_soc"] + apart[0], middle + apart[1], 4, INK, alpha=0.25, lw=0)
    quartiles = middle.groupby(table["initial_soc"]).quantile([0.25, 0.5, 0.75]).unstack()
    axes.vlines(quartiles.index, quartiles[0.25], quartiles[0.75], color=ORANGE, lw=3)
    axes.plot(quartiles[0.5], "o", color=ORANGE, label="median and quartiles")
    axes.set(xlabel=_SOC, ylabel="middle of the interval (MWh), jittered", xticks=quartiles.index)
    legend_below(figure, axes, columns=1)
    return figure


def coverage(title: str, table: pd.DataFrame, epsilon: float) -> Figure:
    """Draw coverage and the certified share by initial SoC."""
    figure, axes = new_figure(title)
    axes.axhline(1 - epsilon, color=GREY, ls="--", label="1 - epsilon")
    for series, name in enumerate(("coverage", "certified", "in_band")):
        axes.plot(table["initial_soc"], table[name], label=name.replace("_", " "), **style(series))
    axes.set(xlabel=_SOC, ylabel="share of test days", ylim=(-0.03, 1.03))
    legend_below(figure, axes, columns=4)
    return figure
