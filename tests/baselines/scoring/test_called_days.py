"""A band that is due only on called days: the oracles, the policies and the evaluators."""

import json
from itertools import product

import gymnasium
import numpy as np
import pandas as pd
import pytest
from helpers import cli_json, on_prices, run_cli, wavy_prices

from baselines import decide, evaluate, evaluate_oracle, make_policy
from baselines.reachability import Certifier, Moment, reach, stopping_time, worst_day
from battery_env import DISCHARGE, BatteryEnvError, Scenario
from policies import SDP, KSearch, Shield

PLANT = {"battery": "10MW/3h", "initial_soc": 10, "band": (20, 30), "band_at": "06:00"}
PLANT |= {"epsilon": 0.25, "split": "test"}
NO_BAND = {"band": (0, 30), "called": None}


def short_days(every=2, days=60, **more):
    """Ten-hour days whose peak comes before the band. Every other one is called."""
    made = on_prices(wavy_prices(days, 10), **PLANT | more)
    return made.replace(called=made.all_days.dates[::every].astype(str).tolist())


def sells(_):
    return DISCHARGE


@pytest.mark.parametrize(
    ("name", "game"),
    [
        *product(["schedule", "mpc", "sdp"], [{}, {"bids": True}, {"budget": True}]),
        ("mpc+shield", {"budget": True}),
        ("value", {"budget": True}),
        ("ksearch-paper+shield", {}),
        ("ksearch-paper+shield", {"bids": True}),
    ],
)
@pytest.mark.usefixtures("rough_fits")
def test_a_free_day_is_traded_as_with_no_band(name, game):
    made = short_days(**game)
    free, days = made.replace(**NO_BAND), ~made.called
    own, unbound = (evaluate(make_policy(name, each), each) for each in (made, free))
    assert own.misses <= own.misses_allowed == 1
    assert (own.episodes.socs[days, 6] < 20).any()
    if name in ("value", "sdp") and "budget" in game:  # its fit or tuning differs with the band
        earned = [each.episodes.settled_profits[days].sum() for each in (own, unbound)]
        assert earned[0] == pytest.approx(earned[1], rel=0.05)
    else:
        np.testing.assert_allclose(own.episodes.socs[days], unbound.episodes.socs[days])


@pytest.mark.parametrize("game", [{}, {"bids": True, "price_lag": 2}])
def test_so_it_is_by_policies_that_were_set_up_for_the_band(game):
    made, pairs = short_days(**game), []
    every_day, free = made.replace(called=None), made.replace(**NO_BAND)
    pairs.append(
        [KSearch(each, 2, 2, for_band=each is not free) for each in (made, every_day, free)]
    )
    pairs.append([SDP(each, multiplier=99) for each in (made, every_day, free)])
    for policies in pairs:
        own, bound, unbound = (evaluate(each, each.scenario).episodes.socs for each in policies)
        assert (bound != unbound).any()
        np.testing.assert_allclose(own, np.where(made.called[:, None], bound, unbound))


@pytest.mark.parametrize("game", [{}, {"budget": True, "carry_over": True}])
@pytest.mark.parametrize("name", ["mpc", "value", "ksearch-paper+shield"])
@pytest.mark.usefixtures("rough_fits")
def test_calling_every_day_is_having_no_calendar(name, game):
    made = short_days(every=1, **game)
    results = [
        evaluate(make_policy(name, each), each) for each in (made, made.replace(called=None))
    ]
    assert results[0].summary() == results[1].summary()


@pytest.mark.parametrize("carry_over", [False, True])
def test_the_oracles_equal_brute_force(carry_over):
    prices = np.array([[20.0, 70, 35], [30, 90, 25], [45, 60, 15]])
    made = on_prices(prices, max_soc=2, power=1, initial_soc=1, band=(2, 2), band_at="02:00")
    made = made.replace(split="all", epsilon=0.5, carry_over=carry_over)
    made = made.replace(called=made.days.dates[[0, 2]].astype(str).tolist())
    moves = np.array(list(product((-1, 0, 1), repeat=9))).reshape(-1, 3, 3)
    socs = 1 + (moves.reshape(-1, 9) if carry_over else moves).cumsum(axis=-1).reshape(-1, 3, 3)
    worth = (socs[..., -1] - 1) * prices[:, -1] * ([0, 0, 1] if carry_over else 1)
    earned = worth.sum(axis=1) - (moves * prices).sum(axis=(1, 2))
    possible, misses = ((socs >= 0) & (socs <= 2)).all(axis=(1, 2)), (socs[:, ::2, 1] != 2).sum(1)
    best = [earned[possible & (misses <= allowed)].max() for allowed in (0, 1)]
    found = [3 * evaluate_oracle(made, may_miss=each).settled_profit for each in (False, True)]
    assert found == pytest.approx(best)
    assert 3 * evaluate_oracle(made.replace(called=None)).settled_profit < best[0] < best[1]


@pytest.mark.parametrize("carry_over", [False, True])
@pytest.mark.parametrize("name", ["mpc", "sells"])
def test_a_season_adds_up_to_what_evaluate_settles(name, carry_over):
    made = short_days(budget=True, carry_over=carry_over)
    policy = make_policy("mpc", made) if name == "mpc" else sells
    env = gymnasium.make("BatteryArbitrage-v1", scenario=made, season=True)
    (seen, _), total, missed, over = env.reset(seed=0), 0, 0, False
    while not over:
        seen, _, over, _, info = env.step(policy.predict(seen)[0] if name == "mpc" else DISCHARGE)
        total, missed = total + info["settled_profit"], missed + info["cost"]
    result = evaluate(policy, made)
    assert (total, missed) == (pytest.approx(result.settled_profit * result.days), result.misses)


