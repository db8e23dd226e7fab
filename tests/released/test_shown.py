"""Each name that the last release's pages and lessons show is still there. shown.txt lists them."""

import inspect
import pkgutil
from collections import defaultdict
from pathlib import Path

import pytest
from battery_env_cli.main import app
from helpers import cli_json, on_prices, wavy_prices
from typer.main import get_command

from baselines import difference, evaluate, rl
from baselines.course import Pacing
from battery_env import BatteryArbitrageEnv
from battery_env.arguments import ROWS
from policies import Idle, Shield

SHOWN = defaultdict(set)
for line in Path(__file__).with_name("shown.txt").read_text().splitlines():
    if line and not line.startswith("#"):
        owner, names = line.split(": ")
        SHOWN[owner].update(names.split())
JSON = [owner for owner in SHOWN if owner.endswith("--json")]
COMMANDS = [owner for owner in SHOWN if owner.startswith("battery-env") and owner not in JSON]
CALLS = [owner for owner in SHOWN if owner.endswith("()")]
OBJECTS = [owner for owner in SHOWN if owner not in (*JSON, *COMMANDS, *CALLS)]

KSEARCH = "ksearch --k-charge 2 --k-discharge 2 --bounds 22 70 --prices synthetic"
ROWS_OF = {
    "evaluate": f"{KSEARCH} --budget",
    "decide": f"{KSEARCH} --soc 5 --so-far 30,31 --price 40",
    "reach": f"{KSEARCH} --model worst",
    "stop": KSEARCH,
    "frontier": "--epsilons 0 --prices synthetic",
    "suite": "--policies schedule --tasks markov --split calibration --jobs 1",
}


@pytest.fixture(scope="module")
def makers():
    """For each kind of object whose attributes its class does not list, a way to get one."""
    scenario = on_prices(wavy_prices(), budget=True)
    env, result = BatteryArbitrageEnv(scenario), evaluate(Idle(scenario), scenario)
    return {
        "battery_env.BatteryArbitrageEnv": lambda: env,
        "battery_env.Scenario": lambda: scenario,
        "policies.Shield": lambda: Shield(Idle(scenario), scenario),
        "baselines.course.Pacing": lambda: Pacing(scenario),
        "baselines.rl.DualAscent": lambda: rl.DualAscent(epsilon=0.1),
        "decoded observation": lambda: env.decode(env.reset(seed=0)[0]),
        "settings": lambda: scenario.settings,
        "origin": lambda: scenario.days.origin,
        "episodes": lambda: result.episodes,
        "critical hours": lambda: result.critical,
        "difference": lambda: difference(result, result),
        "unshielded": lambda: result.unshielded,
    }


@pytest.mark.parametrize("owner", OBJECTS)
def test_an_object_has_its_attributes(owner, makers):
    found = makers[owner]() if owner in makers else pkgutil.resolve_name(owner)
    fields = getattr(found, "__dataclass_fields__", ())
    assert [name for name in SHOWN[owner] if name not in fields and not hasattr(found, name)] == []


@pytest.mark.parametrize("owner", CALLS)
def test_a_call_takes_its_keywords(owner):
    taken = set(inspect.signature(pkgutil.resolve_name(owner.removesuffix("()"))).parameters)
    if owner in ("battery_env.Scenario()", "battery_env.load_prices()"):
        taken.update(ROWS)
    assert SHOWN[owner] <= taken


@pytest.mark.parametrize("owner", COMMANDS)
def test_a_command_takes_its_flags(owner):
    options = get_command(app).commands[owner.split()[1]].params
    assert SHOWN[owner] <= {flag for each in options for flag in each.opts + each.secondary_opts}


def key_paths(data, prefix=""):
    """Return every key of a JSON value, as in policies.name."""
    if isinstance(data, list):
        return {path for item in data for path in key_paths(item, prefix)}
    if not isinstance(data, dict):
        return set()
    inner = {path for key, value in data.items() for path in key_paths(value, f"{prefix}{key}.")}
    return {prefix + key for key in data} | inner


@pytest.mark.parametrize("owner", JSON)
@pytest.mark.usefixtures("in_tmp", "rough_fits", "coarse_sdp")
def test_a_commands_json_has_its_keys(owner):
    command = owner.split()[1]
    assert SHOWN[owner] <= key_paths(cli_json(command, *ROWS_OF[command].split()))
