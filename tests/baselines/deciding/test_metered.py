"""The SoC that a meter reads lies between the levels, and now and then outside the limits."""

import warnings
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from helpers import cli_json, on_prices, run_cli, wavy_prices
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from baselines import decide, evaluate, make_policy
from baselines.reachability import Moment, reach
from battery_env import CHARGE, DISCHARGE, BatteryEnvError, BatteryEnvWarning, Bid, Scenario
from policies import Idle, Shield

pytestmark = pytest.mark.filterwarnings("ignore:.*lies between two")
PLANT = {"prices": "synthetic", "battery": "10MW/4h", "band": ("60%", "100%"), "band_at": "17:00"}


@pytest.mark.parametrize(("error", "power"), [(0, 0.7), ("0.5%", 0.9), (0.4, 1.1)])
def test_the_shield_makes_up_what_rounding_hides_and_the_meters_error(error, power):
    scenario = Scenario(**PLANT)
    now = Moment(prices=[30] * 15, soc=13.3, price=500, meter_error=error)
    answer = decide(Shield(Idle(scenario), scenario), scenario, now)
    assert (answer.power_mw, answer.in_band) == (pytest.approx(power), 1)


@pytest.mark.parametrize(("soc", "chance"), [(13.3, 0), (14, 1)])
def test_a_chance_is_that_of_the_real_soc(soc, chance):
    scenario = Scenario(**PLANT)
    now = Moment(prices=[30] * 16, soc=soc)
    assert reach(lambda _: CHARGE, scenario, "analog", moment=now).in_band == chance


@pytest.mark.parametrize(
    ("soc", "action", "sign"),
    [("29%", DISCHARGE, 0), ("29%", CHARGE, 1), ("91%", CHARGE, 0), ("91%", DISCHARGE, -1)],
)
def test_an_soc_outside_its_limits_goes_no_further_out(soc, action, sign):
    scenario = Scenario(**PLANT, min_soc="30%", max_soc="90%")
    with pytest.warns(BatteryEnvWarning, match="goes no further out"):
        power = decide(lambda _: action, scenario, Moment(prices=[30], soc=soc, price=30)).power_mw
    assert (power > 0) - (power < 0) == sign


@pytest.mark.slow
@pytest.mark.usefixtures("no_thresholds")
@settings(max_examples=25)
@given(
    hours=st.integers(15, 50),
    root=st.sampled_from([Fraction(1), Fraction(19, 20), Fraction(9, 10)]),
    band=st.tuples(st.integers(10, 70), st.integers(15, 30)),
    due=st.tuples(st.integers(2, 6), st.integers(0, 2)),
    moment=st.tuples(st.integers(1, 5), st.integers(0, 1000)),
    name=st.sampled_from(["sells", "buys", "schedule"]),
    continuous=st.booleans(),
)
def test_shielded_advice_keeps_any_band_in_reach(hours, root, band, due, moment, name, continuous):
    """The battery has 1 MW, and loses `root` each way. Its SoC is kept here in fractions."""
    size, step, targets = Fraction(hours, 10), moment[0], range(due[0], sum(due) + 1)
    low, high, soc = size * band[0] / 100, size * sum(band) / 100, size * moment[1] / 1000
    ahead = targets[0] - step
    assume(ahead > 0 and low - ahead * root <= soc <= high + ahead / root)
    try:
        scenario = on_prices(
            wavy_prices(12, 8),
            battery=f"1MW/{hours / 10}MWh",
            round_trip=float(root**2),
            band=(float(low), float(high)),
            band_at=[f"0{each}:00" for each in targets],
            continuous=continuous,
        )
    except BatteryEnvError:
        assume(False)
    full = {"sells": -1.0, "buys": 1.0} if continuous else {"sells": DISCHARGE, "buys": CHARGE}
    own = (lambda _: full[name]) if name in full else make_policy(name, scenario)
    policy, hair = Shield(own, scenario), Fraction(1, 10**8)
    for now in range(step, targets[-1]):
        asked = Moment(prices=[30] * now, soc=float(soc), price=30, missed=False)
        answer = decide(policy, scenario, asked)
        power = Fraction(answer.power_mw)
        soc += power * root if power > 0 else power / root
        assert (answer.in_band, abs(power) <= 1 + hair, -hair <= soc <= size + hair) == (1, 1, 1)
        assert now + 1 not in targets or low - hair <= soc <= high + hair


GRID = {"battery": "100MW/400MWh", "round_trip": 0.88, "band": ("60%", "100%")}
GRID |= {"band_at": "17:00-20:00", "carry_over": True}
ROOT = 0.88**0.5


def grid(**more):
    """Days whose prices peak in the window, so that the band binds."""
    peak = 60 * np.exp(-(((np.arange(24) - 18) / 2) ** 2))
    return on_prices(wavy_prices(40, 24) + peak, **GRID | more)


