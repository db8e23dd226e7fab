"""One agent on a mixture, and the suite that scores it on cases that it has never seen."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from helpers import cli_json, on_prices, run_cli, task_or_skip, wavy_prices

from baselines import evaluate, evaluate_oracle, rl
from baselines.rl.learning import sb3_trainer
from baselines.rl.learning.days import reshaped
from baselines.rl.learning.dual_ascent import measure_miss_prices
from baselines.rl.learning.regrets import Regrets
from baselines.studies.suite import plan
from baselines.trials.methods import Fit
from baselines.trials.runner import run_trials
from baselines.trials.trial import Trial
from battery_env import BatteryEnvError, Scenario
from battery_env.scenario.mixture import Mixture
from policies import as_policy

pytestmark = pytest.mark.usefixtures("in_tmp", "no_learning_curves")
SPLITS = {"prices": "synthetic", "split_dates": ("2001-06-01", "2001-08-01")}
NEW = {"battery": "10MW/3h", "round_trip": 0.88, "band": ("70%", "100%"), "band_at": "19:00"}
NOTES_ITS_CALLS = """
import pickle

def fit(scenarios):
    with open("given.pkl", "ab") as file:
        pickle.dump(list(scenarios), file)
    return lambda observation: 0
"""


def mixture():
    promise = {"band": ("60%", "100%"), "context": True, "history": True, **SPLITS}
    return [
        Scenario(battery=battery, round_trip=0.85, band_at=due, **promise)
        for battery, due in (("10MW/2h", "17:00"), ("10MW/6h", "21:00"))
    ]


@pytest.mark.slow
def test_a_run_of_a_mixture_goes_on_and_plays_a_battery_that_it_never_saw():
    rl.train(mixture(), "run", rl.Training(steps=80_000, constrained=True))
    assert rl.resume("run", steps=200_000).steps >= 200_000
    days = Scenario(**NEW, **SPLITS, context=True, history=True, budget=True, split="calibration")
    result = evaluate(rl.load_run("run", days), days)
    assert result.score > 0.5
    flags = ["--prices", "synthetic", "--split-dates", *SPLITS["split_dates"]]
    flags += ["--battery", "10MW/3h", "--round-trip", 0.88, "--band", "70%", "100%"]
    flags += ["--band-at", "19:00"]
    shown = cli_json("evaluate", "run", *flags, "--budget", "--split", "calibration")
    assert shown["score"] == result.score
    so_far = ",".join(["40"] * 18)
    order = cli_json("decide", "run", *flags, "--soc", "60%", "--so-far", so_far, "--price", 10)
    assert (order["minutes_to_band"], order["power_mw"] > 0) == (60, True)
    with pytest.raises(BatteryEnvError, match="another battery or observation"):
        rl.load_run("run", days.replace(context=False))


@pytest.mark.filterwarnings("ignore:No checkpoint of")
def test_a_run_of_a_mixture_goes_on_though_its_tasks_have_other_rules():
    task = Scenario(task="markov", split_dates=("2001-03-01", "2001-04-01"), budget=False)
    rl.train([task, Scenario(**SPLITS, reward="settled")], "run", rl.Training(steps=5_000))
    assert cli_json("train", "--out", "run", "--resume", "--steps", 10_000)["steps"] == 10_000


@pytest.mark.parametrize("minutes", [60, 15])
def test_reshaped_days_peak_at_any_hour_and_are_forecast_as_well_as_the_real_ones(minutes):
    hourly = np.tile(35 - 15 * np.cos(np.arange(24) / 24 * 2 * np.pi), (60, 1))
    noise = np.random.default_rng(0).normal(0, 1, (60, 24 * 60 // minutes))
    real = on_prices(hourly.repeat(60 // minutes, axis=1) + noise, step_minutes=minutes)
    real = real.replace(forecast=hourly)
    other = reshaped(real, 0)
    assert set(real.forecast.argmax(axis=1)) == {12}
    assert len(set(other.forecast.argmax(axis=1))) > 16
    errors, copied = (
        other.days.prices - other.step_forecast,
        np.unique(other.days.dates, False, True),
    )
    as_forecast = np.isclose(errors, noise[copied[1]]).all(axis=1)
    assert as_forecast[:60].all()
    assert 0.4 < as_forecast[60:].mean() < 0.6  # the others have a trailing forecast
    assert errors.std() < 1.2


def test_an_agent_of_a_mixture_trains_on_reshaped_days_and_paces_more_firmly(monkeypatch):
    seeds = []
    monkeypatch.setattr(sb3_trainer, "reshaped", lambda *a: seeds.append(a[1]) or reshaped(*a))
    rl.train(mixture(), "run", rl.Training(steps=10_000, constrained=True))
    assert seeds == [0, 1]

    def gives_up_the_band_if_it_is_cheap(scenario):
        def policy(seen):  # the price of a miss, against a gain that differs by day
            return 2 * int(seen[-1] > 0.6 * np.sin(1e4 * seen[29]))

        return as_policy(policy, scenario)

    days = [mixture()[0].replace(penalty_spread=4).part(np.arange(40))]
    alone, mixed = (
        measure_miss_prices(gives_up_the_band_if_it_is_cheap, each, 40, 4).prices
        for each in (days, days * 2)
    )
    assert mixed[4] == pytest.approx(alone[4])  # at which it misses on epsilon of the days
    assert mixed[2] < alone[2] < alone[5] < mixed[5]


@pytest.mark.slow
def test_fit_is_called_once_without_an_unseen_price_and_each_case_and_group_is_scored():
    for task in ("pjm-evening", "germany-crisis", "new-york", "western-hub", "texas", "victoria"):
        task_or_skip(task)
    Path("mine.py").write_text(NOTES_ITS_CALLS)
    flags = ("suite", "--transfer", "--policies", "schedule", "--fit", "mine.py:fit", "--jobs", 1)
    shown = run_cli(*flags).stdout
    assert shown.index("\nmean") < shown.index("schedule *") < shown.index("\nnew battery")
    assert "New York's training days cover PJM's test days" in shown
    schedule, mine = json.loads(Path("runs/suite/suite.json").read_text())["policies"]
    expected = [0.768, 0.779, 0.540, 0.674, 0.459, 0.508, 0.801, 0.642]
    assert list(schedule["scores"].values()) == pytest.approx(expected, abs=0.005)
    assert schedule["groups"]["new battery"]["score"] == pytest.approx(0.7735, abs=0.005)
    assert (schedule["fitted_on_each_case"], mine["fitted_on_each_case"]) == (True, False)
    assert mine["groups"]["both new"]["miss_rate"] == 1
    assert mine["budget_ran_out"]["new battery: pjm"] == 43  # it misses on every day that it may

    stored = Path("given.pkl").read_bytes()
    given = pickle.loads(stored)
    assert len(given) == 24
    assert len(stored) < 1.5 * len(pickle.dumps(given))  # so there was no second call
    for case in plan.load_tasks(plan.transfer_cases("test"), "test", {})[0].values():
        for day in case.days.prices[np.linspace(0, len(case.days) - 1, 3).astype(int)]:
            assert day[8:16].tobytes() not in stored
    assert given[0].days.prices[0, 8:16].tobytes() in stored


@pytest.mark.filterwarnings("ignore:mine. ")
@pytest.mark.parametrize(
    ("source", "warns"),
    [("ercot-hub", True), ("ercot-hub-day-ahead", True), ("synthetic", False)],
)
def test_a_fit_that_loads_an_unseen_market_is_named_whatever_it_is_scored_on(source, warns):
    task_or_skip("texas")
    loads = f"import battery_env\ndef fit(given):\n    battery_env.load_prices({source!r})\n"
    Path("mine.py").write_text(loads + "    return lambda seen: 1")
    days = on_prices(wavy_prices(20), split="calibration")
    past = Mixture([days, days.replace(epsilon=0.2)])
    (row,) = run_trials([Trial("mine", Fit("mine.py:fit"), days, past=past, case="a")])
    assert any(f"days of unseen {source}. If it" in each for each in row.warnings) == warns


def test_regrets_are_zero_for_a_clairvoyant_and_change_every_return_by_the_same_amount():
    day = on_prices(wavy_prices(1), reward="settled", context=True)
    best = evaluate_oracle(day).settled_episodes

    def rewards_of(actions):
        envs = rl.BatteryVecEnv(1, day)
        envs.reset()
        regrets, plain, shaped = Regrets(envs.batch), [], []
        regrets.on_rollout_start()
        for action in actions:
            _, rewards, dones, _ = envs.step(np.array([action]))
            plain.append(float(rewards[0]))
            regrets.update_locals({"rewards": rewards, "dones": dones})
            regrets._on_step()
            shaped.append(float(rewards[0]))
        return np.array(plain), np.array(shaped)

    plain, shaped = rewards_of(1 - np.sign(best.sold[0]).astype(int))
    assert plain.sum() > 1
    assert shaped == pytest.approx(0, abs=1e-4)
    idle, idle_shaped = rewards_of([1] * 24)
    assert idle_shaped.sum() == pytest.approx(idle.sum() - plain.sum(), abs=1e-3)
    assert idle_shaped.max() < 1e-4


def test_ppo_learns_once_from_the_mixture_and_a_planner_from_each_case():
    for task in ("pjm-evening", "germany-crisis", "new-york"):
        task_or_skip(task)
    cases = plan.load_tasks(plan.transfer_cases("calibration"), "calibration", {})[0]
    trials = plan.suite_trials(["ppo", "mpc"], [], cases, [0], None)
    trials = plan.from_the_mixture(trials, None, {})
    (given,) = {each.past for each in trials if each.label == "ppo"}
    assert len(given) == 24
    assert all(each.settings.history for each in given)
    assert given[0].all_days.dates[-1] < cases["other battery: pjm"].days.dates[0]
    assert {each.label for each in trials if plan.is_refitted(each)} == {"mpc"}
