"""Where k-search gets its price bounds for each step."""

from collections.abc import Sequence

import numpy as np

from battery_env.arrays import FloatArray
from battery_env.errors import BatteryEnvError, real_number, require_choice
from battery_env.scenario import Scenario

BoundsSource = str | Sequence[float]
TRAINING_QUANTILES = (0.05, 0.95)


class Bounds:
    """The paper's z_min and z_max.

    `source` is "forecast" (the day's forecast, give or take the share `spread`), "training"
    (each step's 5% and 95% quantiles on the training days), or a fixed (low, high).
    """

    def __init__(self, scenario: Scenario, source: BoundsSource, spread: float) -> None:
        self.source, self.spread = source, real_number("spread", spread)
        if spread < 0:
            raise BatteryEnvError(f"`spread` must be at least 0, not {spread:g}.")
        self._fixed: FloatArray | None = None
        if isinstance(source, str):
            require_choice("bounds", source, ("forecast", "training"))
            if source == "training":
                prices = scenario.replace(split="train").days.prices
                self._fixed = np.quantile(prices, TRAINING_QUANTILES, axis=0)
            return
        edges = [real_number("bounds", edge) for edge in np.ravel(source).tolist()]
        if len(edges) != 2 or edges[0] >= edges[1]:
            raise BatteryEnvError(f"`bounds` takes a low and a higher price; got {source!r}.")
        self._fixed = np.repeat(np.array(edges)[:, None], scenario.steps, axis=1)

    @property
    def follow_forecast(self) -> bool:
        """Whether the bounds differ from day to day."""
        return self._fixed is None

    def for_days(self, forecast: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return lower and upper bounds shaped like `forecast`, (days, steps)."""
        if self._fixed is None:
            margin = self.spread * np.abs(forecast)
            return forecast - margin, forecast + margin
        low, high = self._fixed
        return np.broadcast_to(low, forecast.shape), np.broadcast_to(high, forecast.shape)

    def __str__(self) -> str:
        if isinstance(self.source, str):
            around = f"the forecast +/- {100 * self.spread:g}%"
            return f"bounds from {around if self.follow_forecast else 'training quantiles'}"
        return "bounds {:g} to {:g}".format(*self.source)
