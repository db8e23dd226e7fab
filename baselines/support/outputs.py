"""Deciding, before any work, that a command's files will destroy nothing."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from baselines.support.files import require_writable
from battery_env.errors import BatteryEnvError
from battery_env.prices.files.sources.archives import SUFFIXES
from battery_env.scenario import Scenario


@dataclass(frozen=True)
class Kind:
    """A kind of output, and a pattern that the first bytes of such a file match."""

    name: str
    opening: bytes


PAGE = Kind("a report of battery-env", rb"<!doctype html>.*<title>battery-env")
RESULTS = Kind("a results table of battery-env", rb"[^\n]*\n\r?\n\| policy \| seeds \|")
SUITE = Kind("a suite's result", rb'{\s*"format_version": \d+,\s*"version"')
_PLOTS = {
    ".png": Kind("a PNG picture", rb"\x89PNG"),
    ".svg": Kind("a plot", rb"<\?xml.*Matplotlib"),
    ".pdf": Kind("a plot", rb"%PDF-1.4\n%\xac\xdc \xab\xba"),  # as Matplotlib opens them
}


def csv_of(columns: Sequence[str]) -> Kind:
    """Return the kind of a CSV whose header has the first four of these, in any order."""
    header = "".join(rf"(?=([^\n]*,)?{re.escape(name)}\b)" for name in columns[:4])
    return Kind(f"a table of {', '.join(columns[:4])}", header.encode())


class Outputs:
    """The files that one command will write. Each may replace only an earlier one of its kind."""

    def __init__(self, scenario: Scenario | None = None) -> None:
        files = {} if scenario is None else scenario.files
        self._inputs = [path for paths in files.values() for path in paths]
        self._claimed: set[Path] = set()

    def claim(self, path: Path, kind: Kind) -> None:
        """Refuse `path` if writing there would cost the user a file, or change the prices."""
        if cause := self._objection(path, kind):
            raise BatteryEnvError(f"{path} will not be written: {cause}. Choose another path.")
        require_writable(path)
        self._claimed.add(path.resolve())

    def claim_plot(self, path: Path) -> None:
        """Claim a plot, whose format the name's ending says."""
        if path.suffix.lower() not in _PLOTS:
            raise BatteryEnvError(f"A plot's file name ends in {', '.join(_PLOTS)}; got {path}.")
        self.claim(path, _PLOTS[path.suffix.lower()])

    def _objection(self, path: Path, kind: Kind) -> str | None:
        if path.resolve() in self._claimed:
            return "another output of this command goes there"
        if self._is_input(path):
            return "prices are read from it"
        if path.name.lower().endswith(SUFFIXES) and self._is_input(path.parent):
            return "prices are read from every table in its folder"
        if not path.exists() or path.is_dir():
            return None
        if not path.is_file():
            return "it is not an ordinary file"
        with path.open("rb") as file:
            opening = file.read(4096)
        if opening and not re.match(kind.opening, opening, re.DOTALL):
            return f"a file is there that is not {kind.name}"
        return None

    def _is_input(self, path: Path) -> bool:
        return path.exists() and any(each.exists() and path.samefile(each) for each in self._inputs)
