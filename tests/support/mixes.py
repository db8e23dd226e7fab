"""Seeded mixes of the env's arguments, and what their episodes add up to."""

import random

import gymnasium
import numpy as np

from battery_env import load_prices

DAYS = load_prices("synthetic").take(np.arange(30))


def arguments(seed):
    """Draw a battery, a promise and the rules, leaving out only what the env refuses."""
    draws = random.Random(seed)
    mix = {"prices": DAYS, "split": "all", "reward": draws.choice(["cash", "settled"])}

    def maybe(chance, **more):
        if taken := draws.random() < chance:
            mix.update(more)
        return taken

    if maybe(0.6, battery=draws.choice(["10MW/4h", "5kW/13.5kWh"]), band=("80%", "100%")):
        maybe(0.3, initial_soc=["30%", "50%", "90%"])
        maybe(0.3, continuous=True)
    else:
        maybe(0.4, initial_soc=[3, 4, 7])
    if "continuous" not in mix and not maybe(0.25, bids=True):
        maybe(0.2, signed_actions=True)
    maybe(0.7, band_at=draws.choice(["18:00", "17:00-20:00", ["09:00", "24:00"]]))
    others = {"round_trip": 0.85, "cycle_cost": 3, "import_fee": 2, "called": "weekdays"}
    others |= {"price_lag": 2, "history": True, "context": True, "start_step": 2, "epsilon": 0.3}
    for name, value in others.items():
        maybe(0.3, **{name: value})
    maybe(0.3, reachable_mask=True)
    if maybe(0.5, season=4):
        for name in ("budget", "carry_over", "shaped"):
            maybe(0.6, **{name: True})
    else:
        for name, value in {"days": 3, "penalty_spread": 3, "penalty_per_mwh": 7}.items():
            maybe(0.3, **{name: value})
    return mix


def totals(seed):
    """Return weighted sums of the rewards, the costs, the SoCs and the observations.

    They are those of one env, and of a vector of three.
    """
    mix, sums = arguments(seed), []
    single = gymnasium.wrappers.Autoreset(gymnasium.make("BatteryArbitrage-v0", **mix).unwrapped)
    for env in (single, gymnasium.make_vec("BatteryArbitrage-v0", 3, **mix)):
        env.reset(seed=seed)
        draws, space, steps = np.random.RandomState(seed), env.action_space, []
        for _ in range(110):
            if "continuous" in mix or "bids" in mix:
                action = draws.uniform(-1, 1, space.shape)
            else:
                action = draws.randint(3, size=space.shape) - ("signed_actions" in mix)
            seen, reward, _, _, info = env.step(action)
            values = reward, info["cost"], info["soc"], seen.astype(float)
            steps.append([np.sum(each) for each in values])
        sums += np.dot(np.linspace(1, 2, len(steps)), steps).tolist()
    return sums
