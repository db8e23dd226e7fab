"""Planners spend misses where they pay most, and the paper's methods know the band's hour."""

import numpy as np
import pytest
from helpers import on_prices, run_cli, wavy_prices

from baselines import evaluate, make_policy
from baselines.reachability import reach, stopping_time
from battery_env import CHARGE, DISCHARGE, BatteryEnvError
from policies import SDP, KSearch, Shield, StopAt
from policies.planners.pacing import MissPrices, hindsight_gains

BATTERY = {"battery": "1MW/2MWh", "round_trip": 0.85, "band": ("80%", "100%")}


def peaky(days=300, **kwargs):
    """A peak in hours 3 and 4, of another height each day. Hour 2 gives it away."""
    random = np.random.default_rng(0)
    shape = np.array([0, 0, 0.1, 1, 1, 0.2, 0.1, 0.1])
    prices = 20 + shape * random.lognormal(3.5, 0.7, (days, 1)) + random.normal(0, 0.3, (days, 8))
    usual = np.tile(prices.mean(axis=0), (days, 1))
    return on_prices(
        prices, forecast=usual, split="test", **BATTERY | {"band_at": "05:00"} | kwargs
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mpc", "sdp", "value"])
def test_a_planner_spends_its_misses_on_the_best_days(name):
    scenario = peaky()
    spends, keeps = (
        evaluate(make_policy(each, scenario, budget=True), scenario, budget=True)
        for each in (name, f"{name}+shield")
    )
    assert (keeps.misses, spends.misses >= 5) == (0, True)
    assert spends.score > max(0.9, keeps.score + 0.2)
    gains, missed = hindsight_gains(scenario), ~spends.episodes.in_band
    assert gains[missed].mean() > 0.8 * np.sort(gains)[-6:].mean()


@pytest.mark.parametrize("name", ["mpc", "sdp"])
def test_a_day_with_two_targets_is_one_miss(name):
    scenario = peaky(band_at=["04:00", "05:00"])
    played = evaluate(make_policy(name, scenario, budget=True), scenario, budget=True).episodes
    assert played.misses[~played.in_band].sum(axis=1).tolist() == [2] * 6


def test_pace_makes_a_miss_more_expensive_as_misses_run_short():
    table = MissPrices.fit(peaky().replace(split="train"))
    prices = [table.prices[table.index_for(left, 100)] for left in (100, 30, 10, 2, 0)]
    assert prices[0] == 0 < prices[1] < prices[2] < prices[3] < prices[4] == np.inf
    gains = hindsight_gains(days := peaky().replace(split="train")) / table.unit(days.forecast)
    assert np.mean(gains > prices[2]) == pytest.approx(0.1, abs=0.01)


def test_the_price_of_a_miss_rises_with_the_markets_prices():
    days = peaky().replace(split="train")
    table = MissPrices.fit(days)
    assert table.unit(5 * days.forecast) == pytest.approx(5 * table.unit(days.forecast))
    assert table.unit(days.forecast / 4) == pytest.approx(table.unit(days.forecast) / 2)


@pytest.mark.slow
def test_value_under_a_budget_knows_what_the_band_will_force():
    """Without the promise's cost it would wait, and then have to buy in the peak."""
    scenario = peaky(100, band_at="04:00", initial_soc="0%", cycle_cost=70)
    result = evaluate(make_policy("value+shield", scenario, budget=True), scenario, budget=True)
    assert (result.episodes.actions[:, 3] == CHARGE).mean() < 0.1


def test_sdp_solves_only_for_the_multiplier_in_use_and_trades_the_same():
    scenario = peaky(100, budget=True)
    policy, mine = SDP(scenario, budget=True), type("Mine", (SDP,), {})(scenario, budget=True)
    together, day_by_day = (evaluate(each, scenario).episodes for each in (policy, mine))
    np.testing.assert_array_equal(together.levels, day_by_day.levels)
    assert not together.in_band.all()
    plans = [{values.shape[1] for values in each._solved.values()} for each in (policy, mine)]
    assert plans == [{9}, {2}]


def test_a_budget_policy_fits_on_no_test_day():
    scenario = peaky(100)
    prices = scenario.all_days.prices.copy()
    prices[80:] *= 3
    one, other = (SDP(each, budget=True) for each in (scenario, scenario.replace(prices=prices)))
    np.testing.assert_array_equal(one.miss_prices.prices, other.miss_prices.prices)
    played = [evaluate(each, scenario, budget=True).episodes.levels for each in (one, other)]
    np.testing.assert_array_equal(*played)
    with pytest.raises(BatteryEnvError, match="Give no `multiplier`"):
        SDP(scenario, 3.0, budget=True)


def test_ksearch_for_the_band_buys_before_its_hour_and_needs_no_shield():
    day = [30.0, 25, 40, 45, 60, 10, 10, 10]
    scenario = on_prices([day], forecast=[day], band=(7, 9), band_at="04:00")
    plans, waits = (KSearch(scenario, 1, 0, variant="timed", for_band=on) for on in (True, False))
    result = evaluate(plans, scenario)
    assert result.guaranteed
    assert np.flatnonzero(result.episodes.actions[0] == CHARGE)[0] < 2
    assert evaluate(waits, scenario).in_band == 0
    assert reach(plans, scenario, "independent").profit == pytest.approx(result.profit)


def test_a_stop_can_end_at_the_bands_hour():
    scenario = on_prices(wavy_prices(60, steps=8), band_at="04:00")

    def sells(seen):
        return DISCHARGE

    stop = stopping_time(reach(sells, scenario), "hold")
    paused = evaluate(StopAt(sells, scenario, stop.latest_safe, "hold", resume=True), scenario)
    assert (paused.in_band, paused.episodes.socs[:, -1].max()) == (1, 1)
    gap = evaluate(sells, scenario).settled_profit - paused.settled_profit
    assert stop.cost_with_resuming() == pytest.approx(gap)
    assert stop.cost[stop.latest_safe] != pytest.approx(gap)


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("reach", "at 18:00 holds"),
        ("stop", "if trading resumes at 18:00"),
        ("certify", "SoC at 18:00 inside"),
    ],
)
def test_the_papers_methods_speak_of_the_band_at_its_hour(command, words):
    flags = [
        "--prices",
        "synthetic",
        "--band-at",
        "18:00",
        "--split-dates",
        "2001-06-01",
        "2001-09-01",
    ]
    assert words in run_cli(command, "ksearch-paper", *flags).stdout


@pytest.mark.parametrize("name", ["mpc", "sdp", "value"])
@pytest.mark.usefixtures("rough_fits")
def test_a_shield_means_the_same_by_class_and_by_name(name):
    scenario = peaky(100, budget=True)
    planner = make_policy(name, scenario)
    alone = evaluate(planner, scenario)
    by_class = evaluate(Shield(planner, scenario), scenario).episodes.levels
    by_name = evaluate(make_policy(f"{name}+shield", scenario), scenario).episodes.levels
    np.testing.assert_array_equal(by_class, by_name)
    assert alone.misses > 0
    assert evaluate(planner, scenario) == alone
