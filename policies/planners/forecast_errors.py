"""What the planners learn from: how the training days' prices departed from their forecast.

Prices are first squashed by arcsinh, so that one spike does not outweigh months of ordinary days.
"""

from typing import NamedTuple

import numpy as np

from battery_env.arrays import FloatArray
from battery_env.errors import warn
from battery_env.market.days import is_published
from battery_env.market.forecasts import TRAILING_DAYS
from battery_env.prices.days import block_means
from battery_env.scenario import Scenario
from battery_env.scenario.game import YEAR
from policies.dp.grid import Grid
from policies.dp.induction import dawn_values
from policies.planners.pacing import learning_days

FEWEST_DAYS, SHORT_HISTORY = 5, 200
_NOVEL = (1.5, 2.0)  # distances, in typical weekly changes, where `shape` starts and ends shrinking
LARGEST = 25.0  # of a squashed price, so that sinh stays finite
_CASES = 9
_PENALTIES = np.logspace(-1, 3.5, 10)


class Frame:
    """Squashes each day's prices around the mean of its (days, hours) forecast.

    It does not divide by the price level, so prices around zero are squashed like any others.

    Attributes:
        width: (days, 1) the forecast's standard deviation, plus `least_width`.
        forecast: (days, hours) squashed.
    """

    def __init__(self, forecast: FloatArray, least_width: float) -> None:
        self._middle = forecast.mean(axis=1, keepdims=True)
        self.width = forecast.std(axis=1, keepdims=True) + least_width
        self.forecast = self.squash(forecast)

    def squash(self, prices: FloatArray) -> FloatArray:
        """Map (days, n) prices to a few units around 0."""
        return np.asarray(np.arcsinh((prices - self._middle) / self.width))

    def unsquash(self, values: FloatArray) -> FloatArray:
        """Undo `squash`."""
        return np.asarray(self._middle + self.width * np.sinh(values))


def warn_of_a_short_history(days: int) -> None:
    """Warn if there are so few training days that following the raw forecast may do better."""
    if days < SHORT_HISTORY:
        warn(
            f"The planners have only {days} training days to learn from, and may then earn "
            "less than schedule, which follows the forecast. Compare the two, or give more prices."
        )


class Errors:
    """The forecast errors on the `learning_days`. With too few days, they are all taken as zero.

    Attributes:
        forecast: (days, hours) squashed.
        errors: (days, steps) the squashed price minus the squashed forecast.
        seen: (days, steps) the error observed at each step: with `price_lag`, an earlier step's.
        overnight: (days, hours) the next day's squashed price minus this day's forecast, or NaN.
        is_estimated: whether the forecast is an estimate, rather than the published prices.
    """

    def __init__(self, scenario: Scenario, budget: bool = False) -> None:
        self._lag, self._per_hour = scenario.settings.price_lag, round(1 / scenario.step_hours)
        self._usual, self.is_estimated = 1e-3, not is_published(scenario.settings.forecast)
        self.errors = self.seen = np.zeros((FEWEST_DAYS, scenario.steps))
        self.forecast = self.overnight = self.errors[:, :: self._per_hour]
        warn_of_a_short_history(scenario.size_of("train"))
        if scenario.size_of("train") < FEWEST_DAYS:
            return
        training = learning_days(scenario, budget)
        prices, forecast = training.days.prices, training.step_forecast
        self._usual += float(np.median(prices.std(axis=1)))
        frame = self.frame(forecast)
        self.forecast, expected = frame.forecast, frame.squash(forecast)
        self.errors = frame.squash(prices) - expected
        follows = np.append(np.diff(training.days.dates).astype(np.int64) == 1, False)
        following = frame.squash(np.roll(block_means(prices, self._per_hour), -1, axis=0))
        self.overnight = np.where(follows[:, None], following - self.forecast, np.nan)
        earlier = np.maximum(np.arange(scenario.steps) - self._lag, 0)
        self.seen = frame.squash(training.shown_prices[:, :-1]) - expected[:, earlier]

    def shape(self, hourly: FloatArray) -> FloatArray:
        """Return squashed (batch, hours) forecasts as regression inputs, with outliers shrunk.

        A few months of trailing forecasts hold only a few daily shapes, and a regression on those
        extrapolates wildly to another season. So with under a year of days, a shape that is unlike
        all known ones is pulled toward their mean.
        """
        known = self.forecast
        if not TRAILING_DAYS < len(known) < YEAR:
            return hourly
        weeks_apart = np.linalg.norm(known[TRAILING_DAYS:] - known[:-TRAILING_DAYS], axis=1)
        nearest = known[((known**2).sum(axis=1) - 2 * hourly @ known.T).argmin(axis=1)]
        distance = np.linalg.norm(hourly - nearest, axis=1, keepdims=True)
        novelty = np.interp(distance / (np.median(weeks_apart) + 1e-9), _NOVEL, (0, 1))
        return np.asarray(hourly + novelty * (known.mean(axis=0) - hourly))

    def frame(self, forecast: FloatArray) -> Frame:
        """Return the frame of days with this (days, steps) forecast."""
        return Frame(forecast[:, :: self._per_hour], 0.4 * self._usual)

    def observed(self, step: int, price: FloatArray, frame: Frame) -> FloatArray:
        """Return (batch,) the forecast error of the price that is observed at `step`."""
        hour = max(step - self._lag, 0) // self._per_hour
        return np.asarray(frame.squash(price[:, None])[:, 0] - frame.forecast[:, hour])


