"""The expected profit of a stochastic policy on known prices, and its exact gradient.

Trades do not move prices, so the SoC's distribution can be pushed through a day as in the paper's
redistribution. Nothing is sampled. Arrays by action are (steps, 3, states, days).
"""

import math
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from battery_env.arrays import AnyArray, IntArray

_LEAST = 1e-13  # of a chance; products of tinier ones are subnormal numbers, which are slow


class Chain:
    """Where each action leads: `following` is (steps, 3, states), the state after the step."""

    def __init__(self, following: IntArray) -> None:
        self.following = following

    @cached_property
    def _arrivals(self) -> list[csr_array]:
        """For each step, the matrix that adds up what arrives in each state."""
        states = self.following.shape[2]
        ones, sources = np.ones(3 * states, np.float32), np.arange(3 * states)
        return [
            csr_array((ones, (each.ravel(), sources)), shape=(states, 3 * states))
            for each in self.following
        ]

    def advantages(
        self, chances: AnyArray, rewards: AnyArray, final: AnyArray
    ) -> tuple[AnyArray, AnyArray]:
        """Return (states, days) the expected profit from the start, and each action's advantage.

        That is how much more it brings than the policy does on average. `final` is the worth of
        ending the day in each state.
        """
        value, advantages = final, np.empty_like(rewards)
        for step in reversed(range(len(rewards))):
            by_action = rewards[step] + value.take(self.following[step], axis=0)
            value = np.einsum("asd,asd->sd", chances[step], by_action)
            np.subtract(by_action, value, out=advantages[step])
        return value, advantages

    def flows(self, chances: AnyArray, start: AnyArray) -> AnyArray:
        """Return the chance of being in each state and taking each action, from (states, days)."""
        mass, flows = start, np.empty_like(chances)
        for step, arrivals in enumerate(self._arrivals):
            np.multiply(mass, chances[step], out=flows[step])
            mass = arrivals @ flows[step].reshape(-1, chances.shape[-1]) + _LEAST
        return flows

    def profit_and_gradient(
        self,
        logits: AnyArray,
        rewards: AnyArray,
        start: AnyArray,
        final: AnyArray,
        entropy_bonus: AnyArray | None = None,
    ) -> tuple[AnyArray, AnyArray]:
        """Return (days,) the expected profit of the softmax policy, and its slope in each logit.

        With an `entropy_bonus`, in money, the slopes also lead to more entropy where the mass is.
        """
        chances = logits - logits.max(axis=1, keepdims=True)
        np.exp(chances.clip(math.log(_LEAST), out=chances), out=chances)
        chances /= chances.sum(axis=1, keepdims=True)
        value, gradient = self.advantages(chances, rewards, final)
        if entropy_bonus is not None:
            mean = np.einsum("tasd,tasd->tsd", chances, logits)
            gradient -= entropy_bonus * (logits - mean[:, None])
        gradient *= self.flows(chances, start)
        return (start * value).sum(axis=0), gradient
