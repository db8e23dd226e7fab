import shutil
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
from helpers import cli_json, on_prices, run_cli, wavy_prices

from baselines import decide, evaluate, make_policy
from baselines.reachability import Moment, reach, stopping_time
from baselines.reports.decision import decision_lines
from battery_env import CHARGE, DISCHARGE, IDLE, BatteryEnvError, BatteryEnvWarning, Bid, Scenario
from policies import MPC, Idle, KSearch, Schedule, decoded

pytestmark = pytest.mark.usefixtures("rough_fits")
WINDOW = {"battery": "10MW/3h", "round_trip": 0.85, "band": ("60%", "100%")}
WINDOW |= {"band_at": "05:00-07:00", "epsilon": 0.3, "split": "test"}
GAMES = {
    "seen": {},
    "bids": {"bids": True},
    "budget": {"budget": True},
    "late bids under a budget": {"bids": True, "price_lag": 3, "budget": True},
    "any power": {"continuous": True, "budget": True},
}


def short_days(**more):
    """Ten-hour days whose peak falls into the window, and is now and then a spike."""
    spikes = np.where(np.random.default_rng(1).random((40, 1)) < 0.5, 60, 0)
    return on_prices(wavy_prices(40, 10) + spikes * (np.arange(10) == 5), **WINDOW | more)


def assert_decides_as_the_backtest(policy, scenario, every=1):
    played, own = evaluate(policy, scenario).episodes, scenario.settings
    days = len(scenario.days)
    misses_left = int(own.epsilon * days) - np.append(0, np.cumsum(~played.in_band))
    # The first day that misses, and the last, when the budget may be spent.
    for day in {int(np.argmin(played.in_band)), days - 1}:
        prices, date = scenario.days.prices[day], str(scenario.days.dates[day])
        left = {"misses_left": int(misses_left[day]), "days_left": days - day} if own.budget else {}
        for step, price in list(enumerate(prices))[day % every :: every]:
            shown = None if own.price_lag else price
            now = Moment(date, prices[:step], played.socs[day, step], price=shown, meter_error=0)
            answer, power = decide(policy, scenario, now, **left), -played.sold[day, step]
            assert answer.missed == (not played.clean[day, step])
            if answer.power_mw is not None:
                assert answer.power_mw == pytest.approx(power, abs=1e-9)
                continue
            assert own.bids
            buys = answer.buy_below is not None and price <= answer.buy_below
            sells = answer.sell_above is not None and price >= answer.sell_above
            cleared = answer.charge_mw if buys else -answer.discharge_mw * sells
            assert cleared == pytest.approx(power, abs=1e-9)
    return played


@pytest.mark.slow
@pytest.mark.usefixtures("few_analogs")
@pytest.mark.parametrize("game", GAMES)
@pytest.mark.parametrize("name", ["schedule", "mpc", "sdp", "value", "ksearch-paper"])
def test_step_by_step_it_gives_the_trades_of_the_backtest(name, game, request):
    scenario = short_days(**GAMES[game])
    if not scenario.settings.bids:
        request.getfixturevalue("no_thresholds")
    played = assert_decides_as_the_backtest(make_policy(name, scenario), scenario)
    assert played.sold.any()
    if scenario.settings.budget and name != "schedule":
        assert not played.in_band.all()


@pytest.mark.slow
@pytest.mark.usefixtures("few_analogs")
@pytest.mark.parametrize("game", [{}, {"bids": True, "price_lag": 1}, {"budget": True}])
def test_so_it_does_for_a_stored_run_that_paces_itself(game, in_tmp):
    from baselines import rl

    shutil.copytree(Path(__file__).parents[2] / "released/2f775ac/run", "run")
    own = rl.load_run("run").run
    scenario = own.scenario().replace(split="test", **game).part(np.arange(10))
    with pytest.warns(BatteryEnvWarning, match="`price_lag`") if "bids" in game else nullcontext():
        agent = rl.load_run("run", scenario)
        assert assert_decides_as_the_backtest(agent, scenario, every=4).sold.any()


@pytest.mark.usefixtures("few_analogs", "no_thresholds")
def test_and_for_a_function_that_counts_its_own_trades():
    scenario, bought = short_days(), []

    @decoded
    def buys_twice(seen):
        if seen.step == 0:
            bought.clear()
        bought.append(seen.price < 30 and sum(bought) < 2)
        return CHARGE if bought[-1] else DISCHARGE if seen.step == 0 else IDLE

    assert assert_decides_as_the_backtest(buys_twice, scenario).sold.any()


