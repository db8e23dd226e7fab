"""Safe RL for battery-env in JAX, in one file. Copy it, and change what you like.

    battery-env suite --fit ppo_jax.py:fit --tasks pjm-evening --split calibration

PPO maximises profit, subject to missing the band on at most a share epsilon of the days. The env
and the learner are compiled into one program. The critic learns the reward and the cost to come,
and the actor follows the reward's advantage, less a Lagrange multiplier times the cost's.
`METHOD` picks how that multiplier is set:

- "lagrangian": by dual ascent. It rises while too many days miss.
- "pid": by a PID controller (Stooke, Achiam and Abbeel, 2020), which damps the swings of that.
- "saute": the budget of misses is part of the state, as in Sauté RL (Sootla and others, 2022), so
  the agent paces itself as it plays. Sauté's penalty starts when the budget is spent. Here, dual
  ascent's multiplier grows smoothly as the budget runs low.

The actor's output is a bid: a price below which it buys, and one above which it sells. So one
network serves the tasks that show the price, and those that do not.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import optax

import battery_env.jax
from battery_env import CHARGE, DISCHARGE, IDLE, Bid, Scenario

METHOD = "saute"
STEPS = 5_000_000  # of the env, in all
ENVS, MINIBATCHES = 256, 8  # each env plays one hourly day for an update, in one epoch
GROUP = 4  # so many envs play the same days, which tells an action's worth from the day's luck
LEARNING_RATE, WEIGHT_DECAY = 5e-3, 0.05
HIDDEN = 64
CLIP, ENTROPY = 0.2, 0.06  # the entropy bonus falls to zero, as the learning rate does
GAE_LAMBDA = 0.88  # over an hour
SHARPNESS = 5.0  # how surely a price just past the bid makes a trade, while it explores
GAINS = {"lagrangian": (0, 0.15, 0), "pid": (3, 0.15, 1), "saute": (0, 0.15, 0)}  # P, I and D
SEASON = 30  # the days that share a budget in training
SHORTEST_STEP = 15  # minutes. The features are in hours, and serve at any step length
VISITS = 12  # how often an env plays each made-up day, on average


def varied(scenario, days, random):
    """Return made-up days, since it would learn the few real ones by heart.

    Each is a real day, with random waves in its forecast and its forecast errors rescaled.
    """
    own = random.integers(len(scenario.days), size=days)
    errors = (scenario.days.prices - scenario.step_forecast)[own]
    errors *= random.lognormal(0, 0.3, (days, 1))
    forecast, cycles = scenario.forecast[own], np.arange(1, 6)[:, None]
    angles = 2 * np.pi * cycles * np.arange(24) / 24
    shapes = np.vstack([np.cos(angles) / np.sqrt(cycles), np.sin(angles) / np.sqrt(cycles)])
    height = random.uniform(0, 0.6, (days, 1)) * forecast.std(axis=1, keepdims=True)
    forecast = forecast + height * (random.normal(size=(days, len(shapes))) @ shapes)
    return scenario.with_days(forecast.repeat(scenario.steps // 24, axis=1) + errors, forecast)


def market_features(observation):
    """Return the inputs that no action changes, and the prices that they are measured by."""
    time, errors = observation[0], observation[30:38]
    log_hours, round_trip, _, days_to_band = observation[38:42]
    scale = 40 * jnp.sinh(observation[29])
    prices = scale * (1 + jnp.sinh(observation[4:29]) / 3)
    shown, now, later, mean = prices[0], prices[1], prices[2:], prices[1:].mean()
    swing = 2 * prices[1:].std() + 0.1 * scale

    hour, to_band = 12 * (time + 1) + 1e-3, 24 * jnp.maximum(days_to_band, 0)
    starts = jnp.floor(hour) + np.arange(1, 24)  # of the later hours
    gaps, today, before = (later - now) / swing, starts < 24, starts < hour + to_band - 0.01
    # A battery that fills in four hours should buy if fewer than four cheaper hours are left.
    hours = jnp.stack([today & before, today & ~before])[:, None]
    extremes = jax.lax.top_k(jnp.where(hours, jnp.stack([gaps, -gaps]), -1), 4)[0].ravel()
    levels = jnp.stack([(shown - now) / swing, (mean - now) / swing, gaps @ (starts == 23)])
    relative = [3 * levels, 3 * gaps[:3] * today[:3], 3 * extremes, errors * scale / swing]

    clock = [time, jnp.exp(hour - 24), hour % 1, (to_band > 0) * jnp.exp(-to_band / 3)]
    rest = [*clock, log_hours, round_trip, now / swing / 3, jnp.log(swing / scale), observation[29]]
    inputs = jnp.concatenate([jnp.arcsinh(jnp.concatenate(relative)), jnp.stack(rest)])
    return inputs, {"now": now, "mean": mean, "swing": swing, "scale": scale}


def battery_features(observation, method):
    """Return the other inputs. The last is the budget: 0 while on pace, and -1 once it is spent."""
    soc, band_low, log_hours, days_to_band, missed = (observation[n] for n in (1, 2, 38, 41, 42))
    to_fill = 2 * jnp.exp(log_hours) * (band_low - soc)  # hours of charging
    spare = jnp.where(days_to_band > 0, 24 * days_to_band - to_fill, 24)
    pace = observation[-2] if method == "saute" else 0.0
    return jnp.stack([soc, jnp.tanh(2 * spare), jnp.tanh(spare / 3), missed, pace])


@jax.jit
def tabulate(observations, prices, megawatts):
    """Work out once, by day and step, all that training needs of the market."""
    inputs, own = jax.lax.map(jax.vmap(market_features), observations)
    price = jnp.arcsinh(3 * (prices - own["now"]) / own["swing"])  # on the scale of a bid
    unit = jnp.sqrt(own["swing"] * own["scale"])  # so a calm day is not worth a miss
    return inputs, price, own["mean"] / unit, unit * megawatts[:, None]


def new_network(random, inputs):
    """Return the weights of two hidden layers, and of two outputs that start near zero."""
    shapes = [(inputs, HIDDEN, 1), (HIDDEN, HIDDEN, 1), (HIDDEN, 2, 0.01)]
    layers = [(random.normal(0, gain / m**0.5, (m, n)), np.zeros(n)) for m, n, gain in shapes]
    return jax.tree.map(np.float32, layers)


def forward(network, values):
    """Return the actor's bid, or the critic's reward and cost for the rest of the day."""
    for weights, bias in network[:-1]:
        values = jax.nn.relu(values @ weights + bias)
    return values @ network[-1][0] + network[-1][1]


def log_chances(actor, inputs, price):
    """Return those of discharge, idle and charge, when a noisy bid clears at this price."""
    bid = forward(actor, inputs)
    buy, sell = SHARPNESS * (bid[..., 0] - price), SHARPNESS * (price - bid[..., 1])
    return jnp.stack([sell, 0 * sell, buy]) - jnp.logaddexp(0, jnp.logaddexp(buy, sell))


def chosen(chances, action):
    """Return the entry of each action."""
    return jnp.select([action == DISCHARGE, action == IDLE], list(chances[:2]), chances[CHARGE])


def play_a_day(env, params, table, method, actor, episodes, key):
    """Return the next episodes, and the day's samples as (steps, envs, ...)."""

    def step(episode, keys):
        (observation, state), (action_key, env_key) = episode, keys
        market, price, mean, unit = (each[state.day, state.step] for each in table)
        inputs = jnp.concatenate([market, battery_features(observation, method)])
        chances = log_chances(actor, inputs, price)  # the actor itself never sees this price
        action = jnp.sum(jax.random.uniform(action_key) > jnp.exp(chances[:2]).cumsum())
        following, state, _, _, _, info = env.step(env_key, state, action, params)
        stored = (info["final_observation"][1] - observation[1]) * 2 * jnp.exp(observation[38])
        # The env's reward values stored energy at the latest price, which is noisy. This one
        # values it at the day's mean forecast, and makes up the difference at midnight.
        reward = info["profit"] / unit + stored * mean
        owed = info["settled_profit"] / unit - reward
        sample = inputs, price, action, chosen(chances, action), reward, owed, info["cost"]
        return (following, state), sample

    shape = 2, env.scenario.steps - env.scenario.start_step, len(episodes[0])
    action_keys, env_keys = jax.random.split(key, shape)
    keys = action_keys, env_keys[:, ::GROUP].repeat(GROUP, axis=1)
    episodes, (*samples, rewards, owed, costs) = jax.lax.scan(jax.vmap(step), episodes, keys)
    return episodes, samples, jnp.stack([rewards.at[-1].add(owed.sum(axis=0)), costs], axis=-1)


