"""The real exports, which are other people's and so are not in the repository."""

import json

import numpy as np
import pytest
from helpers import EXPORTS, cli_json, needs_exports

from battery_env import BatteryEnvError, load_prices
from battery_env.prices.files.join import read_files
from battery_env.prices.options import ReadOptions

pytestmark = [needs_exports, pytest.mark.filterwarnings("ignore:.*left out")]
EXPECTED = json.loads((EXPORTS / "expected.json").read_text("utf-8")) if EXPORTS.is_dir() else {}
MORE = EXPORTS.with_name("more-exports")
MORE_EXPECTED = json.loads((MORE / "expected.json").read_text("utf-8")) if MORE.is_dir() else {}


@pytest.mark.parametrize("name", EXPECTED)
def test_each_export_gives_the_expected_values(name):
    expected = EXPECTED[name]
    node = expected["node"] if expected["nodes_in_file"] > 1 else None
    days = load_prices(EXPORTS / name, node=node)
    origin, by_date = days.origin, dict(zip(days.dates.astype(str), days.prices, strict=True))
    assert (origin.node, origin.timezone) == (expected["node"], expected["timezone"])
    assert expected["price_column"].startswith(origin.column)
    assert f"{origin.currency}/MWh" == expected["unit"]
    assert origin.native_minutes == (expected["step_minutes"],)
    assert len(days) == expected["complete_days"]
    assert [day.date for day in days.left_out] == expected["incomplete_days"]
    if expected["day"]:
        np.testing.assert_allclose(by_date[expected["day"]], expected["hourly_mean"], atol=1e-6)
    for date, hours in expected["dst_day_hourly_mean"].items():
        np.testing.assert_allclose(by_date[date][-len(hours) :], hours[-24:], atol=1e-6)
        if len(hours) == 23:
            day_before = np.datetime64(date) - np.timedelta64(1, "D")
            assert by_date[date][0] == by_date[str(day_before)][23]

    paths = [EXPORTS / name]
    native = read_files(paths, ReadOptions(node=node)).prices
    assert (len(native), (native < 0).sum()) == (
        expected["intervals"],
        expected["negative_intervals"],
    )
    assert (native.min(), native.max()) == pytest.approx((expected["min"], expected["max"]))
    if node:
        with pytest.raises(BatteryEnvError, match="`node`") as error:
            load_prices(EXPORTS / name)
        assert node in str(error.value)
        np.testing.assert_array_equal(load_prices(paths, node=node.lower()).prices, days.prices)


@pytest.mark.skipif(not MORE.is_dir(), reason="no more-exports folder lies beside market-exports")
@pytest.mark.filterwarnings("ignore:.*passed over")
@pytest.mark.parametrize("name", MORE_EXPECTED)
def test_each_further_export_gives_the_expected_values(name):
    expected = MORE_EXPECTED[name]
    days = load_prices(MORE / name, **expected["options"])
    by_date = dict(zip(days.dates.astype(str), days.prices, strict=True))
    by_date |= {str(each.date): each.prices[:24] for each in days.clock_changes}
    for date, hours in expected["days"].items():  # each counts from its midnight
        np.testing.assert_allclose(by_date[date], hours, atol=1e-6)
    if "currency" in expected:
        assert days.origin.currency == expected["currency"]


def western_hub(flag, market):
    files = sorted(EXPORTS.glob(f"pjm_{market}_western_hub_*.csv"))
    return [part for file in files for part in (flag, file)]


def test_day_ahead_prices_are_a_better_forecast_of_real_time_ones(in_tmp):
    command = ["benchmark", "--policies", "schedule", *western_hub("--prices", "rt")]
    trailing, day_ahead = cli_json(*command), cli_json(*command, *western_hub("--forecast", "da"))
    assert trailing["days"] == day_ahead["days"] == 219
    assert trailing["policies"][1]["oracle_share"] < day_ahead["policies"][1]["oracle_share"] < 1


@pytest.mark.slow
def test_the_benchmark_runs_on_five_minute_prices(in_tmp):
    source = ["--prices", EXPORTS / "aemo_sa1_2023-10.csv", "--step-minutes", 5]
    result = cli_json("benchmark", "--policies", "schedule,ppo", "--steps", 5000, *source)
    assert (result["days"], len(result["policies"])) == (7, 3)
