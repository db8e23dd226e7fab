import numpy as np
import pandas as pd
import pytest
from helpers import cli_json, run_cli, wavy_prices

pytestmark = pytest.mark.usefixtures("in_tmp", "rough_fits", "no_learning_curves")
SYNTHETIC = ("--prices", "synthetic")
FIXED = ("ksearch", "--k-charge", 3, "--k-discharge", 3, "--bounds", 22, 70, *SYNTHETIC)


@pytest.fixture(params=["run", "function"])
def policy(request, in_tmp):
    if request.param == "run":
        run_cli("train", "--steps", 5000, "--out", "run", *SYNTHETIC)
        return "run"
    (in_tmp / "mine.py").write_text("def act(seen):\n    return 2 if seen[4] < 0 else 0\n")
    return "mine.py:act"


@pytest.mark.slow
def test_all_three_work_on_a_run_and_on_a_function(policy):
    outlook = cli_json("reach", policy, "--model", "markov", "--samples", 500, *SYNTHETIC)
    assert (outlook["method"], outlook["days"]) == ("sampled", 500)
    assert outlook["terminal"]["5"] + outlook["terminal"]["7"] == pytest.approx(outlook["in_band"])
    stop = cli_json("stop", policy, *SYNTHETIC)
    assert (len(stop["q"]), len(stop["cost"]), stop["earliest"]) == (25, 25, 0)
    assert stop["q"][-1] == pytest.approx(outlook["replay_in_band"])
    days = cli_json("certify", policy, "--adaptive", "--first-price", 30, *SYNTHETIC)
    assert days["coverage"] >= 0.85
    assert list(days["certificates"]) == ["2007-01-01"]


@pytest.mark.parametrize("command", ["reach", "stop"])
def test_independence_is_never_shown_without_replay(command):
    assert "trust replay" in run_cli(command, *FIXED, "--model", "independent").stdout


def test_no_stopping_time_is_said_in_words():
    arguments = ("stop", "idle", "--rule", "hold", "--initial-soc", 1, *SYNTHETIC)
    assert "no stopping time will do" in run_cli(*arguments).stdout
    assert cli_json(*arguments)["latest"] is None


def test_the_ksearch_options_reach_the_policy():
    shown = run_cli(
        "evaluate", "ksearch-timed", "--mixture", "--training-bounds", *SYNTHETIC
    ).stdout
    assert "pairs (k_charge, k_discharge), bounds from training quantiles" in shown


@pytest.mark.slow
def test_paper_writes_table_1_and_every_figure_with_its_csv(in_tmp, monkeypatch):
    monkeypatch.setattr("baselines.studies.paper.study.INITIAL_SOCS", (1, 6))
    monkeypatch.setattr("baselines.studies.paper.study.START_HOURS", (0, 18))
    result = cli_json("paper", "--out", "out", *SYNTHETIC)
    first = result["table1"][0]
    assert (first["initial_soc"], first["band"], first["start_hour"]) == (1, [5, 7], 0)
    assert "1,5,7,0,46.66,49.98" in (in_tmp / "out/table1.csv").read_text()
    pictures = list((in_tmp / "out").glob("*.png"))
    assert len(pictures) == 9
    assert all("synthetic" in each.with_suffix(".csv").read_text() for each in pictures)
    assert result["continuous_profit"] > result["oracle_profit"]


@pytest.mark.slow
@pytest.mark.parametrize("more", [[], ["--continuous", "--price-lag", 1]])
def test_every_subcommand_takes_a_real_battery_and_speaks_its_units(in_tmp, monkeypatch, more):
    monkeypatch.setattr("baselines.studies.paper.study.INITIAL_SOCS", (5,))
    monkeypatch.setattr("baselines.studies.paper.study.START_HOURS", (0,))
    days = np.datetime64("2030-01-01") + np.arange(60).astype("timedelta64[D]")
    pd.DataFrame(wavy_prices(60), days).to_csv("mine.csv", header=False)
    home = ["--battery", "5kW/10kWh", "--charge-power", "4kW", "--min-soc", "10%", *more]
    fixed = ["ksearch-feasible", "--k-charge", 2, "--k-discharge", 2, "--shield"]
    commands = [
        ["benchmark", "--policies", "mpc,ksearch+shield", "--report", "a.html", "--days", 3],
        ["reach", *fixed, "--model", "markov", "--samples", 50],
        ["stop", *fixed],
        ["certify", *fixed, "--first-price", 30],
    ]
    if not more:
        commands += [
            ["frontier", "--epsilons", 0.2],
            ["paper"],
            ["play"],
        ]
    for command in commands:
        shown = run_cli(*command, *home, "--prices", "mine.csv", stdin="i\n" * 24).stdout
        assert "5 kW, 1-10 kWh (usable: 1-10), charging at 4 kW" in " ".join(shown.split())
        assert "MWh" not in shown
