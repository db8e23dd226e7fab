import os
import signal
import subprocess
import sys
import time
from multiprocessing import connection
from pathlib import Path

import psutil
import pytest
from helpers import run_cli

from baselines.trials import workers
from baselines.trials.workers import in_fresh_processes
from battery_env.user_code import inputs


def test_fresh_processes_follow_the_callers_folder_and_settings(tmp_path, monkeypatch):
    def look_around(_):
        return Path("name").read_text(), os.environ.get("BATTERY_ENV_MIRROR"), os.getpid()

    for name, mirror in [("first", "one"), ("second", "another"), ("third", None)]:
        (tmp_path / name).mkdir()
        (tmp_path / name / "name").write_text(name)
        monkeypatch.chdir(tmp_path / name)
        if mirror:
            monkeypatch.setenv("BATTERY_ENV_MIRROR", mirror)
        else:
            monkeypatch.delenv("BATTERY_ENV_MIRROR")
        answers = dict(in_fresh_processes(look_around, dict.fromkeys(range(4)), 2)).values()
        assert {answer[:2] for answer in answers} == {(name, mirror)}
        assert len({os.getpid(), *(answer[2] for answer in answers)}) == 5


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_a_trial_ends_when_its_command_is_killed(how, in_tmp):
    (in_tmp / "class").mkdir()
    (in_tmp / "class/sleeps.py").write_text(
        "import os, time\n"
        f"with open({str(in_tmp / 'pid')!r}, 'w') as file: print(os.getpid(), file=file)\n"
        "time.sleep(600)"
    )
    with subprocess.Popen([sys.executable, "-m", "battery_env_cli", "grade", "class"]) as command:
        while not (in_tmp / "pid").exists() or not (pid := (in_tmp / "pid").read_text()):
            assert command.poll() is None
            time.sleep(0.05)
        trial = psutil.Process(int(pid))
        command.send_signal(how)
    for _ in range(600):
        try:
            if trial.status() == psutil.STATUS_ZOMBIE:
                return
        except psutil.NoSuchProcess:
            return
        time.sleep(0.05)
    trial.kill()
    pytest.fail("the trial runs on")


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork here")
def test_a_trial_that_dies_fails_though_a_child_of_its_own_lives_on(in_tmp):
    """The child holds the trial's pipe open, so only the end of the process shows the death."""
    (in_tmp / "forks.py").write_text(
        "import os, time\n"
        "def act(seen):\n"
        "    if os.fork():\n        os._exit(7)\n"
        "    while not os.path.exists('answered'):\n        time.sleep(0.05)\n"
        "    os._exit(0)"
    )
    try:
        flags = ["--policies", "forks.py:act", "--prices", "synthetic"]
        assert "exit code 7" in run_cli("benchmark", *flags, code=1).stderr
    finally:
        (in_tmp / "answered").touch()


def test_what_windows_refuses_ends_no_command(monkeypatch):
    """There, a pipe cannot be polled once its other end is gone, and a wait takes few handles."""

    def poll(pipe):
        if connection.wait([pipe], 0):
            raise BrokenPipeError

    def wait(ends, timeout):
        assert len(ends) <= 2
        return connection.wait(ends, timeout)

    monkeypatch.setattr(connection.Connection, "poll", poll)
    monkeypatch.setattr(workers, "wait", wait)
    monkeypatch.setattr(workers, "_MOST_HANDLES", 2)
    causes = {n: each.cause for n, each in in_fresh_processes(os._exit, {0: 7, 1: 8, 2: 9}, 3)}
    assert all(f"exit code {7 + n}" in causes[n] for n in range(3))


def test_a_windows_path_in_a_users_code_is_watched():
    code = r"""read("C:\\Program Files (x86)\\w.npy"), read(r'data\b.csv')"""
    found = inputs._QUOTED_FILE.findall(code)
    assert found == [r"C:\\Program Files (x86)\\w.npy", r"data\b.csv"]


def test_neither_a_long_tmpdir_nor_a_narrow_console_fails_a_trial(in_tmp):
    (scratch := in_tmp / ("long" * 30)).mkdir()
    (in_tmp / "run.py").write_text(
        "from baselines.trials.workers import in_fresh_processes\n"
        "def say(text):\n    return print(text) or 'said'\n"
        "if __name__ == '__main__':\n    print(*in_fresh_processes(say, {0: '\\u03b5'}, 1))"
    )
    settings = os.environ | {"TMPDIR": str(scratch), "PYTHONIOENCODING": "cp1252"}
    done = subprocess.run([sys.executable, "run.py"], capture_output=True, text=True, env=settings)
    assert (done.stdout, done.stderr) == ("(0, 'said')\n", "\\u03b5\n")
