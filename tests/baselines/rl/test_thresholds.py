"""Learned thresholds: the exact gradient, what is learned with it, and the stored run."""

import itertools
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import cli_json, on_prices, run_cli, settled, simulate, wavy_prices
from short_prices import write_first_days

from baselines import evaluate, make_policy, rl
from baselines.rl.learning.days import before_calibration_days
from baselines.rl.learning.thresholds.gradient import Chain, Problem, coarser
from baselines.rl.learning.thresholds.learner import ThresholdLearner, Tuning
from baselines.rl.runs import record
from baselines.rl.runs.models import load_arrays
from battery_env import BatteryEnvError, Scenario
from battery_env.progress import listening
from policies import Shield
from policies.planners.thresholds import worth
from policies.planners.thresholds.features import ThresholdFeatures

SHORT = rl.Training("thresholds", steps=300_000)
EVENING = {"battery": "10MW/4h", "round_trip": 0.85, "band": ("80%", "100%"), "band_at": "18:00"}


def softmax(logits):
    return np.exp(logits) / np.exp(logits).sum(axis=1, keepdims=True)


@pytest.mark.parametrize("seed", range(3))
def test_the_expected_profit_is_the_sum_over_all_paths_and_its_slopes_are_right(seed):
    random, shape = np.random.default_rng(seed), (5, 3, 4, 2)
    following, (logits, rewards) = (
        random.integers(4, size=shape[:3]),
        random.normal(size=(2, *shape)),
    )
    start, final, chain = np.c_[[0.1, 0, 0.6, 0.3]], random.normal(size=(4, 2)), Chain(following)
    expected = np.zeros(2)
    for state, path in itertools.product(range(4), itertools.product(range(3), repeat=5)):
        chance, profit = start[state], 0
        for step, action in enumerate(path):
            chance = chance * softmax(logits)[step, action, state]
            profit, state = profit + rewards[step, action, state], following[step, action, state]
        expected += chance * (profit + final[state])
    profit, slopes = chain.profit_and_gradient(logits, rewards, start, final)
    assert profit == pytest.approx(expected)
    for place in np.ndindex(shape):
        nudge = np.zeros(shape)
        nudge[place] = 1e-6
        up, down = (
            chain.profit_and_gradient(logits + each, rewards, start, final)[0]
            for each in (nudge, -nudge)
        )
        assert slopes[place] == pytest.approx((up - down).sum() / 2e-6, abs=1e-7)


def small_problem(**more):
    battery = {"efficiency": 0.9, "cycle_cost": 3, "import_fee": 2, "band": (7, 9)}
    days = on_prices(wavy_prices(8, 5) - 25, **battery | more)
    return days, Problem(days, ThresholdFeatures(days), wildest=1e6, anywhere=0)


@pytest.mark.parametrize("targets", [[3], [5], [2, 4]])
def test_on_a_battery_it_is_the_settled_profit_less_one_miss_a_day(targets):
    """With a very high temperature, every path is as likely as any other."""
    days, problem = small_problem(target_steps=targets)
    own, prices, totals = days.settings, days.days.prices[3], []
    for path in itertools.product(range(3), repeat=5):
        cash, socs, misses = simulate(own, 5, prices, path)
        totals.append(cash + settled(own, socs[-1] - 5, prices[-1]) - 40 * bool(misses))
    outputs, miss_price = np.zeros((5, 1, worth.OUTPUTS)), np.array([40.0])
    profit = problem.profit_and_gradient(np.array([3]), outputs, miss_price, 1e9)[0]
    # The first SoC at the last price is counted too, and no decision changes that.
    assert profit - 5 * prices[-1] == pytest.approx(np.mean(totals), abs=1e-3)


@pytest.mark.parametrize("more", [{}, {"bids": True}, {"price_lag": 2}, {"carry_over": True}])
def test_the_slope_in_the_networks_outputs_equals_finite_differences(more):
    problem, random = small_problem(target_steps=[2, 4], **more)[1], np.random.default_rng(0)
    days, miss_price = np.array([2, 6]), np.array([10.0, 50.0])
    outputs, *directions = random.normal(0, 0.2, (4, 5, 2, worth.OUTPUTS))

    def at(outputs):
        return problem.profit_and_gradient(days, outputs, miss_price, 0.5)

    for direction in directions:
        change = (at(outputs + 1e-6 * direction)[0] - at(outputs - 1e-6 * direction)[0]) / 2e-6
        assert (at(outputs)[1] * direction).sum(axis=(0, 2)) == pytest.approx(change, rel=1e-4)


