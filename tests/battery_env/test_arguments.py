"""What follows from an argument's row, and what a scenario keeps when it is varied."""

import gymnasium
import numpy as np
import pandas as pd
import pytest
from battery_env_cli.main import app
from helpers import wavy_prices
from typer.main import get_command

from battery_env import BatteryArbitrageEnv, BatteryEnvError, Scenario
from battery_env.arguments import ROWS
from policies.planners.redrawing import redrawn

TEST = Scenario(prices="synthetic", split="test")
SOME = np.array([7, 3, 3, 20])
CHANGES = [
    {"band": (3, 8)},
    {"reward": "settled"},
    {"history": True},
    {"efficiency": 0.9},
    {"start_step": 2},
    {"called": "weekdays"},
]
RELOADS = [{"price_lag": 2}, {"bids": True}, {"forecast": "trailing"}]


def test_every_argument_is_in_the_envs_help_and_all_but_the_rewards_have_a_flag():
    assert [name for name in ROWS if f"| `{name}` |" not in BatteryArbitrageEnv.__doc__] == []
    flags = {each.name for each in get_command(app).commands["evaluate"].params}
    assert ROWS.keys() - flags == {"reward", "shaped"}


@pytest.mark.parametrize("changes", CHANGES + RELOADS, ids=str)
def test_a_part_keeps_its_days_and_its_first_level(changes):
    part = TEST.part(SOME, first_level=int(TEST.lattice.level_of(9))).replace(**changes)
    whole = Scenario(prices="synthetic", split="test", **changes)
    np.testing.assert_array_equal(part.days.dates, TEST.days.dates[SOME])
    np.testing.assert_array_equal(part.rows, whole.rows[SOME])
    assert part.lattice.socs[part.initial_levels].tolist() == [9]


@pytest.mark.parametrize("name", ["BatteryArbitrage-v1", "BatteryArbitrageBids-v1"])
def test_an_env_plays_only_the_days_of_a_part(name):
    env = gymnasium.make(name, scenario=TEST.part(np.arange(10)))
    played = {env.reset(seed=seed)[1]["day"] for seed in range(100)}
    assert played == set(TEST.days.dates[:10].astype(str))


def test_naming_the_split_or_the_initial_soc_chooses_anew():
    part = TEST.part(SOME, first_level=0)
    whole, moved = part.replace(split="test"), part.replace(initial_soc=7)
    assert (len(whole.days), whole.lattice.socs[whole.initial_levels].tolist()) == (439, [5])
    assert (len(moved.days), moved.lattice.socs[moved.initial_levels].tolist()) == (4, [7])


def test_a_part_is_refused_a_forecast_that_lacks_one_of_its_days():
    later = TEST.all_days.take(np.flatnonzero(TEST.all_days.dates > TEST.days.dates[3]))
    with (
        pytest.warns(UserWarning, match="no forecast"),
        pytest.raises(BatteryEnvError, match=f"{TEST.days.dates[3]} has no prices"),
    ):
        TEST.part(SOME).replace(forecast=later)


@pytest.mark.parametrize(
    "drawn", [TEST.with_days(wavy_prices(3), wavy_prices(3) + 1), redrawn(TEST.part(SOME), 0)]
)
def test_drawn_days_are_kept_and_never_swapped_for_loaded_ones(drawn):
    for changes in CHANGES:
        np.testing.assert_array_equal(drawn.replace(**changes).forecast, drawn.forecast)
    for changes in RELOADS:
        with pytest.raises(BatteryEnvError, match="were not loaded"):
            drawn.replace(**changes)


@pytest.mark.parametrize(
    ("changes", "same_rows"),
    [
        ({"budget": True, "carry_over": True, "penalty": 3, "epsilon": 0.2, "shaped": True}, True),
        ({"season": True}, False),
        ({"history": True}, False),
        ({"context": True}, False),
    ],
)
def test_rules_and_observations_change_without_new_days_or_tables(changes, same_rows):
    other = TEST.replace(**changes)
    assert other.days is TEST.days
    assert other.lattice is TEST.lattice
    assert (other.rows is TEST.rows) == same_rows


@pytest.mark.parametrize("kind", [list, np.array])
def test_a_scenario_does_not_follow_the_callers_band(kind):
    band = kind([5, 7])
    made, varied = Scenario(prices="synthetic", band=band), TEST.replace(band=band)
    band[0] = 1
    for scenario in (made, varied):
        assert scenario.replace(efficiency=0.9).lattice.target.low == 5


def test_nor_the_callers_prices():
    array = wavy_prices(5)
    rows, table = array.tolist(), pd.DataFrame(array.copy())
    scenarios = [Scenario(prices=each, split="all") for each in (array, rows, table)]
    first = array[0, 0]
    array[0, 0] = rows[0][0] = table.iloc[0, 0] = -1
    assert [each.replace(price_lag=1).days.prices[0, 0] for each in scenarios] == [first] * 3


def test_nor_the_callers_list_of_files(tmp_path):
    paths = [tmp_path / "1.csv", tmp_path / "2.csv"]
    for day, path in enumerate(paths, 1):
        path.write_text(f"2030-01-0{day}," + ",".join(map(str, range(day, day + 24))))
    scenario = Scenario(prices=paths, split="all")
    paths.pop()
    assert len(scenario.replace(price_lag=1).days) == 2


def test_nor_the_array_that_drawn_days_were_cut_from():
    array = wavy_prices(5)
    drawn, first = TEST.with_days(array[:3], array[2:]), array[2, 0]
    array[2, 0] = -1
    assert drawn.days.prices[2, 0] == drawn.forecast[0, 0] == first


def test_a_copy_shares_its_observations_and_encodes_none_until_asked():
    scenario = Scenario(prices="synthetic")
    other = scenario.replace(penalty=1).replace(budget=True)
    assert "rows" not in vars(scenario)
    assert other.rows is scenario.rows
    assert other.replace(history=True).rows.shape[2] == scenario.rows.shape[2] + 8
