"""Stochastic dynamic programming: the paper's discrete problem, solved directly.

The forecast's error is modelled as a Markov process. Its state is a running estimate of the
error, the drift: error_t = persistence_t * drift + noise_t, after which the drift moves a share
`gain` of the way to error_t. The chance constraint enters as a Lagrange multiplier on misses.
"""

import math
from dataclasses import replace

import numpy as np

from battery_env.arrays import AnyArray, FloatArray, IntArray
from battery_env.errors import BatteryEnvError, real_number
from battery_env.scenario import Scenario
from policies.base import Abilities, View
from policies.dp.grid import planning_grid
from policies.dp.induction import NEARLY, action_values
from policies.planners.forecast_errors import Errors, Frame, Tomorrow, equally_likely, fit_ridge
from policies.planners.pacing import digests_of
from policies.planners.planner import FutureValues, Planner

MAX_VALUES = 500_000_000
"""The most values held at once: days x steps x levels x drifts x multipliers."""

_DRIFTS, _NOISES = 15, 11
_BID_CASES = np.array([-3.0, -1.5, -0.8, -0.3, 0.0, 0.3, 0.8, 1.5, 3.0])  # surprises, squashed
_BOOST = 4.0  # scales an input up, so that the ridge penalty shrinks it less
_CELLS_AT_ONCE = 6 * 2**15
_REMEMBERED_DAYS = 256


def require_room(scenario: Scenario, days: int, prices: int = 1) -> None:
    """Refuse to solve more `days` at once than the limit allows."""
    levels = len(planning_grid(scenario.lattice.at_full_power))
    if days * scenario.steps * levels * _DRIFTS * prices > MAX_VALUES:
        raise BatteryEnvError(
            f"sdp would hold more than {MAX_VALUES:,} values for {days:,} days of "
            f"{levels} levels. Use fewer days, a longer `step_minutes`, or mpc."
        )


def work_per_day(scenario: Scenario) -> int:
    """Return how many action values it takes to solve one day for one multiplier."""
    return scenario.steps * _DRIFTS * _NOISES * planning_grid(scenario.lattice).size


