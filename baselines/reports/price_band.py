"""The spread of prices through the day."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from baselines.support.figures import legend_below, new_figure
from battery_env.envs.drawing import BLUE, ORANGE, price_unit
from battery_env.prices.days import PriceDays
from policies.ksearch.bounds import TRAINING_QUANTILES


def price_band(days: PriceDays) -> pd.DataFrame:
    """Return each step's hour, and its 5%, 50% and 95% quantiles."""
    low, high = np.quantile(days.prices, TRAINING_QUANTILES, axis=0)
    hours = np.arange(days.steps) * days.step_minutes / 60
    return pd.DataFrame(
        {"hour": hours, "low": low, "median": np.median(days.prices, axis=0), "high": high}
    )


def price_band_figure(days: PriceDays) -> Figure:
    """Plot the band between its lowest and highest edge."""
    band = price_band(days)
    figure, axes = new_figure(f"{days.origin.name}: prices of {len(days):,} days")
    edges = np.arange(days.steps + 1) * days.step_minutes / 60
    axes.stairs(
        band["high"],
        edges,
        baseline=band["low"],
        fill=True,
        color=BLUE,
        alpha=0.2,
        label="5% to 95%",
    )
    axes.stairs(band["median"], edges, baseline=None, color=BLUE, lw=1.5, label="median")
    extremes = [band["low"].min(), band["high"].max()]
    axes.hlines(extremes, 0, edges[-1], color=ORANGE, ls="--", label="static bounds")
    axes.use_sticky_edges = False
    axes.set(xlabel="hour", ylabel=price_unit(days), xlim=(0, edges[-1]))
    axes.set_xticks(np.arange(0, edges[-1] + 0.5, 3))
    legend_below(figure, axes, columns=3)
    return figure
