"""The folder in which fitted planners and users' forecasts are kept between commands."""

import hashlib
import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

import joblib
import platformdirs

from battery_env.errors import OUR_PACKAGES, warn

MAX_BYTES = 500_000_000
_ROOT = Path(__file__).parents[2]


def open_cache(what: str) -> joblib.Memory | None:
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
