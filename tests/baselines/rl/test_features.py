import numpy as np
import pytest
import torch
from helpers import on_prices

from baselines.rl import BatteryVecEnv, Training, features
from baselines.rl.learning.algorithms import new_model
from battery_env import BatteryEnvError
from battery_env.scenario.observation import BAND, FORECAST, PRICE, SCALE, SIZE, SOC, TIME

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
    first = first_features(model)
    assert len(first) == model.policy.features_dim

    early, late = DAY[1:6] - DAY[0], DAY[6:] - DAY[0]
    ranks = [np.sort(gaps)[::-1][:4] for gaps in (early, -early, late, -late)]
    end = -4 - 8 * history
    shown = first[end - 16 : end] * 2 * DAY.std(ddof=1)
    assert shown == pytest.approx(np.concatenate(ranks), abs=0.01)


def test_a_dearer_market_of_the_same_shape_looks_the_same():
    usual, dear = (first_features(model_on(DAY * level))[-20:] for level in (1, 10))
    assert dear == pytest.approx(usual, abs=1e-4)


def test_constrained_ppo_decays_its_weights_unless_told_not_to():
    assert model_on(DAY).policy.optimizer.defaults["weight_decay"] == 0.3
    assert model_on(DAY, weight_decay=0).policy.optimizer.defaults["weight_decay"] == 0
    with pytest.raises(BatteryEnvError, match="weight_decay"):
        model_on(DAY, weight_decay=-1)


PROMISE = {"target_hours": [6.0, 17.0], "hours_to_fill": 4.5, "sees_scale": False}
# Each layer, its arguments, the env's, and the checksum of its features in release 0.4.0.
LAYERS = [
    ("PriceGaps", {}, {}, -30.5496),
    ("PriceMargins", {}, {"history": True}, 34.7188),
    ("BandMargins", PROMISE | {"sees_scale": True}, {"penalty_spread": 4}, -36.5186),
    ("BandRanks", PROMISE, {"penalty_spread": 4, "history": True}, -114.4946),
    ("BandRanks", PROMISE, {"season": 5, "budget": True}, -82.8565),
    ("AnyBattery", {"history": False}, {"context": True}, -17.4333),
    (
        "AnyBattery",
        {"history": True},
        {"context": True, "history": True, "penalty_spread": 4},
        64.3841,
    ),
]


def layer_and_a_day(name, told, options):
    """The observations are (24 steps x 8 envs, size), under actions that vary."""
    prices = 20 + 45 * np.sin(np.arange(20 * 24).reshape(20, 24) ** 2)
    battery = {"battery": "2MW/10MWh", "band": (5, 10), "band_at": "17:00"}
    envs = BatteryVecEnv(8, on_prices(prices, **battery, **options), signed_actions=False)
    envs.seed(0)
    seen = [envs.reset(), *(envs.step(np.arange(8) * step // 5 % 3)[0] for step in range(23))]
    layer = getattr(features, name)(envs.observation_space, day_hours=24.0, **told)
    return layer, torch.as_tensor(np.concatenate(seen))


def checksum(found):
    weights = np.cos(np.arange(found.numel())).reshape(found.shape)
    return (found.numpy() * weights).sum()


@pytest.mark.parametrize(("name", "told", "options", "released"), LAYERS)
def test_stored_networks_get_the_features_that_they_were_trained_on(name, told, options, released):
    layer, seen = layer_and_a_day(name, told, options)
    assert checksum(layer(seen)) == pytest.approx(released, abs=1e-3)


@pytest.mark.parametrize(("name", "told", "options", "_"), LAYERS)
def test_a_row_has_the_same_features_among_any_neighbours(name, told, options, _):
    layer, seen = layer_and_a_day(name, told, options)
    rows = seen[::13].repeat_interleave(3, dim=0)
    rows[:, SOC] = torch.linspace(-1, 1, len(rows))
    rows[:, SIZE:] = seen[: len(rows), SIZE:]
    assert features._count_variants(rows.numpy()) == 3
    batches = [rows, rows[:-1], rows[1:]]
    for column in (TIME, BAND.start, PRICE, FORECAST.stop - 1, SCALE):
        batches.append(rows.clone())
        batches[-1][-2, column] += 0.25
    for batch in batches:
        assert torch.allclose(layer(batch), torch.cat([*map(layer, batch[:, None])]), atol=1e-5)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.skipif(not hasattr(torch.jit, "trace"), reason="this torch has no tracing")
def test_tracing_is_refused_since_it_would_freeze_the_features():
    layer, seen = layer_and_a_day(*LAYERS[0][:3])
    with pytest.raises(BatteryEnvError, match="cannot be traced"):
        torch.jit.trace(layer, seen)
