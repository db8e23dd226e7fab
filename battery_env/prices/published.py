"""The tasks' other prices: market exports that public repositories hold. They are never shipped."""

import json
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache
from importlib.resources import files
from pathlib import Path

import pandas as pd

from battery_env.errors import BatteryEnvWarning, PricesUnavailableError
from battery_env.prices.downloads import HOST, fetch
from battery_env.prices.intervals import Intervals, as_stamps
from battery_env.prices.options import ReadOptions


@dataclass(frozen=True)
class Published:
    """Files at one commit of a GitHub repository, and how to read them."""

    repository: str
    commit: str
    paths: Sequence[str]
    options: ReadOptions = field(default_factory=ReadOptions)
    currency: str = "USD"


def _western_hub(market: str) -> Published:
    paths = [f"applicationData/{market}_hrl_lmps_{year}.csv" for year in range(2022, 2026)]
    return Published("PercyQian/summerResearch", "1c61a8c3b8767791b509a8d7592d8eae7a087fce", paths)


def _ercot(market: str) -> Published:
    return Published(
        "aymanazeem/Ercot-Battery-Arbitrage",
        "27a91bc3ccecdd719f3fb95b953251a83502a959",
        [f"data/processed/{market}_prices.parquet"],
        ReadOptions(timezone="America/Chicago"),
    )


_MONTHS = [(year, month) for year in (2024, 2025, 2026) for month in range(1, 13)][:29]
SOURCES = {
    "entsoe-germany": Published(
        "Kasra-Aliyon/Deepforkit",
        "0fbdabf6ca8b62aad081897a0b864f7ec2095043",
        ["data/DE.csv"],
        ReadOptions(price_column="Price_DA"),
        "EUR",
    ),
    "pjm-western-hub": _western_hub("rt"),
    "pjm-western-hub-day-ahead": _western_hub("da"),
    "ercot-hub": _ercot("rt"),
    "ercot-hub-day-ahead": _ercot("da"),
    "aemo-victoria": Published(
        "Samanali-J/vic-nem-price-demand",
        "1e71429fa3beb2eb3036de6011f516a6c3576906",
        [f"Data/{year}/PRICE_AND_DEMAND_{year}{month:02d}_VIC1.csv" for year, month in _MONTHS],
        currency="AUD",
    ),
}

SIGNALS = {"entsoe-germany": {"load": "Load_DA", "solar": "Sol_DA", "wind": "Won_DA"}}
"""The columns that hold a source's day-ahead forecasts."""


def read_signal(name: str, signal: str) -> pd.Series:
    """Return one of `SIGNALS`, by its local times. A load of zero is a gap."""
    series = read_published(name, SIGNALS[name][signal])
    values = pd.Series(series.prices, as_stamps(series.starts))
    return values[values != 0] if signal == "load" else values


def read_published(name: str, column: str | None = None) -> Intervals:
    """Return one of `SOURCES`, fetching the files that this machine lacks."""
    source, paths = SOURCES[name], []
    urls = [f"{HOST}/{source.repository}/{source.commit}/{path}" for path in source.paths]
    for number, url in enumerate(urls, 1):
        try:
            paths.append(fetch(name, [url], _checksums()[url.rpartition("/")[2]]))
        except PricesUnavailableError as error:
            if len(urls) == 1:
                raise
            raise PricesUnavailableError(
                error.cause,
                f"{error.remedy} It is file {number} of {len(urls)}, which run from {urls[0]} to "
                f"{urls[-1]}; those that you have are kept.",
            ) from None
    options = replace(source.options, price_column=column) if column else source.options
    intervals = _read(tuple(paths), options)
    return replace(intervals, origin=replace(intervals.origin, name=name, currency=source.currency))


@cache
def _checksums() -> dict[str, str]:
    return dict(json.loads((files(__package__) / "published.json").read_text("utf-8")))


@lru_cache(maxsize=16)  # the checksums show that the files have not changed
def _read(paths: tuple[Path, ...], options: ReadOptions) -> Intervals:
    from battery_env.prices.files.join import read_files

    with warnings.catch_warnings():  # a user can do nothing about them
        warnings.simplefilter("ignore", BatteryEnvWarning)
        return read_files(paths, options)
