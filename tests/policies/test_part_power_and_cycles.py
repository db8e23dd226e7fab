import numpy as np
import pytest
from helpers import cli_json, on_prices, run_cli, task_or_skip, wavy_prices

from baselines import evaluate, evaluate_oracle, make_policy
from battery_env import BatteryEnvError
from policies import MPC, Schedule
from policies.dp.grid import planning_grid
from policies.dp.induction import action_values, values_now

PLANNERS = ["schedule", "mpc", "sdp", "value"]
BATTERY = {"battery": "10MW/4h", "round_trip": 0.88, "split": "test"}
WINDOW = BATTERY | {"band": ("60%", "100%"), "band_at": "05:00-08:00"}


@pytest.mark.parametrize("name", PLANNERS)
@pytest.mark.usefixtures("rough_fits")
def test_at_any_power_a_planner_sells_down_to_the_bands_edge(name):
    full = on_prices(wavy_prices(60, 12), **WINDOW)
    part = full.replace(continuous=True)
    whole, partial = (evaluate(make_policy(name, each), each) for each in (full, part))
    assert partial.settled_profit > evaluate_oracle(full).settled_profit > whole.settled_profit
    assert (partial.in_band, partial.guaranteed) == (1, True)


@pytest.mark.parametrize("in_band", [False, True])
@pytest.mark.parametrize("battery", ["10MW/4h", "7MW/9MWh", "1MW/30h"])
def test_the_shortlist_of_trades_is_as_good_as_all_of_them(battery, in_band):
    options = WINDOW | {"battery": battery, "initial_soc": "55%", "continuous": True}
    lattice, random = on_prices(wavy_prices(5, 12), **options).lattice, np.random.default_rng(0)
    grid = planning_grid(lattice, in_band)
    future = random.normal(35, 20, (len(grid), 1)).cumsum(axis=0) * lattice.socs[-1] / len(grid)
    assert len(grid.at(0).cost) < lattice.next_level.shape[1] / 2
    for step in range(lattice.steps - 1):
        short = action_values(grid, step, np.array([35.0]), future).max(axis=0)[:, 0]
        futures, prices = np.tile(future[:, None], (1, len(grid), 1)), np.full((len(grid), 1), 35)
        every = values_now(grid, step, grid.points, prices, futures, None, 0)[0].max(axis=0)[:, 0]
        has_a_choice = lattice.reachable[step, grid.points] | (not in_band)
        assert short[has_a_choice] == pytest.approx(every[has_a_choice], abs=1e-6)


@pytest.mark.slow
def test_mpc_at_any_power_meets_its_reference_on_a_window():
    window = {"band": ("60%", "100%"), "band_at": "17:00-20:00", "continuous": True}
    test = task_or_skip("paper").replace(
        battery="100MW/400MWh", round_trip=0.88, budget=False, **window
    )
    assert evaluate_oracle(test).settled_profit == pytest.approx(5199.24, rel=0.003)
    assert evaluate(MPC(test), test).settled_profit > 4800


def two_peaks(**more):
    """Eight-hour days with a large swing and a small one. The test days swing twice as much."""
    shape = np.array([-1, -1, 1, 1, -0.3, -0.3, 0.3, 0]) * 10
    swing = (
        np.random.default_rng(0).uniform(0.5, 1.5, (200, 1)) * np.repeat([1, 2], [160, 40])[:, None]
    )
    prices = 50 + swing * shape + np.random.default_rng(1).normal(0, 1, (200, 8))
    return on_prices(prices, split="test", battery="10MW/2h", band=("0%", "100%"), **more)


@pytest.mark.parametrize("name", PLANNERS)
def test_a_cap_on_cycles_holds_though_prices_drift_and_costs_less_than_its_share(name):
    test = two_peaks()
    free, capped = (evaluate(make_policy(name, test, max_cycles=n), test) for n in (None, 1))
    assert free.cycles > 1.3
    assert 0.95 < capped.cycles < 1.03
    assert free.settled_profit > capped.settled_profit > free.settled_profit / free.cycles


def test_the_charge_for_wear_is_not_taken_from_the_profit_or_left_in_the_policy():
    test = two_peaks()
    policy = Schedule(test, max_cycles=1)
    wear, result = policy.grids[0].wear, evaluate(policy, test)
    assert result.profit == pytest.approx(
        (result.episodes.sold * test.days.prices).sum(axis=1).mean()
    )
    assert policy.grids[0].wear == wear > 0
    assert evaluate(policy, test) == result


def test_a_cap_that_does_not_bind_changes_nothing():
    test = two_peaks()
    assert evaluate(MPC(test, max_cycles=9), test) == evaluate(MPC(test), test)


@pytest.mark.parametrize("name", ["mpc", "sdp+shield"])
def test_cycles_and_misses_are_paced_together(name):
    test = two_peaks(budget=True, carry_over=True).replace(band=("50%", "100%"), band_at="04:00")
    result = evaluate(make_policy(name, test, max_cycles=1), test)
    assert 0.95 < result.cycles < 1.03
    assert (result.misses > 0) == (name == "mpc")


@pytest.mark.slow
def test_the_flag(in_tmp):
    flags = ("--prices", "synthetic", "--max-cycles", 0.4)
    flags += ("--split-dates", "2001-09-01", "2006-10-01")
    assert cli_json("evaluate", "schedule", *flags)["cycles"] == pytest.approx(0.4, abs=0.01)
    rows = cli_json("benchmark", "--policies", "schedule,ksearch-paper", *flags)["policies"]
    assert {row["name"] for row in rows if abs(row["cycles"] - 0.4) < 0.01} == {"schedule"}
    assert "not of idle" in run_cli("evaluate", "idle", *flags, code=2).stderr
    with pytest.raises(BatteryEnvError, match="above 0"):
        Schedule(two_peaks(), max_cycles=0)
