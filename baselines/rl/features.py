"""The first, fixed layers of the tuned networks.

Stored runs import them from here, so each keeps its name, its place and its arithmetic.
"""

from typing import Any

import torch
from gymnasium.spaces import Box
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from torch import Tensor

from battery_env.scenario.blocks import USUAL_HOURS, USUAL_ROUND_TRIP
from battery_env.scenario.observation import (
    BAND,
    FORECAST,
    PENALTY,
    PRICE,
    SCALE,
    SIZE,
    SOC,
    TIME,
    Layout,
)

_RANKS, _DEPTH = 4, 8


class PriceGaps(BaseFeaturesExtractor):
    """Shows how each hour still to come compares with this one, which is what a trade turns on.

    It is a function of the observation alone, and has no weights. Appended values are passed on.
    """

    def __init__(self, observation_space: Box, day_hours: float = 24.0) -> None:
        super().__init__(observation_space, features_dim=observation_space.shape[0] + 2)
        self._day_hours = day_hours

    def forward(self, observations: Tensor) -> Tensor:
        hours_left, today = self._to_come(observations)
        forecast = observations[:, FORECAST]
        expected = forecast[:, :1]
        gaps = torch.tanh(8 * (forecast[:, 1:] - expected)) * today
        surprise = observations[:, PRICE, None] - expected
        closing = [torch.relu(hours - hours_left) / (hours - 1) for hours in (2, 3, 5)]
        plain = observations[:, [TIME, SOC, PRICE, SCALE]]
        return torch.cat([plain, expected, gaps, surprise, *closing, observations[:, SIZE:]], dim=1)

    def _to_come(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        """Return (batch, 1) the hours left, and (batch, 23) which later forecasts are today's."""
        hours_left = (1 - observations[:, TIME, None]) / 2 * self._day_hours
        return hours_left, torch.arange(1, 24, device=observations.device) < hours_left - 0.01


class PriceMargins(PriceGaps):
    """Adds how the price on show compares with each hour to come, and with their extremes.

    A pupil needs these to copy a planner's thresholds closely.
    """

    def __init__(self, observation_space: Box, day_hours: float = 24.0) -> None:
        super().__init__(observation_space, day_hours)
        self._features_dim += 32

    def forward(self, observations: Tensor) -> Tensor:
        today = self._to_come(observations)[1]
        price, forecast = observations[:, PRICE, None], observations[:, FORECAST]
        coming = torch.where(today, forecast[:, 1:], forecast[:, :1])
        extremes = torch.stack([coming.amax(1), coming.amin(1), forecast.amin(1)], dim=1)
        angles = torch.pi * observations[:, [TIME]] * observations.new_tensor([1, 2])
        added = [(price - coming) * today / 2, price - extremes, forecast.std(1, keepdim=True)]
        added += [angles.sin(), angles.cos(), observations[:, [SOC]].abs()]
        return torch.cat([super().forward(observations), *added], dim=1)


class BandMargins(PriceMargins):
    """Adds the time to the band, the time to spare, and the forecast on each side of the band.

    Args:
        target_hours: when the band is due.
        hours_to_fill: from empty to full.
        sees_scale: without wear or fees, the price level bears on no decision. Hidden, it cannot
            mislead the agent in a market that has grown dearer than any it trained on.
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
        self._features_dim += 13
        self._targets, self._fill, self._sees_scale = target_hours, hours_to_fill, sees_scale

    def forward(self, observations: Tensor) -> Tensor:
        to_band, before, after = self._around_band(observations)
        pending = (to_band < 99).float()
        soc, band = observations[:, [SOC]], observations[:, BAND]
        to_go = torch.maximum(band[:, :1] - soc, soc - band[:, 1:]) / 2 * self._fill
        spare = to_band - to_go.relu()

        price, forecast = observations[:, PRICE, None], observations[:, FORECAST]
        early = torch.where(before, forecast[:, 1:], forecast[:, :1])
        late = torch.where(after, forecast[:, 1:], forecast[:, :1])
        extremes = torch.stack([early.amax(1), early.amin(1), late.amax(1)], dim=1)
        added = [pending, *(torch.relu(1 - to_band / hours) for hours in (1.5, 3, 6))]
        added += [torch.tanh(2 * spare), torch.tanh(spare / 2), pending * torch.tanh(to_go)]
        added += [pending * observations[:, -1:], 2 * pending * (forecast[:, :1] - extremes)]
        surprise = price - forecast[:, :1]
        added += [pending * surprise * torch.relu(1 - to_band / 4), torch.tanh(3 * surprise)]
        if not self._sees_scale:
            observations = observations.index_fill(1, torch.tensor([SCALE]), 0)
        return torch.cat([super().forward(observations), *added], dim=1)

    def _around_band(self, observations: Tensor) -> tuple[Tensor, ...]:
        """Return the hours to the band, or 99, and masks of today's hours before and after it."""
        hours_left, today = self._to_come(observations)
        ahead = observations.new_tensor(self._targets) - (self._day_hours - hours_left)
        to_band = torch.where(ahead > 0.01, ahead, 99.0).amin(1, keepdim=True)
        before = torch.arange(1, 24, device=observations.device) < to_band - 0.01
        return to_band, today & before, today & ~before


class BandRanks(BandMargins):
    """Adds the dearest and the cheapest hours on each side of the band, counted in swings.

    A battery that fills in four hours should buy when fewer than four cheaper ones are left. And
    the swing is the unit of the reward, in which the price of a miss is given.
    """

    def __init__(self, observation_space: Box, **promise: Any) -> None:
        super().__init__(observation_space, **promise)
        self._features_dim += 4 * _RANKS + 4 + observation_space.shape[0] - SIZE - 1

    def forward(self, observations: Tensor) -> Tensor:
        _, before, after = self._around_band(observations)
        # These undo `squash`, to shares of the day's price scale.
        price = observations[:, PRICE, None].sinh() / 3 + 1
        forecast = observations[:, FORECAST].sinh() / 3 + 1
        swing = (2 * forecast.std(1, keepdim=True)).clamp(min=0.25)
        gaps = (forecast[:, 1:] - forecast[:, :1]) / swing
        sides = torch.stack([before, before, after, after])
        signed = torch.stack([gaps, -gaps, gaps, -gaps])
        ranked = signed.masked_fill(~sides, -torch.inf).topk(_RANKS).values.nan_to_num(neginf=-1)
        above = [price - forecast[:, :1], price - forecast.mean(1, keepdim=True), 0.15 * price]
        levels = torch.cat([*above, observations[:, SIZE:PENALTY] / 3], dim=1)
        added = [*ranked, (levels / swing).asinh(), 0.3 / swing]
        return torch.cat([super().forward(observations), *added], dim=1)


class AnyBattery(PriceGaps):
    """Reads the battery and its promise off `context`, and counts prices in the day's swing.

    The hours that bear on a trade depend on the battery. With three hours of energy to sell, this
    hour competes with the third dearest to come. So each ranking is read at the battery's own
    depth. The price level is hidden, so that no currency or dear year misleads the agent.
    """

    def __init__(self, observation_space: Box, day_hours: float, history: bool) -> None:
        super().__init__(observation_space, day_hours)
        columns = Layout(["context", "history"] if history else ["context"]).columns
        self._context = slice(columns["context"].start, columns["missed"].stop)
        self._observed = observation_space.shape[0]
        self._features_dim = self.forward(torch.zeros(1, *observation_space.shape)).shape[1]

    def forward(self, observations: Tensor) -> Tensor:
        if observations.shape[1] != self._observed:  # `Regrets` has put them in the rollout
            return observations
        context = observations[:, self._context]
        kept = USUAL_ROUND_TRIP + context[:, 1:2] / 10
        fill = USUAL_HOURS * context[:, :1].exp() / kept.sqrt()
        pending = (context[:, 3:4] > 0) & (context[:, 4:] == 0)
        to_band, hours_left = 24 * context[:, 3:4] * pending, self._to_come(observations)[0]

        # In hours of charging: what is stored, the room that is left, and what the band lacks.
        soc, band = observations[:, [SOC]], observations[:, BAND]
        stored, room = (1 + soc) / 2 * fill, (1 - soc) / 2 * fill
        lacking = torch.maximum(band[:, :1] - soc, soc - band[:, 1:]) / 2 * fill
        spare = torch.where(pending, to_band - lacking, 24)
        at_stake = torch.cat([spare < 0.99, spare < 0.99 + 1 / kept], 1)  # by idling; by selling
        battery = [soc, context[:, :2], pending, pending * band[:, :1], pending * lacking.tanh()]
        battery += [(stored * kept).clamp(max=1), stored / 4, room.clamp(max=1), room / 4]
        battery += [at_stake, (spare - 2).tanh(), (spare / 4 - 1).tanh(), observations[:, [TIME]]]
        battery += [(1 - hours_left).exp(), (-hours_left / 4).exp()]
        angles = torch.pi * observations[:, [TIME]] * observations.new_tensor([1, 2, 3])
        battery += [pending * (-to_band / 2).exp(), pending * (-to_band / 6).exp()]
        battery += [angles.sin(), angles.cos()]

        told = observations[:, self._context.stop :]
        prices = self._prices(observations, to_band, kept, torch.cat([stored * kept, room], 1))
        return torch.cat([*battery, prices, told, (pending & at_stake[:, 1:]) * told[:, :1]], 1)

    def _prices(
        self, observations: Tensor, to_band: Tensor, round_trip: Tensor, depths: Tensor
    ) -> Tensor:
        """`depths` is (batch, 2): the hours that the battery could sell for, and buy for."""
        # These undo `squash`, to shares of the day's price scale.
        price = observations[:, [PRICE]].sinh() / 3 + 1
        forecast = observations[:, FORECAST].sinh() / 3 + 1
        swing = (2 * forecast.std(1, keepdim=True)).clamp(min=0.25)
        today, now = self._to_come(observations)[1], forecast[:, :1]
        last = forecast.gather(1, today.sum(1, keepdim=True))  # stored energy is settled at this
        later = torch.where(today, forecast[:, 1:], last)
        before = torch.arange(1, 24, device=observations.device) < to_band - 0.01

        rivals = [last]
        places = (depths.round().long() - 1).clamp(0, _DEPTH - 1)
        for side in (torch.where(before, later, now), torch.where(before, last, later)):
            for dearest in (True, False):
                ranked = side.topk(_DEPTH, largest=dearest).values
                rivals += [ranked[:, [0, 1, 3]], ranked.gather(1, places)]
        gaps = [torch.cat(rivals, 1) - now, price - now, now - forecast.mean(1, keepdim=True)]
        gaps += [(1 - round_trip) * price, observations[:, SIZE : self._context.start] / 3]
        gaps += [(forecast[:, 1:] - now) * today, forecast[:, -1:] - now]
        # A jagged forecast is of a noisy market, and its single hours deserve less trust.
        jagged = (forecast.roll(1, 1) + forecast.roll(-1, 1) - 2 * forecast).abs().mean(1, True)
        market = [0.3 / swing, (jagged / swing + 0.01).log() + 2]
        return torch.cat([(3 * torch.cat(gaps, 1) / swing).asinh(), *market], 1)
