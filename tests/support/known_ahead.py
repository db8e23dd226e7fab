"""A small market whose prices follow its wind, and a forecaster that reads both."""

import numpy as np
import pandas as pd
from helpers import wavy_prices


def market(days=12, start="2024-05-01", zone=None, minutes=60, seed=0):
    """A table of prices, wind and load, by time."""
    end = pd.Timestamp(start) + pd.Timedelta(days=days)
    times = pd.date_range(start, end, freq=f"{minutes}min", tz=zone, inclusive="left")
    random, steps = np.random.default_rng(seed), 1440 // minutes
    wind = random.uniform(0, 900, days + 1).repeat(steps) + random.uniform(
        0, 99, (days + 1) * steps
    )
    prices = wavy_prices(days + 1, steps, seed + 1).ravel() + 30 - wind / 20
    table = {"price": prices, "wind": wind, "load": random.uniform(5e4, 6e4, len(wind))}
    return pd.DataFrame(table)[: len(times)].round(2).set_index(times.rename("time"))


def arguments(table, **more):
    return {"prices": table["price"], "signals": table[["wind", "load"]], "split": "all"} | more


def everything(prices, signals):
    """A forecast that moves with any value that it is given."""
    return prices.to_numpy()[-24:] + prices.sum() / 1e3 + signals.to_numpy().sum() / 1e7


def foretold_peaks(days, minutes=60):
    """A table of flat prices with a peak at a random hour of each day, which only `alarm` tells."""
    random = np.random.default_rng(0)
    alarm = np.eye(24)[random.integers(4, 20, days)].ravel().repeat(60 // minutes)
    price = 30 + 60 * alarm + random.normal(0, 1, len(alarm))
    times = pd.date_range("2024-01-01", periods=len(alarm), freq=f"{minutes}min", name="time")
    table = {"price": price, "noise": random.normal(5e4, 1e3, len(alarm)), "alarm": alarm}
    return pd.DataFrame(table, times)
