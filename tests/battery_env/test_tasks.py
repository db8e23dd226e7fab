"""The named tasks: what each one is, and when a result may carry its name."""

import hashlib
import json
import multiprocessing
import pickle
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import gymnasium
import numpy as np
import pandas as pd
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import cli_json, run_cli, task_or_skip

from baselines import evaluate, evaluate_oracle, make_policy
from battery_env import BatteryEnvError, Scenario, load_prices
from battery_env.errors import PricesUnavailableError
from battery_env.prices import published
from battery_env.tasks import TASKS

# The days and oracles were computed apart from this project. The digests pin the released tasks,
# and so do the mean prices of western-hub and texas.
REFERENCE = {
    "paper": ((1313, 438, 438), 27.6447, 173.52, 174.51),
    "pjm-evening": ((1313, 438, 438), 27.6447, 427.90, 507.37),
    "germany-crisis": ((2004, 365, 730), 178.3069, 2667.22, 3036.70),
    "western-hub": ((726, 152, 369), 39.7172, 1558.72, 1773.95),
    "texas": ((366, 90, 243), 33.1394, 1157.46, 1260.76),
    "victoria": ((425, 92, 365), 69.4677, 4413.70, 5339.11),
    "new-york": ((2920, 365, 365), 27.5351, 12_879 / 365, 12_879 / 365),
    "markov": ((3000, 1000, 8000), 35.6262, 271.99, 300.71),  # this row only pins
}
PINNED = {
    "paper": ["06cb631a93a69b39", "2012-05-28", "17e45f8b88ca", 20.3, -11.8042],
    "pjm-evening": ["06cb631a93a69b39", "2012-05-28", "815b8525f147", 43.7, -17.4784],
    "germany-crisis": ["da1ab3f3bb8520e3", "2017-02-24", "102c04bd8433", 59.0, -19.8876],
    "western-hub": ["9fd8f93a1724789a", "2022-10-11", "581a14567c82", 76.0, -1.0612],
    "texas": ["fdb88dfa9369a5fa", "2024-05-22", "334241199407", -228.7, -0.4378],
    "victoria": ["d3a38c25151ceb2f", "2024-06-14", "64c35cb78520", 944.9, -12.7329],
    "new-york": ["9f5747615b639035", "2013-02-14", "cc661bec815b", 596.9, -1.5129],
    "markov": ["417887483fe656d9", "2004-03-15", "f8f8aaa9bbf9", 32.2, -11.6538],
}


def episode(env_id):
    """The day, a digest of the SoCs and the prices, and the return, of one seeded episode."""
    env = gymnasium.make(f"battery_env:{env_id}")
    day, random = env.reset(seed=7)[1]["day"], np.random.RandomState(7)
    steps = [
        env.step(
            np.float32(random.uniform(-1, 1, 2)) if env.action_space.shape else random.randint(3)
        )
        for _ in range(env.unwrapped.scenario.steps)
    ]
    seen = [[round(step[4][key], 4) for key in ("soc", "price")] for step in steps]
    digest = hashlib.sha256(json.dumps(seen).encode()).hexdigest()[:12]
    shown = float(np.sum([step[0] for step in steps], dtype=np.float64))
    return [day, digest, round(shown, 1), round(sum(step[1] for step in steps), 4)]


def test_no_task_is_added_dropped_or_given_other_days_unseen():
    assert {name: task.fingerprint for name, task in TASKS.items()} == {
        name: pins[0] for name, pins in PINNED.items()
    }
    listed = cli_json("tasks")["tasks"]
    assert [each["env_id"] for each in listed] == [f"battery/{name}-v0" for name in REFERENCE]


@pytest.mark.slow
@pytest.mark.parametrize("name", TASKS)
def test_a_task_has_its_reference_days_oracles_and_episode(name):
    test, (days, price, *oracles) = task_or_skip(name), REFERENCE[name]
    assert tuple(map(test.size_of, ("train", "calibration", "test"))) == days == TASKS[name].days
    assert test.days.prices.mean() == pytest.approx(price, abs=1e-4)
    for may_miss, profit in enumerate(oracles):
        result = evaluate_oracle(test, may_miss=bool(may_miss))
        assert result.settled_profit == pytest.approx(profit, rel=0.005)
        assert (result.task, result.budget, result.carry_over) == (name, True, name == "new-york")
    assert episode(TASKS[name].env_id) == PINNED[name][1:]


@pytest.mark.parametrize("name", TASKS)
def test_an_id_passes_the_checker_and_makes_vector_envs(name):
    task_or_skip(name)
    check_env(gymnasium.make(TASKS[name].env_id).unwrapped)
    envs = gymnasium.make_vec(TASKS[name].env_id, 3, split="calibration", history=True)
    envs.reset(seed=0)
    assert envs.step(envs.action_space.sample())[0].shape == (3, 38)
    assert envs.scenario.task == name


def test_an_id_works_in_a_spawned_process():
    task_or_skip("texas")
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        env = pool.apply(gymnasium.make, ("battery_env:battery/texas-v0",))
    assert env.unwrapped.scenario.task == "texas"


