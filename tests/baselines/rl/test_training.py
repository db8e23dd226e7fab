import json
import os
import signal
import sys
import threading
import time
from dataclasses import replace
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import torch
from battery_env_cli.main import main
from helpers import ENV_ID, cli_json, on_prices, run_cli, wavy_prices
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.env_util import make_vec_env

from baselines import evaluate, make_policy
from baselines.rl import BatteryVecEnv, DualAscent, Training, load_run, resume, train
from baselines.rl.learning.algorithms import new_model
from baselines.rl.runs.record import Checkpoint, read_run
from baselines.trials.workers import in_fresh_processes
from battery_env import BatteryEnvError, BatteryEnvWarning
from battery_env.scenario.bids import clear

pytestmark = [
    pytest.mark.filterwarnings("ignore:No checkpoint of"),
    pytest.mark.usefixtures("no_learning_curves"),
]
SMALL = on_prices(wavy_prices(100, steps=6), split="test")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    train(SMALL, folder, Training(steps=60_000, checkpoint_every=20_000))
    return folder


@pytest.mark.slow
def test_ppo_learns_and_leaves_a_whole_run(run):
    result = evaluate(load_run(run, SMALL), SMALL)
    assert result.settled_share > 0.8
    assert result.in_band >= 0.9
    stored = json.loads((run / "run.json").read_text())
    assert (stored["format_version"], stored["checksum"]) == (6, SMALL.all_days.checksum())
    assert [point["steps"] for point in stored["curve"]] == [20_000, 40_000, 60_000]
    assert {"torch", "battery-env"} < stored["versions"].keys()
    assert (run / "curve.png").exists()
    assert list(run.glob("tensorboard/events.*"))


def test_the_model_is_the_checkpoint_that_the_record_keeps(run):
    calibration = SMALL.replace(split="calibration", signed_actions=True)
    assert evaluate(load_run(run, calibration), calibration).profit == read_run(run).kept.profit


@pytest.mark.parametrize(("epsilon", "steps"), [(0.1, 3), (0.2, 2), (0.02, 4), (0.001, 4)])
def test_the_kept_checkpoint_settles_the_most_among_the_surest(run, epsilon, steps):
    rows = [(99, 0.8, 0.7), (60, 0.92, 0.85), (50, 0.97, 0.93), (40, 0.99, 0.97)]
    curve = [
        Checkpoint(n, 0, -settled, -settled, in_band, settled, lower)
        for n, (settled, in_band, lower) in enumerate(rows, 1)
    ]
    settings = read_run(run).settings | {"epsilon": epsilon}
    assert replace(read_run(run), curve=curve, settings=settings).kept.steps == steps


@pytest.mark.parametrize("algo", ["maskable-ppo", "dqn", "a2c"])
def test_each_algorithm_trains_resumes_and_loads(tmp_path, algo):
    train(SMALL, tmp_path, Training(algo, 5000))
    assert [point.steps for point in resume(tmp_path, SMALL, steps=30_000).curve] == [5000, 30_000]
    result = evaluate(make_policy(str(tmp_path), SMALL), SMALL)
    assert result.guaranteed == (algo == "maskable-ppo")
    assert result.in_band >= 0.9
    assert result.settled_share > 0.7


@pytest.mark.parametrize("algorithm", [PPO, MaskablePPO, DQN, A2C])
def test_a_users_own_zip_loads_as_its_algorithm(tmp_path, algorithm):
    model = algorithm("MlpPolicy", BatteryVecEnv(1, SMALL), seed=0)
    model.save(tmp_path / "model.zip")
    assert evaluate(make_policy(str(tmp_path / "model.zip"), SMALL), SMALL) == evaluate(
        model, SMALL
    )


def test_a_zip_of_another_env_or_a_broken_one_is_refused(tmp_path):
    PPO("MlpPolicy", gymnasium.make("CartPole-v1")).save(tmp_path / "other.zip")
    with pytest.raises(BatteryEnvError, match=r"another env.*\(4,\)"):
        load_run(tmp_path / "other.zip", SMALL)
    (tmp_path / "broken.zip").write_bytes(b"PK")
    with pytest.raises(BatteryEnvError, match="does not load"):
        load_run(tmp_path / "broken.zip", SMALL)


def test_loading_against_other_settings_says_what_differs(run):
    with pytest.raises(BatteryEnvError, match="`max_soc` was 10.0 and is now 20"):
        load_run(run, SMALL.replace(max_soc=20))
    with pytest.warns(BatteryEnvWarning, match="`band` was.*prices"):
        load_run(run, SMALL.replace(band=(3, 8), prices=wavy_prices(10, steps=6)))
    with pytest.raises(BatteryEnvError, match="`penalty` was.*`seed` was 0"):
        resume(run, SMALL.replace(penalty=1), seed=4)
    with pytest.raises(BatteryEnvError, match="in memory"):
        load_run(run)


