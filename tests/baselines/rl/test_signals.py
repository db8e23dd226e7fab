"""The learners read what is known ahead, and train on copies in which it is still true."""

import numpy as np
import pytest
import torch
from known_ahead import foretold_peaks, market

from baselines import evaluate, rl
from baselines.rl import BatteryVecEnv, features
from baselines.rl.learning.days import reshaped, with_copies
from battery_env import BatteryEnvError, Scenario
from battery_env.prices.days import block_means
from policies.planners.thresholds.features import ThresholdFeatures

pytestmark = pytest.mark.usefixtures("no_learning_curves")
# Energy that is kept is worth the flat price, so selling must be timed, and blind to its price.
BLIND = {"battery": "1MW/1MWh", "round_trip": 0.8, "band": (0, 1), "price_lag": 1, "split": "test"}


def peaks(days=200, minutes=60, **more):
    table = foretold_peaks(days, minutes)
    own = {"prices": table["price"], "signals": table[["noise", "alarm"]], "step_minutes": minutes}
    return Scenario(**own | BLIND | more)


@pytest.mark.slow
@pytest.mark.parametrize(("algo", "steps"), [("thresholds", 100_000), ("ppo", 150_000)])
def test_it_sells_into_a_peak_that_only_a_signal_foretells(algo, steps, tmp_path):
    days = peaks()
    rl.train(days, tmp_path, rl.Training(algo, steps=steps))
    policy = rl.load_run(tmp_path, days)
    assert evaluate(policy, days).settled_share > 0.7
    table = foretold_peaks(200)[["noise", "alarm"]]
    misled = days.replace(signals=table.assign(alarm=np.roll(table["alarm"], 24)))
    assert evaluate(policy, misled).settled_share < 0.3
    with pytest.raises(BatteryEnvError, match="`signals`"):
        evaluate(policy, days.replace(signals=None))


@pytest.mark.parametrize("more", [{"minutes": 30, "start_step": 3}, {"forecast": "published"}])
def test_thresholds_reads_in_play_what_it_read_in_training(more, tmp_path, monkeypatch):
    days = peaks(40, **more)
    rl.train(days, tmp_path, rl.Training("thresholds", steps=1))
    policy, read, played = rl.load_run(tmp_path, days), ThresholdFeatures.read, {}
    trained = ThresholdFeatures(with_copies(days.replace(split="train"), 0)).read_days(days)

    def noted(self, step, *rest):
        played[step] = read(self, step, *rest)
        return played[step]

    monkeypatch.setattr(ThresholdFeatures, "read", noted)
    evaluate(policy, days)
    inputs = [each.inputs for each in played.values()]
    np.testing.assert_allclose(inputs, trained.inputs, atol=0.01)
    swapped = foretold_peaks(40)[["alarm", "noise"]]
    with pytest.raises(BatteryEnvError, match="built for the `signals` noise, alarm"):
        evaluate(policy, days.replace(signals=swapped))


PROMISE = {"target_hours": [17.0], "hours_to_fill": 4.5, "sees_scale": False}


@pytest.mark.parametrize("forecast", ["trailing", "published"])
@pytest.mark.parametrize(
    ("name", "told", "options"),
    [
        ("PriceGaps", {}, {}),
        ("BandMargins", PROMISE, {"penalty_spread": 4}),
        ("BandRanks", PROMISE, {"penalty_spread": 4, "history": True}),
        ("BandRanks", PROMISE, {"season": 10, "budget": True}),
        ("AnyBattery", {"history": False}, {"context": True, "penalty_spread": 4}),
        ("AnyBattery", {"history": True}, {"context": True, "history": True}),
    ],
)
def test_the_first_layer_adds_what_is_known_ahead_and_changes_no_other_feature(
    name, told, options, forecast
):
    table, promise = market(), {"band": (9, 10), "band_at": "17:00", "split": "all"}
    days = Scenario(prices=table["price"], signals=table[["wind"]], forecast=forecast, **promise)
    days = days.replace(**options)
    envs = BatteryVecEnv(4, days, signed_actions=False)
    envs.seed(0)
    seen = np.concatenate([envs.reset(), *(envs.step(np.ones(4, int))[0] for _ in range(23))])
    columns = days.observer.layout.columns
    ahead = np.r_[columns["signals"], columns.get("tomorrow", slice(0))]

    def first_layer(scenario, rows):
        layer = getattr(features, name)(scenario.observer.space(), day_hours=24.0, **told)
        return layer(torch.as_tensor(rows)).numpy()

    plain = first_layer(days.replace(signals=None, forecast="trailing"), np.delete(seen, ahead, 1))
    expected = np.column_stack([plain, seen[:, ahead]])
    np.testing.assert_allclose(np.sort(first_layer(days, seen)), np.sort(expected), atol=1e-6)


@pytest.mark.parametrize("copied", [with_copies, reshaped])
@pytest.mark.parametrize("forecast", ["trailing", lambda prices, _: prices.iloc[-24:] / 9 + 25])
def test_in_a_copy_the_signals_still_foretell_the_prices(copied, forecast):
    table = foretold_peaks(60, 30)
    signals = table[["alarm"]].assign(day_ahead=table["price"] + 3)
    days = peaks(60, 30, signals=signals, forecast=forecast, bids=True, split="train")
    more = copied(days, 0)
    prices = block_means(more.days.prices, 2)
    assert len(prices) > 5 * len(days.days)
    gaps = more.signals["day_ahead"] - prices
    assert np.ptp(gaps, axis=1).max() < 1e-9 < gaps.min()
    foretold = (prices - more.forecast).argmax(axis=1) == more.signals["alarm"].argmax(axis=1)
    assert foretold.mean() > 0.9


@pytest.mark.parametrize("copied", [with_copies, reshaped])
def test_in_a_copy_published_prices_are_still_the_forecast(copied):
    days = peaks(60, 30, forecast="published", bids=True, split="train")
    more = copied(days, 0)
    assert len(more.days) > 5 * len(days.days)
    np.testing.assert_allclose(more.forecast, block_means(more.days.prices, 2), atol=1e-9)