@pytest.mark.parametrize(
    ("changes", "kept"),
    [
        ({"history": True, "penalty": 3, "reachable_mask": True, "split": "calibration"}, True),
        ({"battery": "10000kW/40MWh", "target_steps": 18, "band": (32, 40)}, True),
        ({"epsilon": 0.2}, False),
        ({"band_at": "17:00"}, False),
        ({"efficiency": 1}, False),
        ({"initial_soc": "60%"}, False),
        ({"price_lag": 1}, False),
        ({"continuous": True}, False),
        ({"forecast": "regression"}, False),
        ({"shuffle_seed": 0}, False),
        ({"split_dates": ("2014-01-01", "2016-01-01")}, False),
        ({"prices": "synthetic"}, False),
    ],
)
def test_a_changed_task_loses_its_name(changes, kept):
    scenario = task_or_skip("pjm-evening").replace(**changes)
    assert evaluate(make_policy("idle", scenario), scenario).task == (
        "pjm-evening" if kept else None
    )


@pytest.mark.slow
def test_a_carry_over_or_fewer_days_lose_the_name_too_but_no_budget_does_not(in_tmp):
    test = task_or_skip("paper")
    idle = make_policy("idle", test)
    assert evaluate(idle, test.part(np.arange(400))).task is None
    assert evaluate(idle, test, carry_over=True).task is None
    unbudgeted = ("evaluate", "idle", "--task", "paper", "--no-budget")
    assert cli_json(*unbudgeted).items() >= {"task": "paper", "budget": False}.items()
    assert "Task paper, with no budget applied." in run_cli(*unbudgeted).stdout
    assert cli_json("benchmark", "--policies", "idle", "--task", "paper")["task"] == "paper"


def test_a_users_own_export_of_the_same_prices_serves():
    days = task_or_skip("germany-crisis").all_days
    times = pd.date_range(str(days.dates[0]), periods=days.prices.size, freq="h")
    prices = pd.Series(days.prices.flatten(), times)
    assert Scenario(task="germany-crisis", prices=prices).task == "germany-crisis"
    prices.iloc[-1] += 0.01
    assert Scenario(task="germany-crisis", prices=prices).task is None


def test_a_task_is_never_played_on_other_prices(no_pjm):
    told = run_cli("evaluate", "idle", "--task", "paper", code=2).stderr
    assert "storage_data.csv" in told
    assert "synthetic" not in told
    with pytest.raises(PricesUnavailableError, match="202401_VIC1.csv.*202605_VIC1.csv") as caught:
        gymnasium.make("battery/victoria-v0")
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)
    with pytest.raises(BatteryEnvError, match="`task` must be one of paper"):
        Scenario(task="texs")


def test_a_source_of_several_files_goes_on_after_a_failed_download(no_pjm, tmp_path, monkeypatch):
    source = published.Published("some/one", "abc", ["data/a.csv", "data/b.csv"], currency="EUR")
    folder, asked = tmp_path / "site/some/one/abc/data", []
    folder.mkdir(parents=True)
    content = {
        name: pd.DataFrame({"time": pd.date_range(day, periods=24, freq="h"), "price": range(24)})
        .to_csv(index=False)
        .encode()
        for name, day in (("a.csv", "2030-01-01"), ("b.csv", "2030-01-02"))
    }
    checksums = {name: hashlib.sha256(each).hexdigest() for name, each in content.items()}
    monkeypatch.setitem(published.SOURCES, "entsoe-germany", source)
    monkeypatch.setattr(published, "_checksums", lambda: checksums)
    monkeypatch.setattr("pooch.core.time", SimpleNamespace(sleep=lambda seconds: None))

    class Handler(SimpleHTTPRequestHandler):
        def log_request(self, *arguments):
            asked.append(self.path.rpartition("/")[2])

    with ThreadingHTTPServer(
        ("127.0.0.1", 0), partial(Handler, directory=tmp_path / "site")
    ) as httpd:
        threading.Thread(target=httpd.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("BATTERY_ENV_MIRROR", f"http://127.0.0.1:{httpd.server_port}/")
        monkeypatch.setenv("BATTERY_ENV_OFFLINE", "0")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        (folder / "a.csv").write_bytes(content["a.csv"])
        (folder / "b.csv").write_bytes(content["b.csv"][:99])
        with pytest.raises(PricesUnavailableError, match="wrong checksum.*file 2 of 2"):
            load_prices("entsoe-germany")
        (folder / "b.csv").write_bytes(content["b.csv"])
        days = load_prices("entsoe-germany")
        httpd.shutdown()
    assert asked == ["a.csv"] + ["b.csv"] * 4  # three tries that fail, and one more
    assert (len(days), days.origin.name, days.origin.currency) == (2, "entsoe-germany", "EUR")
    (no_pjm / "a.csv").write_text("changed")
    with pytest.raises(BatteryEnvError, match="a.csv is corrupt"):
        load_prices("entsoe-germany")
