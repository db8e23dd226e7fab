"""Sweeps on a Dask scheduler and a one-thread worker, each a process in a folder of its own."""

import json
import subprocess
import sys
import time

import numpy as np
import pytest
from helpers import cli_json, wavy_prices

pytestmark = pytest.mark.slow
pytest.importorskip("distributed")
pytest.importorskip("stable_baselines3")
SWEEP = ["sweep", "--algos", "a2c", "--steps", "1000", "--prices", "mine.csv"]


@pytest.fixture(autouse=True)
def prices(in_tmp):
    dates = np.datetime64("2030-01-01") + np.arange(20).astype("timedelta64[D]")
    rows = [
        f"{date}," + ",".join(map(str, day))
        for date, day in zip(dates, wavy_prices(20), strict=True)
    ]
    (in_tmp / "mine.csv").write_text("\n".join(rows))


@pytest.fixture(scope="module")
def started():
    """The scheduler, the worker and the folder of each cluster so far."""
    clusters = []
    yield clusters
    for scheduler, worker, _ in clusters:
        for process in (scheduler, worker):
            process.kill()
            process.wait()


@pytest.fixture
def cluster(started, tmp_path_factory):
    """The scheduler and its address. It is slow to start, so it serves until a test kills it."""
    if not started or started[-1][0].poll() is not None:
        folder = tmp_path_factory.mktemp("elsewhere")
        shared = ["--scheduler-file", "address", "--host", "127.0.0.1", "--no-dashboard"]
        shared += ["--dashboard-address", "127.0.0.1:0"]
        processes = (
            subprocess.Popen(
                [sys.executable, "-m", "dask", *own, *shared], cwd=folder, stderr=subprocess.DEVNULL
            )
            for own in (["scheduler", "--port", "0"], ["worker", "--nthreads", "1", "--no-nanny"])
        )
        started.append((*processes, folder))
    scheduler, _, folder = started[-1]
    file = folder / "address"
    while not (file.exists() and file.read_text().endswith("}")):
        assert scheduler.poll() is None
        time.sleep(0.05)
    return scheduler, json.loads(file.read_text())["address"]


def test_one_thread_trains_on_the_worker_and_records_the_clients_prices(cluster, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("baselines.rl.learning.training.SB3Trainer", None)
        (job,) = cli_json(*SWEEP, "--seeds", 1, "--scheduler", cluster[1])["jobs"]
    scored = cli_json("evaluate", job["folder"], "--split", "calibration")
    assert scored["profit"] == job["score"]["profit"]


def test_losing_the_scheduler_keeps_what_is_done_and_writes_the_results(cluster, in_tmp):
    command = [
        sys.executable,
        "-m",
        "battery_env_cli",
        *SWEEP,
        "--seeds",
        "30",
        "--scheduler",
        cluster[1],
    ]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as client:
        while not list(in_tmp.glob("runs/sweep/*/result.json")) and client.poll() is None:
            time.sleep(0.05)
        cluster[0].kill()
        shown, told = client.communicate()
    assert (client.returncode, "Traceback" in told) == (1, False), told
    assert "was lost" in shown
    assert "| a2c |" in (in_tmp / "runs/sweep/results.md").read_text()
