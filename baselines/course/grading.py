"""Grading what students hand in, each in a process of its own."""

import ast
import io
import json
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Collection, Iterator, Sequence
from dataclasses import astuple, dataclass, fields
from pathlib import Path

from baselines.course.adversary import attack
from baselines.course.explain import notes_on
from baselines.course.game import Game, WorstCase
from baselines.course.guards import takes_a_coin
from baselines.reports.tables import Table
from baselines.support.files import write_csv, write_text
from baselines.support.outputs import Kind, Outputs
from baselines.support.seeding import seed_globals
from baselines.trials.runner import jobs_at_once
from baselines.trials.workers import Failure, in_fresh_processes
from battery_env.errors import BatteryEnvError, real_number
from battery_env.progress import announce
from battery_env.user_code.loading import blaming, load_user_object

_FULL_MARK, _MOST_OUTPUT = 100, 20_000
_GRADESCOPE = Kind("a Gradescope result", rb'{\s*"score"')
_MARKS = "A mark is 100 times k-search's ratio over the submission's, and at most 100."
_CODE = (".py", ".ipynb")
_UNREADABLE = (SyntaxError, ValueError, OSError, RecursionError, BatteryEnvError)
_HOLDS_ANSWERS = re.compile(r"(baselines|policies|checks|solutions|lesson_\d+)(\.[\w.*]+)?")
_FAIR_TO_USE = re.compile(
    r"baselines\.course(\.game|\.adversary)?\.(Game|Turn|WorstCase|played|(oblivious_)?worst_case)"
)


@dataclass(frozen=True)
class Grade:
    """One submission's result. With an `error`, it has no ratio, and a `mark` of 0.

    Attributes:
        ratio, bound, exact, prices: those of its `WorstCase`.
        imports: what it imports that holds an answer, or is another submission.
    """

    file: str
    ratio: float | None
    bound: float
    exact: bool | None
    imports: str
    error: str
    prices: str
    mark: float


COLUMNS = [each.name for each in fields(Grade)]


def grade_all(
    handed_in: list[Path],
    name: str,
    game: Game,
    own: float,
    seconds: float,
    seed: int,
    jobs: int | None,
) -> list[tuple[Grade, str]]:
    """Return each one's grade and what it printed. `own` is k-search's ratio, for a full mark."""
    if real_number("seconds", seconds) <= 0:
        raise BatteryEnvError(f"`seconds` must be above 0, not {seconds:g}.")
    jobs, stems, graded = jobs_at_once(jobs), {each.stem for each in handed_in}, {}
    with tempfile.TemporaryDirectory() as scratch:
        tasks = {
            n: (each, Path(scratch, str(n)), name, game, seed) for n, each in enumerate(handed_in)
        }
        announce("Grading", 0, len(tasks))
        for place, case in in_fresh_processes(_attack, tasks, jobs, seconds):
            file, log = handed_in[place].name, tasks[place][1].with_suffix(".txt")
            imports = " ".join(suspect_imports(handed_in[place], stems))
            if isinstance(case, Failure):
                grade = Grade(file, None, game.bound, None, imports, case.cause, "", 0.0)
            else:
                prices = " ".join(map(repr, case.prices))
                mark = round(_FULL_MARK * min(own / case.ratio, 1), 1)
                grade = Grade(file, case.ratio, game.bound, case.exact, imports, "", prices, mark)
            graded[place] = grade, log.read_text("utf-8", "replace") if log.exists() else ""
            announce("Grading", len(graded), len(tasks))
    return [graded[place] for place in sorted(graded)]


class _FirstBytes(io.FileIO):
    """An adversary asks some 100,000 questions, and a student may print at each."""

    def write(self, content: bytes) -> int:  # type: ignore[override]
        super().write(content[: max(_MOST_OUTPUT - self.tell(), 0)])
        return len(content)


def _attack(task: tuple[Path, Path, str, Game, int]) -> WorstCase | Failure:
    """A copy is run, alone in its folder, so that no other submission hides a module from it."""
    submission, alone, name, game, seed = task
    for stream in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    log = _FirstBytes(alone.with_suffix(".txt"), "w")
    sys.stdout = sys.stderr = io.TextIOWrapper(log, "utf-8", "replace", line_buffering=True)
    os.environ["MPLBACKEND"] = "agg"  # so that no plot waits to be closed
    seed_globals(seed)
    try:
        algorithm, path = load_user_object(f"{unpacked(submission, name, alone)}:{name}")
        with blaming(path):
            return attack(algorithm, game, seed, takes_a_coin(algorithm))
    except (BatteryEnvError, OSError) as error:
        return Failure(str(error).replace(f"{alone}{os.sep}", ""))


def claim_feedback(folder: Path, handed_in: Sequence[Path]) -> None:
    """Refuse a folder in which `save_grades` would replace something else."""
    for each in handed_in:
        Outputs().claim(folder / f"{each.name}.json", _GRADESCOPE)


def save_grades(graded: list[tuple[Grade, str]], path: Path, feedback: Path) -> None:
    """Write a row for each submission, and for each a results.json as Gradescope reads it."""
    write_csv(path, COLUMNS, (astuple(grade) for grade, _ in graded))
    for grade, printed in graded:
        told = grade.error or f"Its worst ratio is {grade.ratio:.4f}, at the prices {grade.prices}."
        test = {"name": "Competitive ratio", "score": grade.mark, "max_score": _FULL_MARK}
        result = {"score": grade.mark, "output": printed, "tests": [test | {"output": told}]}
        write_text(feedback / f"{grade.file}.json", json.dumps(result, indent=2))


def grade_table(grades: list[Grade], game: Game, own: float) -> Table:
    """Return a row for each submission, without its prices."""
    rows = [
        [
            each.file,
            "-" if each.ratio is None else f"{each.ratio:.4f}",
            {None: "-", True: "exact", False: "at least"}[each.exact],
            f"{each.mark:g}",
            "; ".join(filter(None, [each.imports and f"imports {each.imports}", each.error])),
        ]
        for each in grades
    ]
    bound = "omega" if game.side == "sell" else "alpha"
    title = (
        f"To {game.side} {game.k} unit(s) in {game.steps} steps, at prices from {game.low:g} to "
        f"{game.high:g}. {bound} is {game.bound:.4f}"
    )
    notes = [*notes_on(game, own), _MARKS]
    return Table(title, ["file", "ratio", "grade", "mark", ""], rows, notes, labels=5)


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
