import os
import subprocess
import sys
import time
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import cli_json, on_prices, run_cli, wavy_prices

from baselines.catalogue import cache
from battery_env import BatteryEnvWarning
from battery_env.user_code import cache as on_disk

pytestmark = pytest.mark.usefixtures("rough_fits")
CALL = ("decide", "mpc", "--prices", "prices.csv", "--soc", "5")
QUICK = ("decide", "schedule", *CALL[2:])  # for tests that only count the fits
ENTRY = "output.pkl"


@pytest.fixture
def fits(monkeypatch):
    """The names of the policies that have been fitted."""
    names, make = [], cache.make_policy
    monkeypatch.setattr(cache, "make_policy", lambda *a, **k: names.append(a[0]) or make(*a, **k))
    return names


def write_prices(hours=20 * 24 + 9, nudge=0.0):
    prices = wavy_prices(22).ravel()[:hours]
    prices[30] += nudge
    times = pd.date_range("2025-05-01", periods=hours, freq="h")
    pd.DataFrame({"time": times, "EUR/MWh": prices}).to_csv("prices.csv", index=False)


def test_later_questions_on_the_same_day_need_no_fit(in_tmp, fits):
    write_prices()
    assert cli_json(*CALL) == cli_json(*CALL)
    write_prices(20 * 24 + 10)
    assert cli_json(*CALL, "--price", 20)["time"] == "10:00"
    assert fits == ["mpc"]


@pytest.mark.parametrize(
    "flags",
    [
        ("--cycle-cost", 1),
        ("--budget",),
        ("--max-cycles", 1),
        ("--shield",),
        ("--seed", 1),
        ("--forecast", "regression"),
        ("--band-at", "18:00"),
        ("--epsilon", 0.2),
    ],
)
def test_another_argument_is_fitted_anew(in_tmp, fits, flags):
    write_prices()
    cli_json(*QUICK)
    cli_json(*QUICK, *flags)
    assert len(fits) == 2


def test_so_is_a_file_with_one_price_changed_or_one_more_day(in_tmp, fits):
    for options in ({}, {"nudge": 1e-7}, {"hours": 21 * 24}):
        write_prices(**options)
        cli_json(*QUICK)
    assert len(fits) == 3


def test_so_is_changed_code_or_another_version_of_a_package(in_tmp, fits, monkeypatch):
    write_prices()
    monkeypatch.setattr(on_disk, "installed", on_disk.installed.__wrapped__)
    monkeypatch.setattr(on_disk, "_ROOT", in_tmp)
    monkeypatch.syspath_prepend(in_tmp)
    (in_tmp / "policies").mkdir()
    (in_tmp / "policies/mpc.py").write_text("a = 1")
    (in_tmp / "other-1.0.dist-info").mkdir()
    for change in (
        lambda: None,
        lambda: (in_tmp / "policies/mpc.py").write_text("a = 2"),
        lambda: (in_tmp / "other-1.0.dist-info").rename(in_tmp / "other-1.1.dist-info"),
    ):
        change()
        cli_json(*QUICK)
        cli_json(*QUICK)
    assert len(fits) == 3


@pytest.mark.parametrize("damage", [lambda b: b[: len(b) // 2], lambda b: b"", lambda b: b[::-1]])
def test_a_damaged_entry_costs_one_more_fit(in_tmp, fits, planners_cache, damage):
    write_prices()
    answer = cli_json(*CALL)
    (entry,) = planners_cache.rglob(ENTRY)
    entry.write_bytes(damage(entry.read_bytes()))
    assert cli_json(*CALL) == cli_json(*CALL) == answer
    assert len(fits) == 2


@pytest.mark.slow
def test_two_commands_at_once_and_one_that_is_killed_leave_one_good_entry(
    in_tmp, fits, planners_cache
):
    write_prices()
    dies_writing = "import os; os.replace = lambda *_: os._exit(9); "
    start = "from battery_env_cli.main import main; main()"
    commands = [
        subprocess.Popen([sys.executable, "-c", code, *CALL, "--json"], stdout=subprocess.PIPE)
        for code in (dies_writing + start, start, start)
    ]
    killed, one, other = (each.communicate()[0] for each in commands)
    assert [each.returncode for each in commands[1:]] == [0, 0]
    assert killed in (b"", one)  # it dies, unless another was so quick that it had nothing to write
    assert one == other == run_cli(*CALL, "--json").stdout_bytes
    assert (fits, len(list(planners_cache.rglob(ENTRY)))) == ([], 1)


def test_the_entries_used_longest_ago_go_first_and_other_files_stay(
    fits, planners_cache, monkeypatch
):
    def ask(seed):
        cache.cached_policy("schedule", on_prices(wavy_prices(9, seed=seed)))
        for file in planners_cache.rglob(ENTRY):  # so that the order does not rest on the clock
            os.utime(file, (file.stat().st_atime - 10, time.time()))

    ask(0)
    (entry,) = planners_cache.rglob(ENTRY)
    size = sum(each.stat().st_size for each in entry.parent.iterdir())
    monkeypatch.setattr(on_disk, "MAX_BYTES", 2.5 * size)
    (old := entry.parent.with_name("0" * 32)).mkdir()
    left_by_a_kill = old / f"{ENTRY}.thread-1-pid-1"
    for other in (old / ENTRY, left_by_a_kill, planners_cache / "notes.txt"):
        other.write_bytes(entry.read_bytes())
        os.utime(other, (0, 0))
    for seed in (1, 0, 2, 0):
        ask(seed)
    assert (len(fits), len(list(planners_cache.rglob(ENTRY)))) == (3, 2)
    assert not left_by_a_kill.exists()
    assert (planners_cache / "notes.txt").exists()


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="files have no owner's id here")
def test_another_users_entry_is_not_loaded(fits, monkeypatch):
    scenario, other = on_prices(wavy_prices(9)), os.getuid() + 1
    cache.cached_policy("schedule", scenario)
    monkeypatch.setattr(os, "getuid", lambda: other)
    with pytest.warns(BatteryEnvWarning, match="cannot be kept"):
        cache.cached_policy("schedule", scenario)
    assert len(fits) == 2


def test_a_cache_that_cannot_be_written_still_gives_the_answer(in_tmp, planners_cache):
    write_prices()
    planners_cache.write_text("a file is in the way")
    shown = run_cli(*CALL)
    assert "cannot be kept" in shown.stderr
    assert "at 09:00" in shown.stdout


def test_what_a_fit_warned_of_is_said_each_time(monkeypatch):
    def warns(name, scenario):
        warnings.warn("Few days.", BatteryEnvWarning, stacklevel=1)
        return np.zeros(1)

    monkeypatch.setattr(cache, "make_policy", warns)
    for _ in range(2):
        with pytest.warns(BatteryEnvWarning, match="Few days"):
            cache.cached_policy("mpc", on_prices(wavy_prices(9)))
