"""The first, fixed layers of the tuned networks.

Stored runs import them from here, so each keeps its name, its place and its arithmetic.
"""

from typing import Any

import torch
from gymnasium.spaces import Box
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

from battery_env.scenario.observation import (
    APPENDED,
    BAND,
    FORECAST,
    PENALTY,
    PRICE,
    SCALE,
    SIZE,
    SOC,
    TIME,
)

_RANKS = 4


class PriceGaps(BaseFeaturesExtractor):
    """Shows how each hour still to come compares with this one, which is what a trade turns on.

    It is a function of the observation alone, and has no weights. Appended values are passed on.
    """

    def __init__(self, observation_space: Box, day_hours: float = 24.0) -> None:
        super().__init__(observation_space, features_dim=observation_space.shape[0] + 2)
        self._day_hours = day_hours

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        hours_left, today = self._to_come(observations)
        forecast = observations[:, FORECAST]
        expected = forecast[:, :1]
        gaps = torch.tanh(8 * (forecast[:, 1:] - expected)) * today
        surprise = observations[:, PRICE, None] - expected
        closing = [torch.relu(hours - hours_left) / (hours - 1) for hours in (2, 3, 5)]
        plain = observations[:, [TIME, SOC, PRICE, SCALE]]
        return torch.cat(
            [plain, expected, gaps, surprise, *closing, observations[:, APPENDED]], dim=1
        )

    def _to_come(self, observations: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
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

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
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

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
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

    def _around_band(self, observations: torch.Tensor) -> tuple[torch.Tensor, ...]:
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

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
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
