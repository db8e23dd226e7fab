"""Agents that are trained on seasons are evaluated, stored and resumed as any others."""

import json
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import cli_json, on_prices, run_cli, wavy_prices
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.vec_env import DummyVecEnv

from baselines import evaluate, rl
from baselines.reachability import reach
from battery_env import BatteryArbitrageEnv, BatteryEnvError, BatteryEnvWarning
from policies import Shield

pytestmark = pytest.mark.usefixtures("no_learning_curves")
SEASON = on_prices(wavy_prices(40), season=True, budget=True, epsilon=0.3)
FLAGS = ("--prices", "synthetic", "--start-step", 16, "--split-dates", "2001-03-01", "2001-04-01")


def sensitive(scenario):
    """An untrained model, whose actions turn on the misses left."""
    model = PPO("MlpPolicy", BatteryArbitrageEnv(scenario), seed=3)
    with torch.no_grad():
        model.policy.mlp_extractor.policy_net[0].weight[:, -2:] *= 10
    return model


@pytest.mark.parametrize("more", [{}, {"carry_over": True}, {"budget": False}])
def test_a_model_is_evaluated_as_it_steps_through_the_season(more):
    scenario = SEASON.replace(**more)
    model, env = sensitive(scenario), BatteryArbitrageEnv(scenario)
    check_env(env)
    observation, infos = env.reset()[0], []
    for _ in range(40 * 24):
        observation, *_, info = env.step(model.predict(observation, deterministic=True)[0])
        infos.append(info)
    socs = np.reshape([info["soc"] for info in infos], (40, 24))
    assert len(np.unique(socs, axis=0)) > 3
    for played_on in (scenario, scenario.replace(season=False), scenario.replace(season=7)):
        result = evaluate(model, played_on)
        assert result.episodes.socs[:, 1:] == pytest.approx(socs)
        assert result.misses == sum(info["cost"] for info in infos) > 0
    assert evaluate(Shield(model, scenario), scenario).misses == 0
    assert 0 <= reach(model, scenario, "markov", samples=50).in_band <= 1


def test_a_daily_model_is_evaluated_on_a_season_as_on_days():
    model = PPO("MlpPolicy", BatteryArbitrageEnv(SEASON, season=False), seed=0)
    assert evaluate(model, SEASON) == evaluate(model, SEASON.replace(season=False))


def test_the_sb3_vector_env_returns_what_single_seasons_do():
    scenario = SEASON.replace(season=4)
    ours = rl.BatteryVecEnv(2, scenario)
    theirs = DummyVecEnv([lambda: BatteryArbitrageEnv(scenario)] * 2)
    ours.seed(1), theirs.seed(1)
    assert np.array_equal(ours.reset(), theirs.reset())
    misses = 0
    for actions in np.random.default_rng(0).integers(3, size=(200, 2)):
        (*found, infos), (*expected, others) = ours.step(actions), theirs.step(actions)
        np.testing.assert_equal((found, infos), (expected, others))
        misses += sum(info["cost"] for info in infos)
    assert ours.misses == misses > 0


@pytest.mark.parametrize("algo", ["ppo", "maskable-ppo", "dqn", "a2c", "sac", "td3"])
def test_every_learner_trains_on_seasons_and_its_run_plays_them(algo, tmp_path):
    scenario = on_prices(wavy_prices(20, 6), split="test", season=True, budget=True, epsilon=0.3)
    run = rl.train(scenario, tmp_path, rl.Training(algo, steps=200))
    assert run.kept.score is not None
    assert (run.settings["season"], run.settings["budget"]) == (True, True)
    played = run.training.suited(scenario.replace(split="calibration", season=False))
    assert evaluate(rl.load_run(tmp_path, played), played).score == pytest.approx(run.kept.score)


def test_the_commands_train_resume_and_evaluate_it(in_tmp):
    train = ("train", "--algo", "a2c", "--season-days", 20, "--budget", "--carry-over", *FLAGS)
    run_cli(*train, "--steps", 1000)
    assert cli_json(*train, "--resume", "--steps", 2000)["steps"] == 2000
    assert cli_json("train", "--algo", "a2c", "--resume", "--steps", 3000)["steps"] == 3000
    stored = json.loads(Path("runs/a2c/run.json").read_text())
    misses, seconds = (
        [each[key] for each in stored["curve"]] for key in ("training_misses", "seconds")
    )
    assert (stored["format_version"], stored["settings"]["season"]) == (6, 20)
    assert 0 < misses[0] < misses[1] < misses[2]
    assert 0 < seconds[0] < seconds[1] < seconds[2]
    refused = run_cli("train", "--algo", "a2c", "--resume", "--no-carry-over", code=2)
    assert "--carry-over was True" in refused.stderr
    for name in ("runs/a2c", "runs/a2c/model.zip"):
        result = cli_json("evaluate", name, "--split", "calibration")
        assert (result["budget"], result["carry_over"]) == (True, True)
        assert result["score"] == pytest.approx(max(each["score"] for each in stored["curve"]))


def test_what_does_not_go_with_a_season_is_refused(in_tmp):
    scenario = SEASON.replace(split="train")
    for training in (rl.Training(constrained=True), rl.Training(teacher="mpc")):
        with pytest.raises(BatteryEnvError, match="is for single days"):
            rl.train(scenario, "run", training)
    with pytest.warns(BatteryEnvWarning, match="nothing in a `season` asks"):
        rl.train(scenario.replace(budget=False), "run", rl.Training("a2c", steps=1))
    assert "Add --season" in run_cli("train", "--carry-over", *FLAGS, code=2).stderr
