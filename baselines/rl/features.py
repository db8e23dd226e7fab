"""SB3 features extractors with no weights, which are the first layer of the tuned networks.

Stored runs import them from here, so their names, arguments and features must not change.
They compute in NumPy, where an operation on a small batch takes a third of torch's time.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Box
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from torch import Tensor

from battery_env.arrays import AnyArray
from battery_env.errors import BatteryEnvError
from battery_env.scenario import observation
from battery_env.scenario.blocks import USUAL_HOURS, USUAL_ROUND_TRIP
from battery_env.scenario.observation import BAND, FORECAST, PRICE, SCALE, SIZE, SOC, TIME, Layout


def _column(*values: float) -> AnyArray:
    return np.array(values, np.float32)[:, None, None]


_RANKS, _DEPTH = 4, 8
_HOURS_AHEAD, _WAVES_A_DAY = _column(*range(1, 24)), _column(1, 2, 3)
_DAY_RAMPS, _BAND_RAMPS = _column(2, 3, 5), _column(1.5, 3, 6)  # their lengths, in hours


class _Seen:
    """A batch of observations by block. Each block, and each feature, is (width, days, variants).

    An evaluator plays a day at every Lagrange multiplier, in neighbouring rows: the day's variants.
    What they have in common has a last axis of 1, so it is computed once for them all.

    Attributes:
        ahead: the signals and tomorrow's prices, from the given `columns`.
        appended: the values of the other optional blocks, from column `SIZE` on.
        today: which of the 23 later hours of the forecast are today's.
    """

    def __init__(self, observations: AnyArray, day_hours: float, columns: slice) -> None:
        rows = observations.reshape(-1, _count_variants(observations), observations.shape[1])
        common = rows[:, :1, :SIZE].transpose(2, 0, 1).copy()
        self.time, self.price, self.scale = (common[n, None] for n in (TIME, PRICE, SCALE))
        self.band, self.forecast = common[BAND], common[FORECAST]
        self.soc, self.ahead = rows[None, ..., SOC], rows[..., columns].transpose(2, 0, 1)
        others = [rows[..., SIZE : columns.start], rows[..., columns.stop :]]
        self.appended = np.concatenate(others, axis=2).transpose(2, 0, 1)
        self.now, self.later = self.forecast[:1], self.forecast[1:]
        self.hours_left = (1 - self.time) / 2 * day_hours
        self.today = self.hours_left - 0.01 > _HOURS_AHEAD

    def outside_band(self) -> Any:
        """Return how far the SoC is from the band, as a share of the battery; negative inside."""
        return np.maximum(self.band[:1] - self.soc, self.soc - self.band[1:]) / 2

    def unsquashed(self) -> tuple[Any, Any, Any]:
        """Return the price, the forecast and its swing (2 deviations), over the price scale."""
        price, forecast = (_by_torch(torch.sinh, x) / 3 + 1 for x in (self.price, self.forecast))
        return price, forecast, np.maximum(2 * forecast.std(0, ddof=1, keepdims=True), 0.25)


def _count_variants(rows: AnyArray) -> int:
    """Return the length of the runs of rows that share time, band and prices; 1 if they vary."""
    count = int((rows[:, PRICE] != rows[0, PRICE]).argmax())
    if count < 2 or len(rows) % count:
        return 1
    runs = rows.reshape(-1, count, rows.shape[1])
    same = runs == runs[:, :1]
    same[..., SOC] = same[..., SIZE:] = True
    return count if same.all() else 1


class PriceGaps(BaseFeaturesExtractor):
    """Gives the forecast's gap between each later hour and this one, on which a trade depends.

    The observation's optional blocks are passed on unchanged. A subclass extends `_features`.
    """

    _sees_scale = True

    def __init__(self, observation_space: Box, day_hours: float = 24.0) -> None:
        super().__init__(observation_space, features_dim=1)  # which `features_dim` counts instead
        self._observed, self._day_hours = observation_space.shape[0], float(day_hours)
        layout = observation.layout_of_size(self._observed) or Layout()
        self._ahead = layout.columns.get("signals", slice(SIZE, SIZE))  # tomorrow counts as one

    @cached_property
    def features_dim(self) -> int:
        """The number of features."""
        return self.forward(torch.zeros(1, self._observed, dtype=torch.float32)).shape[1]

    def forward(self, observations: Tensor) -> Tensor:
        # A trace would keep one batch's features as constants.
        if torch.jit.is_tracing():  # type: ignore[attr-defined, no-untyped-call]
            raise BatteryEnvError(
                "The first layer computes in NumPy, so it cannot be traced. Export the policy's "
                "later layers, and give them the output of its features_extractor."
            )
        if observations.shape[1] != self._observed:  # `FeaturesOnce` has put them in the rollout
            return observations
        seen = _Seen(observations.cpu().numpy(), self._day_hours, self._ahead)
        parts, start = self._features(seen), 0
        features = np.empty((sum(map(len, parts)), *seen.soc.shape[1:]), np.float32)
        for part in parts:
            features[start : start + len(part)] = part
            start += len(part)
        return torch.as_tensor(features.reshape(len(features), -1).T, device=observations.device)

    def _features(self, seen: _Seen) -> list[Any]:
        plain = [seen.time, seen.soc, seen.price, seen.scale * self._sees_scale, seen.now]
        gaps = np.tanh(8 * (seen.later - seen.now)) * seen.today
        closing = np.maximum(_DAY_RAMPS - seen.hours_left, 0) / (_DAY_RAMPS - 1)
        return [*plain, gaps, seen.price - seen.now, closing, seen.appended, seen.ahead]


class PriceMargins(PriceGaps):
    """Adds the observed price's gap to the forecast of each later hour, and to their extremes.

    An agent needs these to imitate a planner's thresholds closely.
    """

    def _features(self, seen: _Seen) -> list[Any]:
        coming = np.where(seen.today, seen.later, seen.now)
        extremes = np.array([coming.max(0), coming.min(0), seen.forecast.min(0)])
        angles = np.pi * seen.time * _WAVES_A_DAY[:2]
        added = [(seen.price - coming) * seen.today / 2, seen.price - extremes]
        deviation = seen.forecast.std(0, ddof=1, keepdims=True)
        added += [deviation, np.sin(angles), np.cos(angles), abs(seen.soc)]
        return super()._features(seen) + added


class BandMargins(PriceMargins):
    """Adds the hours until the band is due, the slack in them, and the forecast before and after.

    Args:
        target_hours: when the band is due.
        hours_to_fill: how long charging takes, from empty to full.
        sees_scale: whether to show the price level, which matters only with wear or fees. Hidden,
            it cannot mislead the agent once prices are higher than any that it trained on.
    """

    def __init__(
        self,
        observation_space: Box,
        day_hours: float,
        target_hours: list[float],
        hours_to_fill: float,
        sees_scale: bool,
    ) -> None:
        super().__init__(observation_space, day_hours)
        self._targets, self._fill = _column(*target_hours), float(hours_to_fill)
        self._sees_scale = sees_scale

    def _features(self, seen: _Seen) -> list[Any]:
        to_band, before, after = self._around_band(seen)
        pending, to_go = to_band < 99, seen.outside_band() * self._fill
        spare, surprise = to_band - np.maximum(to_go, 0), seen.price - seen.now
        early, late = (np.where(side, seen.later, seen.now) for side in (before, after))
        extremes = np.array([early.max(0), early.min(0), late.max(0)])
        added = [pending, np.maximum(1 - to_band / _BAND_RAMPS, 0)]
        added += [np.tanh(2 * spare), np.tanh(spare / 2), pending * np.tanh(to_go)]
        added += [pending * seen.appended[-1:], 2 * (seen.now - extremes) * pending]
        added += [pending * surprise * np.maximum(1 - to_band / 4, 0), np.tanh(3 * surprise)]
        return super()._features(seen) + added

    def _around_band(self, seen: _Seen) -> tuple[Any, Any, Any]:
        """Return the hours to the band, or 99, and masks of today's hours before and after it."""
        ahead = self._targets - (self._day_hours - seen.hours_left)
        to_band = np.where(ahead > 0.01, ahead, 99).min(0, keepdims=True)
        before = to_band - 0.01 > _HOURS_AHEAD
        return to_band, seen.today & before, seen.today & ~before