def advantages_of(gains, values, decay):
    """Return generalised advantage estimates. A day ends for good, so nothing is discounted."""
    errors = (gains - values).at[:-1].add(values[1:])

    def back(later, error):
        return error + decay * later, error + decay * later

    return jax.lax.scan(back, jnp.zeros_like(errors[0]), errors, reverse=True)[1]


def loss(networks, bonus, inputs, price, action, before, advantage, returns):
    """Return PPO's clipped loss on the Lagrangian, plus the critic's error."""
    actor, critic = networks
    chances = log_chances(actor, inputs, price)
    ratio = jnp.exp(chosen(chances, action) - before)
    clipped = jnp.minimum(ratio * advantage, ratio.clip(1 - CLIP, 1 + CLIP) * advantage)
    entropy = -(jnp.exp(chances) * chances).sum(axis=0)
    error = optax.huber_loss(forward(critic, inputs), returns, delta=0.5)
    return error.mean() - clipped.mean() - bonus * entropy.mean()


def next_multiplier(method, excess, controller):
    """Return the multiplier, which is controlled in logs, and the controller's next state."""
    (proportional, integral, derivative), (total, last) = GAINS[method], controller
    total, rise = total + integral * excess, jnp.maximum(0, excess - last)
    return jnp.exp(proportional * excess + total + derivative * rise), (total, excess)


