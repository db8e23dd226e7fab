"""The features from which stored energy's value is predicted: today's prices, and the forecast.

Prices enter as differences, divided by a spread that grows with the day's volatility. So the same
network serves calm days and spikes, and prices around zero are no special case.
"""

from typing import NamedTuple

import numpy as np

from battery_env.arrays import AnyArray, FloatArray
from battery_env.scenario import Scenario

_FADES = np.array([0.15, 0.5, 2.0, 8.0])  # hours
_RECENT = 3
_AHEAD = np.array([0, 0.5, 1, 2, 3, 4, 6, 8, 12, 18, 24])  # edges of windows, in hours
_GAPS = _RECENT + 3 * len(_FADES)


class Reading(NamedTuple):
    """A network's (batch, n) inputs. Its outputs are prices, as (price - anchor) / spread."""

    inputs: AnyArray
    anchor: AnyArray
    spread: AnyArray


class Features:
    """Computes features step by step, in units of the training days' typical forecast error.

    It remembers recent forecast errors ("gaps"), their moving averages and each hour's mean price.

    Attributes:
        blind: whether a trade is made before its price is known.
        supposes: whether it bids before the price is known, so its features assume a price.
        usual: the typical forecast error. By default it is measured on the scenario's days.
    """

    def __init__(self, training: Scenario, usual: float | None = None) -> None:
        self._hours, self._per_hour = training.step_hours, round(1 / training.step_hours)
        self._start, self._lag = training.start_step, training.settings.price_lag
        self.supposes = bool(self._lag) and training.settings.bids
        self.blind, prices = bool(self._lag) and not self.supposes, training.days.prices
        surprise = np.median(np.abs(prices - training.step_forecast))
        self.usual = usual or float(surprise + 0.1 * np.median(prices.std(axis=1)) + 1e-6)
        self.memory_size = _GAPS + training.forecast.shape[1]

    def read_days(self, days: Scenario) -> Reading:
        """Return the features of whole days, (steps traded, days, ...), as float32."""
        shown, forecast = days.shown_prices, days.step_forecast
        memory, steps = self._first_memory(days), forecast.shape[1]
        traded = steps - self._start
        # Filled in place: stacking the steps would hold years of features twice.
        whole: list[AnyArray] = []
        for step in range(self._start, steps):
            self.remember(step, shown[:, step], forecast, memory)
            own = days.days.prices[:, step]
            known = self.supposing(step, own, forecast, memory) if self.supposes else memory
            reading = self.read(step, forecast, known)
            whole = whole or [np.empty((traded, *each.shape), np.float32) for each in reading]
            for table, each in zip(whole, reading, strict=True):
                table[step - self._start] = each
        return Reading(*whole)

    def _first_memory(self, days: Scenario) -> FloatArray:
        return np.zeros((len(days.days), self.memory_size))

    def remember(
        self, step: int, price: FloatArray, forecast: FloatArray, memory: FloatArray
    ) -> None:
        """Add the observed price to `memory`, (batch, memory_size)."""
        self._add(step, price, price - forecast[:, max(step - self._lag, 0)], memory)

    def supposing(
        self, step: int, price: FloatArray, forecast: FloatArray, memory: FloatArray
    ) -> FloatArray:
        """Return a copy of the memory, updated as if this step's price were `price`."""
        memory = memory.copy()
        self._add(step, price, price - forecast[:, step], memory)
        return memory

    def _add(self, step: int, price: FloatArray, gap: FloatArray, memory: FloatArray) -> None:
        recent, means = memory[:, :_RECENT], memory[:, _RECENT:_GAPS].reshape(len(memory), 3, -1)
        recent[:] = gap[:, None] if step == self._start else np.column_stack([gap, recent[:, :-1]])
        # Three exponential moving averages: of the gap, of its size, and of its arcsinh.
        news = np.column_stack([gap, np.abs(gap), np.arcsinh(gap / self.usual)])
        share = np.maximum(1 - np.exp(-self._hours / _FADES), 1 / (step - self._start + 1))
        means = means + share * (news[:, :, None] - means)
        memory[:, _RECENT:_GAPS] = means.reshape(len(memory), -1)
        hour, earlier = divmod(step, self._per_hour)
        mean = memory[:, _GAPS + hour]
        mean += (price - mean) / (min(earlier, step - self._start) + 1)

    def recalled(self, memory: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the latest gaps, their moving averages, and each hour's mean price so far."""
        return memory[:, : _RECENT + len(_FADES)], memory[:, _GAPS:]

    def frame(
        self, step: int, forecast: FloatArray, memory: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return the anchor and the spread of a `Reading`."""
        _, sizes, squashed = memory[:, _RECENT:_GAPS].reshape(len(memory), 3, -1).transpose(1, 0, 2)
        swing = forecast[:, :: self._per_hour].std(axis=1)
        anchor = forecast[:, step] + self.usual * np.sinh(squashed[:, 2]) / 2
        return anchor, self.usual + swing + sizes[:, 1:3].mean(axis=1)

    def read(self, step: int, forecast: FloatArray, memory: FloatArray) -> Reading:
        """Return the features at `step`, for the forecast (batch, steps) and what is remembered."""
        steps, usual = forecast.shape[1], self.usual
        recent = memory[:, :_RECENT]
        gaps, sizes, squashed = (
            memory[:, _RECENT:_GAPS].reshape(len(memory), 3, -1).transpose(1, 0, 2)
        )
        hourly = forecast[:, :: self._per_hour]
        now, swing = forecast[:, step], hourly.std(axis=1)
        anchor, spread = self.frame(step, forecast, memory)
        ahead = hourly @ windows((step + 1) * self._hours, hourly.shape[1])
        differences = [recent, gaps, sizes, ahead - now[:, None], swing[:, None], now[:, None] / 4]
        differences.append(self._landmarks(step, forecast, memory) - anchor[:, None])
        hours_left, angle = (steps - 1 - step) * self._hours, 2 * np.pi * step / steps
        clock = [np.sin(angle), np.cos(angle), np.sin(2 * angle), np.cos(2 * angle), step / steps]
        clock += [np.exp(-hours_left / hours) for hours in (0.3, 1, 3)]
        inputs = [
            np.arcsinh(2 * np.column_stack(differences) / spread[:, None]),
            squashed / 2,
            np.log(spread / usual)[:, None] - 1,
            np.arcsinh((now + recent[:, 0]) / usual)[:, None] / 2,
            np.broadcast_to(clock, (len(now), len(clock))),
        ]
        return Reading(np.column_stack(inputs), anchor, spread)

    def _landmarks(self, step: int, forecast: FloatArray, memory: FloatArray) -> FloatArray:
        """Return (batch, n) the observed price, and past and forecast prices to compare it with."""
        hour, hourly = step // self._per_hour, forecast[:, :: self._per_hour]
        past = memory[:, _GAPS + self._start // self._per_hour : _GAPS + hour + 1]
        coming = hourly[:, min(hour + 1, hourly.shape[1] - 1) :]
        return np.column_stack(
            [
                forecast[:, max(step - self._lag * self.blind, 0)] + memory[:, 0],
                past[:, -2:][:, 0],
                past[:, -3:].mean(axis=1),
                *(of(past, axis=1) for of in (np.min, np.max, np.mean, np.median)),
                *(of(coming, axis=1) for of in (np.min, np.max)),
                *(of(hourly, axis=1) for of in (np.min, np.mean)),
                hourly[:, -1],
            ]
        )


def windows(first_hour: float, hours: int) -> FloatArray:
    """Return (hours, windows) weights that average the forecast ahead, wrapping at midnight."""
    covered = np.diff(np.clip(first_hour + _AHEAD - np.arange(50)[:, None], 0, 1), axis=1)
    weights = np.zeros((hours, len(_AHEAD) - 1))
    np.add.at(weights, np.arange(len(covered)) % hours, covered)
    return np.asarray(weights / np.diff(_AHEAD))
