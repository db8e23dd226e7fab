from pathlib import Path

import pandas as pd
import pytest
from helpers import cli_json, on_prices, wavy_prices

from baselines import evaluate, evaluate_oracle
from baselines.studies.frontier import frontier
from policies import MPC

pytestmark = pytest.mark.usefixtures("rough_fits", "coarse_sdp")
PROMISE = {"split": "test", "band": (7, 9), "band_at": "05:00-06:00"}


@pytest.mark.parametrize("budget", [False, True])
def test_the_yearly_cost_is_what_the_same_method_gains_with_no_promise(budget):
    test = on_prices(wavy_prices(60, 8), budget=budget, **PROMISE)
    free = test.replace(band=(0, 10))
    points = {(p["method"], p["epsilon"]): p for p in frontier(test, [0, 1], ["mpc"])[0]}
    oracles = [evaluate_oracle(each).settled_profit for each in (free, test)]
    assert points["oracle", 0]["yearly_cost"] == pytest.approx(365 * (oracles[0] - oracles[1]))
    unbound, bound = points["mpc", 1], points["mpc", 0 if budget else None]
    assert unbound["settled_profit"] == evaluate(MPC(free, budget=budget), free).settled_profit
    assert (unbound["yearly_cost"], unbound["miss_rate"], bound["miss_rate"]) == (0, 1, 0)
    low, high = bound["yearly_cost_interval"]
    assert 0 < low < bound["yearly_cost"] < high


def test_it_is_given_also_where_no_epsilon_of_1_is_listed():
    points = frontier(on_prices(wavy_prices(60, 8), budget=True, **PROMISE), [0.1, 0.5])[0]
    assert {each["epsilon"] for each in points} == {0.1, 0.5}
    assert points[0]["yearly_cost"] > points[1]["yearly_cost"] > 0


@pytest.mark.usefixtures("in_tmp", "blank_plots")
def test_a_real_battery_trades_at_any_power_unless_its_actions_are_fixed():
    pd.DataFrame(wavy_prices(20), pd.date_range("2024-05-01", periods=20)).to_csv("prices.csv")
    Path("mine.py").write_text("idles = lambda seen: 1")  # at any power, 1 is a full charge
    flags = ("frontier", "--prices", "prices.csv", "--battery", "10MW/40MWh", "--budget")
    flags += ("--band", "60%", "100%", "--band-at", "17:00-20:00", "--epsilons", 0)
    flags += ("--start-step", 12, "--initial-soc", "70%")
    usual, full_power = cli_json(*flags, "mine.py:idles"), cli_json(*flags, "--no-continuous")
    *built_in, mine = usual["points"]
    assert built_in == cli_json(*flags, "--continuous")["points"]
    assert built_in[0]["yearly_cost"] != full_power["points"][0]["yearly_cost"]
    assert (mine["profit"], mine["note"]) == (0, "at full power only")
    assert not cli_json(*flags, "--bids")["battery"]["continuous"]
