"""The features of `thresholds`: those of `value`, a corrected forecast, and a plan's values."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from battery_env.arrays import AnyArray, FloatArray
from battery_env.battery.lattice import Lattice
from battery_env.prices.days import block_means
from battery_env.scenario import Scenario
from policies.dp.grid import Grid
from policies.dp.induction import mean_best_value
from policies.planners.forecast_errors import Frame, fit_ridge
from policies.planners.value.features import Features, Reading, windows

_RANKS, _POINTS = 4, 7
_NEARNESS = np.array([0.15, 0.5, 1.5, 4.0])  # hours before the band
_NOISE = np.array([-0.15, 0.15])  # of a planned price, in spreads, so that the plan keeps some room


class ThresholdFeatures(Features):
    """Adds a forecast of the coming hours, corrected by the signals and today's prices so far.

    Attributes:
        slopes: (hours, inputs + 1, hours) for each hour, a ridge regression from what is known
            then to the forecast's errors. The last input is a constant.
        signal_units: (signals, 2) each signal's mean and standard deviation.
    """

    def __init__(self, scenario: Scenario, model: Mapping[str, AnyArray] | None = None) -> None:
        """Fit the attributes on the scenario's days, or take those of a stored `model`."""
        super().__init__(scenario, float(model["usual"]) if model else None)
        self.blind, self.supposes = bool(self._lag), False  # a bid is made before its price
        self._targets = np.array(scenario.lattice.target.steps)
        self._grids = _hourly_grids(scenario)
        units = [(each.mean(), each.std() + 1e-9) for each in scenario.signals.values()]
        self.signal_units = (model or {}).get("signal_units", np.reshape(units, (-1, 2)))
        self.signal_columns = slice(self.memory_size, None)  # the memory ends with the signals
        self.memory_size += len(units) * scenario.forecast.shape[1]
        self.slopes = model["slopes"] if model else self._fitted(scenario)

    def _first_memory(self, days: Scenario) -> FloatArray:
        prices = np.zeros((len(days.days), self.signal_columns.start))
        return np.column_stack([prices, *days.signals.values()])

    def _fitted(self, days: Scenario) -> FloatArray:
        forecast, memory = days.step_forecast, self._first_memory(days)
        prices, by_hour = block_means(days.days.prices, self._per_hour), {}
        for step in range(self._start, days.steps):
            self.remember(step, days.shown_prices[:, step], forecast, memory)
            hour, earlier = divmod(step, self._per_hour)
            if hour not in by_hour or earlier == self._per_hour // 2:
                frame, known = self._known(step, forecast, memory)
                model = fit_ridge(known, frame.squash(prices) - frame.forecast)
                by_hour[hour] = np.vstack([model.slopes, model.intercept])
        return np.array([by_hour[max(hour, min(by_hour))] for hour in range(prices.shape[1])])

    def _known(
        self, step: int, forecast: FloatArray, memory: FloatArray
    ) -> tuple[Frame, FloatArray]:
        """Return the day's frame, and the regression's inputs."""
        frame = Frame(forecast[:, :: self._per_hour], self.usual)
        gaps, so_far = self.recalled(memory[:, : self.signal_columns.start])
        hours, (mean, deviation) = np.arange(so_far.shape[1]), self.signal_units.T[..., None]
        past = (self._start // self._per_hour <= hours) & (hours <= step // self._per_hour)
        errors = (frame.squash(so_far) - frame.forecast) * past
        signals = memory[:, self.signal_columns].reshape(len(memory), len(mean), len(hours))
        levels = signals.mean(axis=2, keepdims=True)
        # A signal's shape and its level are separate inputs, so a drift cannot distort the shape.
        ahead = np.arcsinh(np.concatenate([signals - levels, levels - mean], axis=2) / deviation)
        known = [np.arcsinh(gaps / frame.width), errors, frame.forecast, *ahead.swapaxes(0, 1)]
        return frame, np.column_stack(known)

    def read(self, step: int, forecast: FloatArray, memory: FloatArray) -> Reading:
        inputs, anchor, spread = super().read(step, forecast, memory)
        frame, known = self._known(step, forecast, memory)
        slopes, hours = self.slopes[step // self._per_hour], np.arange(len(self.slopes))
        corrected = frame.unsquash(
            (frame.forecast + known @ slopes[:-1] + slopes[-1]).clip(-20, 20)
        )
        gaps = np.arcsinh(2 * (corrected - anchor[:, None]) / spread[:, None])

        pending = self._targets[self._targets > step]
        due = pending[0] if len(pending) else 0
        to_come = (hours + 1) * self._per_hour > step + 1
        before = hours * self._per_hour < due
        added = [gaps @ windows((step + 1) * self._hours, len(hours)), gaps[:, -1:]]
        if len(self.signal_units):  # they predict this hour's price too, which a lag hides
            added.append(gaps[:, step // self._per_hour])
        # A battery that fills in four hours should buy if fewer than four cheaper hours are left.
        for side in (to_come & before, to_come & ~before):
            ordered = np.sort(gaps[:, side]) if side.any() else np.zeros((len(gaps), 1))
            ranks = np.arange(_RANKS).clip(max=ordered.shape[1] - 1)
            added += [ordered[:, ranks], ordered[:, -1 - ranks]]
        added.append(self._planned(step // self._per_hour + 1, corrected, anchor, spread))
        to_band = (due - step - 1) * self._hours
        clock = [*(2 * np.exp(-to_band / _NEARNESS)), to_band / 12, 1] if due else np.zeros(6)
        added.append(np.tile(clock, (len(gaps), 1)))
        return Reading(np.column_stack([inputs, *added]), anchor, spread)

    def _planned(
        self, hour: int, prices: FloatArray, anchor: FloatArray, spread: FloatArray
    ) -> FloatArray:
        """Return a MWh's value from `hour` on, under the best plan for these hourly prices.

        It is given for each slice of SoC, without the band and with it. The last two columns are
        the band's cost for a battery that is half full, and for one that is full.
        """
        free = self._grids[0]
        lattice, noise = free.lattice, _NOISE[:, None] * spread
        values = [free.closing_values(prices[:, -1]) * (hour == lattice.steps)]
        for later in reversed(range(hour, lattice.steps)):
            if later + 1 == lattice.target.steps[-1]:
                values.append(values[0])
            pairs = zip(self._grids, values, strict=False)
            values = [
                mean_best_value(grid, later, prices[:, later] + noise, v) for grid, v in pairs
            ]
        worths = [free.slopes(value).T - anchor for value in (values[0], values[-1])]
        cost = (values[0] - values[-1])[[len(free) // 2, -1]] / lattice.move
        return np.asarray(np.arcsinh(2 * np.vstack([*worths, cost]) / spread).T)


def _hourly_grids(scenario: Scenario) -> list[Grid]:
    """Return coarse grids of the battery at hourly steps, without the band and with it."""
    own, hours = scenario.lattice, scenario.forecast.shape[1]
    due = sorted({int(np.ceil(step * own.step_hours - 1e-9)) for step in own.target.steps})
    battery = replace(own.battery, charge_power=own.battery.charge_power or own.battery.power)
    lattice = Lattice(battery, replace(own.target, steps=tuple(due)), own.initial_socs, hours, 1.0)
    return [Grid(lattice, in_band, _POINTS) for in_band in (False, True)]
