"""The first, fixed layers of the tuned networks.

Stored runs import them from here, so each keeps its name, its place and its arithmetic.
"""

import torch
from gymnasium.spaces import Box
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

from battery_env.scenario.observation import FORECAST, HISTORY, PRICE, SCALE, SOC, TIME


class PriceGaps(BaseFeaturesExtractor):
    """Shows how each hour still to come compares with this one, which is what a trade turns on.

    It is a function of the observation alone, and has no weights. What `history` adds is passed on.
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
            [plain, expected, gaps, surprise, *closing, observations[:, HISTORY]], dim=1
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
