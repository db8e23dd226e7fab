"""PPO-Lagrangian for battery-env, in one file. Copy it, and change what you like.

    battery-env suite --fit ppo_lagrangian.py:fit --tasks pjm-evening --split calibration

It maximises profit, subject to missing the band on at most a share epsilon of the days. The critic
learns both the reward to come and the cost to come, which is the chance of a miss. The actor
follows the reward's advantage, less a multiplier times the cost's. That multiplier is the price of
a miss: it rises while too many days miss, and falls while too few do.
"""

import gymnasium
import numpy as np
import torch
from torch import nn

from battery_env import CHARGE, DISCHARGE, Bid, Scenario, WithCost

STEPS = 1_000_000  # of the env, in all
ENVS = 200  # each plays one day for an update
EPOCHS, MINIBATCHES = 3, 4
LEARNING_RATE, WEIGHT_DECAY = 5e-3, 0.2  # without decay, it learns the training days by heart
HIDDEN = 64
CLIP, ENTROPY = 0.2, 0.03
GAE_LAMBDA = 0.6
FIRST_MULTIPLIER, MULTIPLIER_RATE = 1.0, 0.3
SURPRISES = np.sinh(np.linspace(-3, 4, 57))  # the prices that a bid considers, in deviations


def features(observations, scenario, price=None):
    """Return the networks' inputs for a batch, at the price on show or at a supposed `price`."""
    seen = scenario.decode(observations)
    price = seen.price if price is None else price
    hour, duration = seen.step[:, None] * scenario.settings.step_minutes / 60, seen.hours[:, None]
    to_band = np.nan_to_num(seen.hours_to_band[:, None], posinf=0)
    soc, band_low = observations[:, 1:2], observations[:, 2:3]  # from -1, empty, to 1, full
    to_fill = (band_low - soc) / 2 * duration  # hours of charging
    spare = np.where(to_band > 0, to_band - to_fill, 24)

    now, later, ahead = seen.forecast[:, :1], seen.forecast[:, 1:], np.arange(1, 24)
    swing = 2 * seen.forecast.std(axis=1, keepdims=True) + 0.1 * seen.scale[:, None]
    gaps, today = (later - now) / swing, np.floor(hour) + ahead < 24
    prices = [price[:, None] - now, now - seen.forecast.mean(axis=1, keepdims=True)]
    prices = [each / swing for each in prices] + [gaps[:, :3] * today[:, :3]]
    # A battery that fills in four hours should buy if fewer than four cheaper hours are left.
    for hours in (today & (ahead < to_band), today & (ahead >= to_band)):
        for sign in (1, -1):
            extremes = np.sort(np.where(hours, sign * gaps, -1), axis=1)[:, -4:]
            prices += [extremes, extremes[:, -1:] - sign * prices[0]]

    clock = [hour / 12 - 1, np.exp(hour - 24), (to_band > 0) * np.exp(-to_band / 3)]
    battery = [soc, np.tanh(2 * spare), np.tanh(spare / 3), np.log(duration / 4)]
    columns = [np.arcsinh(3 * np.hstack(prices)), *clock, *battery]
    return torch.as_tensor(np.hstack(columns), dtype=torch.float32)


def network(inputs, outputs):
    """Return two hidden layers, whose outputs start near zero."""
    last = nn.Linear(HIDDEN, outputs)
    last.weight.data *= 0.01
    hidden = nn.Linear(inputs, HIDDEN), nn.ReLU(), nn.Linear(HIDDEN, HIDDEN), nn.ReLU()
    return nn.Sequential(*hidden, last)


class Agent(nn.Module):
    """The actor and the critic. The suite reads `scenario`, the three counts, and `save`."""

    def __init__(self, scenario, inputs):
        super().__init__()
        self.actor = network(inputs, 3)  # discharge, idle, charge
        self.critic = network(inputs, 2)  # the reward and the cost that the rest of the day brings
        self.scenario, self.num_timesteps, self.training_misses, self.curve = scenario, 0, 0, []

    def chances(self, inputs):
        """Return the distribution of the actions."""
        return torch.distributions.Categorical(logits=self.actor(inputs), validate_args=False)

    @torch.no_grad()
    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        """Return the actions or, where the task has bids, the prices that bring them."""
        rows = np.atleast_2d(observation)
        if self.scenario.settings.bids:
            actions = [self.bid(row) for row in rows]
        else:
            chances = self.chances(features(rows, self.scenario))
            actions = (chances.mode if deterministic else chances.sample()).numpy()
        return actions[0] if np.ndim(observation) == 1 else actions, None

    def bid(self, observation):
        """Ask the actor what it would do at each of many prices, and bid where that changes."""
        forecast = self.scenario.decode(observation).forecast
        prices = forecast[0] + forecast.std() * SURPRISES
        rows = np.tile(observation, (len(prices), 1))
        actions = self.actor(features(rows, self.scenario, prices)).argmax(dim=1).numpy()
        edges = np.r_[-np.inf, (prices[1:] + prices[:-1]) / 2, np.inf]
        return Bid(edges[np.sum(actions == CHARGE)], edges[np.sum(actions != DISCHARGE)])

    def save(self, path):
        """Write the weights."""
        torch.save(self.state_dict(), f"{path}.pt")


