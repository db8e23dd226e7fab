"""What was understood of a price source, and the spread of its prices through the day."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from baselines.reports.tables import Table, money
from baselines.support.figures import legend_below, new_figure
from battery_env.envs.drawing import BLUE, ORANGE, price_unit
from battery_env.prices.days import PriceDays
from policies.ksearch.bounds import TRAINING_QUANTILES

_MOST_LISTED = 30


def source_summary(days: PriceDays) -> dict[str, Any]:
    """Return the reading, ready for JSON."""
    origin = asdict(days.origin)
    return (
        {"prices": origin.pop("name")}
        | origin
        | {
            "step_minutes": days.step_minutes,
            "days": len(days),
            "first": str(days.dates[0]),
            "last": str(days.dates[-1]),
            "min": float(days.prices.min()),
            "mean": float(days.prices.mean()),
            "max": float(days.prices.max()),
            "left_out": [day.date for day in days.left_out],
            "reasons": {day.date: day.reason for day in days.left_out},
        }
    )


def source_table(days: PriceDays) -> Table:
    """Return the reading, with the days that were left out and why."""
    origin, prices = days.origin, days.prices
    native = " and ".join(map(str, origin.native_minutes))
    averaged = (
        ""
        if origin.native_minutes == (days.step_minutes,)
        else f", averaged to {days.step_minutes}"
    )
    unit = origin.unit or "per MWh"
    if origin.unit_assumed:
        unit = f"assumed to be whole money {unit}; if not, set --unit"
    rows = [
        ["layout", origin.layout or "-"],
        ["node", origin.node or "-"],
        ["column", origin.column or "-"],
        ["time zone", origin.timezone or "none: the stamps are taken as they stand"],
        ["step", f"{native} minutes{averaged}"],
        ["currency", origin.currency or "not stated"],
        ["unit", unit],
        ["days", f"{len(days):,}, from {days.dates[0]} to {days.dates[-1]}"],
        ["per MWh", f"{money(prices.min())} to {money(prices.max())}, mean {money(prices.mean())}"],
    ]
    rows += [["left out", f"{day.date}: {day.reason}"] for day in days.left_out[:_MOST_LISTED]]
    if len(days.left_out) > _MOST_LISTED:
        rows.append(["left out", f"{len(days.left_out) - _MOST_LISTED:,} more; --json lists all"])
    return Table(origin.name, ["", ""], rows, labels=2)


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
