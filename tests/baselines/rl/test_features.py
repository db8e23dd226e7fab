import numpy as np
import pytest
import torch
from helpers import on_prices

from baselines.rl import BatteryVecEnv, Training
from baselines.rl.learning.algorithms import new_model
from battery_env import BatteryEnvError

DAY = np.array([40.0, 10, 70, 30, 90, 20, 55, 45] * 3)


def model_on(day, history=False, **hyperparameters):
    prices = np.tile(day, (12, 1))
    promise = {"band": (5, 10), "band_at": "06:00", "penalty_spread": 4}
    scenario = on_prices(prices, forecast=prices, history=history, **promise)
    training = Training(constrained=True, hyperparameters=hyperparameters)
    return new_model(training, scenario, BatteryVecEnv(40, scenario))


def first_features(model):
    return model.policy.features_extractor(torch.as_tensor(model.env.reset()))[0].numpy()


@pytest.mark.parametrize("history", [False, True])
def test_the_first_layer_ranks_the_hours_on_each_side_of_the_band(history):
    model = model_on(DAY, history)
    features = first_features(model)
    assert len(features) == model.policy.features_dim

    early, late = DAY[1:6] - DAY[0], DAY[6:] - DAY[0]
    ranks = [np.sort(gaps)[::-1][:4] for gaps in (early, -early, late, -late)]
    end = -4 - 8 * history
    shown = features[end - 16 : end] * 2 * DAY.std(ddof=1)
    assert shown == pytest.approx(np.concatenate(ranks), abs=0.01)


def test_a_dearer_market_of_the_same_shape_looks_the_same():
    usual, dear = (first_features(model_on(DAY * level))[-20:] for level in (1, 10))
    assert dear == pytest.approx(usual, abs=1e-4)


def test_constrained_ppo_decays_its_weights_unless_told_not_to():
    assert model_on(DAY).policy.optimizer.defaults["weight_decay"] == 0.3
    assert model_on(DAY, weight_decay=0).policy.optimizer.defaults["weight_decay"] == 0
    with pytest.raises(BatteryEnvError, match="weight_decay"):
        model_on(DAY, weight_decay=-1)
