"""No subcommand destroys a file, and each says what it worked on, on any machine."""

import os
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import numpy as np
import pytest
from helpers import cli_json, on_prices, run_cli, wavy_prices

from baselines.reports.tables import Table
from baselines.support.figures import legend_below, new_figure
from battery_env import BatteryEnvWarning

pytestmark = pytest.mark.usefixtures("in_tmp", "rough_fits")
QUICK = ("benchmark", "--policies", "idle")
MINE = ("--prices", "mine.csv")


def write_prices(path):
    Path(path).parent.mkdir(exist_ok=True)
    dates = np.datetime64("2030-01-01") + np.arange(10).astype("timedelta64[D]")
    rows = [
        f"{date}," + ",".join(map(str, day))
        for date, day in zip(dates, wavy_prices(10), strict=True)
    ]
    Path(path).write_text("\n".join(rows))


def everything():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("occupied", "arguments"),
    [
        ("mine.csv", [*QUICK, "--report", "mine.csv"]),
        ("mine.csv", [*QUICK, "--trades", "sub/../mine.csv"]),
        ("mine.csv", [*QUICK, "--report", "a.png", "--plot", "a.png"]),
        ("index.html", [*QUICK, "--report", "index.html"]),
        ("thesis.pdf", [*QUICK, "--plot", "thesis.pdf"]),
        ("other.csv", ["evaluate", "idle", "--trades", "other.csv"]),
        ("sub/a.csv", ["evaluate", "idle", "--forecast", "sub", "--trades", "sub/new.csv"]),
        ("cumulative.png", [*QUICK, "--carry-over"]),
        ("prices.png", ["prices"]),
        ("ratios.png", ["ksearch"]),
        ("out/frontier.csv", ["frontier", "--out", "out"]),
        ("out/table1.csv", ["paper", "--out", "out"]),
        ("out/cqr_coverage.png", ["paper", "--out", "out"]),
        ("out/results.md", [*QUICK, "--out", "out"]),
        ("out/jobs.csv", [*QUICK, "--out", "out"]),
        ("out/jobs.csv", ["sweep", "--out", "out"]),
    ],
)
def test_no_output_lands_on_an_input_or_on_a_file_of_the_users(occupied, arguments):
    for path in ("mine.csv", "sub/a.csv", occupied):
        write_prices(path)
    before = everything()
    assert "will not be written" in run_cli(*arguments, *MINE, code=2).stderr
    assert everything() == before


@pytest.mark.parametrize("plot", ["a.png", "a.svg", "a.pdf"])
def test_an_earlier_output_is_replaced_unless_it_is_now_the_input(plot, request):
    write_prices("mine.csv")
    command = (*QUICK, *MINE, "--report", "a.html", "--plot", plot, "--trades", "a.csv")
    run_cli(*command)
    request.getfixturevalue("blank_plots")  # the plot has been rendered once
    run_cli(*command)
    run_cli("evaluate", "idle", *MINE, "--trades", "a.csv")
    os.link("a.csv", "b.csv")
    again = ("--prices", "a.csv", "--price-column", "price", "--split", "all", "--trades", "b.csv")
    assert "prices are read from it" in run_cli("evaluate", "idle", *again, code=2).stderr


@pytest.mark.parametrize(
    "command",
    [["evaluate", "idle"], QUICK, ["reach", "idle"], ["stop", "idle"], ["certify", "idle"]],
)
@pytest.mark.usefixtures("blank_plots")
def test_every_result_names_its_battery_and_usable_range(command):
    flags = ["--min-soc", 25, "--max-soc", 225, "--power", 100, "--band", 100, 150]
    flags += ["--prices", "synthetic", "--initial-soc", 124]
    shown = run_cli(*command, *flags)
    assert "100 MW, 25-225 MWh (usable: 124-224)" in shown.stdout
    assert "50% of this battery is out of reach" in shown.stderr
    assert cli_json(*command, *flags)["battery"]["usable_range"] == [124, 224]


@pytest.mark.filterwarnings("error")
def test_the_warning_comes_when_over_a_quarter_is_out_of_reach():
    scenario = on_prices([[1, 2]])
    assert scenario.replace(max_soc=8, initial_soc=5).usable_range == (1, 7)
    with pytest.warns(BatteryEnvWarning, match="100% of this battery.*only holds 5 of"):
        scenario.replace(power=10)
    with pytest.warns(BatteryEnvWarning, match="5 to 105 of its 0 to 200 MWh.*band is 5-7"):
        on_prices([[1, 2]], max_soc=200, power=100)


@pytest.mark.parametrize("command", [["evaluate", "sdp"], ["benchmark"], ["frontier"]])
def test_sdp_is_refused_before_anything_is_played(command, monkeypatch):
    monkeypatch.setattr("policies.base.BasePolicy.predict", None)
    flags = ("--power", 0.00501, "--split", "all", "--prices", "synthetic")
    assert "sdp would hold more than" in run_cli(*command, *flags, code=2).stderr


def test_running_out_of_memory_is_one_message(monkeypatch):
    monkeypatch.setattr(
        "battery_env.scenario.scenario.load_market", lambda settings: np.zeros(2**50)
    )
    assert "more memory than there is" in run_cli("evaluate", "idle", code=2).stderr


@pytest.mark.parametrize("command", [["play"], ["evaluate", "idle"]])
def test_output_survives_cp1252(command):
    write_prices("Łódź.csv")
    done = subprocess.run(
        [sys.executable, "-m", "battery_env_cli", *command, "--prices", "Łódź.csv"],
        input=b"q\n",
        capture_output=True,
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
    )
    assert (done.returncode, b"Error" in done.stderr) == (0, False)
    assert "\\u0141ód\\u017a.csv" in done.stdout.decode("cp1252")


def test_a_drive_letter_is_part_of_the_path():
    Path("C:").mkdir()
    Path("C:/mine.py").write_text("def act(seen):\n    return 1\n")
    write_prices("mine.csv")
    assert "C:/mine.py:NAME" in run_cli("evaluate", "C:/mine.py", *MINE, code=2).stderr
    assert cli_json("evaluate", "C:/mine.py:act", *MINE)["profit"] == 0


def test_notes_are_escaped_in_markdown():
    page = Table("a_b", ["c"], [["-1"]], ["<img src=x>\n# [a](b) _c_"]).markdown()
    assert page.splitlines()[::2] == ["a_b", "| c |", "| -1 |", r"\<img src=x\> # \[a](b) \_c\_"]


def test_a_name_that_starts_with_an_underscore_stays_in_the_legend():
    figure, axes = new_figure("")
    axes.plot([1], label="_mine.py:act"), axes.plot([2]), axes.plot([3], label="mpc")
    legend_below(figure, axes, 2)
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["_mine.py:act", "mpc"]


def test_version():
    assert run_cli("--version").stdout == f"battery-env {metadata.version('battery-env')}\n"


@pytest.mark.slow
def test_workers_run_while_the_result_goes_to_a_file_and_the_notices_to_a_pipe():
    write_prices("mine.csv")
    command = [sys.executable, "-m", "battery_env_cli", *QUICK, *MINE, "--jobs", "2", "--json"]
    with Path("result.json").open("w") as result:
        done = subprocess.run(command, stdout=result, stderr=subprocess.PIPE)
    assert done.returncode == 0, done.stderr
