"""What every agent sees: one float32 vector, and its reading in physical units."""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from gymnasium.spaces import Box, Space
from numpy.typing import ArrayLike

from battery_env.arrays import BoolArray, FloatArray, IntArray, Observation
from battery_env.battery.lattice import Lattice
from battery_env.errors import BatteryEnvError
from battery_env.market.scale import USUAL_SCALE, price_scale, squash, unsquash

TIME, SOC, BAND, PRICE, FORECAST, SCALE = 0, 1, slice(2, 4), 4, slice(5, 29), 29
SIZE = 30
WHOLE_BATTERY = (-1, 1)
"""The band that is shown on a day that is not called."""
HISTORY, HISTORY_SIZE = slice(30, 38), 8
"""What `history` appends."""
CONTEXT_SIZE = 5
"""What `context` appends after that: hours, round trip, epsilon, time to the band, and a miss."""
APPENDED, PENALTY = slice(30, None), -1
"""All that arguments append, and what `penalty_spread` does, last of all."""
BUDGET, BUDGET_SIZE = slice(-2, None), 2
"""What `season` appends, last of all."""

_BOUND = 32.0  # above asinh of the largest price allowed over the smallest scale
USUAL_HOURS, USUAL_ROUND_TRIP = 4, 0.85  # the battery at which the context shows 0
_EVEN_PACE = 0.1  # the share of the days left that may miss, at which the observation shows 0


@dataclass(frozen=True)
class Decoded:
    """An observation in physical units. A batch adds a leading axis to each field.

    Attributes:
        step: steps since midnight.
        soc: MWh.
        band: (2,) MWh, cut to the battery's limits.
        price: what the next action trades at, per MWh; with `price_lag`, an earlier step's.
        forecast: (24,) hourly prices from the current hour on, wrapping round at the day's end.
        scale: the day's price scale, the mean absolute value of its forecast.
        misses_left, days_left: in a season, as they were this morning; else None. The days left
            are the called ones, from today on.
        hours, round_trip, epsilon, hours_to_band, missed: with `context`; else None. The hours to
            the band are infinite if it is not due again today.
    """

    step: IntArray
    soc: FloatArray
    band: FloatArray
    price: FloatArray
    forecast: FloatArray
    scale: FloatArray
    misses_left: IntArray | None = None
    days_left: IntArray | None = None
    hours: FloatArray | None = None
    round_trip: FloatArray | None = None
    epsilon: FloatArray | None = None
    hours_to_band: FloatArray | None = None
    missed: BoolArray | None = None


def budget_columns(misses_left: Any, days_left: Any) -> tuple[Any, Any]:
    """Return what a season's observation ends with, for numbers or arrays.

    The first tells how the misses left compare with the days left, and is -1 if there are none.
    The second tells how near the end is. Neither grows with the length of the season.
    """
    even = _EVEN_PACE * (days_left + 1)
    return (misses_left - even) / (misses_left + even), (days_left + 1) ** -0.5


def shows_a_call(observation: ArrayLike) -> BoolArray:
    """Return whether the band of one observation, or of each in a batch, asks for anything."""
    return np.asarray((np.asarray(observation)[..., BAND] != WHOLE_BATTERY).any(axis=-1))


def arguments_behind(size: int) -> dict[str, bool] | None:
    """Return which arguments are on, if an observation has this size; None if none can have it."""
    history, rest = divmod(size - SIZE, HISTORY_SIZE)
    context, rest = divmod(rest, CONTEXT_SIZE)
    if history not in (0, 1) or rest > BUDGET_SIZE:
        return None
    appended = {"history": history == 1, "context": context == 1}
    return appended | {"penalty_spread": rest == 1, "season": rest == BUDGET_SIZE}


def context_columns(history: bool) -> range:
    """Return where `context` stands in an observation."""
    start = SIZE + HISTORY_SIZE * history
    return range(start, start + CONTEXT_SIZE)


