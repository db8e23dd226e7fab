"""What a battery's owner types and reads, and the warnings where users would fool themselves."""

import numpy as np
import pandas as pd
import pytest
from helpers import cli_json, on_prices, run_cli, wavy_prices

from baselines import evaluate
from baselines.reachability import Certifier
from battery_env import BatteryArbitrageEnv, BatteryEnvError, BatteryEnvWarning, Scenario
from policies import MPC, Shield

pytestmark = pytest.mark.usefixtures("in_tmp")
HOME, PLANT = {"battery": "5kW/13.5kWh"}, {"battery": "100MW/250MWh"}
FLAT = [[40.0] * 24]


def write(name, prices):
    times = pd.date_range("2030-01-01", periods=np.size(prices), freq="h")
    pd.DataFrame({"time": times, "price": np.ravel(prices)}).to_csv(name, index=False)


@pytest.mark.parametrize(
    ("kwargs", "spelling"),
    [
        (HOME | {"charge_power": 3.3}, "write 3.3kW"),
        (PLANT | {"charge_power": 50_000}, "write 50000kW"),
        (HOME | {"import_fee": 0.12}, "write 0.12/kWh"),
        (HOME | {"cycle_cost": 0.05}, "write 0.05/kWh"),
        (PLANT | {"min_soc": 0.1}, "write 10%"),
        (PLANT | {"initial_soc": [0.5]}, "write 50%"),
        (PLANT | {"band": (0, 1)}, "write 100%"),
        (PLANT | {"band": (0.5, 0.7)}, "write 70%"),
    ],
)
def test_an_absurd_plain_number_gets_a_warning_with_its_spelling(kwargs, spelling):
    with pytest.warns(BatteryEnvWarning, match=spelling):
        scenario = on_prices(FLAT, **kwargs)
    scenario.replace(epsilon=0.2)  # it is said once
    with pytest.warns(BatteryEnvWarning, match=spelling):
        on_prices(FLAT).replace(**kwargs)


@pytest.mark.parametrize(
    "kwargs",
    [
        HOME | {"charge_power": 0.0033, "import_fee": 2, "min_soc": 0.001},
        PLANT | {"charge_power": 120, "cycle_cost": 0.5, "band": (0, 200), "min_soc": 0},
        {"battery": "0.5MW/1MWh", "initial_soc": 0.5, "band": (0.4, 0.6), "min_soc": 0.1},
    ],
)
def test_a_likely_plain_number_gets_none(kwargs, recwarn):
    on_prices(FLAT, **kwargs)
    assert not recwarn


@pytest.mark.parametrize(
    "text", ["0.12/kWh", "0.12 per kWh", "12ct/kWh", "12 p/kWh", "$0.12/kWh", "120 EUR/MWh"]
)
def test_costs_take_a_unit(text):
    own = on_prices(FLAT, import_fee=text, cycle_cost=text).settings
    assert (own.import_fee, own.cycle_cost) == (120, 120)


@pytest.mark.parametrize("text", ["0.12/kW", "0,12/kWh", "-1/kWh", "cheap", "12%", "0.12"])
def test_a_cost_that_is_unclear_is_refused(text):
    with pytest.raises(BatteryEnvError, match=r"`import_fee`.*0\.12/kWh"):
        on_prices(FLAT, import_fee=text)


def test_a_cost_in_another_currency_gets_a_warning(synthetic):
    with pytest.warns(BatteryEnvWarning, match="in GBP and the prices in USD"):
        synthetic.replace(import_fee="12p/kWh")


def test_the_heading_shows_the_costs_in_the_batterys_unit():
    flags = ["--battery", "5kW/13.5kWh", "--import-fee", "0.12/kWh", "--cycle-cost", 30]
    shown = run_cli("evaluate", "idle", "--prices", "synthetic", *flags).stdout
    assert "cycle cost 0.03/kWh, import fee 0.12/kWh" in shown.splitlines()[0]


def test_a_soc_takes_a_percentage_or_a_unit():
    call = ["reach", "idle", "--prices", "synthetic", "--model", "analog", "--so-far", "20,21"]
    call += ["--battery", "5kW/10kWh", "--soc"]
    assert [cli_json(*call, soc)["in_band"] for soc in ("42%", "60%", "6kWh")] == [0, 1, 1]
    assert "write 42%" in run_cli(*call, 6, code=2).stderr
    env = BatteryArbitrageEnv(on_prices(FLAT, battery="5kW/10kWh"))
    assert env.reset(options={"initial_soc": "42%"})[1]["soc"] == 0.0042


