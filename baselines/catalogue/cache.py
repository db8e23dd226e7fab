"""Fitted planners on disk, so that a second question needs no second fit.

An entry is named for all that its fit rests on, so a stale one is never found. It appears whole or
not at all, and any that is lost or damaged costs one more fit. So commands need no lock.
"""

import hashlib
import os
import pickle
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs

from baselines.catalogue.names import is_fitted, make_policy
from baselines.rl.runs.record import storable_settings
from baselines.support.files import replacing
from battery_env.errors import OUR_PACKAGES, BatteryEnvError, warn
from battery_env.scenario import Scenario
from policies import Policy

MAX_BYTES = 500_000_000
_OURS = re.compile(r"(\.partial-[0-9a-f]{8}-)?[0-9a-f]{64}\.planner")
_CHECKSUM = hashlib.sha256().digest_size

Fit = tuple[Policy, list[str]]
"""A policy, and what its fit warned of."""
_ROOT = Path(__file__).parents[2]


def cached_policy(name: str, scenario: Scenario, **options: Any) -> Policy:
    """Return `make_policy(name, scenario, **options)`, fitted anew only if anything has changed."""
    if not is_fitted(name):
        return make_policy(name, scenario, **options)
    path = _folder() / f"{_key(name, scenario, options)}.planner"
    if (fit := _read(path)) is not None:
        for message in fit[1]:
            warn(message)
        return fit[0]
    with _noting_warnings() as told:
        policy = make_policy(name, scenario, **options)
    _write(path, (policy, told))
    return policy


@contextmanager
def _noting_warnings() -> Iterator[list[str]]:
    """Yield a list of the warnings meanwhile. They are still shown at once: a fit may be long."""
    told: list[str] = []
    with warnings.catch_warnings():
        show = warnings.showwarning

        def note(message: Warning | str, *where: Any, **more: Any) -> None:
            told.append(str(message))
            show(message, *where, **more)

        warnings.showwarning = note
        yield told


def _folder() -> Path:
    usual = platformdirs.user_cache_path("battery-env") / "planners"
    return Path(os.environ.get("BATTERY_ENV_CACHE") or usual).expanduser()


def _key(name: str, scenario: Scenario, options: dict[str, Any]) -> str:
    """Today's prices so far are left out: no fit reads them, and they change with each question."""
    whole = scenario.replace(split="all")
    arguments = name, sorted(options.items()), storable_settings(scenario), scenario.settings.reward
    key = hashlib.sha256(repr([installed(), arguments]).encode())
    days = whole.days
    for array in (days.dates, days.prices, days.short, days.long, whole.forecast):
        key.update(b"none" if array is None else np.ascontiguousarray(array).tobytes())
    return key.hexdigest()


def _read(path: Path) -> Fit | None:
    try:
        # Loading a pickle runs code, so another user's is never trusted.
        if hasattr(os, "getuid") and path.stat().st_uid != os.getuid():
            return None
        content = path.read_bytes()
    except OSError:
        return None
    if hashlib.sha256(content[_CHECKSUM:]).digest() != content[:_CHECKSUM]:
        return None
    with suppress(OSError):
        os.utime(path)
    fit: Fit = pickle.loads(content[_CHECKSUM:])
    return fit


def _write(path: Path, fit: Fit) -> None:
    content = pickle.dumps(fit)
    try:
        with replacing(path) as scratch:
            scratch.write_bytes(hashlib.sha256(content).digest() + content)
        _trim(path.parent)
    except (OSError, BatteryEnvError):
        warn(
            f"The fitted planner cannot be kept in {path.parent}, so the next question will fit it "
            "again. BATTERY_ENV_CACHE may name another folder."
        )


def _trim(folder: Path) -> None:
    """Delete the entries that were used longest ago, and what a kill has left, past `MAX_BYTES`."""
    entries, total = [], 0
    for path in folder.iterdir():
        with suppress(FileNotFoundError):  # another command may be trimming too
            if _OURS.fullmatch(path.name):
                entries.append((path.stat(), path))
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime_ns):
        total += status.st_size
        if total > MAX_BYTES:
            path.unlink(missing_ok=True)


@cache
def installed() -> str:
    """Return a digest of this package's code, and of the versions of Python and all packages."""
    folders = (_ROOT / name for name in OUR_PACKAGES)
    code = [file.read_bytes() for folder in folders for file in sorted(folder.rglob("*.py"))]
    # These names hold each package's version, and are far quicker to list than its metadata.
    records = (each for path in sys.path if path for each in Path(path).glob("*.*-info"))
    versions = sorted({each.name for each in records if "-" in each.stem})
    return hashlib.sha256(b"\0".join([*code, repr([sys.version, versions]).encode()])).hexdigest()
