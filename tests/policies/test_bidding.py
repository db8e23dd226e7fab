"""Every kind of policy with bids, and the evaluators around them."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from helpers import cli_json, on_prices, run_cli, scenarios, wavy_prices
from hypothesis import given
from hypothesis import strategies as st

from baselines import evaluate, evaluate_oracle, make_policy
from baselines.reachability import reach
from battery_env import CHARGE, IDLE, BatteryArbitrageEnv, BatteryEnvError, Bid
from battery_env.scenario.observation import SOC
from policies import MPC, SDP, KSearch, Random, Schedule, Shield, Value, decoded
from policies.planners.planner import best_bid

EVENING = {"battery": "1MW/2h", "round_trip": 0.9, "band": ("80%", "100%"), "band_at": "08:00"}


def lasting_surprises(days=200, steps=12):
    noise = np.random.default_rng(0).normal(0, 10, (days, steps))
    for step in range(1, steps):
        noise[:, step] += 0.4 * noise[:, step - 1]
    wave = np.tile(40 + 8 * np.sin(np.arange(steps)), (days, 1))
    return on_prices(wave + noise, forecast=wave, split="test", **EVENING)


def test_a_bid_is_the_price_at_which_a_trade_breaks_even_if_the_price_comes_out_so():
    prices, sold = np.array([[0.0, 50, 100]]), np.array([[0.9], [0], [-1]])
    stored = np.array([-1, 0, 1])[:, None, None]
    values = sold[..., None] * prices + stored * (20 + prices / 2)
    assert best_bid(values, prices, np.ones(3), sold)[0] == pytest.approx([40, 50])
    beyond = sold[..., None] * prices + stored * 180.0
    assert best_bid(beyond, prices, np.ones(3), sold)[0] == pytest.approx([180, 200])
    values[:2] = -np.inf
    assert best_bid(values, prices, np.ones(3), sold).tolist() == [[np.inf, np.inf]]


@pytest.mark.slow
@pytest.mark.parametrize("planner", [MPC, SDP, Value])
def test_a_planners_bids_earn_what_seeing_the_price_does(planner):
    seen = lasting_surprises()
    shares = [
        evaluate(planner(each), each).settled_profit
        for each in (seen, seen.replace(bids=True), seen.replace(price_lag=1))
    ]
    assert abs(shares[1] - shares[0]) < 0.25 * (shares[0] - shares[2])


@pytest.mark.parametrize("name", ["mpc", "sdp", "value", "schedule", "ksearch-timed"])
@pytest.mark.usefixtures("rough_fits")
def test_a_bid_turns_on_the_present_soc_and_not_on_its_recent_path(name):
    scenario = lasting_surprises(40).replace(bids=True, price_lag=4, band_at=["05:00", "11:00"])
    options = {"k_charge": 3, "k_discharge": 3, "spread": 0.2} if "ksearch" in name else {}
    policy, shown = (
        make_policy(name, scenario, budget=True, **options),
        scenario.observer.soc_column,
    )
    bids = []
    for path in ([1, 1, 1, 1, 1, 1, 1, 1], [1, 1, 1, 1, 0.6, 0.2, 0.6, 1]):
        for step, share in enumerate(path):
            observations = scenario.rows[:, step].copy()
            observations[:, SOC] = shown[int(share * (len(shown) - 1))]
            actions = policy.predict(observations)[0]
        bids.append(actions)
    np.testing.assert_array_equal(*bids)
    assert scenario.actions.space().contains(bids[0][0])


@pytest.mark.parametrize("lag", [0, 1])
@pytest.mark.parametrize("options", [{}, {"variant": "timed", "for_band": True}])
def test_ksearch_bids_its_thresholds(options, lag):
    seen = on_prices(wavy_prices(30, 12), band_at="08:00")
    bids = seen.replace(bids=True, price_lag=lag, forecast=seen.forecast)
    played = [evaluate(Shield(KSearch(each, **options), each), each) for each in (seen, bids)]
    np.testing.assert_array_equal(*(each.episodes.levels for each in played))
    exact = [reach(KSearch(each, **options), each, "markov") for each in (seen, bids)]
    assert (exact[1].method, exact[1].in_band) == ("exact", exact[0].in_band)


def test_at_a_long_lag_ksearch_counts_the_trades_that_its_soc_proves():
    scenario = on_prices([[1.0] * 12], bids=True, price_lag=6, initial_soc=1, band=(0, 10))
    played = evaluate(KSearch(scenario, 3, 0, bounds=(1, 50)), scenario).episodes
    assert played.socs[0].tolist() == [1, 3, 5] + [7] * 10


def test_a_policy_of_three_actions_plays_as_it_did():
    class Mine:
        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            return np.where(observation[..., 4] < 0, CHARGE, 0), None

    blind = on_prices(wavy_prices(12), price_lag=1)
    bids = blind.replace(bids=True)
    for policy in (Mine(), Schedule(blind), decoded(lambda seen: 2 * int(seen.price < 30))):
        assert evaluate(policy, bids) == evaluate(policy, blind)
    assert evaluate(Random(bids), bids) == evaluate(Random(blind), blind)
    assert evaluate_oracle(bids) == evaluate_oracle(blind)
    with pytest.raises(BatteryEnvError, match="built for `bids`"):
        evaluate(Schedule(bids), blind)


def test_a_function_bids_in_money_to_the_last_digit():
    scenario = on_prices([[30, 30.000001, 5000, 4999.9999]], bids=True, band=(0, 10))
    bidder = decoded(lambda seen: IDLE if seen.step > 3 else Bid(30, 5000))
    for budget in (False, True):
        played = evaluate(bidder, scenario, budget=budget).episodes
        assert played.actions.tolist() == [[2, 1, 0, 1]]
        assert played.bids[0].tolist() == [[30, 5000]] * 4
    with pytest.raises(BatteryEnvError, match=r"return battery_env.Bid\(30, 50\)"):
        evaluate(decoded(lambda seen: (30, 50)), scenario)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:There is no unshielded")  # a closure's draws are not copied
@given(scenarios(), st.integers(0, 99), st.booleans())
def test_a_shielded_bidder_never_misses(scenario, seed, in_money):
    scenario, random = scenario.replace(bids=True), np.random.default_rng(seed)

    def wild(observation):
        if in_money:
            return Bid(*random.choice([-np.inf, -500, 0, 30, 10_000, np.inf], 2))
        return random.choice([-1, -0.99, 0, 0.3, 1, 4], 2).astype(np.float32)

    shield, env = Shield(wild, scenario), BatteryArbitrageEnv(scenario)
    observation, done = env.reset(seed=seed)[0], False
    while not done:
        observation, _, done, _, info = env.step(shield.predict(observation)[0])
    assert info["is_success"]
    result = evaluate(shield, scenario)
    assert (result.guaranteed, result.in_band) == (True, 1)
    budgeted = evaluate(wild, scenario.replace(epsilon=0.4), budget=True)
    assert budgeted.misses <= budgeted.misses_allowed


FEW_DAYS = ["--prices", "synthetic", "--split-dates", "2001-03-01", "2006-12-01", "--bids"]


def test_the_trades_and_the_page_show_each_bid_beside_its_price(in_tmp):
    files = ["--trades", "t.csv", "--report", "r.html"]
    assert (
        "bids a step ahead" in run_cli("benchmark", "--policies", "mpc", *FEW_DAYS, *files).stdout
    )
    trades = pd.read_csv("t.csv")
    assert trades[trades.policy == "oracle"].buy_below.isna().all()
    trades = trades[trades.policy == "mpc"]
    assert ((trades.bought_mwh > 0) == (trades.price <= trades.buy_below)).all()
    assert (trades.price >= trades.sell_above)[trades.sold_mwh > 0].all()
    data = json.loads(re.search(r'json">(.*?)</script>', (in_tmp / "r.html").read_text())[1])
    drawn = np.array(data["policies"][1]["thresholds"], dtype=float)[:, 0].ravel()
    finite = np.isfinite(trades.buy_below.to_numpy())
    assert drawn[finite] == pytest.approx(trades.buy_below[finite], abs=1e-3)


@pytest.mark.parametrize("lag", [1, 3])
def test_reach_stop_and_certify_take_bids(lag):
    flags = ["ksearch-paper", "--shield", *FEW_DAYS, "--price-lag", lag, "--split", "test"]
    for model in (["replay"], ["analog"], ["markov", "--samples", 50]):
        assert cli_json("reach", *flags, "--model", *model)["in_band"] == pytest.approx(1)
    assert cli_json("stop", *flags, "--model", "analog", "--day", "next")["latest"] == 24
    assert cli_json("certify", *flags, "--day", "next")["certified"] == 1


@pytest.mark.usefixtures("rough_fits")
def test_a_person_plays_with_bids():
    typed = ["nan 3", "1e9 -", "- -1e9", "c"] + [""] * 21
    shown = run_cli("play", *FEW_DAYS, "--day", "2001-01-09", stdin="\n".join(typed) + "\n").stdout
    assert "Type two prices" in shown
    assert re.search(r"you +cdc\.{21} ", shown)


def test_where_selling_pays_too_a_bid_buys_only_below_the_price_at_which_buying_pays_more():
    """With losses, a price below zero can make both trades better than idling."""
    prices, sold = np.array([[-100.0, 0.0]]), np.array([[0.8], [0.0], [-1.25]])
    stored = np.array([-1, 0, 1])[:, None, None]
    values = sold[..., None] * prices + stored * -50.0  # a stored MWh is worth -50
    ((buy_below, sell_above),) = best_bid(values, prices, np.ones(2), sold)
    assert (buy_below, sell_above) == pytest.approx((-100 / 2.05, -50 / 0.8))
