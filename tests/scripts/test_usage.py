"""--help, and the mistakes that typer itself answers, on which some of its versions crash."""

import re
from itertools import chain

import pytest
from battery_env_cli.flags import PANELS
from battery_env_cli.main import app
from helpers import run_cli
from typer.main import get_command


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


def test_help_lists_each_command_once_under_those_who_use_it():
    sections = run_cli("--help").stdout.split("\nFor ")[1:]
    listed = {each.partition(":")[0]: re.findall(r"^  (\w+)", each, re.M) for each in sections}
    assert sorted(chain(*listed.values())) == sorted(get_command(app).commands)
    assert "suite" in listed["RL researchers"]
    assert "decide" in listed["battery operators"]
    assert "grade" in listed["teachers and students"]


@pytest.mark.parametrize("name", get_command(app).commands)
def test_a_commands_help_has_every_flag(name):
    shown = set(re.findall(r"--[a-z-]+", run_cli(name, "--help").stdout))
    flags = {flag for each in get_command(app).commands[name].params for flag in each.opts}
    assert {flag for flag in flags if flag.startswith("--")} <= shown


def test_the_flags_that_most_people_need_come_first():
    first = re.findall(r"^  (--[a-z-]+)", run_cli("evaluate", "--help").stdout, re.M)[:12]
    assert {"--task", "--prices", "--battery", "--band", "--band-at", "--carry-over"} <= set(first)


def test_a_heading_has_the_same_flags_in_every_command_so_the_reference_lists_them_once():
    for heading in PANELS.values():
        lists = {
            tuple(each.name for each in command.params if each.rich_help_panel == heading)
            for command in get_command(app).commands.values()
        }
        assert len(lists - {()}) == 1, heading
