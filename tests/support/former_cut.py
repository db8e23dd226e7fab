"""Prices across a change of the clock, in the forms that a run may have been trained on."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

CASES = {
    "hourly": {},
    "quarters": {"step_minutes": 15},
    "a lag": {"step_minutes": 15, "price_lag": 1},
    "a long lag": {"price_lag": 5},
    "regression with load": {"forecast": "regression"},
    "a second source": {"forecast": "ahead.csv", "step_minutes": 15},
    "numbered periods": {"prices": "numbered.csv", "timezone": None},
    "from a short day": {"prices": "spring.csv"},
    "to a short day": {"prices": "winter.csv"},
    "Santiago": {"timezone": "America/Santiago"},
    "Nuuk": {"timezone": "America/Nuuk"},
}


@cache
def content(name):
    times = pd.date_range("2024-02-20", "2024-11-05", freq="15min", tz="Europe/Berlin")[:-1]
    prices = (np.arange(len(times)) ** 2 % 89 + 7 * times.hour).to_numpy(float)
    table = pd.DataFrame({"price": prices, "load_forecast": 900 + prices % 31}, times)
    table = table.rename_axis("time")
    numbered = pd.DataFrame({"date": times.date, "price": prices})
    numbered["period"] = numbered.groupby("date").cumcount() + 1
    files = {
        "prices.csv": table,
        "ahead.csv": table[["price"]] % 53,
        "numbered.csv": numbered.set_index("date"),
        "spring.csv": table["2024-03-31":],
        "winter.csv": table[:"2024-03-31"],
    }
    return files[name].to_csv().encode()


def arguments(case):
    """Write the files into the working folder, and return the env's arguments."""
    given = {"prices": "prices.csv", "timezone": "Europe/Berlin", "split": "all"} | CASES[case]
    for name in (each for each in given.values() if str(each).endswith(".csv")):
        Path(name).write_bytes(content(name))
    return given
