"""Signals and forecasters in a fit, a decision, a stored run and a kept score."""

import shutil
from pathlib import Path

import cloudpickle
import numpy as np
import pytest
from helpers import cli_json, run_cli, task_or_skip
from known_ahead import arguments, everything, market

from baselines import evaluate, rl
from baselines.catalogue import cache
from baselines.deciding.decision import decide
from baselines.reachability import Moment
from baselines.rl.learning.days import before_test_days
from baselines.trials.methods import Learner, Named
from baselines.trials.store import Store
from baselines.trials.trial import Trial
from battery_env import BatteryEnvError, BatteryEnvWarning, Scenario
from policies import decoded

TABLE = market(20)
pytestmark = [
    pytest.mark.usefixtures("no_learning_curves"),
    pytest.mark.filterwarnings("ignore:No checkpoint"),
]


@pytest.mark.parametrize("forecast", [everything, "regression", "published"])
def test_a_fit_has_the_same_observations_and_nothing_of_the_test_days(forecast):
    unique = TABLE * np.random.default_rng(0).uniform(1, 1.1, TABLE.shape)
    whole = Scenario(**arguments(unique, forecast=forecast))
    cut = before_test_days(whole)
    np.testing.assert_array_equal(cut.rows, whole.replace(split="train").rows)
    held = cloudpickle.dumps(cut)
    for name, values in {"prices": whole.days.prices, **whole.signals}.items():
        is_held = [value.tobytes() in held for value in values[:, 5]]
        assert is_held == [True] * 16 + [False] * 4, name


def test_a_fit_may_ask_for_a_tasks_own_signals_and_gets_no_test_days():
    whole = task_or_skip("texas").replace(split="all")
    cut = before_test_days(whole).replace(signals=True, split="all")
    np.testing.assert_array_equal(cut.signals["day_ahead"], whole.forecast[:456])
    with pytest.warns(BatteryEnvWarning, match="lacks day_ahead for hours of 2025-04-01"):
        following = cut.with_days(
            cut.days.prices[:1], cut.forecast[:1], like=whole.days.dates[[456]]
        )
    np.testing.assert_array_equal(following.signals["day_ahead"][0], whole.forecast[455])


def test_a_function_reads_them_in_a_backtest_and_in_a_decision_on_the_unfinished_day():
    seen = []
    policy = decoded(lambda shown: seen.append(shown) or 1)
    scenario = Scenario(**arguments(TABLE, forecast=everything, split="test"))
    evaluate(policy, scenario)
    backtest = [each for each in seen if each.step == 9][-1]
    np.testing.assert_allclose(backtest.signals["wind"][:15], TABLE["wind"][-15:], atol=1e-2)
    seen.clear()
    with pytest.warns(BatteryEnvWarning, match="left out"):
        today = scenario.replace(prices=TABLE["price"][:-15])
    decide(policy, today, Moment(soc=5, price=TABLE["price"].iloc[-15]))
    for each in (each for each in seen if each.step == 9):
        np.testing.assert_array_equal(each.signals["wind"], backtest.signals["wind"])
        np.testing.assert_allclose(each.forecast, backtest.forecast)
    assert 9 in [each.step for each in seen]


def test_other_signals_or_forecasts_find_no_kept_score_run_or_fit(tmp_path, monkeypatch):
    fits, store = [], Store(tmp_path, tmp_path)
    monkeypatch.setattr(cache, "make_policy", lambda *_: fits.append(1))
    scenarios = [
        Scenario(**arguments(TABLE)),
        Scenario(**arguments(TABLE.assign(wind=TABLE["wind"] + 1))),
        Scenario(**arguments(TABLE, forecast=everything)),
        Scenario(**arguments(TABLE, forecast=lambda *given: everything(*given) + 1)),
    ]
    (tmp_path / "old-seed0-1").mkdir()
    (tmp_path / "old-seed0-1/result.json").touch()
    scores, runs = set(), set()
    for each in scenarios * 2:
        cache.cached_policy("mpc", each)
        scores.add(store._score_file(Trial("mpc", Named("mpc"), each)))
        runs.add(store._run_folder(Trial("ppo", Learner(rl.Training(), "ppo"), each)))
    assert (len(fits), len(scores), len(runs)) == (4, 4, 4)


@pytest.fixture
def quick(monkeypatch):
    pytest.importorskip("stable_baselines3")
    monkeypatch.setattr("baselines.rl.learning.training.reference_profits", lambda _: ({}, {}))
    return rl.Training(steps=64, hyperparameters={"num_envs": 2, "n_steps": 32, "batch_size": 32})


@pytest.mark.slow
def test_a_run_plays_again_from_any_folder(in_tmp, quick, monkeypatch):
    TABLE.to_csv("all.csv")
    TABLE.rename(columns={"wind": "load_forecast"}).to_csv("own.csv")
    Path("mine.py").write_text("def predict(prices, signals):\n    return prices[-24:]\n")
    own = {"prices": "own.csv", "signals": ["own", "all.csv:wind"], "forecast": "mine.py:predict"}
    rl.train(Scenario(**own), "run", quick)
    test = Scenario(**own, split="test")
    profit = evaluate(rl.load_run("run", test), test).summary()["profit"]
    (in_tmp / "elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    assert cli_json("evaluate", "../run")["profit"] == profit
    shutil.move("../all.csv", "moved.csv")
    assert "all.csv:wind" in "".join(run_cli("evaluate", "../run", code=2).stderr.split())
    moved = cli_json("evaluate", "../run", "--signals", "own", "--signals", "moved.csv:wind")
    assert moved["profit"] == profit


def test_a_run_says_what_it_could_not_store(in_tmp, quick):
    TABLE.to_csv("all.csv")
    scenario = Scenario(prices="all.csv", signals=TABLE[["wind", "load"]], forecast=everything)
    rl.train(scenario, "run", quick)
    rl.load_run("run", scenario.replace(signals=["wind", "load"]))
    with pytest.raises(BatteryEnvError, match="`forecast` and `signals` were in memory"):
        rl.load_run("run")
    with pytest.raises(BatteryEnvError, match="`signals` were wind, load and are now load, wind"):
        rl.load_run("run", scenario.replace(signals=["load", "wind"]))
    with pytest.warns(
        BatteryEnvWarning, match="`forecast` was given in Python and is now trailing"
    ):
        rl.load_run("run", scenario.replace(forecast="trailing"))
