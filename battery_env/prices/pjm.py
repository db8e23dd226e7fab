"""The paper's prices: PJM's hourly day-ahead system energy price, 2011 to 2016.

The file was published with Donti, Amos and Kolter, "Task-based End-to-end Model Learning in
Stochastic Optimization" (2017), in an Apache-2.0 repository. It is fetched, never shipped.
"""

import os
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd

from battery_env.prices.days import Origin
from battery_env.prices.downloads import fetch
from battery_env.prices.intervals import HOUR, Intervals, as_seconds

SHA256 = "fa36a0c858ca049c3b1f0accec296810687695151807f45098c9ebee6b5d8dcf"
URLS = (
    "https://raw.githubusercontent.com/locuslab/e2e-model-learning/"
    "2bf43848ac26e25321fea7bfeddf2a24135aa192/battery_storage/storage_data.csv",
    "https://raw.githubusercontent.com/chrisyeh96/e2e-conformal/"
    "769444768bacb0ad8a4f2a67605583c757d3a006/storage/data/data.csv",
)


def read_pjm(timezone: str | None = None) -> Intervals:
    """Return the file's hours. Its stamps are UTC, though it does not say so."""
    return _read(fetch("PJM", URLS, SHA256, os.environ.get("BATTERY_ENV_PJM_URL")), timezone)


@lru_cache(maxsize=2)  # the checksum shows that the file has not changed
def _read(path: Path, timezone: str | None) -> Intervals:
    table = pd.read_csv(path)
    starts = as_seconds(pd.DatetimeIndex(table["datetime"]))
    zone = timezone or "America/New_York"
    return Intervals(
        starts,
        np.full(len(starts), HOUR),
        table["da_price"].to_numpy(),
        Origin("pjm", "PJM 2011-2016 day-ahead", None, "da_price", zone, "USD"),
        table["load_forecast"].to_numpy(),
    )
