"""Seeded episodes and scores as plain data, so that a release can be compared with another."""

import hashlib
from functools import cache

import gymnasium
import numpy as np

from baselines import evaluate, evaluate_oracle, make_policy
from battery_env import Scenario

LOSSLESS = {
    "default": {},
    "real battery": {"battery": "3MW/7MWh", "initial_soc": ["30%", "60%"]},
    "days, lag, history": {"days": 3, "price_lag": 1, "history": True},
    "two targets": {"target_steps": [18, 24], "start_step": 2, "penalty_per_mwh": 10},
}
LOSSY = {
    "losses and fees": {"battery": "5kW/13.5kWh", "round_trip": 0.9, "import_fee": 2},
    "wear": {"efficiency": 0.95, "cycle_cost": 3},
}
IDS = ("BatteryArbitrage-v0", "BatteryArbitrage-v1", "BatteryArbitrageContinuous-v1")
POLICIES = ("schedule", "mpc", "sdp+shield", "ksearch-paper", "oracle", "oracle-epsilon")
SHORT = {"prices": "synthetic", "split": "test", "split_dates": ("2001-05-01", "2006-11-20")}


def episodes(name, kwargs):
    """Play three seeded episodes. Return a digest of all but the rewards, and each one's return."""
    env, random = gymnasium.make(name, prices="synthetic", **kwargs), np.random.RandomState(0)
    seen, returns = [], []
    for episode in range(3):
        seen.append(env.reset(seed=None if episode else 0)[0])
        rewards, over = [], False
        while not over:
            action = random.uniform(-1, 1, 1) if "Continuous" in name else random.randint(3)
            observation, reward, terminated, truncated, info = env.step(action)
            seen.append([*observation, info["soc"], info["profit"] / 7, info["cost"]])
            rewards.append(reward)
            over = terminated or truncated
        returns.append(float(np.dot(rewards, np.linspace(1, 2, len(rewards)))))
    # Rounded, so that the last bit of asinh on another processor does not count.
    rounded = np.rint(np.concatenate(seen) * 1e3).astype("<i8")
    return {"digest": hashlib.sha256(rounded.tobytes()).hexdigest()[:16], "returns": returns}


@cache
def scored_days(case):
    return Scenario(**SHORT, **LOSSLESS[case])


@cache
def fitted(name, case):
    return make_policy(name, scored_days(case).replace(split_dates=("2001-05-01", "2001-06-01")))


def scores(name, case, carry_over):
    """Return a policy's cash, settled profit and share of days in band, in a `LOSSLESS` case."""
    scenario = scored_days(case)
    if name.startswith("oracle"):
        result = evaluate_oracle(scenario, may_miss=name != "oracle", carry_over=carry_over)
    else:
        result = evaluate(fitted(name, case), scenario, carry_over=carry_over)
    return [result.profit, result.settled_profit, result.in_band]
