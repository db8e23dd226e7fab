import os
from dataclasses import replace

import dask
import numpy as np
import pytest
from distributed import LocalCluster
from helpers import cli_json, on_prices, run_cli, wavy_prices
from scipy import stats

from baselines.rl import load_run
from baselines.scoring.statistics import interquartile_interval, interquartile_mean
from baselines.studies.seeds import entries
from baselines.studies.sweep import sweep_trials
from baselines.trials.runner import run_trials
from baselines.trials.store import Store
from battery_env import BatteryEnvError, BatteryEnvWarning, Scenario

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*No checkpoint of"),
    pytest.mark.usefixtures("rough_fits", "no_learning_curves"),
]
SMALL = on_prices(wavy_prices(60, steps=6), split="calibration")
JOBS = sweep_trials(SMALL, ["ppo", "a2c"], [0, 1], {"penalty": [150]}, steps=5000)


def sweep(trials, out, jobs=None, scheduler=None):
    return run_trials(trials, Store(out, out), jobs, scheduler)


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    out = tmp_path_factory.mktemp("sweep")
    return out, sweep(JOBS, out, jobs=2)


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_numbers(local, tmp_path):
    loopback = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    http = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with (
        # The fork server has imported torch already.
        dask.config.set({"distributed.worker.multiprocessing-method": "forkserver"}),
        LocalCluster(n_workers=1, threads_per_worker=2, scheduler_kwargs=http, **loopback) as own,
    ):
        remote = sweep(JOBS, tmp_path, scheduler=own.scheduler_address)
    assert [job.error for job in remote] == [None] * 4
    assert [job.summary for job in remote] == [job.summary for job in local[1]]
    assert local[1][0].summary != local[1][1].summary
    assert load_run(remote[0].folder, JOBS[0].scenario)


def test_finished_jobs_are_skipped_and_a_failed_one_sinks_no_other(local):
    out, first = local
    broken = sweep_trials(SMALL, ["ppo"], [0], {"batch_size": [1]}, steps=5000)
    other_prices = sweep_trials(
        SMALL.replace(prices=wavy_prices(61, steps=6)), ["a2c"], [0], {"penalty": [150]}, 5000
    )
    again = sweep([*broken, *JOBS, *other_prices], out, jobs=1)
    assert [job.reused for job in again] == [None, *["score"] * 4, None]
    assert [job.daily for job in again[1:5]] == [job.daily for job in first]
    assert "batch_size" in again[0].error
    assert again[-1].summary
    scored = list(zip([*broken, *JOBS], again[:5], strict=True))
    assert {entry["label"]: entry["seeds"] for entry in entries(scored)} == {
        "ppo penalty=150": 2,
        "a2c penalty=150": 2,
    }


def test_a_worker_that_dies_sinks_no_other_job(tmp_path):
    class Fatal(str):
        def __reduce__(self):
            return os._exit, (1,)

    fatal = replace(JOBS[2], label=Fatal("fatal"))
    outcomes = sweep([fatal, JOBS[2]], tmp_path, jobs=2)
    assert [job.error for job in outcomes] == [
        "its process ended with exit code 1, and gave no result",
        None,
    ]


def test_a_scheduler_that_does_not_answer_is_named(tmp_path):
    with pytest.raises(BatteryEnvError, match="No Dask scheduler answers"):
        sweep(JOBS, tmp_path, scheduler="nonsense://")


def test_the_interquartile_mean_is_scipys_trimmed_mean():
    values = np.random.default_rng(0).normal(size=9)
    assert interquartile_mean(values) == pytest.approx(stats.trim_mean(values, 0.25))
    low, high = interquartile_interval(values)
    assert values.min() < low < interquartile_mean(values) < high < values.max()


@pytest.mark.parametrize(
    ("arguments", "grid", "constrained"),
    [
        ({"task": "paper"}, {}, [True, False]),
        ({"task": "paper", "budget": False}, {}, [True, False]),
        ({"task": "paper"}, {"constrained": [False]}, [False, False]),
        ({"task": "paper", "band": (0, 10)}, {}, [False, False]),
        ({"budget": True}, {}, [False, False]),
    ],
)
def test_on_a_task_a_learner_that_can_miss_trains_constrained(arguments, grid, constrained):
    scenario = Scenario(prices="synthetic", **arguments)
    trials = sweep_trials(scenario, ["ppo", "maskable-ppo"], [0], grid)
    assert [each.method.training.constrained for each in trials] == constrained


@pytest.fixture
def prices(in_tmp):
    rows = [
        f"{np.datetime64('2030-01-01') + np.timedelta64(n, 'D')}," + ",".join(map(str, day))
        for n, day in enumerate(wavy_prices(160))
    ]
    (in_tmp / "prices.csv").write_text("\n".join(rows))
    return ("--prices", "prices.csv")


def test_the_sweep_command(in_tmp, prices):
    flags = ("sweep", "--algos", "a2c", "--seeds", 1, "--steps", 1000, "--jobs", 1, *prices)
    result = cli_json(*flags, "--set", "band=[5,7],[3,8]")
    assert (result["split"], len(result["results"])) == ("calibration", 2)
    assert "prices.csv" in (in_tmp / "runs/sweep/jobs.csv").read_text()
    assert "neither an argument" in run_cli(*flags, "--set", "penalti=1", code=2).stderr


def test_the_frontier_command(in_tmp, prices):
    points = cli_json("frontier", "idle", "--epsilons", "0,0.4", "--initial-soc", 1, *prices)[
        "points"
    ]
    by_method = {(point["method"], point["epsilon"]): point for point in points}
    for method in ("oracle", "sdp"):
        assert by_method[method, 0]["miss_rate"] == 0
        assert by_method[method, 0]["settled_profit"] < by_method[method, 0.4]["settled_profit"]
    assert by_method["idle", None]["miss_rate"] == 1
    header, *lines = (in_tmp / "results/frontier/frontier.csv").read_text().splitlines()
    assert len(lines) == 9
    assert ",note,settled_profit,settled_interval_low," in header
    assert (in_tmp / "results/frontier/frontier.png").exists()


@pytest.mark.parametrize(
    "grid",
    [
        {"learning_rate": [1e-3, 0.001]},
        {"penalty": [100, 100.0]},
        {"battery": ["1MW/2h", "1000kW/2000kWh"]},
        {"import_fee": [120, "0.12/kWh"]},
        {"teacher": ["none", None]},
    ],
)
def test_one_setting_in_two_spellings_is_one_job(synthetic, grid):
    with pytest.warns(BatteryEnvWarning, match="trained only once"):
        assert len(sweep_trials(synthetic, ["ppo"], [0, 1], grid)) == 2


def test_a_sweep_over_batteries_names_none_of_them_in_its_heading(in_tmp):
    (in_tmp / "mine.csv").write_text(
        "".join(
            f"2030-01-{day:02},{','.join(map(str, range(day, day + 24)))}\n" for day in range(1, 11)
        )
    )
    call = ["sweep", "--algos", "a2c", "--seeds", 1, "--steps", 1000, "--prices", "mine.csv"]
    call += ["--jobs", 1, "--set"]
    heading, *rest = run_cli(*call, "battery=1MW/2MWh,1MW/4MWh").stdout.splitlines()
    assert heading.endswith("Battery: differs by row")
    assert sum("0-4 MWh" in line for line in rest) == 1
    assert cli_json(*call, "battery=1MW/2MWh,1MW/4MWh")["battery"] is None
    assert cli_json(*call, "battery=1MW/4MWh")["battery"]["max_soc"] == 4