class BandRanks(BandMargins):
    """Adds the four highest and lowest forecast prices before the band is due, and after it.

    A battery that fills in four hours should buy when fewer than four cheaper ones are left. Prices
    are divided by the day's swing, which is also the unit of the reward and of the penalty.
    """

    def _features(self, seen: _Seen) -> list[Any]:
        _, before, after = self._around_band(seen)
        price, forecast, swing = seen.unsquashed()
        gaps = (forecast[1:] - forecast[:1]) / swing
        signed = [np.where(side, x, -np.inf) for side in (before, after) for x in (gaps, -gaps)]
        ranked = np.concatenate([np.sort(each, 0)[::-1][:_RANKS] for each in signed])
        above = np.concatenate([price - forecast[:1], price - forecast.mean(0), 0.15 * price])
        added = [np.where(ranked > -np.inf, ranked, -1), _asinh(above / swing)]
        added += [_asinh(seen.appended[:-1] / 3 / swing), 0.3 / swing]
        return super()._features(seen) + added


class AnyBattery(PriceGaps):
    """Features for one agent on many batteries, each described by the `context` block.

    Which hours matter depends on the battery. With three hours of energy to sell, this hour
    competes with the third most expensive one to come, so the sorted forecast is read at that rank.
    Prices are divided by the day's swing, so that their level and currency do not matter.
    """

    def __init__(self, observation_space: Box, day_hours: float, history: bool) -> None:
        super().__init__(observation_space, day_hours)
        columns = Layout(["context", "history"] if history else ["context"]).columns
        self._context = slice(columns["context"].start - SIZE, columns["missed"].stop - SIZE)

    def _features(self, seen: _Seen) -> list[Any]:
        context, told = seen.appended[self._context], seen.appended[self._context.stop :]
        kept = USUAL_ROUND_TRIP + context[1:2] / 10
        # Hours are rounded to a rank, so stored runs depend on the last bit of torch's exp.
        fill = USUAL_HOURS * _by_torch(torch.exp, context[:1]) / np.sqrt(kept)
        pending = (context[3:4] > 0) & (context[4:] == 0)
        to_band = 24 * context[3:4] * pending

        # In hours of charging: what is stored, the room that is left, and what the band lacks.
        stored, room = (1 + seen.soc) / 2 * fill, (1 - seen.soc) / 2 * fill
        lacking = seen.outside_band() * fill
        spare = np.where(pending, to_band - lacking, 24)
        at_stake = [spare < 0.99, spare < 0.99 + 1 / kept]  # by idling; by selling
        battery = [seen.soc, context[:2], pending, pending * seen.band[:1]]
        battery += [pending * np.tanh(lacking), np.minimum(stored * kept, 1), stored / 4]
        battery += [np.minimum(room, 1), room / 4, *at_stake]
        battery += [np.tanh(spare - 2), np.tanh(spare / 4 - 1)]
        clock = [seen.time, np.exp(1 - seen.hours_left), np.exp(-seen.hours_left / 4)]
        angles = np.pi * seen.time * _WAVES_A_DAY
        clock += [pending * np.exp(-to_band / 2), pending * np.exp(-to_band / 6)]
        clock += [np.sin(angles), np.cos(angles)]

        prices = self._prices(seen, to_band, kept, np.concatenate([stored * kept, room]))
        return [*battery, *clock, *prices, told, (pending & at_stake[1]) * told[:1], seen.ahead]

    def _prices(self, seen: _Seen, to_band: Any, round_trip: Any, depths: Any) -> list[Any]:
        """`depths` are the hours that the battery could sell for, and buy for."""
        price, forecast, swing = seen.unsquashed()
        now, mean = forecast[:1], forecast.mean(0)
        # Stored energy is settled at the day's last price.
        last = np.take_along_axis(forecast, seen.today.sum(0, keepdims=True), 0)
        later, before = np.where(seen.today, forecast[1:], last), to_band - 0.01 > _HOURS_AHEAD

        rivals = [last]
        places = (depths.round().astype(np.int64) - 1).clip(0, _DEPTH - 1)
        for side in (np.where(before, later, now), np.where(before, last, later)):
            rising = np.sort(side, 0)
            for ranked in (rising[::-1], rising):
                rivals += [ranked[[0, 1, 3]], np.take_along_axis(ranked, places, 0)]
        gaps = [*(each - now for each in rivals), price - now, now - mean]
        gaps += [(1 - round_trip) * price, seen.appended[: self._context.start] / 3]
        gaps += [(forecast[1:] - now) * seen.today, forecast[-1:] - now]
        # A jagged forecast is of a noisy market, and its single hours deserve less trust.
        bends = np.roll(forecast, 1, 0) + np.roll(forecast, -1, 0) - 2 * forecast
        market = [0.3 / swing, np.log(abs(bends).mean(0) / swing + 0.01) + 2]
        return [_asinh(3 * each / swing) for each in gaps] + market


def _asinh(values: Any) -> Any:
    """Return arcsinh. On most processors, NumPy's and torch's take five times as long."""
    return np.copysign(np.log(abs(values) + np.sqrt(values * values + 1)), values)


def _by_torch(function: Callable[[Tensor], Tensor], values: AnyArray) -> Any:
    return function(torch.from_numpy(values.copy())).numpy()