def test_a_coarser_lattice_keeps_the_limits_the_band_and_nearly_the_power():
    for minutes, battery in ((60, "10MW/4h"), (5, "10MW/2h"), (15, "5kW/13.5kWh")):
        prices = np.ones((1, 1440 // minutes))
        fine = on_prices(prices, step_minutes=minutes, **EVENING | {"battery": battery}).lattice
        coarse = coarser(fine)
        assert len(coarse.socs) < len(fine.socs) / 3
        assert coarse.socs[[0, -1]].tolist() == fine.socs[[0, -1]].tolist()
        assert coarse.reachable[0].all()
        hours = [each.trades_to_limits().max(axis=0) for each in (coarse, fine)]
        assert hours[0] == pytest.approx(hours[1], rel=0.15, abs=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "more",
    [
        {},
        {"bids": True},
        {"price_lag": 2},
        {"band_at": ["08:00", "18:00"], "carry_over": True},
        {"battery": "5kW/13.5kWh", "import_fee": 3, "continuous": True},
    ],
)
@pytest.mark.usefixtures("no_learning_curves")
def test_it_learns_to_beat_the_schedule_and_spends_its_budget_by_itself(more, tmp_path):
    days = Scenario(prices="synthetic").all_days.take(np.arange(700))
    test = Scenario(prices=days, split="test", budget=True, **EVENING | more)
    rl.train(test, tmp_path, SHORT)
    policy = rl.load_run(tmp_path, test)
    result = evaluate(policy, test)
    at_full_power = test.replace(continuous=False)  # as thresholds trades
    schedule = evaluate(make_policy("schedule", at_full_power), at_full_power)
    assert result.settled_profit > schedule.settled_profit * (1 + 0.03 / schedule.score)
    assert result.misses > result.misses_allowed / 2
    assert result.shielded_days == 0 or "carry_over" in more
    careful = evaluate(Shield(policy, test), test)
    assert (careful.misses, careful.score < result.score) == (0, True)


@pytest.mark.slow
@pytest.mark.usefixtures("no_learning_curves")
def test_on_markov_it_comes_close_to_the_best_that_there_is(tmp_path):
    days = Scenario(task="markov", split="calibration")
    rl.train(before_calibration_days(days), tmp_path, rl.Training("thresholds", steps=1_000_000))
    with pytest.warns(UserWarning, match="other settings"):
        policy = rl.load_run(tmp_path, days)
    assert evaluate(policy, days).score > 0.96 * evaluate(make_policy("optimal", days), days).score


@pytest.mark.slow
@pytest.mark.usefixtures("no_learning_curves")
def test_without_a_budget_it_keeps_epsilon_by_the_verdict_on_the_calibration_days(tmp_path):
    rates = []
    for epsilon in (0, 0.3):
        days = Scenario(prices="synthetic", split="calibration", epsilon=epsilon, **EVENING)
        days = days.replace(split_dates=("2001-09-01", "2002-11-13"))
        rl.train(days, tmp_path, SHORT, overwrite=True)
        result = evaluate(rl.load_run(tmp_path, days), days)
        assert result.verdict == "met" or not epsilon
        rates.append(1 - result.in_band)
    assert rates[0] == 0 < 0.08 < rates[1] < 0.3


@pytest.mark.parametrize("more", [{}, {"bids": True}, {"price_lag": 3}])
@pytest.mark.usefixtures("no_learning_curves")
def test_no_action_depends_on_a_later_price(more, tmp_path):
    prices = wavy_prices(60)
    days = on_prices(prices, split="test", budget=True, **EVENING | more)
    rl.train(days, tmp_path, rl.Training("thresholds", steps=20_000))
    policy, changed = rl.load_run(tmp_path, days), prices.copy()
    changed[-1, 10:] *= 5
    one, other = (
        evaluate(policy, days.replace(prices=each)).episodes for each in (prices, changed)
    )
    assert np.array_equal(one.levels[-1, :11], other.levels[-1, :11])
    assert not np.array_equal(one.levels[-1], other.levels[-1])
    assert one.bids is None or np.array_equal(one.bids[-1, :11], other.bids[-1, :11])


@pytest.mark.slow
@pytest.mark.usefixtures("no_learning_curves")
def test_an_interrupted_run_resumes_to_the_same_model_which_holds_no_pickle(tmp_path, monkeypatch):
    days = on_prices(wavy_prices(60), budget=True, **EVENING)
    training = rl.Training("thresholds", steps=40_000, checkpoint_every=10_000, seed=3)

    def interrupt(task, done, total, main):
        if done > 25_000:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), listening(interrupt):
        rl.train(days, tmp_path / "broken", training)
    assert 0 < record.read_run(tmp_path / "broken").steps < 40_000
    rl.resume(tmp_path / "broken", days)
    rl.train(days, tmp_path / "whole", training)
    broken, whole = (load_arrays(tmp_path / each / "model.zip") for each in ("broken", "whole"))
    np.testing.assert_equal(broken, whole)
    with zipfile.ZipFile(tmp_path / "whole/model.zip") as archive:
        assert all(name.endswith(".npy") for name in archive.namelist())

    monkeypatch.setitem(record.DEFAULT_STEPS, "thresholds", 40_000)
    test = days.replace(split="test")
    stored = evaluate(rl.load_run(tmp_path / "whole", test), test)
    same, other = (evaluate(make_policy("thresholds", test, seed=seed), test) for seed in (3, 4))
    assert stored == same != other

    with (tmp_path / "whole/model.zip").open("wb") as file:
        np.savez(file, **whole | {"usual": np.array(print, dtype=object)})
    with pytest.raises(BatteryEnvError, match="model.zip is damaged"):
        rl.load_run(tmp_path / "whole", test)


@pytest.mark.slow
@pytest.mark.usefixtures("no_learning_curves")
def test_the_commands_take_it(in_tmp):
    flags = *write_first_days(150), "--split-dates", "2001-03-01", "2001-04-15", "--start-step", 12
    train = ("train", "--algo", "thresholds", "--budget", *flags)
    run_cli(*train, "--steps", 20_000)
    assert cli_json(*train, "--resume", "--steps", 40_000)["steps"] >= 40_000
    assert json.loads(Path("runs/thresholds/run.json").read_text())["settings"]["budget"]
    assert cli_json("evaluate", "runs/thresholds")["score"] > 0
    for command in ("reach", "stop", "certify"):
        assert cli_json(command, "runs/thresholds", "--split", "calibration")["name"]
    rows = cli_json("benchmark", "--policies", "thresholds+shield", "--steps", 20_000, *flags)
    assert {each["misses"] for each in rows["policies"]} == {0}
    sweep = ("sweep", "--algos", "thresholds", "--seeds", 1, "--steps", 9_000, "--jobs", 1, *flags)
    assert len(cli_json(*sweep, "--set", "hidden=8,16")["results"]) == 2
    assert "Its settings are networks" in run_cli(*sweep, "--set", "gamma=1", code=2).stderr
    assert "by itself" in run_cli(*train, "--constrained", "--overwrite", code=2).stderr


def test_the_latest_days_count_most():
    hours = np.arange(6)
    old, new = (np.where(hours == peak, 60.0, 20.0) for peak in (1, 4))
    prices = np.repeat([old, new], 30, axis=0)
    days = on_prices(
        prices, forecast=np.full(prices.shape, 25.0), split_dates=("1971-01-01", "1972-01-01")
    )
    learner = ThresholdLearner(days, 0, Tuning(half_life=3.0))
    drawn, gradient = [], learner._problem.profit_and_gradient
    learner._problem.profit_and_gradient = lambda days, *rest: (
        drawn.extend(days) or gradient(days, *rest)
    )
    learner.update(10_000)
    assert np.mean(np.array(drawn) >= 30) > 0.99


def test_ending_where_tomorrows_band_is_lost_costs_the_price_of_a_miss():
    days = on_prices(
        wavy_prices(8, 4), band=(9, 10), initial_soc=9, target_steps=1, carry_over=True
    )
    problem = Problem(days, ThresholdFeatures(days), wildest=40, anywhere=0)
    sells = np.zeros((4, 1, worth.OUTPUTS), np.float32)
    free, fined = (
        problem.profit_and_gradient(np.array([3]), sells, np.float32([price]), 1e9)[0].item()
        for price in (0, 100)
    )
    # At this temperature each action is as likely as another, from each of the five levels.
    moves = (np.eye(5, k=-1) + np.eye(5) + np.eye(5, k=1) + np.diag([1, 0, 0, 0, 1])) / 3
    today = 0.2 * (1 - moves[3:, -1]).sum()  # from lower levels, the band is lost already
    tomorrow = (np.full(5, 0.2) @ np.linalg.matrix_power(moves, 4))[:3].sum()
    assert free - fined == pytest.approx(100 * (today + tomorrow), rel=1e-3)


def test_it_trains_whatever_torchs_default_precision_and_leaves_that_as_it_was(tmp_path):
    days = on_prices(wavy_prices(100, steps=6), split="test")
    brief = rl.Training("thresholds", steps=5_000)
    usual = rl.train(days, tmp_path / "single", brief).kept.settled_profit
    torch.set_default_dtype(torch.float64)
    try:
        assert rl.train(days, tmp_path / "double", brief).kept.settled_profit == usual
        assert torch.get_default_dtype() == torch.float64
    finally:
        torch.set_default_dtype(torch.float32)
