"""Behaviour cloning: the agent imitates a planner, its teacher, before it learns from rewards."""

from typing import Any, NamedTuple

import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm

from battery_env.arrays import AnyArray
from battery_env.envs.batch import Batch
from battery_env.progress import announce
from battery_env.scenario import Scenario
from battery_env.scenario.mixture import Mixture
from policies.base import Policy

_ENVS = 256
_STRAYING = 0.5  # the share of a straying battery's actions that are random
_BATCH, _RATE, _SAMPLES_AN_UPDATE = 512, 5e-3, 160


class Demonstrations(NamedTuple):
    """The teacher's action on each observation, and its return; NaN where the battery strayed."""

    observations: AnyArray
    actions: AnyArray
    returns: AnyArray


def record_demonstrations(
    teacher: Policy, scenario: Scenario, count: int, gamma: float, seed: int
) -> Demonstrations:
    """Let the teacher play `count` steps, rounded up to whole days of a batch.

    The agent must also learn to recover from its own errors. So every other battery strays: it
    starts at a random SoC and often acts at random, and the teacher only labels its observations.
    """
    batch, random = Batch(Mixture([scenario]), _ENVS), np.random.default_rng(seed)
    batch.seed(seed, batch.everyone)
    strays, start = np.arange(_ENVS) % 2 == 1, scenario.start_step
    anywhere = np.flatnonzero(scenario.lattice.reachable[start])
    levels = np.zeros(_ENVS, dtype=np.int64)
    observations: list[AnyArray] = []
    actions: list[AnyArray] = []
    returns: list[AnyArray] = []
    while len(actions) * _ENVS < count:
        announce("Watching the teacher", len(actions) * _ENVS, count)
        batch.start(batch.everyone)
        levels[strays] = random.choice(anywhere, strays.sum())
        batch.start(strays, level=levels)
        rewards = []
        for _ in range(start, scenario.steps):
            observations.append(batch.observe())
            actions.append(teacher.predict(observations[-1])[0])
            taken, astray = actions[-1].copy(), strays & (random.random(_ENVS) < _STRAYING)
            taken[astray] = scenario.actions.from_indices(
                random.choice(scenario.lattice.full, astray.sum())
            )
            rewards.append(np.where(strays, np.nan, batch.step(taken)[0]))
        for step in reversed(range(len(rewards) - 1)):
            rewards[step] += gamma * rewards[step + 1]
        returns += rewards
    return Demonstrations(*map(np.concatenate, (observations, actions, returns)))


def imitate(model: BaseAlgorithm, demonstrations: Demonstrations) -> None:
    """Fit the actor to the teacher's actions, and the critic to its returns.

    The updates from rewards follow the critic, so it must not start from nothing.
    """
    policy: Any = model.policy
    observations, actions, returns = map(torch.as_tensor, demonstrations)
    optimiser = torch.optim.Adam(policy.parameters())
    updates = max(len(actions) // _SAMPLES_AN_UPDATE, 1)
    for update in range(updates):
        announce("Copying the teacher", update, updates)
        optimiser.param_groups[0]["lr"] = _RATE * (1 - update / updates)
        drawn = torch.randint(len(actions), (_BATCH,))
        values, log_chances, _ = policy.evaluate_actions(observations[drawn], actions[drawn])
        wanted = returns[drawn].float()
        known = ~wanted.isnan()
        critic = torch.nn.functional.smooth_l1_loss(values[known, 0], wanted[known], beta=5)
        optimiser.zero_grad()
        (critic - log_chances.mean()).backward()
        optimiser.step()
