"""Describing the public interface as plain data, so that a release can be compared with another."""

import enum
import importlib
import inspect
from pathlib import Path

from battery_env_cli.main import app
from typer.main import get_command

PACKAGES = (
    "battery_env",
    "policies",
    "policies.ksearch",
    "baselines",
    "baselines.course",
    "baselines.reachability",
    "baselines.rl",
)
IN_DOCS_OR_RUNS = (
    "baselines.rl.features.PriceGaps",
    "baselines.rl.features.PriceMargins",
    "baselines.rl.features.BandMargins",
    "baselines.rl.features.BandRanks",
    "baselines.rl.bidding.BidPolicy",
    "baselines.course.adversary.played",
    "baselines.course.game.played",
    "baselines.scoring.verdict.clopper_pearson",
    "baselines.scoring.verdict.effective_days",
    "battery_env.prices.fit_synthetic.fit_statistics",
    "battery_env.prices.files.layouts.Layout",
    "policies.base.BasePolicy",
    "policies.planner.FutureValues",
    "policies.planner.Planner",
    "policies.dp.induction.solve",
    "baselines.reachability.cqr.margin",
)
SMALL = "--prices synthetic"
FIXED = f"ksearch --k-charge 2 --k-discharge 2 --bounds 22 70 {SMALL}"
CALLS = {
    "benchmark": f"--policies idle {SMALL}",
    "tasks": "",
    "suite": "--policies idle,schedule --tasks paper --jobs 1",
    "evaluate": FIXED,
    "train": f"--algo a2c --steps 1000 {SMALL}",
    "decide": f"{FIXED} --soc 5 --so-far 30,31 --price 40",
    "reach": FIXED,
    "stop": FIXED,
    "certify": f"{FIXED} --day 2006-01-01",
    "paper": SMALL,
    "prices": "synthetic",
    "frontier": f"--epsilons 0 {SMALL}",
    "sweep": f"--algos a2c --seeds 1 --steps 1000 --jobs 1 {SMALL}",
    "leaderboard": f"--seeds 0 {SMALL}",
    "speed": f"--only oracle {SMALL}",
    "ksearch": "--k 1",
    "grade": f"{Path(__file__).parent / 'students'} --k 1 --jobs 1",
    "play": f"--day 2001-01-02 --start-step 23 {SMALL}",
}


def find(name):
    module, _, attribute = name.rpartition(".")
    return getattr(importlib.import_module(module), attribute)


def public_names():
    exported = [f"{p}.{name}" for p in PACKAGES for name in importlib.import_module(p).__all__]
    return [*exported, *IN_DOCS_OR_RUNS]


def parameters(function):
    """Spell each parameter as in a signature, with a leading * if it is keyword-only."""
    marks = {"KEYWORD_ONLY": "*", "VAR_KEYWORD": "**", "VAR_POSITIONAL": "*..."}
    return [
        marks.get(each.kind.name, "")
        + each.name
        + ("" if each.default is each.empty else f"={_spelt(each.default)}")
        for each in inspect.signature(function).parameters.values()
    ]


def _spelt(default):
    return repr(default) if isinstance(default, str | int | float | tuple | None) else "..."


def describe(thing):
    """Return a constant's value, a function's parameters, or a class's own public members."""
    if not callable(thing):
        return thing
    if not inspect.isclass(thing):
        return parameters(thing)
    if issubclass(thing, enum.Enum):
        return {member.name: member.value for member in thing}
    if issubclass(thing, Exception):
        return {base.__name__: None for base in thing.__mro__}
    members = {"()": parameters(thing)}
    for base in reversed(thing.__mro__):
        if base.__module__.startswith(PACKAGES):
            for name in [*vars(base).get("__annotations__", ()), *vars(base)]:
                value = vars(base).get(name)
                if not name.startswith("_"):
                    members[name] = parameters(value) if inspect.isfunction(value) else None
    return members


def flags():
    return {
        name: [flag for option in command.params for flag in option.opts]
        for name, command in get_command(app).commands.items()
    }


def key_paths(data, prefix=""):
    """Return every key of a JSON value, as in policies.name."""
    if isinstance(data, list):
        return {path for item in data for path in key_paths(item, prefix)}
    if not isinstance(data, dict):
        return set()
    inner = {path for key, value in data.items() for path in key_paths(value, f"{prefix}{key}.")}
    return {prefix + key for key in data} | inner
