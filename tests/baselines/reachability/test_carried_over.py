"""With carry-over, every answer starts its days where the days before left the battery."""

from math import inf

import numpy as np
import pandas as pd
import pytest
from helpers import cli_json, on_prices, run_cli, task_or_skip, wavy_prices

from baselines import evaluate
from baselines.reachability import Certifier, Moment, check, reach, stopping_time, worst_day
from baselines.reachability.checking import what_happened
from baselines.reports.reachability import stop_sentence, stop_table
from battery_env import CHARGE, DISCHARGE, IDLE, BatteryEnvError, Bid, Scenario
from policies import MPC, KSearch, StopAt, decoded

PROMISE = {"band": (5, 9), "band_at": "02:00", "carry_over": True, "split": "test"}
FLAGS = ("--prices", "synthetic", "--band", 5, 9, "--band-at", "02:00")
SELLER = ("ksearch", "--k-charge", 0, "--k-discharge", 1, "--bounds", 1, 2)


def mornings(count=100, **more):
    return on_prices(wavy_prices(count, 6), **PROMISE | more)


@decoded
def evening_trader(seen):
    """It rests until the band is over, so a day keeps the band only if it starts in it."""
    return IDLE if seen.step < 4 else DISCHARGE if seen.price > 36 else CHARGE


def sells(observation):
    return DISCHARGE


def every(nth, days=100):
    return np.arange(0, days, nth).astype("datetime64[D]").astype(str).tolist()


@pytest.mark.usefixtures("few_trees")
@pytest.mark.parametrize(
    "more", [{}, {"called": every(2)}, {"initial_soc": [5, 7]}, {"price_lag": 1}]
)
def test_a_real_day_and_its_analogs_start_where_the_backtest_left_it(more):
    scenario = mornings(**more)
    real = evaluate(evening_trader, scenario).episodes.kept
    assert 0 < real.mean() < 1
    assert reach(evening_trader, scenario).in_band == pytest.approx(real.mean())
    outlook = reach(evening_trader, scenario, "analog")
    assert outlook.by_day.in_band.tolist() == real.tolist()
    assert check(outlook).brier == 0
    assert Certifier(evening_trader, scenario).certify().in_band.tolist() == real.tolist()
    assert reach(evening_trader, scenario.replace(carry_over=False)).in_band == 1


@pytest.mark.parametrize("more", [{"called": every(3), "initial_soc": [1, 5]}, {"days": 5}])
def test_replay_is_the_backtest_without_carry_over_too(more):
    scenario = mornings(**{"carry_over": False, "called": every(2)} | more)
    real = evaluate(evening_trader, scenario, seed=3).episodes
    assert (
        reach(evening_trader, scenario, seed=3).episodes.socs == real.socs[scenario.called]
    ).all()


def test_replay_paces_a_cap_on_cycles_as_the_backtest_does():
    scenario = mornings()
    policy = MPC(scenario, max_cycles=0.4)
    assert (reach(policy, scenario).episodes.socs == evaluate(policy, scenario).episodes.socs).all()


