"""A model gets many days in one batch only if it is shown to treat rows apart."""

from types import SimpleNamespace

import numpy as np
import pytest
import torch
from helpers import on_prices, wavy_prices
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.torch_layers import FlattenExtractor

from baselines import decide, evaluate
from baselines.reachability import Moment
from battery_env import BatteryArbitrageEnv
from policies import as_policy
from policies.adapters import trust
from policies.adapters.wrapping import abilities_of
from policies.base import Abilities

DAYS = on_prices(wavy_prices(50, steps=6))


def with_layer(layer):
    def change(policy):
        policy.features_extractor.flatten = layer().eval()

    return change


def hooked(policy):
    """This mixes only a batch of the real size, so that no probe could catch it."""
    policy.action_net.register_forward_hook(
        lambda layer, inputs, output: output.roll(-1, 0) if len(output) == 50 else output
    )


def patched(policy):
    usual = policy._predict
    policy._predict = lambda seen, **options: usual(seen, **options).roll(int(len(seen) == 50), 0)


MIXING = [
    with_layer(lambda: torch.nn.TransformerEncoderLayer(30, 2, 16, dropout=0)),
    with_layer(lambda: torch.nn.Softmax(dim=0)),
    hooked,
    patched,
]


@pytest.mark.parametrize("change", MIXING)
def test_a_model_that_mixes_rows_plays_one_day_at_a_time(change, monkeypatch):
    model = PPO("MlpPolicy", BatteryArbitrageEnv(DAYS), seed=0)
    assert isinstance(model.policy.features_extractor, FlattenExtractor)
    change(model.policy)
    alone = evaluate(lambda seen: model.predict(seen, deterministic=True)[0], DAYS).episodes.levels
    np.testing.assert_array_equal(evaluate(model, DAYS).episodes.levels, alone)
    monkeypatch.setattr("policies.adapters.wrapping.is_plain_network", lambda policy: True)
    assert (evaluate(model, DAYS).episodes.levels != alone).any()


@pytest.mark.parametrize("learner", [PPO, DQN])
def test_a_plain_network_is_trusted_and_the_probe_leaves_it_so(learner):
    model = learner("MlpPolicy", BatteryArbitrageEnv(DAYS), seed=0)
    assert abilities_of(model).in_batches
    assert abilities_of(model).in_batches


def test_a_network_is_probed_only_for_a_batch_and_anew_after_it_has_changed(monkeypatch):
    model, probed = PPO("MlpPolicy", BatteryArbitrageEnv(DAYS), seed=0), []
    with monkeypatch.context() as patch:
        patch.setattr("policies.adapters.wrapping.is_plain_network", probed.append)
        abilities_of(as_policy(model, DAYS))
    assert not probed
    assert abilities_of(model).in_batches
    hooked(model.policy)
    assert not abilities_of(model).in_batches


def test_a_network_is_probed_again_only_after_a_layer_or_a_weight_has_changed(monkeypatch):
    model, probed, probe = (
        PPO("MlpPolicy", BatteryArbitrageEnv(DAYS), seed=0),
        [],
        trust._treats_rows_apart,
    )
    with_layer(lambda: torch.nn.Softmax(dim=1))(model.policy)
    monkeypatch.setattr(trust, "_treats_rows_apart", lambda each: probed.append(1) or probe(each))
    for price in (9, 90):
        decide(model, DAYS, Moment(prices=[30], soc=5, price=price))
    assert len(probed) == 1
    model.policy.action_net.bias.data += 1
    assert abilities_of(model).in_batches
    assert len(probed) == 2
    model.policy.features_extractor.flatten.dim = 0
    assert not abilities_of(model).in_batches


def test_a_record_of_ones_own_cannot_claim_a_batch():
    class Claims(Abilities):
        in_batches = True

    assert not abilities_of(SimpleNamespace(abilities=Claims())).in_batches
