"""Forecast with the pretrained Chronos-2, after `pip install chronos-forecasting`.

Use it as `--forecast chronos.py:forecast --signals own`. Its training data may hold these prices.
"""

import sys
from functools import cache
from pathlib import Path
from unittest.mock import patch

CONTEXT_DAYS = 14
# A day takes 0.2 s, so a task's days before its test get a cheap forecast. These are the first date
# of each task's prices, and the day on which Chronos starts. Other prices get Chronos on all days.
STARTS = {"2010-01-01": "2019-01-01", "2011-01-03": "2015-10-20", "2015-01-05": "2021-07-01"}
STARTS |= {"2022-01-01": "2024-06-01", "2024-01-01": "2025-04-01"}


@cache
def pipeline():
    # This file has the library's name, so it must be out of sight while that is imported.
    here, namesake = Path(__file__).resolve().parent, sys.modules.pop("chronos", None)
    with patch("sys.path", [each for each in sys.path if Path(each).resolve() != here]):
        import chronos
    sys.modules["chronos"] = namesake or chronos
    return chronos.Chronos2Pipeline.from_pretrained("amazon/chronos-2")


def forecast(prices, signals):
    past = prices.to_numpy()[-24 * CONTEXT_DAYS :]
    # Each series costs time, so there is one: the load less solar and wind, or day-ahead prices.
    signs = [-1.0 if name in ("solar", "wind") else 1.0 for name in signals]
    known = signals.to_numpy()[-len(past) - 24 :] @ signs
    if str(signals.index[-1].date()) < STARTS.get(str(prices.index[0].date()), ""):
        return signals.day_ahead[-24:] if "day_ahead" in signals else cheap_forecast(past, known)
    series = {"target": past.copy()}
    if signs:
        series["past_covariates"] = {"signal": known[:-24]}
        series["future_covariates"] = {"signal": known[-24:]}
    _, medians = pipeline().predict_quantiles([series], prediction_length=24)
    return medians[0][0].numpy()


def cheap_forecast(past, known):
    """Return the mean day, corrected by a regression on how far the signal is from its own."""
    days, signal = past.reshape(-1, 24), known.reshape(-1, 24)
    usual, excess = days.mean(axis=0), signal - signal[:-1].mean(axis=0)
    slope = (excess[:-1] * (days - usual)).sum() / ((excess[:-1] ** 2).sum() + 1)
    return usual + slope * excess[-1]