class Observer:
    """Writes and reads the observations of one battery and one length of day."""

    def __init__(
        self, lattice: Lattice, history: bool, epsilon: float | None, penalty: bool, season: bool
    ) -> None:
        """`epsilon` is None without `context`."""
        self._lattice, self._history, self._season = lattice, history, season
        self.epsilon, self._context = epsilon, context_columns(history)
        self.missed_column = None if epsilon is None else self._context[-1]
        context = [] if epsilon is None else [slice(self._context.start, self._context[-1])]
        self.own_columns = [slice(BAND.stop), *context]
        """Those that the time, the battery and its promise decide, whatever the prices."""
        self.size = self._context.start if epsilon is None else self._context.stop
        self.size += penalty + BUDGET_SIZE * season
        battery = lattice.battery
        self._middle = (battery.min_soc + battery.max_soc) / 2
        self._half_range = (battery.max_soc - battery.min_soc) / 2
        self.soc_column: Observation = self._scaled_soc(lattice.socs)
        """(levels,) what the SoC column holds at each level."""
        self._decimals = 5 + max(0, round(-np.log10(battery.max_soc / 10)))
        self._steps_per_hour = round(1 / lattice.step_hours)
        self.hour_of_step: IntArray = np.arange(lattice.steps + 1) // self._steps_per_hour
        """(steps + 1,) the hour since midnight that each step lies in."""
        self._hours = int(self.hour_of_step[-2]) + 1

    def space(self) -> Space[Observation]:
        """Return the observation space. Its bounds do not depend on the prices."""
        high = np.full(self.size, _BOUND, dtype=np.float32)
        high[: BAND.stop] = 1
        if self._season:
            high[BUDGET] = 1
        return cast("Space[Observation]", Box(-high, high, dtype=np.float32))

    def encode(
        self, prices: FloatArray, forecast: FloatArray, called: BoolArray, start: int, lag: int
    ) -> Observation:
        """Return all observations (days, steps + 1, size), but for what an episode's path decides.

        `prices` (days, steps + 1) are those on show, and `forecast` is (days, hours).
        """
        steps, target = self._lattice.steps, self._lattice.target
        # In memory a step's rows lie together, since a batch reads all days at one step.
        rows = np.zeros((steps + 1, len(prices), self.size), dtype=np.float32).swapaxes(0, 1)
        rows[..., TIME] = np.linspace(-1, 1, steps + 1)
        rows[..., BAND] = self._scaled_soc([target.low, target.high])
        rows[~called, :, BAND] = WHOLE_BATTERY
        rows[..., SCALE] = np.arcsinh(price_scale(forecast) / USUAL_SCALE)[:, None]
        # Prices are divided by the scale as it will be read back, which halves the rounding.
        scale = _read_scale(rows[:, 0])[:, None]
        rows[..., PRICE] = squash(prices, scale)
        squashed = squash(forecast, scale)
        for step, hour in enumerate(self.hour_of_step):
            rows[:, step, FORECAST] = squashed[:, (hour + np.arange(24)) % self._hours]
        if self._history:
            self._add_history(rows, start, lag)
        if self.epsilon is not None:
            self._add_context(rows, called)
        return rows

    def blank_days(self) -> Observation:
        """Return the rows of a day that is not called, and of one that is, for `own_columns`."""
        prices, forecast = np.ones((2, self._lattice.steps + 1)), np.ones((2, self._hours))
        return self.encode(prices, forecast, np.array([False, True]), 0, 0)

    def _add_context(self, rows: Observation, called: BoolArray) -> None:
        lattice, battery = self._lattice, self._lattice.battery
        hours, round_trip, epsilon, to_band, _ = self._context
        rows[..., hours] = np.log((battery.max_soc - battery.min_soc) / battery.power / USUAL_HOURS)
        rows[..., round_trip] = 10 * (battery.efficiency**2 - USUAL_ROUND_TRIP)
        rows[..., epsilon], rows[..., to_band] = self.epsilon, -1
        for due in reversed(lattice.target.steps):
            rows[called, :due, to_band] = np.arange(due, 0, -1) * lattice.step_hours / 24

    def _add_history(self, rows: Observation, start: int, lag: int) -> None:
        """Append today's errors so far, each the price on show less its forecast.

        They are the latest, the one before it, four fading means, and two of its size.
        """
        hours = np.array([0.3, 1.0, 3.0, 10.0, 1.0, 10.0])
        means, error = np.zeros((len(rows), 6)), None
        for step in range(start, rows.shape[1]):
            traded = min(max(step - lag, 0), self._lattice.steps - 1)
            before, error = error, rows[:, step, PRICE] - rows[:, traded, FORECAST.start]
            news = np.column_stack([*[error] * 4, *[np.abs(error)] * 2])
            share = np.maximum(
                1 - np.exp(-self._lattice.step_hours / hours), 1 / (step - start + 1)
            )
            means += share * (news - means)
            remembered = np.column_stack([error, error if before is None else before, means])
            rows[:, step, HISTORY] = remembered.clip(-_BOUND, _BOUND)

    def decode(self, observation: ArrayLike) -> Decoded:
        """Read one observation or a batch. Prices come back to about six digits."""
        seen = np.asarray(observation, dtype=np.float64)
        if not seen.ndim or (arguments := arguments_behind(seen.shape[-1])) is None:
            raise BatteryEnvError(
                f"An observation has {self.size} values, and this has shape {seen.shape}. "
                "Pass it as the env returned it."
            )
        scale = _read_scale(seen)
        soc = seen[..., SOC] * self._half_range + self._middle
        return Decoded(
            step=np.rint((seen[..., TIME] + 1) / 2 * self._lattice.steps).astype(np.int64),
            soc=self._snapped(soc),
            band=np.round(seen[..., BAND] * self._half_range + self._middle, self._decimals),
            price=unsquash(seen[..., PRICE], scale),
            forecast=unsquash(seen[..., FORECAST], scale[..., None]),
            scale=scale,
            **(_read_budget(seen) if arguments["season"] else {}),
            **(_read_context(seen, arguments["history"]) if arguments["context"] else {}),
        )

    def day_forecast(self, seen: Decoded) -> FloatArray:
        """Return a batch's forecast for each step from midnight, (batch, steps)."""
        hours_ahead = np.arange(self._hours) - self.hour_of_step[seen.step][:, None]
        hourly = np.take_along_axis(seen.forecast, hours_ahead % self._hours, axis=1)
        return hourly.repeat(self._steps_per_hour, axis=1)[:, : self._lattice.steps]

    def _scaled_soc(self, soc: ArrayLike) -> Observation:
        scaled = (np.asarray(soc) - self._middle) / self._half_range
        return np.asarray(np.clip(scaled, -1, 1), dtype=np.float32)

    def _snapped(self, soc: FloatArray) -> FloatArray:
        nearest, matches = self._lattice.nearest_level(soc)
        snapped: FloatArray = np.where(matches, self._lattice.socs[nearest], soc)[()]
        return snapped


def _read_context(seen: FloatArray, history: bool) -> dict[str, Any]:
    hours, round_trip, epsilon, to_band, missed = (seen[..., n] for n in context_columns(history))
    return {
        "hours": np.round(USUAL_HOURS * np.exp(hours), 5),
        "round_trip": np.round(USUAL_ROUND_TRIP + round_trip / 10, 6),
        "epsilon": np.round(epsilon, 6),
        "hours_to_band": np.where(to_band < 0, np.inf, np.rint(to_band * 1440) / 60)[()],
        "missed": missed > 0,
    }


def _read_budget(seen: FloatArray) -> dict[str, Any]:
    pace, nearness = np.moveaxis(seen[..., BUDGET], -1, 0)
    days = np.rint(nearness.clip(1e-4) ** -2)
    misses = np.rint(_EVEN_PACE * days * (1 + pace) / (1 - pace).clip(1e-9))
    return {"misses_left": misses.astype(np.int64), "days_left": days.astype(np.int64) - 1}


def _read_scale(rows: ArrayLike) -> FloatArray:
    scale: FloatArray = USUAL_SCALE * np.sinh(np.asarray(rows)[..., SCALE].astype(np.float64))
    return scale