@pytest.mark.parametrize("carry_over", [False, True])
def test_the_interval_allows_for_streaks(carry_over):
    prices = np.repeat(np.arange(200) // 25 % 2 * 40 + 20.0, 6).reshape(-1, 6)
    due = {"band_at": "02:00" if carry_over else "06:00", "carry_over": carry_over}
    days = on_prices(prices, **PROMISE | due | {"split": "all"})
    outlook = reach(evening_trader, days)
    if_independent = np.sqrt(outlook.in_band * (1 - outlook.in_band) / 200)
    assert outlook.standard_error > 1.5 * if_independent > 0
    assert np.ptp(outlook.interval) > 1.5 * 2 * 1.96 * if_independent
    never_stopping = stopping_time(outlook, "hold").summary()["standard_error"][-1]
    assert never_stopping == pytest.approx(outlook.standard_error)


@pytest.mark.parametrize("model", ["markov", "independent"])
@pytest.mark.parametrize("nth", [1, 3])
def test_a_drawn_day_starts_where_the_policy_ends_days(model, nth):
    scenario = mornings(split="train", called=every(nth))
    search = KSearch(scenario, 2, 3, bounds=(15, 60))
    for policy, method, error in ((search, "exact", 1e-9), (evening_trader, "sampled", 0.08)):
        ends = np.roll(evaluate(policy, scenario).episodes.socs[:, -1], 1)[::nth]
        outlook = reach(policy, scenario, model, samples=600)
        assert (outlook.method, outlook.start_socs.tolist()) == (method, sorted(set(ends)))
        shares = (ends[:, None] == outlook.socs).mean(axis=0)
        assert outlook.distribution[0] == pytest.approx(shares, abs=error)


def test_exact_propagation_counts_a_start_outside_a_window_from_midnight(monkeypatch):
    scenario = mornings(split="train", band_at="00:00-02:00")
    search = KSearch(scenario, 3, 3, bounds=(22, 70))
    exact = reach(search, scenario, "independent")
    monkeypatch.setattr("baselines.reachability.redistribution.MAX_STATES", 0)
    drawn = reach(search, scenario, "independent")
    assert (exact.method, drawn.method) == ("exact", "sampled")
    assert 0.1 < exact.in_band == pytest.approx(drawn.in_band, abs=0.02)


def test_one_day_starts_where_the_backtest_of_its_split_left_it():
    test = mornings()
    real, train = evaluate(evening_trader, test).episodes, test.replace(split="train")
    for day in (real.in_band.argmin(), 0, -1):
        moment = Moment(str(test.days.dates[day]))
        outlook = reach(evening_trader, train, "analog", moment=moment)
        assert (outlook.start_socs, outlook.in_band) == (real.socs[day, 0], real.in_band[day])
        assert (what_happened(outlook).socs[0] == real.socs[day]).all()
    search = KSearch(test, 0, 1, bounds=(1, 2))
    assert reach(search, train, "analog", moment=Moment()).start_socs == 1
    assert worst_day(search, train, moment=Moment()).socs[0] == 1
    assert reach(search, train, "analog", moment=Moment(prices=[30], soc=7)).start_socs == 7


@pytest.mark.parametrize("model", ["replay", "analog", "markov"])
def test_the_shield_of_a_budget_looks_to_tomorrow_on_every_kind_of_day(model):
    scenario = mornings(band_at="01:00", budget=True)
    for left in ({}, {"misses_left": 0}):
        outlook = reach(sells, scenario, model, samples=20, **left)
        assert outlook.socs[outlook.distribution[-1] > 0].tolist() == [3]
    assert outlook.in_band == 1


@pytest.mark.parametrize("rule", ["hold", "steer"])
def test_a_stop_is_judged_as_it_plays_day_after_day(rule):
    scenario = mornings(200, band_at="01:00")
    stop = stopping_time(reach(evening_trader, scenario), rule)
    real = [evaluate(StopAt(evening_trader, scenario, t, rule), scenario) for t in range(7)]
    assert stop.q == pytest.approx([each.in_band for each in real])
    assert stop.cost == pytest.approx([real[6].settled_profit - r.settled_profit for r in real])
    assert stop.latest_safe == 4
    assert "stop after 4 steps" in stop_sentence(stop)
    assert len(stop_table("trader", [stop]).rows) == 7
    assert stop.cost_with_resuming() is None
    modelled = stopping_time(reach(evening_trader, scenario, "markov", samples=50), rule)
    assert (modelled.lower <= stop.lower).all()


def test_steering_keeps_tomorrows_band_in_reach():
    scenario = mornings(band_at="01:00", initial_soc=9)
    late = decoded(lambda seen: CHARGE if seen.step == 0 else DISCHARGE)
    assert evaluate(StopAt(late, scenario, 5), scenario).in_band == 1


def test_tomorrows_certificate_starts_where_the_last_day_ended():
    scenario = mornings(300)
    certifier = Certifier(evening_trader, scenario)
    last = evaluate(evening_trader, scenario).episodes.socs[-1, -1]
    assert last != 5
    assert certifier.certify_day(30) == certifier.certify_day(30, initial_soc=last)
    with pytest.raises(BatteryEnvError, match="within"):
        certifier.certify_day(30, initial_soc=11)


@pytest.mark.parametrize("confidence", [None, 0.9])
def test_a_first_soc_that_no_training_day_had_is_not_certified_by_the_trees(confidence):
    fills_up = decoded(lambda seen: IDLE if seen.step < 4 else CHARGE)
    certifier = Certifier(fills_up, mornings(300), confidence=confidence)
    assert [certifier.certify_day(30, initial_soc=soc).certified for soc in (1, 7)] == [False, True]


@pytest.mark.parametrize("more", [{}, {"carry_over": False, "days": 5}])
def test_the_worst_day_starts_from_the_worst_end(more):
    scenario = mornings(**more)
    search = KSearch(scenario, 0, 1, bounds=(1, 2))
    worst = worst_day(search, scenario)
    assert (worst.socs[0] < 5, worst.shortfall_mwh, worst.exact) == (True, 4, True)
    assert worst_day(search, scenario.replace(carry_over=False, days=1)).shortfall_mwh == 2


def test_the_hour_that_two_days_share_is_not_traded_on_a_drawn_day_either():
    hours = pd.date_range("2021-03-01", "2021-03-21", freq="h", tz="America/New_York")[:-1]
    prices = pd.Series(wavy_prices(20).ravel()[: len(hours)], hours)
    scenario = Scenario(prices=prices, **PROMISE | {"split": "all", "band_at": "04:00"})
    scenario = scenario.replace(band=(9, 10), initial_soc=1)
    refills = decoded(lambda seen: CHARGE if seen.step < 4 else DISCHARGE)
    real = evaluate(refills, scenario).episodes.in_band
    assert (~real).sum() == 1
    assert reach(refills, scenario, "analog").by_day.in_band.tolist() == real.tolist()
    moment = Moment(str(scenario.days.dates[real.argmin()]))
    assert reach(refills, scenario, "analog", moment=moment).in_band == 0
    buys = KSearch(scenario, 9, 0, bounds=(900, 999))
    found = [worst_day(buys, each) for each in (scenario, scenario.replace(carry_over=False))]
    assert [(each.shortfall_mwh, each.exact) for each in found] == [(2, True), (0, True)]


@pytest.mark.usefixtures("few_trees")
@pytest.mark.parametrize("command", [["reach"], ["reach", "--model", "worst"], ["certify"]])
def test_the_commands_take_carry_over_and_say_where_days_start(command, in_tmp):
    call = (command[0], *SELLER, *FLAGS, *command[1:])
    found = [cli_json(*call, *more) for more in ([], ["--carry-over"])]
    starts = [(each["carry_over"], each["start_socs"]) for each in found]
    assert starts == [(False, [5]), (True, [1, 3, 5])]
    assert "Each day starts from 5 MWh" in run_cli(*call).stdout


def test_stop_takes_carry_over():
    call = ("stop", *SELLER, *FLAGS, "--rule", "hold", "--band", 3, 9, "--split", "test")
    assert [cli_json(*call, *more)["latest"] for more in ([], ["--carry-over"])] == [24, 0]


def test_a_controller_that_sells_out_in_the_evening_on_western_hub():
    @decoded
    def night(seen):
        usual = seen.forecast.mean()
        if seen.step in (4, 5):
            return Bid(inf, inf)
        share = 0.8 if seen.step == 3 else 0.6
        return Bid(share * usual, inf) if seen.step < 17 else Bid(-inf, usual)

    task_or_skip("western-hub")
    scenario = Scenario(
        prices="pjm-western-hub",
        forecast="pjm-western-hub-day-ahead",
        bids=True,
        split_dates=("2024-01-01", "2024-06-01"),
        split="test",
        battery="100MW/400MWh",
        round_trip=0.88,
        band=("80%", "100%"),
        band_at="07:00",
        carry_over=True,
    )
    assert reach(night, scenario).in_band == pytest.approx(0.680, abs=0.004)
