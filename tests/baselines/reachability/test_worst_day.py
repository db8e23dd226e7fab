"""The worst day: exact for k-search, a search for anything else, and always true when replayed."""

import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import cli_json, on_prices, run_cli, wavy_prices

from baselines import evaluate
from baselines.reachability import Moment, worst_day
from battery_env import DISCHARGE, IDLE, BatteryEnvError, Bid, Scenario
from policies import MPC, Idle, KSearch, Shield, decoded

DAYS = on_prices(wavy_prices(30))
LOCK = {1: True, 4: False, 7: True, 11: True, 16: False, 20: True}
SEARCH = (
    "ksearch",
    "--k-charge",
    3,
    "--k-discharge",
    3,
    "--bounds",
    22,
    70,
    "--prices",
    "synthetic",
)


def assert_replays(worst):
    again = evaluate(worst.policy, worst.scenario)
    assert (again.worst_shortfall_mwh or 0) == worst.shortfall_mwh
    assert again.episodes.socs[0].tolist() == worst.socs.tolist()
    assert (worst.low - 1e-9 <= worst.prices).all()
    assert (worst.prices <= worst.high + 1e-9).all()
    assert ((worst.soc_low <= worst.socs) & (worst.socs <= worst.soc_high)).all()


@pytest.mark.parametrize("variant", ["static", "timed", "feasible"])
@pytest.mark.parametrize(
    "more",
    [
        {},
        {"battery": "4MW/8MWh", "round_trip": 0.81, "target_steps": [2, 4], "band": (3, 8)},
        {"battery": "16MW/10MWh", "step_minutes": 15, "cycle_cost": 2},
        {"bids": True, "initial_soc": [3, 7]},
    ],
)
def test_k_search_equals_brute_force(variant, more):
    scenario = on_prices(wavy_prices(20, 4), **more)
    policy = KSearch(scenario, 2, 2, variant=variant, bounds=(15, 70))
    low, high = np.array([20, 38, 12, 33]), np.array([45, 70, 36, 60])
    worst = worst_day(policy, scenario, low, high)
    every = np.array(list(itertools.product(*np.linspace(low, high, 9).T)))
    days = worst.scenario.with_days(every, worst.scenario.forecast.repeat(len(every), axis=0))
    played = [
        evaluate(policy, days.part(np.arange(len(every)), n)) for n in scenario.initial_levels
    ]
    socs = np.concatenate([each.episodes.socs for each in played])
    assert worst.exact
    assert worst.shortfall_mwh == max(each.worst_shortfall_mwh or 0 for each in played)
    assert (worst.soc_low.tolist(), worst.soc_high.tolist()) == (
        socs.min(0).tolist(),
        socs.max(0).tolist(),
    )
    assert_replays(worst)


@pytest.mark.parametrize(
    ("within", "last_socs"),
    [
        (0.9, [[1, 3, 5, 7], [1, 3, 5, 7, 9], [3, 5, 7, 9]]),
        (0.5, [[1, 3, 5], [3, 5, 7, 9], [7, 9]]),
        (0.2, [[3, 5], [5, 7, 9], [9]]),
    ],
)
def test_the_reference_values(pjm, within, last_socs):
    for soc, expected in zip((1, 5, 9), last_socs, strict=True):
        scenario = pjm.replace(initial_soc=soc, split="test")
        worst = worst_day(KSearch(scenario, 3, 3, bounds=(22, 70)), scenario, within=within)
        assert scenario.lattice.socs[worst.reached[-1]].tolist() == expected


class Lock:
    """Sells in the last hour, if six others were dear or cheap as `LOCK` says. It takes one row."""

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        seen = DAYS.decode(observation[0])
        self.is_open = seen.step == 0 or self.is_open
        if seen.step in LOCK:
            self.is_open &= seen.price > 59 if LOCK[seen.step] else seen.price < 11
        return np.array([DISCHARGE if self.is_open and seen.step == 23 else IDLE]), None


@pytest.fixture
def short_search(monkeypatch):
    monkeypatch.setattr("baselines.reachability.worst._CORNERS", 32)
    monkeypatch.setattr("baselines.reachability.worst._CHANGES", 8)


def test_a_miss_that_needs_six_particular_hours_is_found():
    policy = Lock()
    worst = worst_day(policy, DAYS, 10, 60)
    assert (worst.shortfall_mwh, worst.exact, worst.margin, vars(policy)) == (2, False, None, {})
    assert_replays(worst)