def test_with_no_price_it_names_the_thresholds_of_the_paper(synthetic):
    policy = KSearch(synthetic, 3, 3, bounds=(22, 70))
    answer = decide(policy, synthetic, Moment(prices=[40], soc=7))  # it has bought once
    assert (answer.power_mw, answer.charge_mw, answer.discharge_mw) == (None, 2, 2)
    # The second threshold for buying lies above the first for selling, and buying comes first.
    assert (answer.buy_below, answer.sell_above) == pytest.approx((36.7542, 36.7542), abs=1e-3)
    later = decide(policy, synthetic, Moment(prices=[40, 40], soc=5))
    assert (later.buy_below, later.sell_above) == pytest.approx((36.7542, 42.3827), abs=1e-3)


@pytest.mark.parametrize(
    ("bid", "soc", "expected"),
    [
        (Bid(25, 45), 5, (None, 25, 45)),
        (Bid(25, 45), 9, (None, None, 45)),
        (Bid(25, 45), 1, (None, 25, None)),
        (Bid(np.inf, np.inf), 5, (2, 1e9, None)),
        (Bid(-np.inf, -np.inf), 5, (-2, None, -1e9)),
        (Bid(-np.inf, np.inf), 5, (0, None, None)),
    ],
)
def test_a_bid_is_in_money_and_a_side_that_cannot_trade_is_none(synthetic, bid, soc, expected):
    answer = decide(lambda _: bid, synthetic.replace(bids=True), Moment(prices=[30], soc=soc))
    assert (answer.power_mw, answer.buy_below, answer.sell_above) == expected


def test_its_chance_and_its_stop_are_those_of_reach_and_stop(synthetic):
    policy, now = KSearch(synthetic), Moment(prices=[30] * 12, soc=9, price=31)
    answer, outlook = decide(policy, synthetic, now), reach(policy, synthetic, "analog", moment=now)
    assert 0 < answer.in_band == outlook.in_band < 1
    assert 12 < answer.latest_safe == stopping_time(outlook).latest_safe < 24


def test_a_battery_that_was_run_otherwise_is_not_taken_to_share_the_policys_miss():
    scenario = short_days(budget=True)
    policy, prices = make_policy("mpc", scenario), [20, 22, 28, 35, 45, 900]
    followed = Moment(prices=prices, soc=scenario.settings.read_soc("soc", "10%"), price=70)
    kept = Moment(prices=prices, soc="61%", price=70)
    assert decide(policy, scenario, followed).missed
    careful = decide(policy, scenario, kept, misses_left=1)
    assert (careful.missed, careful.in_band, careful.power_mw) == (False, 1, 0)
    told = decide(policy, scenario, Moment(**vars(kept) | {"missed": True}), misses_left=1)
    assert (told.missed, told.in_band, told.latest_safe) == (True, 0, None)
    assert told.power_mw < -9


@pytest.mark.parametrize(("soc", "missed"), [("30%", False), ("2%", True)])
def test_after_the_window_a_low_soc_shows_a_miss_only_if_no_sale_explains_it(soc, missed):
    scenario = short_days()
    answer = decide(Idle(scenario), scenario, Moment(prices=[30] * 8, soc=soc))
    assert (answer.missed, answer.in_band, answer.minutes_to_band) == (missed, not missed, None)


def test_an_soc_between_levels_is_not_rounded_into_the_band(synthetic):
    with pytest.warns(BatteryEnvWarning, match="asked about 3 MWh"):
        answer = decide(Schedule(synthetic), synthetic, Moment(prices=[30] * 23, soc=4.2))
    assert (answer.soc, answer.power_mw) == (4.2, pytest.approx(0.8 + 0.05))


def test_few_cycles_left_widen_the_bid():
    scenario = short_days()
    policy, now = MPC(scenario, max_cycles=0.5), Moment(prices=[20] * 8, soc="50%")
    ample, scarce = (decide(policy, scenario, now, cycles_left=n, days_left=9) for n in (30, 1))
    assert scarce.sell_above - scarce.buy_below > ample.sell_above - ample.buy_below + 5
    assert ample.days_left is None


