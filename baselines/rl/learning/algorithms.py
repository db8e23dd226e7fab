"""The learners with their tuned settings."""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv

from baselines.rl.bidding import BidPolicy
from baselines.rl.features import AnyBattery, BandMargins, BandRanks, PriceGaps, PriceMargins
from baselines.rl.runs.models import CLASSES
from baselines.rl.runs.record import MIXTURE_STEPS, Training
from baselines.rl.runs.storable import with_classes
from battery_env.errors import BatteryEnvError, real_number, whole_number
from battery_env.scenario import Scenario

# Tuned on the PJM calibration days. An update takes a round number of steps, so runs end on one.
_PPO = {
    "num_envs": 200,
    "n_steps": 25,
    "batch_size": 1000,
    "n_epochs": 5,
    "gae_lambda": 0.8,
    "ent_coef": 0.002,
    "learning_rate": 4e-3,
}
_ANY_POWER = {
    "num_envs": 25,
    "train_freq": 1,
    "gradient_steps": 2,
    "batch_size": 256,
    "buffer_size": 200_000,
    "learning_starts": 5_000,
    "learning_rate": 2e-3,
    "gamma": 0.9,
    # A critic that must fit a large penalty has little left for the small gains of trading.
    "penalty_share": 0.15,
    "tau": 0.02,
    "policy_kwargs": {"net_arch": [128, 128]},
}
_TUNED: dict[str, Mapping[str, Any]] = {
    "ppo": _PPO,
    "maskable-ppo": _PPO,
    "sac": _ANY_POWER | {"ent_coef": 0.0005},
    "td3": _ANY_POWER,
    "a2c": {
        "num_envs": 40,
        "n_steps": 25,
        "gae_lambda": 0.8,
        "ent_coef": 0.005,
        "learning_rate": 3e-3,
    },
    "dqn": {
        "num_envs": 25,
        "train_freq": 2,
        "batch_size": 256,
        "buffer_size": 100_000,
        "learning_starts": 5_000,
        "target_update_interval": 2_000,
        "exploration_fraction": 0.3,
        "exploration_final_eps": 0.02,
        "learning_rate": 3e-3,
    },
}
# Tuned on days of Western Hub before its test days. Wide noise turns a bid into an infinite one.
_BIDDING = {
    "learning_rate": 2e-3,
    "gae_lambda": 0.4,
    "ent_coef": 0.0,
    "policy_kwargs": {"log_std_init": -1.0},
}
# Tuned on days of PJM and Germany before their test days. Without weight decay, the network learns
# the training days' forecasts by heart.
_PACING = {"gae_lambda": 0.6, "ent_coef": 0.01, "weight_decay": 0.3}
# Tuned on the calibration days of the mixture's three markets. It learns from `Regrets`.
_ANY_BATTERY = {
    "num_envs": 400,
    "batch_size": 2000,
    "n_epochs": 4,
    "gae_lambda": 0.5,
    "ent_coef": 0.15,
    "learning_rate": 3e-3,
    "weight_decay": 0.1,
    "policy_kwargs": {"net_arch": [128, 64]},
}
_WITH_MANY_STEPS = {"num_envs": 1200, "n_epochs": 2}  # each then takes half the time


