"""A model that the user trained scores as a plain loop over the env does."""

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium.wrappers import NormalizeObservation, NormalizeReward, RescaleAction
from helpers import cli_json, on_prices, wavy_prices
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.common.vec_env import VecNormalize

from baselines import evaluate
from baselines.rl import BatteryVecEnv, Training, load_run, train
from battery_env import BatteryArbitrageEnv, BatteryEnvError, BatteryEnvWarning, Scenario
from policies import behind_wrappers
from policies.adapters.wrapping import abilities_of

SMALL = on_prices(wavy_prices(30, steps=6))


def plain_loop(scenario, act, env=None):
    env, cash, kept = env or BatteryArbitrageEnv(scenario), 0, 0
    for day in range(len(scenario.days)):
        seen, done = env.reset(options={"day": day})[0], False
        while not done:
            seen, _, done, _, info = env.step(act(seen, env)[0])
            cash += info["profit"]
        kept += info["is_success"]
    return pytest.approx((cash / len(scenario.days), kept / len(scenario.days)))


def scores(policy, scenario=SMALL):
    result = evaluate(policy, scenario)
    return result.profit, result.in_band


@pytest.fixture(scope="module", params=[PPO, DQN])
def normalised(request):
    envs = VecNormalize(BatteryVecEnv(4, SMALL))
    options = {"n_steps": 64} if request.param is PPO else {}
    model = request.param("MlpPolicy", envs, seed=0, **options).learn(512)
    expected = plain_loop(
        SMALL, lambda seen, _: model.predict(envs.normalize_obs(seen), deterministic=True)
    )
    return model, envs, expected


@pytest.mark.parametrize(
    ("zip_name", "statistics"),
    [
        ("model.zip", ["vec_normalize.pkl", "other_vecnormalize.pkl"]),
        ("model.zip", ["stats.pkl"]),
        ("best_model.zip", ["BatteryArbitrage-v0/vecnormalize.pkl"]),
        ("rl_model_10_steps.zip", [f"rl_model_vecnormalize_{n}_steps.pkl" for n in (10, 100)]),
    ],
)
def test_statistics_beside_the_zip_are_applied(normalised, tmp_path, zip_name, statistics):
    model, envs, expected = normalised
    model.save(tmp_path / zip_name)
    (tmp_path / statistics[0]).parent.mkdir(exist_ok=True)
    envs.save(tmp_path / statistics[0])
    for other in statistics[1:]:
        VecNormalize(BatteryVecEnv(1, SMALL)).save(tmp_path / other)
    assert scores(load_run(tmp_path / zip_name, SMALL)) == expected
    assert scores(model) == expected


def test_missing_or_ambiguous_statistics_are_told(normalised, tmp_path):
    model, envs, expected = normalised
    model.save(tmp_path / "model.zip")
    with pytest.warns(BatteryEnvWarning, match="normalised observations"):
        load_run(tmp_path / "model.zip", SMALL)
    with pytest.warns(BatteryEnvWarning, match="normalised observations"):
        evaluate(type(model).load(tmp_path / "model.zip"), SMALL)

    others = VecNormalize(BatteryVecEnv(4, SMALL))
    PPO("MlpPolicy", others, n_steps=16, seed=1).learn(64).save(tmp_path / "other.zip")
    for name in ("other_vecnormalize.pkl", "vecnormalize.pkl"):
        others.save(tmp_path / name)
        with pytest.raises(BatteryEnvError, match="not sure.*model_vecnormalize.pkl"):
            load_run(tmp_path / "model.zip", SMALL)
    envs.save(tmp_path / "any name.pkl")
    assert scores(load_run(tmp_path / "model.zip", SMALL)) == expected


@pytest.mark.parametrize("algorithm", [PPO, DQN])
def test_another_models_statistics_are_left_alone(normalised, tmp_path, algorithm):
    options = {"n_steps": 64} if algorithm is PPO else {}
    model = algorithm("MlpPolicy", BatteryVecEnv(1, SMALL), seed=0, **options).learn(64)
    model.save(tmp_path / "plain.zip")
    normalised[1].save(tmp_path / "vecnormalize.pkl")
    assert scores(load_run(tmp_path / "plain.zip", SMALL)) == scores(model)


class Flipped(gymnasium.ActionWrapper):
    def action(self, action):
        return 2 - action


