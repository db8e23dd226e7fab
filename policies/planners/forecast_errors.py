"""What the planners learn from: how the training days' prices departed from their forecast.

Errors are differences of squashed prices, in which a spike does not outweigh a season.
"""

from typing import NamedTuple

import numpy as np

from battery_env.arrays import FloatArray
from battery_env.errors import warn
from battery_env.market.forecasts import TRAILING_DAYS
from battery_env.prices.days import block_means
from battery_env.scenario import Scenario
from battery_env.scenario.game import YEAR
from policies.dp.grid import Grid
from policies.dp.induction import dawn_values
from policies.planners.pacing import learning_days

FEWEST_DAYS, SHORT_HISTORY = 5, 200
_STRANGE = (1.5, 2.0)  # where a shape starts and ends fading, in a usual week's change of shape
LARGEST = 25.0  # of a squashed price, so that sinh stays finite
_CASES = 9
_PENALTIES = np.logspace(-1, 3.5, 10)


class Frame(NamedTuple):
    """The middle and the width of some days' prices, both (days, 1), as their forecasts show them.

    Neither divides by the price level, so prices around zero are squashed like any others.
    """

    middle: FloatArray
    width: FloatArray

    def squash(self, prices: FloatArray) -> FloatArray:
        """Map (days, n) prices to a few units around 0."""
        return np.asarray(np.arcsinh((prices - self.middle) / self.width))

    def unsquash(self, values: FloatArray) -> FloatArray:
        """Undo `squash`."""
        return np.asarray(self.middle + self.width * np.sinh(values))


def warn_of_a_short_history(days: int) -> None:
    """Say so if a planner has seen too few seasons to be trusted over the forecast."""
    if days < SHORT_HISTORY:
        warn(
            f"The planners have only {days} training days to learn from, and may then earn "
            "less than schedule, which follows the forecast. Compare the two, or give more prices."
        )


class Errors:
    """The errors of the `learning_days`. Too few days to learn from count as no error at all.

    Attributes:
        forecast: (days, steps) squashed.
        errors: (days, steps) the squashed price less that.
        seen: (days, steps) the error on show at each step: with `price_lag`, the step before's.
        overnight: (days, hours) the next day's squashed price less this day's forecast, or NaN.
    """

    def __init__(self, scenario: Scenario, budget: bool = False) -> None:
        self._lag, self._per_hour = scenario.settings.price_lag, round(1 / scenario.step_hours)
        self._usual = 1e-3
        self.forecast, self.errors, self.seen = np.zeros((3, FEWEST_DAYS, scenario.steps))
        self.overnight = self.errors[:, :: self._per_hour]
        warn_of_a_short_history(scenario.size_of("train"))
        if scenario.size_of("train") < FEWEST_DAYS:
            return
        training = learning_days(scenario, budget)
        prices, forecast = training.days.prices, training.step_forecast
        self._usual += float(np.median(prices.std(axis=1)))
        frame = self.frame(forecast)
        self.forecast = frame.squash(forecast)
        self.errors = frame.squash(prices) - self.forecast
        follows = np.append(np.diff(training.days.dates).astype(np.int64) == 1, False)
        following = frame.squash(np.roll(block_means(prices, self._per_hour), -1, axis=0))
        overnight = following - self.forecast[:, :: self._per_hour]
        self.overnight = np.where(follows[:, None], overnight, np.nan)
        earlier = np.maximum(np.arange(scenario.steps) - self._lag, 0)
        self.seen = frame.squash(training.shown_prices[:, :-1]) - self.forecast[:, earlier]

    def shape(self, hourly: FloatArray) -> FloatArray:
        """Return squashed (batch, hours) forecasts as a regression may read them.

        A week's days share most of their forecast, so a few months hold only a few shapes. What
        those teach is carried far too far on the shapes of a season that was never seen. So on
        under a year of days, a shape that is unlike all known ones fades into their mean.
        """
        known = self.forecast[:, :: self._per_hour]
        if not TRAILING_DAYS < len(known) < YEAR:
            return hourly
        weeks_apart = np.linalg.norm(known[TRAILING_DAYS:] - known[:-TRAILING_DAYS], axis=1)
        nearest = np.linalg.norm(hourly[:, None] - known, axis=2).min(axis=1, keepdims=True)
        strangeness = np.interp(nearest / (np.median(weeks_apart) + 1e-9), _STRANGE, (0, 1))
        return np.asarray(hourly + strangeness * (known.mean(axis=0) - hourly))

    def frame(self, forecast: FloatArray) -> Frame:
        """Return the frame of days with this (days, steps) forecast."""
        hourly = forecast[:, :: self._per_hour]
        width = hourly.std(axis=1, keepdims=True) + 0.4 * self._usual
        return Frame(hourly.mean(axis=1, keepdims=True), width)

    def read(
        self, step: int, price: FloatArray, forecast: FloatArray
    ) -> tuple[Frame, FloatArray, FloatArray]:
        """Return the frame, the squashed forecast (batch, hours), and the error on show."""
        frame = self.frame(forecast)
        hourly = frame.squash(forecast[:, :: self._per_hour])
        hour = max(step - self._lag, 0) // self._per_hour
        return frame, hourly, frame.squash(price[:, None])[:, 0] - hourly[:, hour]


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
    """Fit a ridge regression. Thrice the leave-one-out penalty allows for runs of like days."""
    from sklearn.linear_model import Ridge, RidgeCV

    penalty = penalty or 3 * RidgeCV(_PENALTIES).fit(inputs, targets, weights).alpha_
    model = Ridge(penalty).fit(inputs, targets, weights)
    return Linear(np.atleast_2d(model.coef_).T, model.intercept_, penalty)


class Tomorrow:
    """Values energy at midnight by the best plan for tomorrow's expected prices.

    Those are today's forecast, corrected by a regression on `inputs` that tell how today has gone.
    """

    def __init__(self, past: Errors, inputs: FloatArray, scenario: Scenario) -> None:
        known = np.isfinite(past.overnight[:, 0])
        inputs, errors = inputs[known], past.overnight[known]
        if len(inputs) < FEWEST_DAYS - 1:  # too few days follow on each other to learn from
            inputs, errors = (np.zeros((FEWEST_DAYS, each.shape[1])) for each in (inputs, errors))
        self._linear = fit_ridge(inputs, errors)
        self._noise = equally_likely((errors - self._linear.predict(inputs)).T, _CASES).T[:, None]
        self._hour, self._start = scenario.observer.hour_of_step[:-1], scenario.start_step

    def values(
        self, grid: Grid, inputs: FloatArray, hourly: FloatArray, frame: Frame
    ) -> FloatArray:
        """Return (points, batch), for days with this squashed (batch, hours) forecast."""
        typical = (hourly + self._linear.predict(inputs)).clip(-LARGEST, LARGEST)
        expected = frame.unsquash(typical + self._noise).mean(axis=0)
        return dawn_values(grid, expected[:, self._hour], self._start)


def equally_likely(noise: FloatArray, cases: int) -> FloatArray:
    """Sum up samples (..., n) in equally likely (..., cases) that keep their spikes' mean price."""
    ordered = np.sinh(np.sort(noise))
    size = ordered.shape[-1] / cases
    # A sample at the border of two cases is shared between them.
    borders = size * np.arange(cases + 1)
    shares = np.diff(np.clip(borders - np.arange(ordered.shape[-1])[:, None], 0, 1), axis=1)
    return np.asarray(np.arcsinh(ordered @ shares / size))
