"""Fit the synthetic generator to the PJM training days.

Run `python docs/tools/fit_synthetic.py` to rewrite `synthetic.json`.
"""

import json
from dataclasses import asdict

import numpy as np

from baselines.migration import earlier_readings
from battery_env.arrays import FloatArray
from battery_env.prices.days import PriceDays
from battery_env.prices.load import load_prices
from battery_env.prices.synthetic import (
    MILD,
    STATISTICS_FILE,
    SUMMER,
    WINTER,
    Statistics,
    calendar_terms,
    seasons,
)

_SPIKE_DEVIATIONS = 2.5
_LOWEST_PRICE = 5.0  # a few night hours near zero would rule a fit in logs


def fit_statistics(days: PriceDays) -> Statistics:
    """Fit each part of the model by least squares on what the parts before it leave."""
    log_prices = np.log(np.maximum(days.prices, _LOWEST_PRICE))
    terms, season = calendar_terms(days.dates), seasons(days.dates)
    shape = np.linalg.lstsq(terms, log_prices)[0].astype(np.float64)
    anomaly = log_prices - terms @ shape

    level = anomaly.mean(axis=1)
    level_memory = _memory(level)
    changes = np.append(0, level[1:] - level_memory * level[:-1])
    spike = (changes > _SPIKE_DEVIATIONS * changes.std()) & (season != MILD)
    each = [season == name for name in (WINTER, SUMMER, MILD)]
    level_effect = np.array([level[on] @ anomaly[on] / (level[on] @ level[on]) for on in each])

    noise = anomaly - level[:, None] * level_effect[season]
    return Statistics(
        shape=shape,
        level_memory=level_memory,
        level_spread=np.array([changes[on & ~spike].std() for on in each]),
        spike_rate=np.array([spike[on].mean() for on in each]),
        spike_size=np.array([changes[on & spike].sum() / max(spike[on].sum(), 1) for on in each]),
        level_effect=level_effect,
        noise_memory=_memory((noise / noise.std(axis=0)).ravel()),
        noise_spread=noise.std(axis=0),
    )


def _memory(series: FloatArray) -> FloatArray:
    return np.asarray(np.corrcoef(series[:-1], series[1:])[0, 1])


def fitted_days() -> PriceDays:
    """Return PJM's training days, each from its midnight, so that synthetic prices never change."""
    return earlier_readings(load_prices("pjm"))[0].split("train")


def main() -> None:
    """Write the statistics, one to a line."""
    fitted = asdict(fit_statistics(fitted_days()))
    lines = [f' "{name}": {json.dumps(value.round(4).tolist())}' for name, value in fitted.items()]
    STATISTICS_FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    main()
