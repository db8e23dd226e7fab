"""Flags that would do nothing, names that look like maths, and disks that fill up."""

import errno
import os

import pandas as pd
import pytest
from helpers import run_cli, wavy_prices

pytestmark = pytest.mark.usefixtures("rough_fits")


@pytest.mark.parametrize(
    ("flags", "unused"),
    [
        (("--prices", "synthetic"), "--prices"),
        (("--sequence", "2,3", "--day", "2001-01-01"), "--day"),
    ],
)
def test_ksearch_says_which_flag_it_has_no_use_for(in_tmp, flags, unused):
    assert f"{unused} is not used" in run_cli("ksearch", "--k", 1, *flags).stderr


@pytest.mark.parametrize(
    "call",
    [
        "prices",
        "benchmark --policies idle,a$^$.py:act --budget --carry-over --report r.html",
        "reach a$^$.py:act --plot p.png",
        "frontier a$^$.py:act --epsilons 0.5 --budget --carry-over --start-step 22",
        "train --algo a2c --steps 100",
        "ksearch --k 1 --trust 0.5 --algorithm a$^$.py:sells",
    ],
)
def test_dollar_signs_in_a_files_name_are_drawn_as_they_are(in_tmp, call):
    times = pd.date_range("2032-01-01", periods=24 * 20, freq="h")
    pd.DataFrame({"time": times, "$/MWh": wavy_prices(20).ravel()}).to_csv("b$_^$.csv", index=False)
    (in_tmp / "a$^$.py").write_text("act = lambda _: 1\nsells = lambda _: True\n")
    run_cli(*call.split(), "--prices", "b$_^$.csv")
    assert list(in_tmp.rglob("*.png"))


def test_a_failed_write_names_its_path_and_keeps_the_earlier_file(in_tmp, monkeypatch):
    call = ("evaluate", "idle", "--prices", "synthetic", "--trades", "out/trades.csv")
    run_cli(*call)
    earlier = (in_tmp / "out/trades.csv").read_bytes()

    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    shown = run_cli(*call, "--initial-soc", 7, code=2).stderr
    assert "No space left on device, so this was not written: 'out/trades.csv'" in shown
    left = [each for each in (in_tmp / "out").iterdir() if each.suffix != ".sha256"]
    assert [each.read_bytes() for each in left] == [earlier]
