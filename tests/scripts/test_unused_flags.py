"""A flag that changes nothing gets a note. An oracle refuses those of a policy."""

import pytest
from battery_env_cli.main import app
from helpers import run_cli
from typer.main import get_command

from battery_env import BatteryEnvWarning, Scenario

SMALL = ("--prices", "synthetic", "--start-step", 20, "--split-dates", "2001-03-01", "2006-12-01")


@pytest.mark.parametrize("flags", [("--shield",), ("--k-charge", 2), ("--bounds", 20, 60)])
@pytest.mark.parametrize("oracle", ["oracle", "oracle-epsilon"])
def test_an_oracle_refuses_a_policys_flags(oracle, flags):
    assert f"Leave out {flags[0]}." in run_cli("evaluate", oracle, *flags, *SMALL, code=2).stderr


@pytest.mark.parametrize("flag", ["--penalty", "--penalty-per-mwh"])
@pytest.mark.parametrize(
    ("command", "is_unused"),
    [
        ("evaluate mpc --budget", True),
        ("evaluate oracle", True),
        ("reach schedule", True),
        ("benchmark --policies idle", True),
        ("evaluate ksearch --k-charge 1 --k-discharge 1", False),
    ],
)
def test_a_penalty_that_nothing_learns_from(command, is_unused, flag, in_tmp):
    told = run_cli(*command.split(), flag, 999, *SMALL).stderr
    assert (f"{flag} changes nothing" in told) == is_unused


def test_no_command_takes_a_reward():
    for name, command in get_command(app).commands.items():
        assert "reward" not in {flag.name for flag in command.params}, name


@pytest.mark.parametrize("name", ["penalty", "penalty_per_mwh"])
def test_a_penalty_in_a_season(name):
    with pytest.warns(BatteryEnvWarning, match=f"`{name}` changes nothing in a `season`"):
        season = Scenario(prices="synthetic", season=30, **{name: 999})
    with pytest.warns(BatteryEnvWarning, match="changes nothing"):
        season.replace(**{name: 5})
