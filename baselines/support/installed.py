"""Knowing again the code that a kept result came from."""

import hashlib
import sys
from functools import cache
from pathlib import Path

_ROOT = Path(__file__).parents[2]


@cache
def installed() -> str:
    """Return a digest of this package's code, and of the versions of Python and all packages."""
    folders = (_ROOT / name for name in ("battery_env", "policies", "baselines"))
    code = [file.read_bytes() for folder in folders for file in sorted(folder.rglob("*.py"))]
    # These names hold each package's version, and are far quicker to list than its metadata.
    records = (each for path in sys.path if path for each in Path(path).glob("*.*-info"))
    versions = sorted({each.name for each in records if "-" in each.stem})
    return hashlib.sha256(b"\0".join([*code, repr([sys.version, versions]).encode()])).hexdigest()
