"""The paper's prices: PJM's hourly day-ahead system energy price, 2011 to 2016.

The file was published with Donti, Amos and Kolter, "Task-based End-to-end Model Learning in
Stochastic Optimization" (2017), in an Apache-2.0 repository. It is fetched, never shipped.
"""

import os

import numpy as np
import pandas as pd

from battery_env.prices.days import Origin
from battery_env.prices.downloads import Download
from battery_env.prices.intervals import HOUR, Intervals, as_seconds

FILE_NAME = "storage_data.csv"
SHA256 = "fa36a0c858ca049c3b1f0accec296810687695151807f45098c9ebee6b5d8dcf"
URLS = (
    "https://raw.githubusercontent.com/locuslab/e2e-model-learning/"
    "2bf43848ac26e25321fea7bfeddf2a24135aa192/battery_storage/storage_data.csv",
    "https://raw.githubusercontent.com/chrisyeh96/e2e-conformal/"
    "769444768bacb0ad8a4f2a67605583c757d3a006/storage/data/data.csv",
)


def read_pjm(timezone: str | None = None) -> Intervals:
    """Return the file's hours. Its stamps are UTC, though it does not say so."""
    override = os.environ.get("BATTERY_ENV_PJM_URL")
    table = pd.read_csv(Download("PJM", FILE_NAME, SHA256, URLS, override).path())
    starts = as_seconds(pd.DatetimeIndex(table["datetime"]))
    zone = timezone or "America/New_York"
    return Intervals(
        starts,
        np.full(len(starts), HOUR),
        table["da_price"].to_numpy(),
        Origin("pjm", "PJM 2011-2016 day-ahead", None, "da_price", zone, "USD"),
        table["load_forecast"].to_numpy(),
    )