@pytest.mark.parametrize(
    ("more", "soc"), [({}, "100.1%"), ({}, "103%"), ({"max_soc": 360, "band": (240, 360)}, 361)]
)
@pytest.mark.filterwarnings("ignore:.*no further out")
def test_a_reading_above_full_is_a_full_battery(more, soc):
    days = grid(continuous=True, **more)
    answer = decide(
        Shield(lambda _: -1.0, days), days, Moment(prices=[30] * 17, soc=soc, price=400)
    )
    assert (answer.power_mw, answer.missed, answer.in_band) == (pytest.approx(-100), False, 1)


@pytest.mark.usefixtures("rough_fits", "few_analogs", "no_thresholds")
@pytest.mark.parametrize("game", [{}, {"continuous": True, "budget": True}])
def test_a_reading_just_outside_the_band_buys_only_the_shortfall(game):
    days = grid(**game)
    policy, now = make_policy("mpc", days), Moment(prices=[30] * 18, soc=239.9, price=90)
    answer = decide(policy, days, now, **({"misses_left": 1} if game else {}))
    assert (answer.power_mw, answer.missed) == (pytest.approx(2.1 / ROOT), False)
    assert decide(policy, days, replace(now, meter_error=0)).missed
    assert decide(policy, days, replace(now, soc=237.9)).missed


def test_a_bid_that_must_top_up_buys_no_more_than_that_at_any_price():
    days = grid(bids=True)
    answer = decide(lambda _: Bid(20, 900), days, Moment(prices=[30] * 18, soc=241))
    assert (answer.charge_mw, answer.buy_below) == pytest.approx((1 / ROOT, 900), rel=1e-3)


def test_no_margin_is_bought_for_a_day_that_is_not_called():
    days = grid(called=["1970-02-04"], carry_over=False)
    dates = ("1970-02-04", "1970-02-05")
    answers = [decide(Idle(days), days, Moment(date, [30] * 18, soc=240)) for date in dates]
    assert [each.power_mw for each in answers] == pytest.approx([2 / ROOT, 0])


@pytest.mark.usefixtures("few_analogs", "no_thresholds")
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("band_at", ["17:00-20:00", "01:00"])
def test_a_shield_holds_for_a_meter_that_swings_by_its_whole_error(band_at, sign):
    days = grid(band_at=band_at, continuous=True, initial_soc="80%")
    policy, soc = Shield(lambda _: -1.0, days), 300.0
    for hour in range(13, 26):
        now = Moment(prices=[30] * (hour % 24), soc=soc + sign * (-1) ** hour * 1.99, price=30)
        assert soc >= 240 or hour % 24 not in days.lattice.target.steps
        answer = decide(policy, days, replace(now, missed=False))
        assert not answer.missed
        soc = max(soc + answer.power_mw * (ROOT if answer.power_mw > 0 else 1 / ROOT), 0)


@pytest.mark.parametrize("battery", [None, "5kW/10kWh", "100MW/400MWh"])
@pytest.mark.parametrize("soc", ["-0.3%", 0.0001, "3%", "95%", "100%", "100.3%"])
def test_a_valid_reading_near_empty_or_full_gets_no_warning(battery, soc):
    days = Scenario(prices="synthetic", battery=battery)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert decide(Idle(days), days, Moment(prices=[30], soc=soc)).power_mw == 0


def test_the_command_takes_the_meters_error():
    call = ["decide", "idle", "--prices", "synthetic", "--band", 5, 9, "--soc", 5, "--so-far"]
    call += [",".join(["30"] * 23), "--meter-error"]
    powers = [cli_json(*call, error)["power_mw"] for error in (0, "1%", 0.2)]
    assert powers == pytest.approx([0, 0.1, 0.2])
    assert "--meter-error must be from 0 to 5%" in run_cli(*call, 1, code=2).stderr


@pytest.mark.slow
@pytest.mark.usefixtures("rough_fits", "few_analogs", "no_thresholds")
def test_a_controller_on_a_noisy_meter_does_as_well_as_the_backtest():
    days, noise = grid(continuous=True, budget=True, epsilon=0.34), np.random.default_rng(0)
    policy = make_policy("mpc", days)
    backtest = evaluate(policy, days.part(np.arange(37, 40))).episodes
    soc, cash, misses, misses_left = backtest.socs[0, 0], 0.0, 0, 1
    for day, date in enumerate(backtest.scenario.days.dates):
        missed, lowest = False, np.inf
        for hour in range(24):
            lowest = min(lowest, soc) if 17 <= hour <= 20 else lowest
            now = Moment(soc=soc + noise.normal(0, 0.4), at=f"{date} {hour:02}:00", missed=missed)
            answer = decide(policy, days, now, misses_left=misses_left, days_left=3 - day)
            rate = ROOT if answer.power_mw > 0 else 1 / ROOT
            stored = np.clip(rate * answer.power_mw, -soc, 400 - soc)
            soc, cash, missed = soc + stored, cash - answer.price * stored / rate, answer.missed
        misses, misses_left = misses + (lowest < 240), max(misses_left - missed, 0)
    assert backtest.socs[backtest.in_band, 17:21].min(axis=1) == pytest.approx(240)
    assert misses <= (~backtest.in_band).sum()
    assert cash >= 0.98 * backtest.profits.sum()