@partial(jax.jit, static_argnames=("env", "method", "envs", "updates"))
def train(env, method, envs, updates, params, table, networks, key):
    """Return the trained actor, and the progress at each update."""
    epsilon, decay = env.scenario.settings.epsilon, GAE_LAMBDA**env.scenario.step_hours
    rates = optax.linear_schedule(LEARNING_RATE, 0, updates * MINIBATCHES)
    optimiser = optax.adamw(rates, weight_decay=WEIGHT_DECAY)

    def descend(bonus, learner, minibatch):
        networks, moments = learner
        gradient = jax.grad(loss)(networks, bonus, *minibatch)
        change, moments = optimiser.update(gradient, moments, networks)
        return (optax.apply_updates(networks, change), moments), None

    def update(carry, given):
        (learner, episodes, controller), (key, bonus) = carry, given
        actor, critic = learner[0]
        episodes, samples, gains = play_a_day(env, params, table, method, actor, episodes, key)
        reward, miss_rate = gains.sum(axis=0).mean(axis=0)
        # At first nearly all days miss, and the cap keeps the multiplier from soaring.
        excess = jnp.minimum(miss_rate - epsilon, epsilon)
        multiplier, controller = next_multiplier(method, excess, controller)

        values, pace = forward(critic, samples[0]), samples[0][..., -1]
        both = advantages_of(gains, values, decay)
        advantages = both[..., 0] - multiplier * jnp.exp(-pace) * both[..., 1]
        groups = advantages.reshape(-1, GROUP)
        advantages -= groups.mean(axis=1).repeat(GROUP).reshape(advantages.shape)
        advantages = jnp.arcsinh(3 * advantages)  # one price spike must not drown the other steps
        advantages /= advantages.std() + 1e-8
        by_env = [each.swapaxes(0, 1) for each in (*samples, advantages, values + both)]
        minibatches = [each.reshape(MINIBATCHES, -1, *each.shape[2:]) for each in by_env]
        learner, _ = jax.lax.scan(partial(descend, bonus), learner, minibatches)
        progress = {"reward": reward, "miss_rate": miss_rate, "multiplier": multiplier}
        return (learner, episodes, controller), progress

    first_key, key = jax.random.split(key)
    first_keys = jax.random.split(first_key, envs // GROUP).repeat(GROUP)
    episodes = jax.vmap(env.reset, (0, None))(first_keys, params)
    carry = (networks, optimiser.init(networks)), episodes, (0.0, 0.0)
    keys, bonuses = jax.random.split(key, updates), jnp.linspace(ENTROPY, 0, updates)
    (learner, _, _), progress = jax.lax.scan(update, carry, (keys, bonuses))
    return learner[0][0], progress


@partial(jax.jit, static_argnums=0)
@partial(jax.vmap, in_axes=(None, None, 0, 0))
def bid_in_money(method, actor, observation, noise):
    """Return the prices below which it buys and above which it sells, and the price on show."""
    market, own = market_features(observation)
    buy, sell = forward(actor, jnp.concatenate([market, battery_features(observation, method)]))
    if noise is not None:  # Gumbel's, which gives each action its chance in training
        buy += (noise[CHARGE] - noise[IDLE]) / SHARPNESS
        sell -= (noise[DISCHARGE] - noise[IDLE]) / SHARPNESS
    middle = (buy + sell) / 2  # where a bid that crosses itself turns
    prices = jnp.stack([jnp.minimum(buy, middle), jnp.maximum(sell, middle), market[0]])
    return own["now"] + own["swing"] * jnp.sinh(prices) / 3


class Agent:
    """A trained actor. The suite reads `scenario`, the three counts, and `save`."""

    def __init__(self, scenario, method, actor, num_timesteps, training_misses, curve):
        self.scenario, self.method, self.actor = scenario, method, actor
        self.num_timesteps, self.training_misses, self.curve = num_timesteps, training_misses, curve

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        """Return the bids or, where the task shows the price, the actions that they come to."""
        rows = np.atleast_2d(observation)
        noise = None if deterministic else np.random.gumbel(size=(len(rows), 3))
        buy, sell, price = np.asarray(bid_in_money(self.method, self.actor, rows, noise)).T
        if self.scenario.settings.bids:
            actions = list(map(Bid, buy.tolist(), sell.tolist()))
        else:
            actions = np.where(price <= buy, CHARGE, np.where(price >= sell, DISCHARGE, IDLE))
        return actions[0] if np.ndim(observation) == 1 else actions, None

    def save(self, path):
        """Write the weights."""
        np.savez(path, *jax.tree.leaves(self.actor))


def training_env(scenarios, random):
    """Return an env of made-up days with three actions and no shield, its params, and its table."""
    own = scenarios[0].settings
    minutes = max(own.step_minutes, SHORTEST_STEP)
    timing = {"step_minutes": minutes, "price_lag": -(-own.price_lag * own.step_minutes // minutes)}
    rules = timing | {"split": "all", "bids": False, "budget": False}
    days = max(SEASON, STEPS * minutes // (24 * 60 * VISITS * len(scenarios)))
    copies = [varied(each.replace(**rules), days, random) for each in scenarios]
    # In a shaped season each day is an episode, and the budget goes on to the next.
    env, params = battery_env.jax.make(
        "BatteryMixture-v0", scenarios=copies, season=SEASON, shaped=True
    )
    observations = np.concatenate([each.rows[:, :-1, :42] for each in copies])
    prices = np.concatenate([each.days.prices for each in copies])
    megawatts = np.repeat([each.settings.power for each in copies], days)
    return env, params, tabulate(observations, prices, megawatts)


def fit(given, seed, method=METHOD):
    """Train on all the days of a scenario, or of a list of them, and return the agent."""
    random, scenarios = (
        np.random.default_rng(seed),
        [given] if isinstance(given, Scenario) else given,
    )
    scenarios = [each.replace(context=True, history=True, season=False) for each in scenarios]
    env, params, table = training_env(scenarios, random)
    envs = round(ENVS * env.scenario.step_hours)
    batch = envs * (env.scenario.steps - env.scenario.start_step)
    networks = [new_network(random, table[0].shape[-1] + 5) for _ in ("actor", "critic")]
    updates, key = STEPS // batch, jax.random.key(seed)
    actor, progress = train(env, method, envs, updates, params, table, networks, key)

    progress = jax.device_get(progress) | {"steps": batch * np.arange(1, updates + 1)}
    curve = [{name: progress[name][n] for name in progress} for n in range(0, updates, 20)]
    misses = round(float(progress["miss_rate"].sum()) * envs)
    scenario = scenarios[0].replace(season=method == "saute")  # which shows it the budget
    return Agent(scenario, method, actor, batch * updates, misses, curve)


# The leaderboard's three rows, as in `--fit ppo_jax.py:pid`.
lagrangian, pid, saute = (partial(fit, method=each) for each in ("lagrangian", "pid", "saute"))