@pytest.mark.parametrize("lag", [0, 1])
@pytest.mark.parametrize("kind", ["trailing", "regression", "file"])
def test_the_next_days_forecast_is_the_one_that_it_then_gets(kind, lag):
    write("all.csv", wavy_prices(70))
    write("so-far.csv", wavy_prices(70)[:-1])
    write("file", wavy_prices(70, seed=1))
    today, later = (
        Scenario(prices=name, forecast=kind, split="all", price_lag=lag)
        for name in ("so-far.csv", "all.csv")
    )
    assert today.next_forecast() == pytest.approx(later.forecast[-1])


@pytest.mark.parametrize("forecast", ["regression", "ahead.csv"])
def test_the_next_day_is_answered_by_reach_stop_and_certify(forecast):
    write("mine.csv", wavy_prices(70))
    write("ahead.csv", wavy_prices(71, seed=1))
    flags = ["idle", "--prices", "mine.csv", "--forecast", forecast, "--day", "next"]
    assert cli_json("reach", *flags, "--model", "analog")["by_day"][0]["date"] == "2030-03-12"
    assert cli_json("stop", *flags, "--model", "analog")["latest"] == 24
    for more, features in (([], "day-before"), (["--first-price", 20], "start-of-day")):
        result = cli_json("certify", *flags, *more)
        assert (result["features"], list(result["certificates"])) == (features, ["2030-03-12"])


def test_a_forecast_that_lacks_the_next_day_says_so():
    write("mine.csv", wavy_prices(70))
    write("ahead.csv", wavy_prices(70, seed=1))
    flags = ["idle", "--prices", "mine.csv", "--forecast", "ahead.csv", "--day", "next"]
    assert "no whole day for 2030-03-12" in run_cli("certify", *flags, code=2).stderr


def test_a_certificate_of_the_day_before_reads_no_price_of_its_day():
    prices = np.full((300, 3), 40.0)
    prices[:, 0] += np.random.default_rng(0).choice([-10, 10], 300)
    scenario = on_prices(prices, forecast=np.full((300, 3), 40.0))

    def sells_if_the_day_opens_dear(seen):
        return 0 if seen[0] == -1 and seen[4] > 0 else 1

    certified = [
        Certifier(sells_if_the_day_opens_dear, scenario, features).certify().certified.mean()
        for features in ("start-of-day", "day-before")
    ]
    assert certified[0] > 0.3
    assert certified[1] == 0


def test_a_forecast_that_is_the_prices_gets_a_warning():
    write("mine.csv", wavy_prices(10))
    write("copy.csv", wavy_prices(10).round(2))
    write("other.csv", wavy_prices(10) + np.random.default_rng(0).normal(0, 1, (10, 24)))
    said = [
        "--forecast equals the prices on 10 of 10 days"
        in run_cli("evaluate", "schedule", "--prices", "mine.csv", "--forecast", name).stderr
        for name in ("mine.csv", "copy.csv", "other.csv")
    ]
    assert said == [True, True, False]


def test_test_days_that_a_run_learned_from_get_a_warning():
    write("mine.csv", wavy_prices(40))
    write("shorter.csv", wavy_prices(40)[:20])
    write("other.csv", wavy_prices(20, seed=1))
    run_cli("train", "--algo", "a2c", "--steps", 1000, "--prices", "mine.csv", "--out", "run")
    for flags, said in [
        ([], False),
        (["--prices", "other.csv"], False),
        (["--shuffle-seed", 0], True),
        (["--split-dates", "2030-01-05", "2030-01-10", "--shield"], True),
        (["--prices", "shorter.csv"], True),
    ]:
        assert ("test days are no test" in run_cli("evaluate", "run", *flags).stderr) == said


def test_so_do_those_that_a_planner_was_fitted_on():
    scenario = on_prices(wavy_prices(40, steps=4), split="test")
    with pytest.warns(BatteryEnvWarning, match="of these 8 test days are no test"):
        evaluate(Shield(MPC(scenario), scenario), scenario.replace(shuffle_seed=0))
