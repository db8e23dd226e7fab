"""The files that a user's code reads, on which its results depend."""

import hashlib
import os
import re
import site
import sys
import sysconfig
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.util import source_from_cache
from pathlib import Path
from typing import Any

from battery_env.errors import OUR_PACKAGES

Inputs = dict[str, str | None]
"""By its path, the `digest` of each file that a result depends on."""
# For each audit event of Python that names a path, the place of that path among its arguments.
_READS = {"open": 0, "os.listdir": 0, "os.scandir": 0, "sqlite3.connect": 0, "import": 1}
_WRITES = {"os.mkdir": 0, "os.rename": 1}
_QUOTED_FILE = re.compile(r"""["']([\w ./\\:~()-]{1,200}\.\w+)["']""")
_Listener = Callable[[str, tuple[Any, ...]], None]


@cache
def _listeners() -> list[_Listener]:
    """Python cannot remove an audit hook, and each slows it down, so all listeners share one."""
    listeners: list[_Listener] = []

    def tell_all(event: str, arguments: tuple[Any, ...]) -> None:
        for hear in listeners:
            hear(event, arguments)

    sys.addaudithook(tell_all)
    return listeners


@contextmanager
def auditing(hear: _Listener) -> Iterator[None]:
    """Meanwhile, call `hear` with each of Python's audit events."""
    _listeners().append(hear)
    try:
        yield
    finally:
        _listeners().remove(hear)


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


def are_unchanged(inputs: Inputs) -> bool:
    """Tell whether each file still has its digest."""
    return all(digest(Path(path)) == then for path, then in inputs.items())


class Watch:
    """Adds the digest of each file to `inputs` before it is first read, while `auditing(hear)`.

    Installed libraries and its own outputs are left out.
    """

    def __init__(self) -> None:
        self.inputs: Inputs = {}
        self._opened: set[Path] = set()
        libraries = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.USER_SITE or ""]
        self._ignored = {Path(each) for each in [*libraries, "/proc", "/sys", "/dev"]}

    def add_imported(self) -> None:
        """Add the modules that are imported already, since a second import opens no file."""
        for name, module in list(sys.modules.items()):
            if not name.startswith(("_", *OUR_PACKAGES)):  # "_" begins the names of scripts
                self.hear("import", (name, getattr(module, "__dict__", {}).get("__file__")))

    def hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        """Note the file that an audit event reads or writes."""
        place = _READS.get(event, _WRITES.get(event))
        if place is None or not isinstance(arguments[place], str | bytes | os.PathLike):
            return
        if event == "os.listdir" and "importlib" in sys._getframe(2).f_code.co_filename:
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
