"""Six years of PJM-like prices from a seeded generator, for machines with no network.

The log price is a seasonal daily shape, a weekend shape, the day's level and hourly noise.
The level drifts, and in winter and summer it can jump; a high level also sharpens the peak.
docs/tools/fit_synthetic.py fits the statistics.
"""

import json
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from battery_env.arrays import DateArray, FloatArray, IntArray
from battery_env.prices.days import Origin, PriceDays

STATISTICS_FILE = Path(__file__).with_name("synthetic.json")
WINTER, SUMMER, MILD = 0, 1, 2


@dataclass(frozen=True)
class Statistics:
    """What the generator knows of PJM, all in log prices.

    Attributes:
        shape: (6, 24) the weight of each of `calendar_terms` in each hour.
        level_memory: the level's correlation from one day to the next.
        level_spread: (3,) the size of its ordinary daily change, by season.
        spike_rate: (3,) the chance of a jump on a day, by season.
        spike_size: (3,) a jump's mean.
        level_effect: (3, 24) how much of the level each hour takes, by season.
        noise_memory: the noise's correlation from one hour to the next.
        noise_spread: (24,) its standard deviation.
    """

    shape: FloatArray
    level_memory: FloatArray
    level_spread: FloatArray
    spike_rate: FloatArray
    spike_size: FloatArray
    level_effect: FloatArray
    noise_memory: FloatArray
    noise_spread: FloatArray


def calendar_terms(dates: DateArray) -> FloatArray:
    """Return (days, 6): a constant, two yearly waves as sine and cosine, and the weekend."""
    angle = 2 * np.pi * dates.astype(np.int64) / 365.25
    waves = [wave(cycles * angle) for cycles in (1, 2) for wave in (np.sin, np.cos)]
    return np.column_stack([np.ones(len(dates)), *waves, ~np.is_busday(dates)])


def seasons(dates: DateArray) -> IntArray:
    """Return each date's season: winter is December to March, summer June to September."""
    by_month = np.array([WINTER] * 3 + [MILD] * 2 + [SUMMER] * 4 + [MILD] * 2 + [WINTER])
    season: IntArray = by_month[dates.astype("datetime64[M]").astype(np.int64) % 12]
    return season


@lru_cache(maxsize=1)
def synthetic_days(seed: int = 0) -> PriceDays:
    """Return the generated days. Their dates only place them in the week and the year."""
    stored = json.loads(STATISTICS_FILE.read_text(encoding="utf-8"))
    stats = Statistics(**{name: np.array(value) for name, value in stored.items()})
    dates = np.arange("2001-01-01", "2007-01-01", dtype="datetime64[D]")
    season, days = seasons(dates), len(dates)
    # The legacy generator's stream is frozen, so these days never change with NumPy.
    random = np.random.RandomState(seed)

    rate, size = stats.spike_rate[season], stats.spike_size[season]
    spikes = (random.rand(days) < rate) * random.gamma(8, size / 8) - rate * size
    changes = stats.level_spread[season] * random.randn(days) + spikes
    level = _autoregression(changes, float(stats.level_memory))
    shocks = np.sqrt(1 - stats.noise_memory**2) * random.randn(days * 24)
    noise = _autoregression(shocks, float(stats.noise_memory)).reshape(days, 24)

    log_prices = calendar_terms(dates) @ stats.shape
    log_prices += level[:, None] * stats.level_effect[season] + noise * stats.noise_spread
    origin = Origin("synthetic", "generated", currency="USD", native_minutes=(60,))
    return PriceDays(dates, np.exp(log_prices).round(2).astype(np.float64), 60, origin)


def _autoregression(shocks: FloatArray, memory: float) -> FloatArray:
    """Return the AR(1) series that these shocks drive, with the coefficient `memory`."""
    values, value = [], 0.0
    for shock in shocks.tolist():
        value = memory * value + shock
        values.append(value)
    return np.array(values)
