import subprocess
import sys

import pytest
from helpers import cli_json, run_cli

pytestmark = pytest.mark.usefixtures("in_tmp", "rough_fits")
SYNTHETIC = ("--prices", "synthetic")


@pytest.mark.slow
def test_the_benchmark_trains_ppo_and_saves_its_plot(in_tmp):
    names = "idle,schedule,ppo"
    result = cli_json("benchmark", *SYNTHETIC, "--policies", names, "--steps", 5000)
    assert (result["prices"], result["days"]) == ("synthetic", 439)
    assert {row["name"] for row in result["policies"]} == {*names.split(","), "oracle"}
    assert (in_tmp / "benchmark-day.png").read_bytes().startswith(b"\x89PNG")


def test_without_the_rl_extra_the_other_rows_run(monkeypatch):
    monkeypatch.setattr("baselines.rl.LIBRARIES", ["a_library_that_is_absent"])
    monkeypatch.setattr("baselines.studies.benchmark.DEFAULT_POLICIES", ["schedule", "ppo"])
    result = run_cli("benchmark", *SYNTHETIC)
    assert "schedule" in result.stdout
    assert "ppo" not in result.stdout
    assert 'pip install ".[rl]"' in result.stderr
    assert "needs the rl extra" in run_cli("train", *SYNTHETIC, code=2).stderr


def test_synthetic_prices_stand_in_only_when_none_are_named(no_pjm):
    result = run_cli("evaluate", "idle")
    assert result.stderr.startswith("Using synthetic prices")
    assert result.stdout.startswith("synthetic: 439 test days")
    assert "BATTERY_ENV_DATA" in run_cli("evaluate", "idle", "--prices", "pjm", code=2).stderr


def test_the_reference_policy_through_its_flags(pjm):
    flags = ["--bounds", 22, 70, "--k-charge", 3, "--k-discharge", 3, "--initial-soc", 9]
    result = cli_json("evaluate", "ksearch", *flags)
    assert result["profit"] == pytest.approx(21.9363, abs=5e-5)
    assert (result["in_band"], result["verdict"]) == (7 / 438, "not met")
    assert cli_json("evaluate", "ksearch", *flags, "--shield")["in_band"] == 1


def test_what_a_users_policy_prints_stays_out_of_the_json(in_tmp):
    (in_tmp / "mine.py").write_text("print('hello')\ndef act(observation):\n    return 1\n")
    assert cli_json("evaluate", "mine.py:act", *SYNTHETIC)["profit"] == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["evaluate", "idle", "--band", 5.2, 6.8], "Widen --band, or change --initial-soc"),
        (["evaluate", "greedy"], "no policy 'greedy'"),
        (["evaluate", "idle", "--k-charge", 2], "--k-charge is an option of k-search"),
        (["evaluate", "ksearch", "--bounds", 70, 22], "a low and a higher price"),
        (["evaluate", "absent.py:act"], "no Python file"),
        (["evaluate", "mine.py:other"], "defines no 'other'"),
        (["evaluate", "mine.py:act"], "mine.py, line 2 raised ZeroDivisionError"),
        (["evaluate", "."], "not a run"),
        (["benchmark", "--plot", "mine.py/day.png"], "cannot be written"),
        (["benchmark", "--day", "1990-01-01"], "not in the test split"),
        (["train", "--algo", "trpo"], "--algo must be one of"),
        (["train", "--split", "test"], "training days alone"),
    ],
)
def test_a_mistake_is_one_message_and_exit_2(in_tmp, arguments, message):
    (in_tmp / "mine.py").write_text("def act(observation):\n    return 1 / 0\n")
    result = run_cli(*arguments, *SYNTHETIC, "--json", code=2)
    assert result.stdout == ""
    assert message in result.stderr
    assert len(result.stderr.splitlines()) == 1


def test_help_loads_no_numerical_library():
    code = "import sys, battery_env_cli.main; print({'numpy', 'gymnasium'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_a_single_day_is_benchmarked_with_what_needs_no_tuning(in_tmp):
    (in_tmp / "day.csv").write_text("2030-01-01," + ",".join(map(str, range(24))))
    rows = {row["name"]: row for row in cli_json("benchmark", "--prices", "day.csv")["policies"]}
    assert rows.keys() == {"idle", "random", "schedule", "mpc", "oracle", "oracle-epsilon"}
    assert cli_json("evaluate", "oracle", "--prices", "day.csv").items() < rows["oracle"].items()


@pytest.mark.slow
def test_the_first_screen_is_one_short_table_and_the_rest_is_behind_a_flag(no_pjm, monkeypatch):
    names = ["idle", "ksearch+shield", "ksearch-timed+shield", "ksearch-paper+shield", "schedule"]
    monkeypatch.setattr("baselines.studies.benchmark.DEFAULT_POLICIES", names)
    flags = ["--split-dates", "2006-09-01", "2006-10-01", "--battery", "5kW/10kWh"]
    flags += ["--import-fee", "0.001/kWh", "--round-trip", 0.9]
    short = run_cli("benchmark", *flags).output
    assert max(map(len, short.splitlines())) <= 100
    assert (short.count("(tuned)"), short.count("idle"), short.count("of oracle")) == (1, 0, 1)
    whole = run_cli("benchmark", *flags, "--details").stdout
    assert all(name in whole for name in [*names, "k_charge", "interval"])