class Linear(NamedTuple):
    """A fitted regression. It predicts without scikit-learn, which is slow to import."""

    slopes: FloatArray
    intercept: FloatArray
    penalty: float

    def predict(self, inputs: FloatArray) -> FloatArray:
        """Return (batch, targets), also where there is one target."""
        return np.asarray(inputs @ self.slopes + self.intercept)


def fit_ridge(
    inputs: FloatArray,
    targets: FloatArray,
    weights: FloatArray | None = None,
    penalty: float | None = None,
) -> Linear:
    """Fit a ridge regression. Days are autocorrelated, so it triples the leave-one-out penalty."""
    from sklearn.linear_model import Ridge, RidgeCV

    penalty = penalty or 3 * RidgeCV(_PENALTIES).fit(inputs, targets, weights).alpha_
    model = Ridge(penalty).fit(inputs, targets, weights)
    return Linear(np.atleast_2d(model.coef_).T, model.intercept_, penalty)


class Tomorrow:
    """Values energy at midnight by the best plan for tomorrow's prices.

    Until they are published, it predicts them from today's forecast and errors, by a regression.
    """

    def __init__(self, past: Errors, inputs: FloatArray, scenario: Scenario) -> None:
        known = np.isfinite(past.overnight[:, 0])
        inputs, errors = inputs[known], past.overnight[known]
        if len(inputs) < FEWEST_DAYS - 1:  # too few days follow on each other to learn from
            inputs, errors = (np.zeros((FEWEST_DAYS, each.shape[1])) for each in (inputs, errors))
        self._linear = fit_ridge(inputs, errors)
        self._noise = equally_likely((errors - self._linear.predict(inputs)).T, _CASES).T[:, None]
        self._hour, self._start = scenario.observer.hour_of_step[:-1], scenario.start_step

    def values(self, grid: Grid, inputs: FloatArray, frame: Frame, known: FloatArray) -> FloatArray:
        """Return (points, batch) each SoC's value at midnight. `known` is `View.tomorrow`."""
        typical = (frame.forecast + self._linear.predict(inputs)).clip(-LARGEST, LARGEST)
        expected = frame.unsquash(typical + self._noise).mean(axis=0)[:, self._hour]
        prices = np.where(np.isnan(known), expected, known) if known.size else expected
        return dawn_values(grid, prices, self._start)


def equally_likely(noise: FloatArray, cases: int) -> FloatArray:
    """Reduce squashed samples (..., n) to equally likely (..., cases) with the same mean price."""
    ordered = np.sinh(np.sort(noise))
    size = ordered.shape[-1] / cases
    # A sample at the border of two cases is shared between them.
    borders = size * np.arange(cases + 1)
    shares = np.diff(np.clip(borders - np.arange(ordered.shape[-1])[:, None], 0, 1), axis=1)
    return np.asarray(np.arcsinh(ordered @ shares / size))
