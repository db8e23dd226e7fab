"""What a training is given must be what it uses, stores and resumes with."""

import shlex

import numpy as np
import pytest
import torch
from helpers import on_prices, run_cli, wavy_prices
from stable_baselines3.common.torch_layers import FlattenExtractor

from baselines import rl
from baselines.rl.learning.algorithms import new_model
from baselines.rl.runs.models import load_model
from battery_env import BatteryEnvError

pytestmark = pytest.mark.usefixtures("no_learning_curves")


@pytest.mark.parametrize(
    "flags",
    [
        "--band-at 18:00",
        "--band-at 09:00 --band-at 17:00-20:00 --budget --constrained",
        "--band-at 24:00",
        "--target-steps 18 --start-step 3 --initial-soc 3 --initial-soc 5",
        "--battery 5kW/13.5kWh --charge-power 3kW --round-trip 90% --import-fee 9ct/kWh",
        "--power 1 --efficiency 0.9 --min-soc 10% --shuffle-seed 3 --penalty-spread 2",
        "--algo sac --days 2 --history",
        "--bids --price-lag 2 --forecast regression --split-dates 2003-01-01 2004-01-01",
        "--season-days 20 --budget --carry-over --signed-actions --reachable-mask",
        "--algo thresholds --task pjm-evening --band-at 19:00 --efficiency 0.9 --no-budget",
        "--task pjm-evening --target-steps 17 --no-constrained --seed 4",
    ],
)
def test_the_command_that_started_a_run_resumes_it(flags, in_tmp, monkeypatch):
    monkeypatch.setattr("baselines.rl.learning.training.reference_profits", lambda _: ({}, {}))
    for trainer in ("SB3Trainer", "ThresholdTrainer"):
        finish = f"baselines.rl.learning.training.{trainer}.finish"
        monkeypatch.setattr(finish, lambda _: (_ for _ in ()).throw(KeyboardInterrupt))
    for more in ([], ["--resume"]):
        run_cli("train", "--prices", "synthetic", *shlex.split(flags), *more, code=130)


@pytest.mark.filterwarnings("ignore:No checkpoint")
def test_numpy_numbers_and_classes_give_a_run_that_loads_and_resumes(tmp_path):
    scenario = on_prices(wavy_prices(20, 4))
    network = {"net_arch": np.array([8]), "activation_fn": torch.nn.Tanh}
    network |= {"optimizer_kwargs": {"betas": (0.8, np.float32(0.5))}}
    network |= {"features_extractor_class": FlattenExtractor}
    own = {"learning_rate": np.float64(0.01), "n_epochs": np.int64(1), "policy_kwargs": network}
    training = rl.Training(steps=np.int64(100), seed=np.int32(1), hyperparameters=own)
    rl.train(scenario, tmp_path, training)
    assert rl.resume(tmp_path, scenario, steps=5001, hyperparameters=own).steps == 10_000
    policy = load_model(tmp_path / "model.zip").policy
    assert (policy.activation_fn, policy.net_arch) == (torch.nn.Tanh, [8])


def test_what_cannot_be_stored_is_refused_before_any_training():
    class Local(torch.nn.Tanh):
        pass

    for own in ({"clip_range": lambda _: 0.1}, {"policy_kwargs": {"activation_fn": Local}}):
        with pytest.raises(BatteryEnvError, match="could not be stored with (clip|activation)"):
            rl.Training(hyperparameters=own)


@pytest.mark.parametrize(
    ("own", "decay"),
    [
        ({"optimizer_kwargs": {"eps": 1e-7}}, 0.3),
        ({"optimizer_kwargs": {"weight_decay": 0.1}}, 0.1),
        ({"optimizer_class": torch.optim.SGD}, 0.3),
    ],
)
def test_own_options_of_the_optimizer_keep_the_weight_decay(own, decay):
    scenario = on_prices(wavy_prices(20, 4))
    training = rl.Training(constrained=True, hyperparameters={"policy_kwargs": own})
    model = new_model(training, scenario, rl.BatteryVecEnv(200, scenario))
    options = model.policy.optimizer.defaults
    assert options["weight_decay"] == decay
    assert own.get("optimizer_kwargs", {}).items() <= options.items()


def test_own_options_of_the_network_keep_the_tuned_noise_of_bids():
    scenario = on_prices(wavy_prices(20, 4), bids=True)
    training = rl.Training(hyperparameters={"policy_kwargs": {"net_arch": [8]}})
    assert new_model(training, scenario, rl.BatteryVecEnv(200, scenario)).policy.log_std_init == -1
