"""Fitted planners and users' forecasts, kept on disk between commands.

An entry's key is a hash of all that it depends on, so a stale one is never found. One that is lost
or damaged is computed again, so commands need no lock.
"""

import hashlib
import os
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import joblib
import platformdirs

from battery_env.errors import OUR_PACKAGES, warn
from battery_env.user_code.inputs import Inputs, are_unchanged

MAX_BYTES = 500_000_000
_ROOT = Path(__file__).parents[2]


def kept(what: str, key: object, compute: Callable[[], tuple[Any, Inputs]]) -> Any:
    """Return the result of `compute`, or else its earlier one for this `key`, with its warnings.

    `compute` also returns the files that it read. It runs again once any of those has changed.
    """
    if (memory := _open_cache(what)) is None:
        return compute()[0]
    entry, call = memory.cache(_run, ignore=["compute"]), (compute, joblib.hash([installed(), key]))
    was_kept = entry.check_call_in_cache(*call)
    result, inputs, told = entry(*call)
    if was_kept and not are_unchanged(inputs):
        entry.call_and_shelve(*call).clear()
        return kept(what, key, compute)
    memory.reduce_size(MAX_BYTES)
    for message in told if was_kept else ():
        warn(message)
    return result


def _run(compute: Callable[[], tuple[Any, Inputs]], key: str) -> tuple[Any, Inputs, list[str]]:
    told: list[str] = []
    with warnings.catch_warnings():
        show = warnings.showwarning

        def note(message: Warning | str, *where: Any, **more: Any) -> None:
            told.append(str(message))
            show(message, *where, **more)  # at once, since the work may be long

        warnings.showwarning = note
        return *compute(), list(dict.fromkeys(told))


def _open_cache(what: str) -> joblib.Memory | None:
    """Return the cache, or else warn that `what` cannot be kept."""
    usual = platformdirs.user_cache_path("battery-env") / "planners"
    folder = Path(os.environ.get("BATTERY_ENV_CACHE") or usual).expanduser() / "fitted"
    with suppress(OSError):
        folder.mkdir(0o700, parents=True, exist_ok=True)
        # Loading a pickle runs code, so another user's folder is never trusted.
        is_own = not hasattr(os, "getuid") or folder.stat().st_uid == os.getuid()
        if is_own and os.access(folder, os.W_OK):
            return joblib.Memory(folder, verbose=0)
    warn(
        f"{what} cannot be kept in {folder}, so the next command will compute it again. "
        "BATTERY_ENV_CACHE may name another folder."
    )
    return None


@cache
def installed() -> str:
    """Return a digest of this package's code, and of the versions of Python and all packages."""
    folders = (_ROOT / name for name in OUR_PACKAGES)
    code = [file.read_bytes() for folder in folders for file in sorted(folder.rglob("*.py"))]
    # These names hold each package's version, and are far quicker to list than its metadata.
    records = (each for path in sys.path if path for each in Path(path).glob("*.*-info"))
    versions = sorted({each.name for each in records if "-" in each.stem})
    return hashlib.sha256(b"\0".join([*code, repr([sys.version, versions]).encode()])).hexdigest()
