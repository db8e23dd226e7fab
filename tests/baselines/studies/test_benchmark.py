"""The benchmark over several seeds, in several processes, and with a folder that keeps its runs."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import cli_json, run_cli, wavy_prices

pytestmark = pytest.mark.usefixtures("in_tmp", "rough_fits", "no_learning_curves", "blank_plots")
MINE = ("benchmark", "--prices", "mine.csv")
REOPEN = ("benchmark", "--prices", "synthetic", "--out", "old")


@pytest.fixture
def prices(in_tmp):
    days = np.datetime64("2030-01-01") + np.arange(60).astype("timedelta64[D]")
    pd.DataFrame(wavy_prices(60), days).to_csv("mine.csv", header=False)


@pytest.fixture
def leaderboard(in_tmp, monkeypatch):
    """Five runs of `leaderboard --prices synthetic --seeds 2 --steps 1000` in 0.4.0."""
    shutil.copytree(Path(__file__).parent / "leaderboard-0.4.0", "old")
    monkeypatch.setattr("baselines.studies.benchmark.DEFAULT_POLICIES", ["idle", "ppo"])
    monkeypatch.setattr("baselines.rl.train", lambda *_: pytest.fail("it trains again"))
    return profits_in("old/jobs.csv")


def profits_in(file):
    with Path(file).open() as lines:
        jobs = list(csv.DictReader(lines))
    return {(job["label"], int(job["seed"])): float(job["settled_profit"]) for job in jobs}


def jobs_of(result):
    return [(job["label"], job["seed"], job["reused"]) for job in result["jobs"]]


def test_a_learners_row_is_its_median_seed_and_all_seeds_stand_below(prices):
    call = (*MINE, "--policies", "idle,ppo+shield", "--steps", 1000, "--seeds", 3, "--out", "out")
    result = cli_json(*call)
    profits = [job["score"]["settled_profit"] for job in result["jobs"]]
    assert len(set(profits)) == 3
    rows = {row["name"]: row["settled_profit"] for row in result["policies"]}
    assert rows["ppo+shield"] == np.median(profits)
    seeds = {entry["label"]: entry["seeds"] for entry in result["results"]}
    assert seeds == {"oracle": None, "idle": None, "ppo+shield": 3}
    shown = run_cli(*call, "--report", "report.html").stdout
    for text in (shown, Path("report.html").read_text("utf-8")):
        assert "median seed" in text
        assert "worst seed" in text
        assert "3 of 3 jobs were already done" in text
    assert "| idle |" in Path("out/results.md").read_text()


def test_the_report_names_no_median_of_a_single_seed(prices):
    run_cli(*MINE, "--policies", "a2c", "--steps", 1000, "--report", "report.html")
    assert "median seed" not in Path("report.html").read_text("utf-8")


def test_only_what_the_folder_lacks_is_trained(prices):
    call = (*MINE, "--policies", "a2c", "--out", "out")
    assert jobs_of(cli_json(*call, "--steps", 1000)) == [("a2c", 0, False)]
    assert jobs_of(cli_json(*call, "--seeds", 2)) == [("a2c", 0, True), ("a2c", 1, False)]
    assert jobs_of(cli_json(*call, "--seed", 1)) == [("a2c", 1, True)]
    assert jobs_of(cli_json(*call, "--steps", 2000)) == [("a2c", 0, False)]
    assert jobs_of(cli_json(*call, "--seeds", 0)) == []


@pytest.mark.slow
def test_several_jobs_give_the_same_tables_as_one(prices):
    call = (*MINE, "--policies", "ksearch-paper+shield,mpc,a2c", "--steps", 1000, "--details")
    assert run_cli(*call, "--jobs", 2).stdout == run_cli(*call).stdout


def test_an_error_in_another_process_is_one_message(prices):
    call = (*MINE, "--policies", "mpc", "--max-cycles", -1)
    assert "--max-cycles" in run_cli(*call, "--jobs", 2, code=2).stderr


def test_a_folder_of_the_former_leaderboard_opens_with_its_scores(leaderboard):
    assert "1 run(s) in old are left out" in run_cli(*REOPEN).stderr
    assert profits_in("old/jobs.csv") == pytest.approx(
        {
            ("ppo", 0): leaderboard["ppo", 0],
            ("ppo constrained=True", 0): leaderboard["ppo constrained", 0],
            ("a2c", 0): leaderboard["a2c", 0],
            ("a2c", 1): leaderboard["a2c", 1],
        }
    )


def test_its_lagged_runs_open_with_a_price_lag(leaderboard):
    result = cli_json(*REOPEN, "--policies", "a2c", "--price-lag", 1)
    assert jobs_of(result) == [("a2c", 0, True)]
    profit = result["jobs"][0]["score"]["settled_profit"]
    assert profit == pytest.approx(leaderboard["a2c price_lag=1", 0])


def test_under_a_budget_ppo_is_the_constrained_run(leaderboard):
    jobs = cli_json(*REOPEN, "--budget")["jobs"]
    folders = {job["label"]: Path(job["folder"]).name for job in jobs}
    assert folders["ppo"].startswith("ppo-constrained-seed0")
    assert folders["ppo constrained=False"].startswith("ppo-seed0")


def test_it_says_why_if_every_trial_fails(prices, monkeypatch):
    def all_fail(trials, *_, **__):
        return [trial.failed("its process ran out of memory") for trial in trials]

    monkeypatch.setattr("baselines.studies.benchmark.run_trials", all_fail)
    shown = " ".join(run_cli(*MINE, "--policies", "idle", code=2).stderr.split())
    assert "Nothing was scored" in shown
    assert "ran out of memory" in shown
