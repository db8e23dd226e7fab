"""Speed-ups of SB3's training. They change neither what is learned nor what is saved."""

from typing import Any, Self

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.distributions import CategoricalDistribution
from torch import Tensor

from battery_env.arrays import AnyArray


class FeaturesOnce(BaseCallback):
    """Replaces each rollout's observations with the features that the policy acted on.

    It is for the layers of `baselines.rl.features`, which have no weights and pass features on.
    """

    def _on_rollout_start(self) -> None:
        self._features: list[AnyArray] = []
        self._hook = self.model.policy.features_extractor.register_forward_hook(self._note)

    def _note(self, layer: object, inputs: object, features: Tensor) -> None:
        self._latest = features

    def _on_step(self) -> bool:
        self._features.append(self._latest.cpu().numpy())
        return True

    def _on_rollout_end(self) -> None:
        self._hook.remove()
        model: Any = self.model
        model.rollout_buffer.observations = np.array(self._features)


class FewActions(CategoricalDistribution):
    """SB3's distribution with the batch as its last axis, since torch is slow along a short one."""

    def proba_distribution(self, action_logits: Tensor) -> Self:
        self._log_chances = action_logits.T.log_softmax(0)
        return self

    def log_prob(self, actions: Tensor) -> Tensor:
        return self._log_chances.gather(0, actions.long().view(1, -1))[0]

    def entropy(self) -> Tensor:
        return -(self._log_chances.exp() * self._log_chances).sum(0)

    def sample(self) -> Tensor:
        # `torch.multinomial` draws in this way too, after checks that take longer than the draw.
        chances = self._log_chances.exp()
        return (chances / chances.new_empty(chances.T.shape).exponential_().T).max(0).indices

    def mode(self) -> Tensor:
        return self._log_chances.max(0).indices
