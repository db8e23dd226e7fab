"""Fitted planners on disk, so that a second question needs no second fit.

An entry is named for all that its fit rests on, so a stale one is never found. Any that is lost or
damaged costs one more fit, so commands need no lock.
"""

import hashlib
import os
import sys
import warnings
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import joblib
import platformdirs

from baselines.catalogue.names import is_fitted, make_policy
from baselines.rl.runs.record import storable_settings
from battery_env.errors import OUR_PACKAGES, warn
from battery_env.scenario import Scenario
from policies import Policy

MAX_BYTES = 500_000_000
_ROOT = Path(__file__).parents[2]


def cached_policy(name: str, scenario: Scenario, **options: Any) -> Policy:
    """Return `make_policy(name, scenario, **options)`, fitted anew only if anything has changed."""
    if not is_fitted(name) or (memory := _memory()) is None:
        return make_policy(name, scenario, **options)
    fit = memory.cache(_fit, ignore=["scenario"])
    policy: Policy
    policy, told = fit(name, scenario, options, _what_a_fit_reads(scenario))
    memory.reduce_size(MAX_BYTES)
    for message in told:
        warn(message)
    return policy


def _fit(
    name: str, scenario: Scenario, options: dict[str, Any], key: str
) -> tuple[Policy, list[str]]:
    """Return the policy, and what its fit warned of. The cache knows the scenario by `key`."""
    told: list[str] = []
    with warnings.catch_warnings():
        show = warnings.showwarning

        def note(message: Warning | str, *where: Any, **more: Any) -> None:
            told.append(str(message))
            show(message, *where, **more)  # at once, since a fit may be long

        warnings.showwarning = note
        return make_policy(name, scenario, **options), told


def _memory() -> joblib.Memory | None:
    usual = platformdirs.user_cache_path("battery-env") / "planners"
    folder = Path(os.environ.get("BATTERY_ENV_CACHE") or usual).expanduser() / "fitted"
    with suppress(OSError):
        folder.mkdir(0o700, parents=True, exist_ok=True)
        # Loading a pickle runs code, so another user's folder is never trusted.
        is_own = not hasattr(os, "getuid") or folder.stat().st_uid == os.getuid()
        if is_own and os.access(folder, os.W_OK):
            return joblib.Memory(folder, verbose=0)
    warn(
        f"The fitted planner cannot be kept in {folder}, so the next question will fit it again. "
        "BATTERY_ENV_CACHE may name another folder."
    )
    return None


def _what_a_fit_reads(scenario: Scenario) -> str:
    """Return the cache's key. It leaves out today's prices so far, which no fit reads."""
    whole = scenario.replace(split="all")
    settings = repr([installed(), storable_settings(scenario), scenario.settings.reward])
    days = whole.days
    return str(
        joblib.hash([settings, days.dates, days.prices, days.short, days.long, whole.forecast])
    )


@cache
def installed() -> str:
    """Return a digest of this package's code, and of the versions of Python and all packages."""
    folders = (_ROOT / name for name in OUR_PACKAGES)
    code = [file.read_bytes() for folder in folders for file in sorted(folder.rglob("*.py"))]
    # These names hold each package's version, and are far quicker to list than its metadata.
    records = (each for path in sys.path if path for each in Path(path).glob("*.*-info"))
    versions = sorted({each.name for each in records if "-" in each.stem})
    return hashlib.sha256(b"\0".join([*code, repr([sys.version, versions]).encode()])).hexdigest()
