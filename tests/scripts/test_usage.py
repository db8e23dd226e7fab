"""Mistakes that typer itself answers. Some of its versions crash on them beside a newer click."""

import pytest
from helpers import run_cli


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["evaluate"], "Missing argument"),
        (["evaluate", "idle", "--power"], "requires an argument"),
        (["evaluate", "idle", "--power", "much"], "Invalid value"),
        (["evalute"], "No such command"),
    ],
)
def test_a_malformed_call_is_a_usage_message(arguments, message):
    assert message in run_cli(*arguments, code=2).output


@pytest.mark.parametrize("command", [[], ["evaluate"], ["benchmark"], ["certify"]])
def test_help_shows_a_switch_without_a_type(command):
    shown = run_cli(*command, "--help").stdout
    assert "--help" in shown
    assert "bool" not in shown.lower()
