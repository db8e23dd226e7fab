"""What a user's code reads in a trial: the files that its score rests on, and any scored days."""

import hashlib
import os
import re
import site
import sys
import sysconfig
from collections.abc import Sequence
from contextlib import suppress
from importlib.util import source_from_cache
from pathlib import Path
from types import FrameType
from typing import Any

import numpy as np

from battery_env.errors import OUR_PACKAGES, warn
from battery_env.prices.days import LOADED, PriceDays
from battery_env.scenario import Scenario
from battery_env.tasks import TASKS, UNSEEN

# For each audit event of Python that names a path, the place of that path among its arguments.
_READS = {"open": 0, "os.listdir": 0, "os.scandir": 0, "sqlite3.connect": 0, "import": 1}
_WRITES = {"os.mkdir": 0, "os.rename": 1}
_BUILDS_FOR_OTHERS = ("battery_env.envs", "battery_env.scenario", "baselines.rl.learning.vec_env")
_UNSEEN = {TASKS[task].arguments["prices"] for task in UNSEEN["new market"]}
_QUOTED_FILE = re.compile(r"""["']([\w ./\\:~()-]{1,200}\.\w+)["']""")


def digest(path: Path) -> str | None:
    """Return the hash of a file's content or of a folder's listing; None if there is neither."""
    with suppress(OSError):
        if path.is_dir():
            names = sorted(each.name for each in path.iterdir() if each.name != "__pycache__")
            return hashlib.sha256(repr(names).encode()).hexdigest()
        if path.is_file():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return None


def watch_inputs() -> dict[str, str | None]:
    """Return digests by path, to which this process adds each file before it first reads it.

    That goes on until the process ends. Installed libraries and its own outputs are left out.
    """
    watch = _Watch()
    sys.addaudithook(watch.hear)
    return watch.inputs


def watch_days(scored: Sequence[Scenario], given: Sequence[Scenario]) -> None:
    """From now on, warn when code that is not ours loads days that are held out from it.

    Those are the scored days and their day-ahead prices. If it is `given` a mixture, they are also
    all days of the transfer track's unseen markets.
    """
    held_out = {
        each.days.origin.name: (each.days, set(each.days.day_digests()), each.settings.split)
        for each in scored
        if each.settings.split in ("calibration", "test")
    }
    advice = "If it learns from them, its score is no test. Load only the days that it is given."

    def hear(event: str, arguments: tuple[Any, ...]) -> None:
        if event != LOADED or _is_ours(arguments[1]):
            return
        loaded: PriceDays = arguments[0]
        market = loaded.origin.name.removesuffix("-day-ahead")
        if len(given) > 1 and market in _UNSEEN:
            warn(f"Its code loaded {len(loaded):,} days of unseen {loaded.origin.name}. {advice}")
            return
        for name, (days, digests, split) in held_out.items():
            count = len(digests.intersection(loaded.day_digests()))
            if name in (market, loaded.origin.name):  # at another step, the digests differ
                count = int(np.isin(days.dates, loaded.dates).sum())
            if count:
                scored_on = f"{len(days):,} {split} days that it is scored on"
                warn(f"Its code loaded {count:,} of the {scored_on}. {advice}")

    sys.addaudithook(hear)


def _is_ours(caller: FrameType) -> bool:
    """Tell whether our code loaded the days. For an env, look at the code that made it."""
    while caller.f_back and caller.f_globals.get("__name__", "").startswith(_BUILDS_FOR_OTHERS):
        caller = caller.f_back
    return caller.f_globals.get("__name__", "").partition(".")[0] in OUR_PACKAGES


class _Watch:
    def __init__(self) -> None:
        self.inputs: dict[str, str | None] = {}
        self._opened: set[Path] = set()
        libraries = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.USER_SITE or ""]
        self._ignored = {Path(each) for each in [*libraries, "/proc", "/sys", "/dev"]}

    def hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        place = _READS.get(event, _WRITES.get(event))
        if place is None or not isinstance(arguments[place], str | bytes | os.PathLike):
            return
        if event == "os.listdir" and "importlib" in sys._getframe(1).f_code.co_filename:
            return  # an import lists every folder that it searches
        path = Path(os.fsdecode(arguments[place])).absolute()
        if event in _WRITES or (event == "open" and arguments[2] & (os.O_WRONLY | os.O_TRUNC)):
            if path not in self._opened and not path.is_dir():
                self._ignored.add(path)
                self.inputs.pop(str(path), None)
            return
        with suppress(ValueError):  # a module that is compiled already is not opened itself
            path = Path(source_from_cache(str(path)))
        is_new = self._note(path)
        self._opened.add(path)
        if is_new and path.suffix == ".py" and path.is_file():
            # Libraries in C, such as those for HDF5 and ONNX, open files without Python's help.
            for name in _QUOTED_FILE.findall(path.read_text(errors="replace")):
                file = name.replace("\\\\", "\\")  # as a Windows path is written in code
                self._note(Path(file).absolute())
                self._note(path.parent / file)

    def _note(self, path: Path) -> bool:
        if str(path) in self.inputs or not self._ignored.isdisjoint([path, *path.parents]):
            return False
        self.inputs[str(path)] = None  # first, since taking its digest opens it again
        self.inputs[str(path)] = digest(path)
        self._opened.discard(path)
        return True