class Shaped(gymnasium.Wrapper):
    def step(self, action):
        observation, reward, *rest = super().step(action)
        return observation, reward / 2, *rest


WRAPPED = {
    "normalised": (SMALL, lambda env: NormalizeObservation(NormalizeReward(env))),
    "rescaled": (SMALL.replace(continuous=True), lambda env: RescaleAction(env, np.float32(0), 1)),
    "the user's own": (SMALL, lambda env: Shaped(Flipped(env))),
}


@pytest.mark.parametrize("case", WRAPPED)
def test_a_model_is_scored_as_its_wrappers_play_it(tmp_path, case):
    scenario, wrap = WRAPPED[case]
    env = wrap(BatteryArbitrageEnv(scenario))
    model = PPO("MlpPolicy", env, n_steps=64, seed=0).learn(128)
    found = scores(model, scenario), scores(behind_wrappers(model, env), scenario)
    if case == "normalised":
        assert env.update_running_mean  # training can go on
        env.update_running_mean = False
    expected = plain_loop(scenario, lambda seen, _: model.predict(seen, deterministic=True), env)
    assert found == (expected, expected)
    if case != "the user's own":
        model.save(tmp_path / "model.zip")
        with pytest.raises(BatteryEnvError, match="behind_wrappers"):
            load_run(tmp_path / "model.zip", scenario)
        with pytest.raises(BatteryEnvError, match="behind_wrappers"):
            evaluate(PPO.load(tmp_path / "model.zip"), scenario)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda env: gymnasium.wrappers.FrameStackObservation(env, 2),
        lambda env: gymnasium.wrappers.DelayObservation(env, 1),
        gymnasium.wrappers.TimeAwareObservation,
    ],
)
def test_a_wrapper_with_a_memory_is_refused(wrap):
    model = PPO("MlpPolicy", wrap(gymnasium.wrappers.TimeLimit(BatteryArbitrageEnv(SMALL), 6)))
    with pytest.raises(BatteryEnvError, match="remember earlier steps"):
        evaluate(model, SMALL)


@pytest.mark.parametrize("reachable_mask", [False, True])
def test_an_untrained_maskable_ppo_gets_the_scenarios_mask(tmp_path, reachable_mask):
    scenario = SMALL.replace(reachable_mask=reachable_mask)
    model = MaskablePPO("MlpPolicy", BatteryVecEnv(1, scenario), seed=0)
    model.save(tmp_path / "model.zip")
    policy = load_run(tmp_path / "model.zip", scenario)
    assert scores(policy, scenario) == plain_loop(
        scenario,
        lambda seen, env: model.predict(seen, deterministic=True, action_masks=env.action_masks()),
    )
    result = evaluate(policy, scenario)
    assert (result.guaranteed, result.in_band == 1) == (reachable_mask, reachable_mask)


@pytest.mark.usefixtures("no_learning_curves")
def test_a_zip_inside_a_run_brings_the_runs_battery_and_mask(in_tmp):
    days = {"prices": "synthetic", "split_dates": ("2006-11-01", "2006-12-01")}
    scenario = Scenario(**days, max_soc=20, band=(9, 11), reachable_mask=True)
    train(scenario, "run", Training("maskable-ppo", 5000))
    model = MaskablePPO.load("run/model.zip")
    expected = plain_loop(
        scenario.replace(split="test"),
        lambda seen, env: model.predict(seen, deterministic=True, action_masks=env.action_masks()),
    )
    for path in ("run/model.zip", "run/checkpoints/5000.zip"):
        result = cli_json("evaluate", path)
        assert (result["profit"], result["in_band"]) == expected


def test_a_network_with_a_layer_of_the_users_plays_in_order():
    class Neighbours(FlattenExtractor):
        def forward(self, observations):
            return torch.roll(observations, -1, 0)

    envs = BatteryVecEnv(1, SMALL)
    assert abilities_of(PPO("MlpPolicy", envs)).in_batches
    model = PPO("MlpPolicy", envs, policy_kwargs={"features_extractor_class": Neighbours}, seed=0)
    assert scores(model) == plain_loop(
        SMALL, lambda seen, _: model.predict(seen, deterministic=True)
    )
    assert np.ptp(evaluate(model, SMALL).episodes.actions) > 0
