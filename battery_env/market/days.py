"""Days of prices together with their forecasts, and the splits of those days."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from battery_env.arrays import FloatArray, IntArray, read_only
from battery_env.errors import BatteryEnvError
from battery_env.market.forecasts import redrawn_forecast
from battery_env.market.scale import price_scale
from battery_env.prices.days import MAX_PRICE, PriceDays, split_indices

_MOST_COPIES, _ENOUGH_STEPS, _NEAR_DAYS = 8, 150_000, 15


@dataclass(frozen=True, eq=False)
class Market:
    """Days of prices, and (days, hours) what each was expected to cost.

    `files` has the absolute paths behind "prices" and "forecast", where they were read from any.
    `last_prices` (days, 1 or `price_lag`) are those before each day, which its first steps show.
    `later` has a second source's (hours,) forecasts of the days after the last, by date.
    """

    days: PriceDays
    forecast: FloatArray
    last_prices: FloatArray
    files: Mapping[str, list[Path]] = field(default_factory=dict)
    later: Mapping[str, FloatArray] = field(default_factory=dict)

    def fingerprint(self) -> str:
        """Return a digest of the dates, the prices and their forecasts, whatever their source."""
        # Rounded off the usual decimals, so that a last bit of float error cannot tip a value.
        numbers = np.floor(np.column_stack([self.days.prices, self.forecast]) * 1e4 + np.pi / 10)
        content = np.column_stack([self.days.dates.astype(np.int64), numbers.astype(np.int64)])
        return hashlib.sha256(content.astype("<i8").tobytes()).hexdigest()[:16]

    def take(self, days: IntArray) -> "Market":
        """Return the days at these positions."""
        return Market(
            self.days.take(days), read_only(self.forecast[days]), self.last_prices[days], self.files
        )

    def drawn(
        self, prices: FloatArray, forecast: FloatArray, before: FloatArray | None
    ) -> "Market":
        """Return other (days, steps) prices of this market, with their forecasts and no dates."""
        dates = np.arange(len(prices)).astype("datetime64[D]")
        days = PriceDays(dates, prices, self.days.step_minutes, self.days.origin)
        if before is None:
            before = forecast[:, :1].repeat(self.last_prices.shape[1], axis=1)
        return Market(days, read_only(forecast), before)

    def redrawn(self, lag: int, seed: int) -> "Market":
        """Return these days, and then copies of them under other draws of the trailing forecast."""
        random, days, copies = np.random.default_rng(seed), np.arange(len(self.days)), self._copies
        drawn = [redrawn_forecast(self.days, lag, random) for _ in range(copies)]
        repeated = self.take(np.concatenate([days, *[days[1:]] * copies]))
        return replace(repeated, forecast=read_only(np.concatenate([self.forecast, *drawn])))

    def with_swapped_errors(self, seed: int) -> "Market":
        """Return these days, and then copies that each have the forecast errors of a day nearby."""
        random, days = np.random.default_rng(seed), np.arange(len(self.days))
        forecast = self.forecast.repeat(60 // self.days.step_minutes, axis=1)[:, : self.days.steps]
        width = (self.forecast.std(axis=1) + price_scale(self.forecast) / 4)[:, None]
        errors, own = (self.days.prices - forecast) / width, np.tile(days, self._copies)
        near = (own + random.integers(-_NEAR_DAYS, _NEAR_DAYS + 1, len(own))).clip(0, days[-1])
        drawn = (forecast[own] + width[own] * errors[near]).clip(-MAX_PRICE, MAX_PRICE)
        repeated = self.take(np.concatenate([days, own]))
        prices = np.concatenate([self.days.prices, drawn])
        return replace(repeated, days=replace(repeated.days, prices=prices))

    @property
    def _copies(self) -> int:
        return min(_MOST_COPIES, _ENOUGH_STEPS // self.days.prices.size)


def split_of(
    whole: Market, split: str, shuffle_seed: int | None, split_dates: Sequence[object] | None
) -> Market:
    """Return the days of one split, or refuse a split that has none."""
    chosen = split_indices(whole.days.dates, split, shuffle_seed, split_dates)
    if not len(chosen) and split_dates is not None:
        raise BatteryEnvError(
            f"`split_dates` leaves no day in the {split} split, as the prices run from "
            f"{whole.days.dates[0]} to {whole.days.dates[-1]}. Choose dates between those."
        )
    if not len(chosen):
        raise BatteryEnvError(
            f"{whole.days.origin.name} has {len(whole.days)} day(s), which leaves none "
            f"in the {split} split. Fitting and tuning need 3 days or more; "
            "for a plain replay, set `split` to all."
        )
    return whole.take(chosen)
