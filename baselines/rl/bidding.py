"""Less noisy updates for an agent that bids. It still learns from rewards alone.

All bids that come to the same trade earn the same. So an update takes the probability of that
trade, at the price that came out, in place of the density of the bid that was drawn. And the critic
is shown that price, so that a spike does not count as the bid's merit. The actor never sees it.

Stored runs import `BidPolicy` from here.
"""

from typing import Any

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.policies import ActorCriticPolicy
from torch import nn

from battery_env.arrays import FloatArray
from battery_env.battery.model import CHARGE, DISCHARGE
from battery_env.core.state import CLOCK
from battery_env.envs.batch import Batch
from battery_env.scenario.bids import clear


class BidPolicy(ActorCriticPolicy):
    """SB3's Gaussian policy. If `sees_outcomes`, updates get the price and trade, not the bid."""

    sees_outcomes = False

    def _build_mlp_extractor(self) -> None:
        super()._build_mlp_extractor()
        layers = nn.Linear(self.features_dim + 3, 64), nn.ReLU(), nn.Linear(64, 64), nn.ReLU()
        self.informed_critic = nn.Sequential(*layers, nn.Linear(64, 1))

    def forward(self, obs: Any, deterministic: bool = False) -> Any:
        if deterministic or not self.sees_outcomes:
            return super().forward(obs, deterministic)
        middle = self._middle(self.extract_features(obs))
        later = middle.new_zeros(len(middle))  # `Outcomes` gives the values and the log chances
        return middle + torch.randn_like(middle) * self.log_std.exp(), later, later

    def _predict(self, observation: Any, deterministic: bool = False) -> Any:
        if not deterministic:
            return super()._predict(observation)
        return self._middle(self.extract_features(observation))  # it needs no distribution

    def _middle(self, features: Any) -> Any:
        return self.action_net(self.mlp_extractor.forward_actor(features))

    def predict_values(self, obs: Any) -> torch.Tensor:
        if not self.sees_outcomes:
            return super().predict_values(obs)
        at_the_mean_price: torch.Tensor = self.evaluate_actions(obs, torch.zeros(len(obs), 2))[0]
        return at_the_mean_price

    def evaluate_actions(self, obs: Any, actions: torch.Tensor) -> Any:
        if not self.sees_outcomes:
            return super().evaluate_actions(obs, actions)
        features: Any = self.extract_features(obs)
        price, trade = actions[:, :1], actions[:, 1]
        swings = torch.tan(torch.pi / 2 * price.clamp(-0.9999, 0.9999))
        told = torch.cat([features, 3 * price, swings.asinh(), swings.clamp(-30, 30) / 5], dim=1)
        # How far each side of the bid lies above the price, in deviations.
        above = (self._middle(features) - price) / self.log_std.exp()
        higher, lower = torch.special.log_ndtr(above), torch.special.log_ndtr(-above)
        no_purchase = lower[:, 0] + torch.where(trade == DISCHARGE, lower[:, 1], higher[:, 1])
        return (
            self.informed_critic(told),
            torch.where(trade == CHARGE, higher[:, 0], no_purchase),
            None,
        )


class Outcomes(BaseCallback):
    """Replaces each bid in a `BidPolicy`'s rollout with the price and the trade that it led to."""

    def __init__(self, batch: Batch) -> None:
        super().__init__()
        self._batch = batch
        self._prices: list[FloatArray] = []

    def _coming_prices(self) -> FloatArray:
        batch = self._batch
        return np.asarray(batch.tables.price_as_action[batch.day.midnight + batch.state[CLOCK]])

    def _on_rollout_start(self) -> None:
        self.model.policy.sees_outcomes = True  # type: ignore[assignment]
        self._prices = [self._coming_prices()]

    def _on_step(self) -> bool:
        self._prices.append(self._coming_prices())
        return True

    def _on_rollout_end(self) -> None:
        model: Any = self.model
        buffer, prices = model.rollout_buffer, np.array(self._prices)
        trades = np.ones_like(prices)
        trades[:-1] = clear(prices[:-1], buffer.actions[..., 0], buffer.actions[..., 1])
        outcomes = np.stack([prices, trades], axis=2).astype(np.float32)
        buffer.actions, evaluate = outcomes[:-1], model.policy.evaluate_actions
        with torch.no_grad():
            flat = (torch.as_tensor(x).flatten(0, 1) for x in (buffer.observations, buffer.actions))
            values, log_chances, _ = evaluate(*flat)
            last_values = evaluate(*map(torch.as_tensor, (model._last_obs, outcomes[-1])))[0]
        buffer.values.flat, buffer.log_probs.flat = values.numpy(), log_chances.numpy()
        buffer.compute_returns_and_advantage(last_values, self.locals["dones"])