class SDP(Planner):
    """Stochastic dynamic programming over the SoC and a running estimate of the forecast's error.

    It solves each day at its start, and again when tomorrow's prices are published. With `bids`, it
    solves as if it saw each price. With `carry_over`, tomorrow's plan values energy at midnight.

    Args:
        multiplier: the Lagrange multiplier: a miss's cost, in units of the day's price scale x 1
            MWh, so that the miss rate holds when prices drift. With infinity it never misses.
        gain: the latest error's weight in that estimate, in (0, 1]. Raise it if errors persist.
        budget: instead of one `multiplier`, solve for several, and let `pace` choose one each day.
            At any step it may pay that cost, once, and then ignore the band.
        max_cycles: a cap on its mean cycles a day.
    """

    memory_size, any_power = 2, True

    def __init__(
        self,
        scenario: Scenario,
        multiplier: float = math.inf,
        gain: float = 0.7,
        *,
        budget: bool = False,
        max_cycles: float | None = None,
    ) -> None:
        super().__init__(scenario)
        if not (multiplier >= 0 and 0 < real_number("gain", gain) <= 1):
            raise BatteryEnvError("SDP needs a `multiplier` of 0 or more, and a `gain` in (0, 1].")
        if budget and math.isfinite(multiplier):
            raise BatteryEnvError(
                "Under a `budget`, SDP prices misses itself. Give no `multiplier`."
            )
        self.multiplier, self.gain = multiplier, gain
        self._lag, self._may_miss = scenario.settings.price_lag, math.isfinite(multiplier)
        self._blind = bool(self._lag) and not scenario.settings.bids
        self.grids = [planning_grid(self.lattice, in_band=not self._may_miss)]
        self.cap_cycles(max_cycles)
        self.plan_for_misses(budget)
        self._plans = 1 if self.miss_prices is None else len(self.miss_prices.prices)
        self.work_per_day = work_per_day(scenario) * self._plans
        self.seen_days |= digests_of(scenario, budget)
        self._fit(budget)
        self._solved: dict[bytes, FloatArray] = {}

    @property
    def abilities(self) -> Abilities:
        return replace(super().abilities, plans_each_price=True, settings=str(self))

    def never_missing(self) -> "SDP":
        """Return an SDP that treats the band as a hard constraint."""
        if not (self.spends or self._may_miss):
            return self
        return SDP(self.scenario, gain=self.gain, max_cycles=self.max_cycles)

    def _fit(self, budget: bool) -> None:
        self._errors = Errors(self.scenario, budget)
        errors, shapes = self._errors.errors, self._errors.shape(self._errors.forecast)
        # A few wild days must not set the slopes.
        size = (errors**2).mean(axis=1)
        weights = 1 / (1 + size / (np.median(size) + 1e-9))
        self._bias = fit_ridge(shapes, errors, weights / weights.mean())
        errors = errors - self._bias.predict(shapes)

        steps = range(self.scenario.start_step, self.scenario.steps)
        drift = np.zeros((len(errors), self.scenario.steps + 1))
        for step in steps:
            drift[:, step + 1] = self._drift_after(step, drift[:, step], errors[:, step])
        self._tomorrow, self._settle = None, NEARLY
        if self.scenario.settings.carry_over:
            inputs = np.column_stack([_BOOST * drift[:, -1], shapes])
            self._tomorrow, self._settle = Tomorrow(self._errors, inputs, self.scenario), 0.0
        before = drift[:, :-1]
        persistence = np.clip(weights @ (before * errors) / (weights @ before**2 + 1e-9), 0, 1.5)
        self._persistence, noise = persistence, errors - persistence * before
        low, high = np.arcsinh(3 * np.quantile(drift, [0.002, 0.998]))
        self._drifts = np.sinh(np.linspace(low - 1e-3, high + 1e-3, _DRIFTS)) / 3

        # For each step: the error in each case of (drift, noise), and the drift that it leads to.
        self._moves: dict[int, tuple[FloatArray, FloatArray]] = {}
        for step in steps:
            nearby = noise[:, max(steps.start, step - self.per_hour) : step + self.per_hour + 1]
            noises = equally_likely(nearby.ravel(), _NOISES)
            cases = persistence[step] * self._drifts[:, None] + noises
            onward = self._between_drifts(self._drift_after(step, self._drifts[:, None], cases))
            onward = onward.mean(axis=1) if self._blind else onward.reshape(-1, _DRIFTS)
            self._moves[step] = cases.ravel(), onward.T

    def _drift_after(self, step: int, drift: FloatArray, error: FloatArray) -> FloatArray:
        return drift + max(self.gain, 1 / (step - self.scenario.start_step + 1)) * (error - drift)

    def _between_drifts(self, drift: FloatArray) -> FloatArray:
        """Return (..., drifts) the weights of linear interpolation on the grid of drifts."""
        return np.stack([np.interp(drift, self._drifts, each) for each in np.eye(_DRIFTS)], axis=-1)

    def look_ahead(self, view: View, memory: FloatArray) -> FutureValues:
        step, start = view.step, self.scenario.start_step
        frame, bias, base = self._expected(view.forecast)
        error = self._errors.observed(step, view.price, frame)
        if (shown := step - self._lag) >= start:
            memory[:, 0] = self._drift_after(shown, memory[:, 0], error - bias[:, shown])
        drift, prices, chances = memory[:, :1], view.price[:, None], np.ones(1)
        for unseen in range(max(shown + 1, start), step):
            drift = self._drift_after(unseen, drift, self._persistence[unseen] * drift)
        if self._blind:
            expected = self._prices(step, base, frame) * self._between_drifts(drift[:, 0])
            prices = expected.sum(axis=1, keepdims=True)
        elif self._lag:
            errors = self._persistence[step] * drift + _BID_CASES
            chances = np.exp(-2 * abs(_BID_CASES))
            prices = frame.unsquash(base[:, step, None] + errors)
            drift = self._drift_after(step, drift, errors)
        scale = view.scale * (view.called | (not self._may_miss))  # the multiplier's unit
        own = np.full(len(scale), self.price_indices(view.budget, view.called) % self._plans)
        # Only the multipliers in use are solved for, and 0, whose plan ignores the band.
        in_use = np.union1d(0, own)
        days, places = self._solutions(view, scale, in_use), in_use.searchsorted(own)
        weights = self._between_drifts(drift).swapaxes(1, 2)
        tables = [[day[step, place] for day, place in zip(days, places, strict=True)]]
        if self.miss_prices is not None:
            tables.append([day[step, 0] for day in days])
        futures = [(np.array(each) @ weights).swapaxes(0, 1) for each in tables]
        return FutureValues(prices, futures, chances, self._fixed_miss_price(scale), self._settle)

    def _expected(self, forecast: FloatArray) -> tuple[Frame, FloatArray, FloatArray]:
        """Return the frame, and the squashed (days, steps) bias and bias-corrected forecast."""
        frame = self._errors.frame(forecast)
        bias = self._bias.predict(self._errors.shape(frame.forecast))
        return frame, bias, frame.forecast[:, self.scenario.observer.hour_of_step[:-1]] + bias

    def _fixed_miss_price(self, scale: FloatArray) -> FloatArray | None:
        return self.multiplier * scale if self._may_miss else None

    def _prices(self, step: int, base: FloatArray, frame: Frame) -> FloatArray:
        """Return (days, cases) the possible prices at this step.

        A case is a drift and a noise. If it trades before seeing the price, noise is averaged out.
        """
        prices = frame.unsquash(base[:, step, None] + self._moves[step][0])
        return prices.reshape(-1, _DRIFTS, _NOISES).mean(axis=2) if self._blind else prices

    def _solutions(self, view: View, scale: FloatArray, in_use: IntArray) -> list[FloatArray]:
        """Return each day's (steps, multipliers, points, drifts) values. They are cached."""
        shared = np.append(in_use, self.grids[0].wear).tobytes()
        days = np.column_stack([view.forecast[:, :: self.per_hour], view.tomorrow, scale == 0])
        keys = [day.tobytes() + shared for day in days]
        new = list({key: row for row, key in enumerate(keys) if key not in self._solved}.values())
        if new:
            require_room(self.scenario, len(new), self._plans)
            latest = list(self._solved)[-_REMEMBERED_DAYS:] if not self.spends else []
            kept = {*keys, *latest}
            self._solved = {key: values for key, values in self._solved.items() if key in kept}
            cells = len(new) * len(in_use) * self.grids[0].size * _DRIFTS * _NOISES
            for rows in np.array_split(new, min(math.ceil(cells / _CELLS_AT_ONCE), len(new))):
                solved = self._solve(view.forecast[rows], view.tomorrow[rows], scale[rows], in_use)
                self._solved.update(zip((keys[row] for row in rows), solved, strict=True))
        return [self._solved[key] for key in keys]

    def _solve(
        self, forecast: FloatArray, tomorrow: FloatArray, scale: FloatArray, in_use: IntArray
    ) -> AnyArray:
        """Return (days, steps, multipliers, points, drifts) the value after each step.

        The drift is the one known when the step's action is chosen. The first multiplier is 0, so
        its plan ignores the band. Any other plan may pay its multiplier to switch to that one.
        """
        steps, table, grid = self.lattice.steps, self.miss_prices, self.grids[-1]
        frame, _, base = self._expected(forecast)
        hourly, miss_price = forecast[:, :: self.per_hour], self._fixed_miss_price(scale[:, None])
        costs = np.outer(table.prices[in_use[1:]], table.unit(hourly)) if table else np.empty(0)
        value = self._at_midnight(forecast, tomorrow.repeat(_DRIFTS, axis=0))[:, None]
        values = np.zeros((len(base), steps, len(in_use), len(grid), _DRIFTS), dtype=np.float32)
        chances = np.ones(1) if self._blind else np.full(_NOISES, 1 / _NOISES)
        for step in reversed(range(self.scenario.start_step, steps)):
            # `value` is (points, multipliers, days, drifts). `futures` has cases for the drifts.
            futures = np.tensordot(value, self._moves[step][1], axes=1)
            values[:, step] = (futures if self._blind else value).swapaxes(0, 2)
            prices = self._prices(step, base, frame)
            if tomorrow.size and self._errors.is_estimated:
                prices = np.broadcast_to(forecast[:, [step]], prices.shape)
            best = action_values(grid, step, prices, futures[:, :1], self._settle, miss_price)
            best = best.max(axis=0)
            if len(costs) and step < self.lattice.target.steps[-1]:  # later, no miss is possible
                others = futures[:, -len(costs) :]
                kept = action_values(self.grids[0], step, prices, others, self._settle).max(axis=0)
                best = np.hstack([best, np.maximum(kept, best - costs[..., None])])
            value = best.reshape(*best.shape[:3], _DRIFTS, len(chances)) @ chances
        return values

    def _at_midnight(self, forecast: FloatArray, tomorrow: FloatArray) -> FloatArray:
        """Return (points, days, drifts) the value of tomorrow. Without `carry_over` it has none."""
        shape = len(self.grids[0]), len(forecast), _DRIFTS
        if self._tomorrow is None:
            return np.zeros(shape)
        frame = self._errors.frame(forecast.repeat(_DRIFTS, axis=0))
        shapes = self._errors.shape(frame.forecast[::_DRIFTS]).repeat(_DRIFTS, axis=0)
        inputs = np.column_stack([_BOOST * np.tile(self._drifts, len(forecast)), shapes])
        return self._tomorrow.values(self.grids[0], inputs, frame, tomorrow).reshape(shape)

    def __str__(self) -> str:
        misses = f"multiplier {self.multiplier:.3g}" if self._may_miss else "never misses"
        misses = "paces its misses" if self.spends else misses
        return f"{misses}, gain {self.gain:g}"