def hyperparameters(training: Training, scenario: Scenario) -> dict[str, Any]:
    """Return the tuned settings, with the user's on top. A class is still given by its name."""
    known = {"num_envs", "penalty_share", "weight_decay"}
    known.update(inspect.signature(CLASSES[training.algo]).parameters)
    if training.teacher:
        known.add("lessons")
    for name in sorted(training.hyperparameters.keys() - (known - {"env", "policy", "seed"})):
        raise BatteryEnvError(
            f"{name!r} is neither an argument of the env nor a setting of {training.algo}."
        )
    if not isinstance(training.hyperparameters.get("policy_kwargs") or {}, dict):
        raise BatteryEnvError('policy_kwargs is a dict, such as {"net_arch": [64, 64]}.')
    tuned = {"gamma": 1.0, "penalty_share": 1.0, "device": "cpu", **_TUNED[training.algo]}
    spends = training.constrained or scenario.settings.season
    paces = training.algo == "ppo" and spends and not training.teacher
    if scenario.settings.bids and training.algo in ("ppo", "a2c"):
        tuned |= _BIDDING
    elif paces and not scenario.settings.continuous:
        tuned |= _ANY_BATTERY if scenario.settings.context else _PACING
        if scenario.settings.context and training.total_steps >= MIXTURE_STEPS:
            tuned |= _WITH_MANY_STEPS
    if "n_steps" in tuned:
        # At finer steps, an update must still see most of a day, and remember as many hours.
        finer = min(round(1 / scenario.step_hours), 10)
        tuned["n_steps"] *= finer
        tuned["num_envs"] //= finer
        tuned["gae_lambda"] **= scenario.step_hours
    if scenario.settings.days > 1:  # its end is too far to sum to
        tuned["gamma"] = min(tuned["gamma"], 0.99)
    tuned["gamma"] **= scenario.step_hours
    if "learning_starts" in tuned:  # a short run must get to learn too
        tuned["learning_starts"] = min(tuned["learning_starts"], training.total_steps // 5)
    if training.teacher:
        # At the usual rate, the noise of the rewards washes the demonstrations out.
        tuned |= {"learning_rate": 5e-5, "lessons": min(training.total_steps, 1_000_000)}
        whole_number("lessons", training.hyperparameters.get("lessons", 1), 1, 10**7)
    return _merged(tuned, training.hyperparameters)


def _merged(usual: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    """Return `usual` updated with `own`. Nested dicts are merged, and not replaced."""
    nested = [
        name for name in usual if all(isinstance(each.get(name), dict) for each in (usual, own))
    ]
    return {**usual, **own} | {name: _merged(usual[name], own[name]) for name in nested}


def new_model(training: Training, scenario: Scenario, env: VecEnv) -> BaseAlgorithm:
    """Return an untrained model."""
    settings = with_classes(hyperparameters(training, scenario))
    del settings["num_envs"], settings["penalty_share"]
    settings.pop("lessons", None)
    real_number("learning_rate", settings["learning_rate"])
    own = settings.get("policy_kwargs") or {}
    usual = _optimizer(training, settings.pop("weight_decay", 0.0), own)
    usual["activation_fn"] = torch.nn.ReLU
    if "features_extractor_class" not in own:
        extractor, arguments = _first_layer(training, scenario)
        arguments = {"day_hours": scenario.steps * scenario.step_hours} | arguments
        usual |= {"features_extractor_class": extractor, "features_extractor_kwargs": arguments}
    settings["policy_kwargs"] = _merged(usual, own)
    if training.algo == "td3":  # it has no exploration of its own
        shape = env.action_space.shape or ()
        settings.setdefault("action_noise", NormalActionNoise(np.zeros(shape), np.full(shape, 0.3)))
    by_outcome = scenario.settings.bids and training.algo == "ppo" and not training.teacher
    policy = BidPolicy if by_outcome else "MlpPolicy"
    try:
        model: BaseAlgorithm = CLASSES[training.algo](policy, env, seed=training.seed, **settings)
    except (AssertionError, TypeError, ValueError) as error:
        raise BatteryEnvError(f"{training.algo} refuses these settings: {error}") from error
    set_schedule(model, training, scenario)
    return model


def _optimizer(training: Training, weight_decay: float, own: Mapping[str, Any]) -> dict[str, Any]:
    """Return the policy's arguments for AdamW or, with no weight decay, for SB3's own optimizer."""
    # The fused step takes a third of the time, but not every optimizer or option has one.
    options: dict[str, Any] = {} if any("optimizer" in name for name in own) else {"fused": True}
    if real_number("weight_decay", weight_decay):
        options |= {"weight_decay": weight_decay}
        options |= {} if "optimizer_class" in own else {"eps": 1e-5}
        return {"optimizer_class": torch.optim.AdamW, "optimizer_kwargs": options}
    eps = 1e-8 if training.keeps_a_buffer else 1e-5  # SB3's own, which any option would replace
    return {"optimizer_kwargs": options | {"eps": eps}} if options else {}


def _first_layer(training: Training, scenario: Scenario) -> tuple[type, dict[str, Any]]:
    """Return the features extractor, and its arguments that describe the battery and the band."""
    own, battery = scenario.settings, scenario.lattice.battery
    if own.context:
        return AnyBattery, {"history": own.history}
    if own.penalty_spread is None and not own.season:
        return PriceMargins if training.teacher else PriceGaps, {}
    return BandMargins if own.bids else BandRanks, {
        "target_hours": [step * scenario.step_hours for step in scenario.lattice.target.steps],
        "hours_to_fill": (battery.max_soc - battery.min_soc) / battery.moves(1)[1],
        "sees_scale": bool(battery.cycle_cost or battery.import_fee),
    }


def set_schedule(model: BaseAlgorithm, training: Training, scenario: Scenario) -> None:
    """Decay the learning rate linearly, to its first value divided by the number of updates.

    SB3 reads it after collecting an update's steps, so a fall to zero would waste the last one.
    """
    first = hyperparameters(training, scenario)["learning_rate"]
    update = getattr(model, "n_steps", 1) * model.n_envs / training.total_steps
    model.learning_rate = LinearSchedule(first, first * min(update, 1), 1)
    model._setup_lr_schedule()