@pytest.mark.parametrize(
    ("moment", "more", "message"),
    [
        (Moment(prices=[30] * 24, soc=5), {}, "from 0 to 23 of them. It has 24"),
        (Moment(prices=[30], soc=42), {}, "outside the battery's 0 to 10 MWh"),
        (Moment(prices=[30], price=30), {}, "the `soc` that they have led to"),
        (Moment(prices=[30], soc=5, missed=True), {}, "has not been due"),
        (Moment("2007-01-03", soc=5), {}, "last whole day is 2006-12-31"),
        (Moment(), {"misses_left": -1}, "`misses_left` must be a whole number"),
        (Moment(), {"days_left": 9}, "belongs to a budget"),
        (Moment(), {"cycles_left": 9}, "has `max_cycles`"),
    ],
)
def test_a_question_that_cannot_be_answered_says_why(synthetic, moment, more, message):
    with pytest.raises(BatteryEnvError, match=message):
        decide(Idle(synthetic), synthetic, moment, **more)


def test_a_price_that_the_scenario_hides_is_refused():
    scenario = Scenario(prices="synthetic", bids=True)
    with pytest.raises(BatteryEnvError, match="Leave `price` out"):
        decide(Idle(scenario), scenario, Moment(price=30))


def test_the_command_speaks_in_the_batterys_own_units():
    call = ["decide", "schedule", "--prices", "synthetic", "--battery", "5kW/10kWh", "--budget"]
    call += ["--band", "80%", "100%", "--band-at", "17:00-20:00", "--misses-left", 0]
    call += ["--so-far", ",".join(["30"] * 16), "--soc", "30%"]
    shown = run_cli(*call)
    assert shown.stdout.splitlines()[:3] == [
        "schedule on 2007-01-01 at 16:00, with 3 kWh stored (30%).",
        "Charge at 5 kW for 1 hour.",
        "The band of 8-10 kWh is due in 1 hour, from 17:00 to 20:00.",
    ]
    assert "0 misses left for 365 days, so the policy is shielded" in shown.stdout
    assert "days before the present step" in shown.stderr
    answer = cli_json(*call)
    assert (answer["power_mw"], answer["in_band"], answer["latest_safe"]) == (0.005, 1, 24)


@pytest.mark.parametrize(("soc", "missed"), [(5, False), (1, True)])
def test_the_band_is_still_due_at_the_very_step_of_its_time(soc, missed):
    scenario = on_prices(wavy_prices(40, 10), band_at="05:00")
    due, after = (
        decide(Idle(scenario), scenario, Moment(prices=[30] * steps, soc=soc, price=30))
        for steps in (5, 6)
    )
    assert (due.minutes_to_band, due.missed, after.minutes_to_band) == (0, missed, None)
    with pytest.raises(BatteryEnvError, match="has not been due before this step"):
        decide(Idle(scenario), scenario, Moment(prices=[30] * 5, soc=soc, missed=True))


@pytest.mark.parametrize(
    ("steps", "more", "missed", "said"),
    [
        (8, {}, True, "was missed today. It is due from 05:00 to 07:00."),
        (8, {}, False, "was due from 05:00 to 07:00, and was kept."),
        (4, {}, None, "The band is out of reach, even at full power."),
        (4, {"called": ["1970-02-04"]}, None, "Today is not called"),
    ],
)
def test_the_answer_says_how_the_promise_stands(steps, more, missed, said):
    days = short_days(**more)
    now = Moment("1970-02-05", [30] * steps, soc="90%" if missed is False else 0, missed=missed)
    assert said in " ".join(decision_lines("idle", decide(Idle(days), days, now), days))


@pytest.mark.parametrize(
    ("steps", "flags", "is_guess"),
    [(19, (), True), (19, ("--no-missed",), False), (19, ("--missed",), False), (17, (), False)],
)
def test_a_miss_is_a_guess_once_the_band_was_due_unless_it_is_stated(steps, flags, is_guess):
    call = ["decide", "idle", "--prices", "synthetic", "--band-at", "17:00", "--soc", 5, *flags]
    call += ["--so-far", ",".join(["30"] * steps)]
    assert cli_json(*call)["missed_is_guess"] == is_guess
    shown = run_cli(*call).stdout
    assert ("It is a guess" in shown) == ("--missed" in shown) == is_guess
