import json
import os
import pty
import select
import subprocess
import sys

import pytest
from helpers import run_cli

from battery_env import load_prices

FLAGS = ("play", "--prices", "synthetic", "--day", "2001-05-01")


def test_a_whole_day_with_slips_of_the_finger(rough_fits):
    keys = "c\nwhat\nCharge\nc\n" + "\n" * 21 + "d\n"
    result = run_cli(*FLAGS, "--json", stdin=keys)
    prices = load_prices("synthetic").prices[120]
    results = json.loads(result.stdout)["results"]
    assert results["you"]["profit"] == pytest.approx(2 * (prices[23] - prices[0] - prices[1]))
    assert results["you"]["in_band"]
    assert results["oracle"]["profit"] >= results["ksearch+shield"]["profit"]
    for hint in ("Type c, d, i or q", "too full", "Last chance: discharge"):
        assert hint in result.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("key", "code", "farewell"), [(b"\x03", 130, b"Stopped."), (b"\x04", 0, b"You left")]
)
def test_leaving_a_real_terminal(key, code, farewell):
    ours, theirs = pty.openpty()
    own_terminal = (
        "import fcntl, signal, termios; fcntl.ioctl(0, termios.TIOCSCTTY, 0);"
        "signal.signal(signal.SIGINT, signal.default_int_handler);"
        "from battery_env_cli.main import main; main()"
    )
    command = [sys.executable, "-c", own_terminal, *FLAGS]
    streams = {"stdin": theirs, "stdout": theirs, "stderr": theirs}
    with subprocess.Popen(command, start_new_session=True, **streams) as process:
        os.close(theirs)
        screen = b""
        try:
            while farewell not in screen:
                if select.select([ours], [], [], 0.5)[0]:
                    screen += os.read(ours, 4096)
                elif b"uit > " in screen:
                    # Wait for quiet: Python misses a signal that lands just before its read.
                    os.write(ours, key)
            process.wait(30)
        finally:
            process.kill()
    os.close(ours)
    assert process.returncode == code
    assert b"Traceback" not in screen
