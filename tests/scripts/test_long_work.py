"""Long work shows signs of life, stops at Ctrl-C, and is refused if it would take hours."""

import errno
import subprocess
import sys
import time

import filelock
import numpy as np
import pytest
from battery_env_cli import progress
from helpers import on_prices, run_cli, wavy_prices

from baselines import evaluate
from baselines.catalogue.tuning import require_sdp_fits
from baselines.support.files import LOCK, locked
from battery_env import BatteryEnvError, BatteryEnvWarning
from battery_env.progress import listening, tracked
from policies import MPC, Value


def test_ctrl_c_ends_a_fit_of_value(monkeypatch):
    def interrupted(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr("policies.planners.value.fitting._activations", interrupted)
    assert "Stopped" in run_cli("evaluate", "value", "--prices", "synthetic", code=130).stderr


def test_fitting_and_playing_report_how_far_they_are():
    heard, scenario = set(), on_prices(wavy_prices(10, 4))
    with listening(lambda task, done, total, main: heard.add(task)):
        evaluate(MPC(scenario), scenario, carry_over=True)
        Value(scenario)
    assert heard >= {"Fitting mpc", "Fitting value", "Playing days", "Planning the oracle"}


def test_without_a_terminal_a_slow_job_gets_a_line_and_a_quick_one_none(monkeypatch, capsys):
    with progress.showing_progress():
        list(tracked(range(4), "Counting"))
    assert capsys.readouterr().err == ""
    said, deadline = "", time.monotonic() + 60
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0.0)
    monkeypatch.setattr(progress, "_FIRST_PAUSE", 0.01)
    with progress.showing_progress():
        for number in tracked(range(4), "Counting"):
            while number == 1 and "25%" not in said and time.monotonic() < deadline:
                time.sleep(0.01)
                said += capsys.readouterr().err
    assert "Counting 25%...\n" in said


def test_a_terminal_gets_a_bar_for_the_present_stage_and_none_for_a_quick_detail(capsys):
    display = progress._Display()
    display.note("Loading", 1, 2, True)
    display.note("Scoring", 1, 4, True)
    display.note("Playing", 1, 2, False)
    capsys.readouterr()
    display.console.print(display)
    (bar,) = capsys.readouterr().err.splitlines()
    assert "Scoring" in bar
    assert "25%" in bar


def test_what_would_take_hours_is_refused_with_the_way_out():
    scenario = on_prices(np.full((9, 288), 30), step_minutes=5, power=0.061)
    with pytest.raises(BatteryEnvError, match="mpc would take hours.*`battery`.*`step_minutes`"):
        evaluate(MPC(scenario), scenario.part(np.zeros(5_000, dtype=int)))


def test_a_file_system_without_locks_is_used_with_a_warning(tmp_path, monkeypatch):
    def no_locks(*arguments):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", no_locks)
    with pytest.warns(BatteryEnvWarning, match="has no locks"), locked(tmp_path):
        (tmp_path / "written").touch()
    assert (tmp_path / "written").exists()


KILLED_ON_ANOTHER_NODE = """
import errno, fcntl, os, pathlib, socket, sys
def no_flock(*arguments):
    raise OSError(errno.ENOSYS, "Function not implemented")
fcntl.flock, socket.gethostname = no_flock, lambda: "another-node"
from baselines.support.files import locked
with locked(pathlib.Path(sys.argv[1])):
    os._exit(9)
"""


@pytest.mark.filterwarnings("ignore:flock not supported")
def test_a_soft_lock_that_outlasts_a_kill_is_named_with_the_way_out(tmp_path, monkeypatch):
    def no_flock(*arguments):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr("fcntl.flock", no_flock)
    try:
        with filelock.FileLock(tmp_path / "probe"):
            pass
    except NotImplementedError:
        pytest.skip("this release of filelock does not fall back to a soft lock")
    assert subprocess.run([sys.executable, "-c", KILLED_ON_ANOTHER_NODE, tmp_path]).returncode == 9
    with pytest.raises(BatteryEnvError, match="If it was killed") as refusal, locked(tmp_path):
        pass
    assert f"delete {tmp_path / LOCK}." in str(refusal.value)
    (tmp_path / LOCK).unlink()
    with locked(tmp_path), pytest.raises(BatteryEnvError, match="Another"), locked(tmp_path):
        pass


def test_the_time_left_follows_the_pace_so_far():
    now, display = [0.0], progress._Display()
    display.get_time = lambda: now[0]
    for done in range(3):
        assert "left" not in display.line()
        now[0] = 60.0 * done
        display.note("Scoring", done, 13, True)
    assert display.line() == "Scoring 15%, about 11 min left..."


def test_sdp_says_beforehand_that_it_will_take_minutes():
    days = {"step_minutes": 5, "battery": "10MW/2h", "round_trip": 0.85, "budget": True}
    scenario = on_prices(wavy_prices(10, 288), **days).part(np.zeros(2_000, dtype=int))
    with pytest.warns(BatteryEnvWarning, match=r"sdp will take roughly \d minutes"):
        require_sdp_fits(scenario)