@pytest.mark.parametrize("name", ["schedule", "mpc", "sells"])
def test_a_free_day_ends_where_a_called_one_could_follow(name):
    made = short_days(carry_over=True, band_at="01:00", initial_soc=20)
    result = evaluate(Shield(sells, made) if name == "sells" else make_policy(name, made), made)
    assert (result.misses, result.cannot_miss) == (0, True)
    assert result.episodes.socs[:, -1].min() >= 10 > result.episodes.socs.min()


def test_pace_hears_of_the_called_days_alone():
    class Sells:
        def __init__(self):
            self.heard = []

        def pace(self, misses_left, days_left):
            self.heard.append((misses_left, days_left))

        def predict(self, observation, **_):
            return np.zeros(len(observation), dtype=int), None

    result = evaluate(policy := Sells(), short_days(budget=True))
    assert policy.heard == [(1, 6), (0, 5), (0, 4), (0, 3), (0, 2), (0, 1)]
    assert (result.called_days, result.in_band, result.unshielded.miss_rate) == (6, 5 / 6, 1)


def test_chances_are_those_of_a_called_day():
    made = short_days(days=150)
    for model in ("replay", "analog", "markov"):
        outlook = reach(sells, made, model, samples=20)
        assert (outlook.in_band, stopping_time(outlook).latest) == (0, 4)
    assert reach(sells, made).days == 15
    certificates = Certifier(sells, made).certify()
    assert (len(certificates.in_band), certificates.certified.any()) == (15, False)
    with pytest.raises(BatteryEnvError, match="3 called calibration days, and there are 1"):
        Certifier(sells, short_days(every=30, days=150))


def test_decide_knows_whether_today_is_called():
    made = short_days()
    policy, dates = Shield(sells, made), made.days.dates[:2].astype(str)
    called, free = (Moment(date, [30] * 5, soc=13, price=30, meter_error=0) for date in dates)
    with pytest.warns(match="lies between"):
        answers = [decide(policy, made, each) for each in (called, free)]
    found = [(each.called, each.power_mw, each.minutes_to_band, each.in_band) for each in answers]
    assert found == [(True, pytest.approx(7), 60, 1), (False, pytest.approx(-10), None, 1)]
    for ask in (reach, worst_day):
        with pytest.raises(BatteryEnvError, match="not among the `called` days"):
            ask(policy, made, *["analog"] * (ask is reach), moment=Moment(dates[1]))


def test_few_calls_cannot_show_the_rate_and_the_text_says_how_many_would(in_tmp):
    (in_tmp / "calls.csv").write_text("".join(f"{day}/12/2006\n" for day in range(13, 23)))
    (in_tmp / "rests.py").write_text("def rests(observation):\n    return 1\n")
    call = ("evaluate", "rests.py:rests", "--prices", "synthetic", "--called", "calls.csv")
    result = cli_json(*call)
    assert (result["called_days"], result["in_band"]) == (10, 1)
    assert result["in_band_lower"] == pytest.approx(0.05 ** (1 / 10))
    text = " ".join(run_cli(*call).stdout.split())
    assert "inconclusive" in text
    assert "takes 29 of them with no miss" in text
    assert "no day in the train split" in run_cli(*call, "--split", "train", code=2).stderr


def test_the_frontier_gives_the_cost_of_a_year_and_of_a_call():
    from baselines.studies.frontier import frontier, frontier_table

    made = short_days(budget=True)
    points = frontier(made, [0.0])[0]
    kept, free = (evaluate_oracle(each, budget=False) for each in (made, made.replace(**NO_BAND)))
    cost = free.settled_profit - kept.settled_profit
    assert cost > 0
    assert (points[0]["yearly_cost"], points[0]["cost_per_call"]) == pytest.approx(
        (365 * cost, 2 * cost)
    )
    assert "a call" in frontier_table(points, made).columns


@pytest.mark.usefixtures("no_learning_curves")
def test_a_run_keeps_its_dates_and_not_their_file(in_tmp):
    from baselines import rl

    dates = short_days().settings.called
    (in_tmp / "calls.csv").write_text("\n".join(dates))
    rl.train(
        short_days().replace(called="calls.csv"), "run", rl.Training(steps=2048, constrained=True)
    )
    (in_tmp / "calls.csv").unlink()
    assert json.loads((in_tmp / "run/run.json").read_text())["settings"]["called"] == list(dates)
    assert rl.load_run("run", short_days()).run.env_kwargs()["called"] == list(dates)


@pytest.mark.slow
def test_the_references_of_a_summer_of_calls(pjm):
    summer = pd.bdate_range("2016-07-01", "2016-08-31")
    made = Scenario(task="pjm-evening", split="test", called=summer)
    oracles = [evaluate_oracle(made, may_miss=each).settled_profit for each in (False, True)]
    assert oracles == pytest.approx([544.62, 559.41], rel=0.004)
    result = evaluate(make_policy("mpc", made), made)
    assert (result.called_days, result.task) == (44, None)
    assert result.score >= 0.92
    assert result.misses <= 4
