"""A real battery: its physics against plain floats, and its oracles against reference values."""

import numpy as np
import pytest
from helpers import on_prices, real_scenarios, wavy_prices
from hypothesis import given, settings
from hypothesis import strategies as st

from baselines import evaluate, evaluate_oracle
from baselines.reachability import continuous_optimum
from baselines.scoring.oracle import oracle
from battery_env import CHARGE, DISCHARGE, BatteryArbitrageEnv, BatteryEnvError
from policies import MPC, SDP, KSearch, Random, Schedule, Shield
from policies.dp.grid import planning_grid

HOME = {"battery": "5kW/13.5kWh", "charge_power": "3.3kW", "round_trip": 0.9}
GRID = {"battery": "100MW/250MWh", "min_soc": "10%", "max_soc": "90%", "round_trip": 0.88}


@pytest.mark.parametrize(
    ("battery", "three_actions", "any_power"),
    [
        ({"battery": "2MW/10MWh"}, 185.949, 192.763),
        ({"battery": "10MW/10MWh"}, 301.026, 301.026),
        (GRID, 3597.94, 3994.97),
        (HOME | {"import_fee": 2, "cycle_cost": 3}, 0.142134, 0.163774),
    ],
)
def test_the_oracles_are_within_a_hundredth_of_those_with_no_grid(
    pjm, battery, three_actions, any_power
):
    for continuous, expected in ((False, three_actions), (True, any_power)):
        test = pjm.replace(split="test", continuous=continuous, **battery)
        assert oracle(test).settled_profits.mean() == pytest.approx(expected, rel=0.01)


def test_the_any_power_oracle_is_just_under_a_linear_program():
    scenario = on_prices(wavy_prices(10), continuous=True, import_fee=2, **HOME)
    shares = oracle(scenario, cash=True).profits / continuous_optimum(scenario).profits
    assert ((shares > 0.985) & (shares < 1 + 1e-9)).all()


@given(
    real_scenarios(),
    st.lists(st.floats(-1, 1) | st.sampled_from([-1, 1]), min_size=24, max_size=24),
)
def test_energy_balances_and_no_step_passes_the_datasheet(scenario, shares):
    own, hours = scenario.settings, scenario.step_hours
    env, tiny = BatteryArbitrageEnv(scenario), 1e-9 * own.max_soc
    soc = env.reset(seed=0)[1]["soc"]
    for step, share in enumerate(shares[: scenario.steps], 1):
        share = share if own.continuous else round(share)
        info = env.step(np.array([share]) if own.continuous else share + 1)[4]
        stored = info["soc"] - soc
        bought, sold = max(stored, 0) / own.efficiency, max(-stored, 0) * own.efficiency
        assert bought <= own.charge_power * hours + tiny
        assert sold <= own.power * hours + tiny
        assert own.min_soc <= info["soc"] <= own.max_soc
        cash = info["price"] * (sold - bought) - own.cycle_cost * sold - own.import_fee * bought
        assert info["profit"] == pytest.approx(cash, abs=tiny)

        full = hours * (
            own.charge_power * own.efficiency if share > 0 else own.power / own.efficiency
        )
        wanted, (low, high) = np.clip(soc + share * full, own.min_soc, own.max_soc), own.band
        if step in scenario.lattice.target.steps:
            wanted = min(wanted, high) if soc < low else max(wanted, low) if soc > high else wanted
        assert abs(info["soc"] - wanted) <= (0.02 if own.continuous else 0.005) * full + tiny
        soc = info["soc"]


def test_a_one_hour_battery_can_come_back_to_the_band():
    env = BatteryArbitrageEnv(on_prices([[1, 2, 3]], battery="10MW/10MWh"))
    env.reset()
    assert [env.step(action)[4]["soc"] for action in (CHARGE, DISCHARGE, CHARGE)] == [10, 0, 7]


def test_a_reset_to_any_soc_keeps_full_moves_whole():
    env = BatteryArbitrageEnv(on_prices([[1, 2, 3]], battery="2MW/10MWh"))
    env.reset(options={"initial_soc": 4.321})
    assert env.step(CHARGE)[4]["soc"] == pytest.approx(6.321, abs=0.01)


