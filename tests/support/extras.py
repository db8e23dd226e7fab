"""A pytest plugin that skips the tests which themselves need an extra that is not installed.

If a core module imports a library of an extra, that is a fault, and its tests fail.
"""

import re
import traceback
from importlib.util import find_spec
from itertools import takewhile

import pytest

# What tests may import from each extra. The first module shows whether it is installed.
EXTRAS = {
    "rl": ("stable_baselines3", "sb3_contrib", "tensorboard", "torch"),
    "jax": ("jax", "optax"),
    "cluster": ("distributed", "dask"),
    "dev": ("playwright", "mapie", "array_api_compat"),
    "docs": ("mkdocs", "nbclient", "nbformat", "latex2mathml"),
}
ABSENT = [extra for extra, modules in EXTRAS.items() if find_spec(modules[0]) is None]
PACKAGES = ("battery_env", "policies", "baselines", "battery_env_cli")
NEED_RL = (
    "baselines.rl.bidding",
    "baselines.rl.features",
    "baselines.rl.learning.",
    "baselines.rl.runs.loading",
    "baselines.rl.runs.models",
)


def core_frames(error):
    """Return those of the core's code that lie between a test's last line and the error."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    named = [(frame, frame.f_globals.get("__name__", "")) for frame in reversed(frames)]
    named = [(frame, name) for frame, name in named if "importlib" not in name]
    ours = takewhile(lambda each: each[1].partition(".")[0] in PACKAGES, named)
    return [frame for frame, name in ours if not name.startswith(NEED_RL)]


def missed_extra(error):
    """Return the absent extra that a test asked for, if that is what the error comes of."""
    while error.__cause__ is not None and not isinstance(error, ModuleNotFoundError):
        error = error.__cause__
    core = core_frames(error)
    for extra in ABSENT:
        if isinstance(error, ModuleNotFoundError):
            if str(error.name).partition(".")[0] in EXTRAS[extra] and not core:
                return extra
        # The product may refuse a call in these words, but not an import of its core.
        elif re.search(rf"needs\s+the\s+{extra}\s+extra", str(error)) and not any(
            frame.f_code.co_name == "<module>" for frame in core
        ):
            return extra
    return None


def skip_if_an_extra_is_missed(report, call):
    if report.failed and call.excinfo and (extra := missed_extra(call.excinfo.value)):
        report.outcome = "skipped"
        report.longrepr = (report.fspath, 0, f"Skipped: needs the {extra} extra")
    return report


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    report = yield
    return skip_if_an_extra_is_missed(report, report.call)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(call):
    return skip_if_an_extra_is_missed((yield), call)