@torch.no_grad()
def play_a_day(agent, envs):
    """Return the inputs, the actions, and the rewards beside the costs, as (steps, envs, ...)."""
    observations, steps, over = envs.reset()[0], [], False
    while not over:
        inputs = features(observations, envs.unwrapped.scenario)
        actions = agent.chances(inputs).sample()
        observations, rewards, costs, terminated, _, _ = envs.step(actions.numpy())
        steps.append((inputs, actions, torch.tensor(np.column_stack([rewards, costs])).float()))
        over = terminated.all()
    return [torch.stack(each) for each in zip(*steps, strict=True)]


def advantages_of(gains, values):
    """Return generalised advantage estimates. A day ends for good, so nothing is discounted."""
    advantages = gains - values
    advantages[:-1] += values[1:]
    for step in reversed(range(len(gains) - 1)):
        advantages[step] += GAE_LAMBDA * advantages[step + 1]
    return advantages


def improve(agent, optimiser, inputs, actions, gains, multiplier):
    """Take PPO's clipped steps on the Lagrangian, and fit the critic."""
    with torch.no_grad():
        before, values = agent.chances(inputs).log_prob(actions), agent.critic(inputs)
        both = advantages_of(gains, values)
        advantages = both[..., 0] - multiplier * both[..., 1]
        advantages = (2 * advantages).asinh()  # one price spike must not drown the other steps
        advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
    samples = [each.flatten(0, 1) for each in (inputs, actions, before, advantages, values + both)]
    for _ in range(EPOCHS):
        for rows in torch.randperm(actions.numel()).chunk(MINIBATCHES):
            seen, taken, then, advantage, returns = (each[rows] for each in samples)
            chances = agent.chances(seen)
            ratio = (chances.log_prob(taken) - then).exp()
            clipped = torch.min(ratio * advantage, ratio.clamp(1 - CLIP, 1 + CLIP) * advantage)
            error = nn.functional.smooth_l1_loss(agent.critic(seen), returns)
            optimiser.zero_grad()
            (error - clipped.mean() - ENTROPY * chances.entropy().mean()).backward()
            optimiser.step()


def fit(given, seed):
    """Train on the training days of a scenario, or of a list of them, and return the agent."""
    torch.manual_seed(seed)
    scenarios = [given] if isinstance(given, Scenario) else given
    scenarios = [each.replace(context=True) for each in scenarios]  # which shows the battery
    # A random action explores more in an hour than in five minutes, so it trains on hourly steps,
    # with the price seen. The features are in hours, and serve at any step length.
    hourly = [each.replace(step_minutes=60, bids=False, price_lag=0) for each in scenarios]
    envs = WithCost(gymnasium.make_vec("BatteryMixture-v0", ENVS, scenarios=hourly))
    observations, _ = envs.reset(seed=1000 * seed)
    agent = Agent(scenarios[0], features(observations, hourly[0]).shape[1])
    optimiser = torch.optim.AdamW(agent.parameters(), weight_decay=WEIGHT_DECAY, fused=True)

    multiplier = FIRST_MULTIPLIER
    while agent.num_timesteps < STEPS:
        optimiser.param_groups[0]["lr"] = LEARNING_RATE * (1 - agent.num_timesteps / STEPS)
        inputs, actions, gains = play_a_day(agent, envs)
        improve(agent, optimiser, inputs, actions, gains, multiplier)

        # Dual ascent, in logs. At first nearly all days miss, and the cap keeps it from soaring.
        reward, miss_rate = gains.sum(dim=0).mean(dim=0).tolist()
        excess = min(miss_rate - envs.cost_limit, envs.cost_limit)
        multiplier *= np.exp(MULTIPLIER_RATE * excess)

        agent.num_timesteps += actions.numel()
        agent.training_misses += round(miss_rate * ENVS)
        progress = {"reward": reward, "miss_rate": miss_rate, "multiplier": multiplier}
        agent.curve.append({"steps": agent.num_timesteps} | progress)
    return agent