def test_nothing_is_overwritten_unasked(run, tmp_path):
    with pytest.raises(BatteryEnvError, match="already holds a run"):
        train(SMALL, run)
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(BatteryEnvError, match="holds other files"):
        train(SMALL, tmp_path, overwrite=True)
    train(SMALL, tmp_path / "run", Training(steps=5000))
    (tmp_path / "run/notes.txt").write_text("mine")
    with pytest.raises(BatteryEnvError, match="refuses these settings"):
        train(SMALL, tmp_path / "run", Training(hyperparameters={"batch_size": 1}), overwrite=True)
    assert read_run(tmp_path / "run").steps == 5000
    train(SMALL, tmp_path / "run", Training("a2c", 1000), overwrite=True)
    assert [file.name for file in tmp_path.glob("run/checkpoints/*")] == ["1000.zip"]
    assert (tmp_path / "run/notes.txt").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [('{"format_version": 7}', "Upgrade"), ('{"format_version": 1}', "damaged"), ("{", "damaged")],
)
def test_a_newer_or_damaged_record_is_refused(tmp_path, text, message):
    (tmp_path / "run.json").write_text(text)
    with pytest.raises(BatteryEnvError, match=message):
        load_run(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(("ending", "code"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
def test_a_killed_run_resumes_from_its_last_checkpoint(in_tmp, ending, code):
    flags = "train --prices synthetic --split-dates 2001-04-01 2001-05-01 --constrained"
    flags += " --steps 5000000 --checkpoint-every 5000 --out run"

    def end_it():
        while not Path("run/model.zip").exists():
            time.sleep(0.02)
        os.kill(os.getpid(), ending)

    def command(arguments):
        # A test runner's workers may ignore Ctrl-C, and would hand that on.
        signal.signal(signal.SIGINT, signal.default_int_handler)
        os.dup2(os.open("stderr.txt", os.O_WRONLY | os.O_CREAT), 2)
        threading.Thread(target=end_it, daemon=True).start()
        sys.argv[1:] = arguments
        main()

    # Such a process has imported torch already, which takes longer than all the rest.
    ((_, failure),) = in_fresh_processes(command, {0: flags.split()}, 1)
    assert f"exit code {code}," in failure.cause
    assert "Traceback" not in Path("stderr.txt").read_text()
    before = read_run(in_tmp / "run")
    result = cli_json("train", "--out", "run", "--resume", "--steps", before.steps + 5000)
    after = read_run(in_tmp / "run")
    assert (result["steps"], result["prices"]) == (before.steps + 5000, "synthetic")
    assert after.curve[:-1] == before.curve
    assert result["penalty"] == pytest.approx(before.curve[-1].penalty, rel=0.13)
    assert "synthetic: 2,071 test days" in run_cli("evaluate", "run").stdout


@pytest.mark.parametrize("native", [True, False])
@pytest.mark.parametrize(("epsilon", "rises"), [(0.01, True), (0.95, False)])
def test_dual_ascent_moves_the_penalty_in_a_users_script(native, epsilon, rises):
    kwargs = {"scenario": SMALL}
    envs = BatteryVecEnv(4, SMALL) if native else make_vec_env(ENV_ID, 4, env_kwargs=kwargs)
    callback = DualAscent(epsilon, episodes=20)
    PPO("MlpPolicy", envs, n_steps=64, seed=0).learn(256, callback)
    assert envs.get_attr("penalty") == [callback.penalty] * 4
    assert (callback.penalty > 200) == rises


@pytest.mark.slow
def test_constrained_training_settles_on_epsilon_and_gives_an_agent_that_paces_itself(tmp_path):
    prices = wavy_prices(300, steps=4)
    prices[:, 1] += np.random.default_rng(1).lognormal(3.5, 0.7, 300)  # so that a miss can pay
    promise = {"epsilon": 0.3, "initial_soc": 9, "band": (9, 9), "band_at": "02:00"}
    scenario = on_prices(prices, forecast=np.tile(prices.mean(axis=0), (300, 1)), **promise)
    run = train(
        scenario, tmp_path, Training(steps=75_000, constrained=True, checkpoint_every=10_000)
    )
    assert run.kept.score == max(point.score for point in run.curve) > 0.85
    assert np.mean([point.miss_rate for point in run.curve[-4:]]) == pytest.approx(0.3, abs=0.08)

    agent, days = load_run(tmp_path, scenario), scenario.replace(split="train")
    assert evaluate(agent, days).in_band == pytest.approx(0.7, abs=0.08)
    rates = []
    for misses_left in (60, 5):
        agent.pace(misses_left, 100)
        rates.append(1 - evaluate(agent, days).in_band)
    assert rates[0] > 0.4 > 0.2 > rates[1]
    assert resume(tmp_path, scenario, steps=80_000).curve[-1].miss_prices


@pytest.mark.parametrize("algo", ["sac", "td3"])
def test_a_learner_at_any_power_trains_resumes_and_serves_every_evaluator(in_tmp, algo):
    days = ("--prices", "synthetic", "--split-dates", "2001-03-01", "2001-04-01")
    flags = ("--algo", algo, "--battery", "5kW/10kWh", "--round-trip", "90%", "--start-step", 18)
    assert cli_json("train", "--steps", 500, *flags, *days)["battery"]["continuous"]
    assert cli_json("train", "--algo", algo, "--resume", "--steps", 750)["steps"] == 750
    run = (f"runs/{algo}", "--shield", "--split", "calibration")
    assert cli_json("evaluate", *run)["guaranteed"]
    assert cli_json("reach", *run, "--model", "markov", "--samples", 50)[
        "in_band"
    ] == pytest.approx(1)
    assert cli_json("certify", *run)["certified"] == 1
    assert "another battery" in run_cli("evaluate", *run, "--battery", "1MW/2MWh", code=2).stderr


@pytest.mark.slow
@pytest.mark.parametrize("kwargs", [{"days": 2, "price_lag": 1}, {"continuous": True}])
def test_ppo_learns_under_the_other_arguments(tmp_path, kwargs):
    scenario = SMALL.replace(**kwargs)
    train(scenario, tmp_path, Training(steps=60_000))
    assert evaluate(load_run(tmp_path, scenario), scenario).settled_share > 0.7


@pytest.mark.parametrize(("algo", "steps"), [("ppo", 60_000), ("sac", 500), ("td3", 500)])
def test_a_learner_bids(tmp_path, algo, steps):
    scenario = SMALL.replace(bids=True)
    assert train(scenario, tmp_path, Training(algo, steps)).env_id == "BatteryArbitrageBids-v1"
    result = evaluate(load_run(tmp_path, scenario), scenario)
    assert np.isfinite(result.episodes.bids).any()
    assert algo != "ppo" or result.settled_share > 0.7
    with pytest.raises(BatteryEnvError, match="turn `bids` on"):
        load_run(tmp_path, SMALL)


@pytest.mark.parametrize("algo", ["dqn", "maskable-ppo"])
def test_a_learner_of_three_actions_is_refused_with_bids(in_tmp, algo):
    flags = ["--prices", "synthetic", "--bids"]
    for command in (["train", "--algo", algo], ["sweep", "--algos", algo]):
        assert f"{algo} " in run_cli(*command, *flags, code=2).stderr


def test_a_stored_agent_bids_its_action_and_warns_of_another_lag(run):
    same = SMALL.replace(bids=True, price_lag=0)
    assert evaluate(load_run(run, same), same) == evaluate(load_run(run, SMALL), SMALL)
    with pytest.warns(BatteryEnvWarning, match="`price_lag` of 0, and here it is 1"):
        load_run(run, SMALL.replace(bids=True))
    agent = load_run(run, SMALL)
    with pytest.warns(BatteryEnvWarning, match="`price_lag` of 0, and here it is 2"):
        evaluate(agent, SMALL.replace(price_lag=2))


def test_an_update_of_a_bidder_takes_the_probability_of_the_trade_that_it_came_to():
    scenario = SMALL.replace(bids=True)
    policy = new_model(Training(), scenario, BatteryVecEnv(200, scenario)).policy
    seen, price = torch.as_tensor(scenario.rows[0, [2] * 20_000]), 0.2
    bids = policy(seen)[0].detach().numpy()
    shares = np.bincount(clear(price, bids[:, 0], bids[:, 1])) / len(bids)
    policy.sees_outcomes = True
    outcomes = torch.tensor([[price, trade] for trade in range(3)])
    chances = policy.evaluate_actions(seen[:3], outcomes)[1].exp().detach().numpy()
    assert chances == pytest.approx(shares, abs=0.015)


def test_a_run_on_another_battery_names_the_flag_that_was_given(run):
    refusal = run_cli("evaluate", run, "--battery", "10MW/2h", code=2).stderr
    assert "Leave --battery out" in " ".join(refusal.split())
    assert "--max-soc" not in refusal
