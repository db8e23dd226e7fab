"""A statistic is a row: it needs nothing else to appear everywhere."""

import pandas as pd
import pytest
from helpers import cli_json, on_prices, run_cli, wavy_prices
from short_prices import write_first_days

from baselines import evaluate
from baselines.scoring.scorecard import STATISTICS, Statistic, csv_table, over_seeds
from policies import Idle

pytestmark = pytest.mark.usefixtures("rough_fits", "no_learning_curves")
FLAGS = ("--prices", "days.csv", "--start-step", 20)


@pytest.fixture(autouse=True)
def a_new_row(in_tmp):
    write_first_days(100)
    STATISTICS.append(
        Statistic("last_soc", lambda days: days.settled.socs.mean() + 0.5, "ends", "{:.1f}!".format)
    )
    yield
    STATISTICS.pop()


def test_it_is_an_attribute_of_the_result():
    days = on_prices(wavy_prices())
    result = evaluate(Idle(days), days)
    assert result.last_soc == result.summary()["last_soc"] == 5.5
    with pytest.raises(AttributeError, match="first_soc"):
        _ = result.first_soc


def test_it_is_in_the_json_the_tables_and_the_page(in_tmp):
    assert cli_json("evaluate", "idle", *FLAGS)["last_soc"] == 5.5
    assert "5.5!" in run_cli("evaluate", "idle", *FLAGS).stdout
    assert "5.5!" in run_cli("benchmark", "--policies", "idle", "--report", "r.html", *FLAGS).stdout
    assert (in_tmp / "r.html").read_text().count("<td>5.5!</td>") == 2


def test_it_is_in_the_frontier_and_in_a_sweep():
    assert "5.5!" in run_cli("frontier", "idle", "--budget", "--epsilons", 0.1, *FLAGS).stdout
    points = pd.read_csv("results/frontier/frontier.csv").set_index("method")
    assert points.last_soc["idle"] == 5.5
    swept = cli_json("sweep", "--algos", "a2c", "--seeds", 1, "--steps", 1000, "--jobs", 1, *FLAGS)
    (found,) = pd.read_csv("runs/sweep/jobs.csv").last_soc
    assert swept["results"][0]["last_soc"] == pytest.approx(found)


def test_intervals_and_records_get_a_column_for_each_number():
    row = {"label": "a", "settled_interval": (1, 2), "unshielded": {"score": 3, "miss_rate": 4}}
    columns, (cells,) = csv_table(["label", "score"], [row])
    assert dict(zip(columns, cells, strict=True)) == {
        "label": "a",
        "score": None,
        "settled_interval_low": 1,
        "settled_interval_high": 2,
        "unshielded_score": 3,
        "unshielded_miss_rate": 4,
    }


def test_a_figure_that_one_seed_lacks_has_no_mean():
    seeds = [{"a": 1, "b": {"c": 2}, "d": {"e": 1}}, {"a": 3, "b": {"c": 6}, "d": None}]
    assert over_seeds(seeds) == {"a": 2, "b": {"c": 4}, "d": None}