@pytest.mark.slow
@settings(max_examples=30)
@given(real_scenarios())
def test_every_policy_keeps_the_promise_under_the_oracle(scenario):
    best = evaluate_oracle(scenario).settled_profit
    noise = np.random.default_rng(0)
    wild = (lambda seen: noise.uniform(-1, 1)) if scenario.settings.continuous else Random(scenario)
    shielded = [Shield(each, scenario) for each in (wild, KSearch(scenario, variant="feasible"))]
    for policy in (*shielded, Schedule(scenario), MPC(scenario), SDP(scenario)):
        result = evaluate(policy, scenario)
        assert (result.in_band, result.guaranteed) == (1, True)
        assert result.settled_profit <= best + 1e-6 * max(1, abs(best))


def test_the_shield_takes_off_no_more_power_than_it_must():
    scenario = on_prices([[1] * 3], continuous=True, band=(4.6, 7))
    socs = evaluate(Shield(lambda seen: -1.0, scenario), scenario).episodes.socs
    assert socs[0] == pytest.approx([5, 3, 2.6, 4.6])


@pytest.mark.parametrize("planner", [MPC, SDP])
@pytest.mark.parametrize("minutes", [60, 15])
def test_planning_on_a_coarser_grid_costs_little(planner, minutes):
    hourly = wavy_prices(20)
    prices = hourly.repeat(60 // minutes, axis=1)
    scenario = on_prices(prices, forecast=hourly, step_minutes=minutes, split="test", **HOME)
    assert evaluate(planner(scenario), scenario).settled_share > 0.98


def test_a_knot_that_has_lost_the_band_still_heads_for_it():
    battery = {"battery": "1MW/5MWh", "band": ("90%", "100%")}
    lattice = on_prices(np.ones((1, 72)), step_minutes=5, **battery).lattice
    grid = planning_grid(lattice)
    lost = ~lattice.reachable[60, grid.points]
    assert lost.sum() > 10
    assert np.isfinite(grid.at(60).cost[:, lost]).T.tolist() == [[False, False, True]] * lost.sum()


@pytest.mark.parametrize(
    "name", ["5kW/13.5kWh", "13.5 KWH / 5 kw", "0.005MW/2.7h", "5000W/13.5kWh"]
)
def test_a_datasheet_reads_in_any_spelling(name):
    own = on_prices([[1]], battery=name, min_soc="10%", max_soc="12kWh", round_trip="81%").settings
    assert (own.power, own.charge_power, own.efficiency) == (0.005, 0.005, 0.9)
    assert (own.min_soc, own.max_soc, own.initial_soc) == (0.00135, 0.012, 0.00675)
    assert own.band == (0.00675, 0.00945)


def test_percentages_follow_a_new_battery_and_serve_the_papers_too():
    scenario = on_prices([[1]], battery="1MW/4MWh", initial_soc="60%")
    assert scenario.replace(battery="1MW/2MWh").settings.initial_soc == 1.2
    assert on_prices([[1]], max_soc=20, initial_soc="50%", band=("40%", 12)).settings.band == (
        8,
        12,
    )


@pytest.mark.parametrize(
    ("kwargs", "message"),
    [
        *(
            ({"battery": bad}, "such as 100MW/250MWh")
            for bad in ("100/250", "5kW", "1MW/2MW", "0MW/1MWh", "1,5MW/3MWh", 5)
        ),
        ({"battery": "1MW/2MWh", "power": 1}, "Leave `power` out"),
        ({"continuous": True, "power": 1}, "need a `battery`"),
        ({"round_trip": 0.8, "efficiency": 0.9}, "not both"),
        ({"round_trip": 88}, "give 0.9"),
        ({"charge_power": 1}, "needs a `battery`"),
        ({"battery": "1MW/2MWh", "charge_power": "1kWh"}, "such as 3.3kW"),
        ({"battery": "5kW/13.5kWh", "band": (5, 7)}, "plain number is in MWh"),
        ({"battery": "5kW/13.5kWh", "max_soc": 12}, "plain number is in MWh"),
        ({"battery": "5kW/13.5kWh", "initial_soc": "120%"}, "16.2 kWh is outside"),
        ({"battery": "1kW/1GWh"}, "SoC levels"),
        ({"import_fee": -1}, "at least 0"),
        ({"price_lag": 25}, "longer than a day"),
        ({"days": 2, "shuffle_seed": 0}, "follow each other"),
        ({"days": 2}, "does not fit"),
        ({"continuous": True, "signed_actions": True}, "have a sign"),
    ],
)
def test_a_mistake_names_its_cause(kwargs, message):
    with pytest.raises(BatteryEnvError, match=message):
        BatteryArbitrageEnv(on_prices([[1, 2]], **kwargs))
