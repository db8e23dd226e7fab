"""Making sure that a command's files destroy nothing.

Each output has a hidden record beside it, with its kind and its SHA-256. It is replaced freely only
while it matches that record. Otherwise that takes `overwrite`, and a copy is kept.
"""

import hashlib
import shutil
from functools import partial
from pathlib import Path

from baselines.support.files import BEFORE_REPLACING, require_writable, write_text
from battery_env.errors import BatteryEnvError, warn
from battery_env.prices.files.sources import SUFFIXES
from battery_env.scenario import Scenario

_PLOTS = (".png", ".svg", ".pdf")
_CHANGED = "will not be written: it was changed since battery-env wrote it"
_UNKNOWN = "will not be written: a file is there, with no record that this command wrote it"
_STORED_WORK = ("run.json", "*/run.json", "scores/*-seed*.json")


class Outputs:
    """The files that one command will write. Claim each before any work."""

    def __init__(self, scenario: Scenario | None = None, *, overwrite: bool) -> None:
        files = {} if scenario is None else scenario.files
        self._inputs = [path for paths in files.values() for path in paths]
        self._claimed: set[Path] = set()
        self._overwrite = overwrite

    def claim(self, path: Path, kind: str, overwrite: bool = False) -> None:
        """Refuse `path` if writing there would cost the user a file, or change the prices.

        `kind` is a word such as "grades", so that one kind of output never replaces another.
        """
        if cause := self._objection(path):
            raise BatteryEnvError(f"{path} will not be written: {cause}. Choose another path.")
        require_writable(path)
        if not (overwrite or self._overwrite) and _is_changed(path, kind):
            cause = _CHANGED if f" {kind}\n" in _recorded(path) else _UNKNOWN
            raise BatteryEnvError(f"{path} {cause}. Move it away, or add `overwrite`.")
        self._claimed.add(path.resolve())
        BEFORE_REPLACING[path.absolute()] = partial(_record, kind)

    def claim_plot(self, path: Path) -> None:
        """Claim a plot, whose format the name's ending says."""
        if path.suffix.lower() not in _PLOTS:
            raise BatteryEnvError(f"A plot's file name ends in {', '.join(_PLOTS)}; got {path}.")
        self.claim(path, "plot")

    def claim_stored(self, folder: Path, *names: str) -> None:
        """Claim files beside stored runs or scores. That work goes on even if it has no records."""
        holds_work = any(any(folder.glob(pattern)) for pattern in _STORED_WORK)
        for name in names:
            self.claim(folder / name, name, holds_work and not _recorded(folder / name))

    def _objection(self, path: Path) -> str | None:
        if path.resolve() in self._claimed:
            return "another output of this command goes there"
        if self._is_input(path):
            return "prices are read from it"
        if path.name.lower().endswith(SUFFIXES) and self._is_input(path.parent):
            return "prices are read from every table in its folder"
        if path.exists() and not (path.is_file() or path.is_dir()):
            return "it is not an ordinary file"
        return None

    def _is_input(self, path: Path) -> bool:
        return path.exists() and any(each.exists() and path.samefile(each) for each in self._inputs)


def _record(kind: str, path: Path, scratch: Path) -> None:
    """Record `scratch`, and also the file that it will replace: a kill may leave either."""
    new, old = _entry(scratch, kind), _entry(path, kind)
    if old != new and _is_changed(path, kind):
        copy = shutil.copy2(path, f"{path}.{old[:8]}.bak")
        warn(f"{path} may hold changes of yours, so a copy is kept as {Path(copy).name}.")
        old = ""
    write_text(_record_of(path), new + old)


def _is_changed(path: Path, kind: str) -> bool:
    return _entry(path, kind) not in _recorded(path)


def _entry(path: Path, kind: str) -> str:
    """Return a file's line in a record. A missing or empty file has none, so it counts as ours."""
    content = path.read_bytes() if path.is_file() else b""
    return f"{hashlib.sha256(content).hexdigest()} {kind}\n" if content else ""


def _recorded(path: Path) -> str:
    return _record_of(path).read_text("utf-8", "replace") if _record_of(path).is_file() else ""


def _record_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.sha256")