@pytest.mark.usefixtures("short_search")
class TestOtherPolicies:
    def test_a_search_that_finds_nothing_is_not_exact_but_a_shield_is(self):
        found = worst_day(Idle(DAYS), DAYS)
        assert (found.shortfall_mwh, found.exact, found.margin) == (0, False, 1)
        bound = worst_day(Shield(lambda seen: DISCHARGE, DAYS), DAYS)
        assert (bound.shortfall_mwh, bound.exact, bound.margin) == (0, True, 1)

    @pytest.mark.parametrize("within", [0.3, 0.9])
    def test_the_margin_is_where_a_bid_begins_to_clear(self, within):
        prices = np.linspace(0, 100, 101)[:, None] * np.ones(3)
        scenario = on_prices(prices, bids=True, split_dates=("1971-01-01", "1972-01-01"))
        worst = worst_day(decoded(lambda seen: Bid(-np.inf, 80.2)), scenario, within=within)
        assert (worst.margin, worst.shortfall_mwh) == (0.6, 4 * (within > 0.6))
        assert_replays(worst)

    def test_a_policy_that_remembers_earlier_days_is_judged_by_a_fresh_replay(self):
        class Tires:
            steps = 0

            def predict(self, observation, **_):
                self.steps += 1
                return np.array([DISCHARGE if self.steps > 24 else IDLE]), None

        assert worst_day(Tires(), DAYS).shortfall_mwh == 0

    def test_a_planner_misses_only_while_its_budget_lets_it(self):
        days = on_prices(wavy_prices(60), band=(9, 10), band_at="14:00", budget=True)
        policy = MPC(days, budget=True)
        free, spent = (worst_day(policy, days, misses_left=n, days_left=9) for n in (9, 0))
        assert (free.shortfall_mwh > 0, free.exact) == (True, False)
        assert (spent.shortfall_mwh, spent.exact) == (0, True)
        assert_replays(free)

    def test_a_moment_keeps_its_prices_so_far(self):
        sells = decoded(lambda seen: DISCHARGE if seen.price > 25 else IDLE)
        worst = worst_day(sells, DAYS, moment=Moment(prices=[20] * 22, soc=7))
        assert worst.prices[:22].tolist() == [20] * 22
        assert worst.socs[22] == 7 >= worst.soc_low[-1] >= 3


def test_the_test_days_have_no_say_in_the_range():
    prices = wavy_prices(30)
    prices[18:] *= 9
    worst = worst_day(KSearch(DAYS), on_prices(prices, split="test"), within=1)
    assert worst.high.tolist() == prices[:18].max(axis=0).tolist()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"low": 50, "high": 40}, "above `high`"),
        ({"low": [1, 2]}, "or 24"),
        ({"within": 90}, "0.9"),
    ],
)
def test_a_range_that_is_none_is_refused(given, message):
    with pytest.raises(BatteryEnvError, match=message):
        worst_day(Idle(DAYS), DAYS, **given)


def test_the_command_saves_a_price_file_that_gives_the_shortfall(in_tmp):
    found = cli_json("reach", *SEARCH, "--model", "worst", "--within", 0.5, "--plot", "worst.png")
    assert pd.read_csv("worst-day.csv").price_per_mwh.tolist() == pytest.approx(found["prices"])
    again = cli_json("evaluate", *SEARCH[:-1], "worst-day.csv", "--split", "all")
    assert again["worst_shortfall_mwh"] == found["shortfall_mwh"] > 0
    assert "This is exact" in run_cli("reach", *SEARCH, "--model", "worst", "--day", "next").stdout


def test_a_past_day_says_what_then_happened():
    test = Scenario(prices="synthetic", split="test")
    played = evaluate(KSearch(test, 3, 3, bounds=(22, 70)), test).episodes
    for day in (played.in_band.argmax(), played.in_band.argmin()):
        flags = ("reach", *SEARCH, "--model", "analog", "--day", test.days.dates[day])
        found = cli_json(*flags)
        assert (found["happened"], found["shortfall_mwh"]) == (
            played.in_band[day],
            played.shortfalls[day],
        )
    assert "On the prices that then came, it missed the band by" in run_cli(*flags).stdout
    assert "happened" not in cli_json(*flags[:-1], "next")


@pytest.mark.parametrize("options", [{"spread": 0.2}, {"variant": "predicted", "bounds": (22, 70)}])
def test_thresholds_that_follow_the_forecast_are_exact_for_one_day_alone(options):
    days = Scenario(
        prices="synthetic", battery="10MW/40MWh", band=("25%", "100%"), band_at="18:00", split="all"
    )
    policy = KSearch(days, 3, 3, **options)
    worst = worst_day(policy, days, within=0.5)
    inside = ((worst.low <= days.days.prices) & (days.days.prices <= worst.high)).all(axis=1)
    real = evaluate(policy, days).episodes.shortfalls[inside]
    assert (len(real), worst.exact) == (53, False)
    assert worst.shortfall_mwh >= real.max()
    assert worst.shortfall_mwh == 10 or "spread" not in options
    assert_replays(worst)
    assert worst_day(policy, days, moment=Moment()).exact


@pytest.mark.usefixtures("short_search")
def test_a_miss_that_comes_of_the_day_before_is_found():
    prices = np.full((30, 3), 30.0)
    prices[25, -1] = 90
    days = on_prices(prices, price_lag=1)
    worst = worst_day(decoded(lambda seen: DISCHARGE if seen.price > 80 else IDLE), days)
    assert (worst.high.max(), worst.shortfall_mwh, worst.exact) == (30, 2, False)
    assert_replays(worst)
