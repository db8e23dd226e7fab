"""What students hand in: a Python file, a notebook or a folder, and what each of them imports."""

import ast
import json
import re
import shutil
import sys
from collections.abc import Collection, Iterator
from pathlib import Path

from battery_env.errors import BatteryEnvError

_CODE = (".py", ".ipynb")
_UNREADABLE = (SyntaxError, ValueError, OSError, RecursionError, BatteryEnvError)
_HOLDS_ANSWERS = re.compile(r"(baselines|policies|checks|solutions|lesson_\d+)(\.[\w.*]+)?")
_FAIR_TO_USE = re.compile(
    r"baselines\.course(\.game|\.adversary)?\.(Game|Turn|WorstCase|played|(oblivious_)?worst_case)"
)


def submissions_in(folder: Path, but: Collection[Path]) -> list[Path]:
    """Return all that the folder holds, `but` for these outputs and for what is hidden."""
    own = [each.resolve() for each in but]
    found = [each for each in _entries(folder) if each.resolve() not in own]
    if not any(map(_code_in, found)):
        raise BatteryEnvError(
            f"{folder} is no folder with .py files or notebooks in it. Check the path."
        )
    return found


def _entries(folder: Path) -> list[Path]:
    tools = ("__pycache__", "__MACOSX", "venv")
    return sorted(each for each in folder.glob("[!.]*") if each.name not in tools)


def _code_in(path: Path) -> list[Path]:
    if path.is_dir():
        return [file for each in _entries(path) if not each.is_symlink() for file in _code_in(each)]
    return [path] if path.suffix.lower() in _CODE else []


def _source_of(file: Path) -> bytes:
    """Return a notebook's code cells as one program, without its magics and shell commands."""
    if file.suffix.lower() != ".ipynb":
        return file.read_bytes()
    try:
        cells = json.loads(file.read_bytes())["cells"]
        code = "\n".join("".join(each["source"]) for each in cells if each["cell_type"] == "code")
    except (ValueError, KeyError, TypeError):
        raise BatteryEnvError("it is no notebook that Jupyter could open") from None
    return re.sub(r"(?m)^([ \t]*)(%%?[a-z]|![^=\s]).*", r"\1pass", code).encode()


def unpacked(submission: Path, name: str, alone: Path) -> Path:
    """Copy it into the new folder `alone`, and return the Python file there that defines `name`."""
    files, root = _code_in(submission), submission.parent
    if submission.is_dir():
        defines = re.compile(rb"(?m)^(def +%b\b|%b *=)" % (name.encode(), name.encode()))
        files, root = [file for file in files if defines.search(_source_of(file))], submission
        if len(files) != 1:
            which = ", ".join(file.name for file in files) or "none"
            raise BatteryEnvError(
                f"one of its files must define {name}, and those that do: {which}"
            )
        shutil.copytree(submission, alone, symlinks=True, ignore=shutil.ignore_patterns(".*"))
    elif not files:
        raise BatteryEnvError("it is no .py file, notebook or folder")
    alone.mkdir(exist_ok=True)
    program = (alone / files[0].relative_to(root)).with_suffix(".py")
    program.unlink(missing_ok=True)
    program.write_bytes(_source_of(files[0]))
    return program


def suspect_imports(submission: Path, others: Collection[str]) -> list[str]:
    """Return what it imports that holds an answer, or that is named like one of the `others`."""
    names: list[str] = []
    for file in (files := _code_in(submission)):
        try:
            names += _imported(ast.parse(_source_of(file)))
        except _UNREADABLE:  # which its error says too
            continue
    own = {file.stem for file in files} if submission.is_dir() else set()
    return [
        name
        for name in dict.fromkeys(names)
        if (_HOLDS_ANSWERS.fullmatch(name) and not _FAIR_TO_USE.fullmatch(name))
        or name.partition(".")[0] in {*others} - own - sys.stdlib_module_names
    ]


def _imported(tree: ast.AST) -> Iterator[str]:
    """Yield what is imported anywhere, also by `__import__` or `import_module` with a text."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (each.name for each in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{each.name}" for each in node.names)
        elif isinstance(node, ast.Call) and "import" in ast.unparse(node.func):
            yield from (str(each.value) for each in node.args if isinstance(each, ast.Constant))
