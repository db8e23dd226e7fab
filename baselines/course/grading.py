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
from contextlib import suppress
from dataclasses import astuple, dataclass, fields
from itertools import product
from pathlib import Path

from baselines.course.adversary import attack, randomised_bound
from baselines.course.explain import notes_on
from baselines.course.game import Game, WorstCase
from baselines.course.guards import takes_a_coin
from baselines.reports.tables import Table
from baselines.support.files import write_csv, write_text
from baselines.support.outputs import Outputs
from baselines.support.seeding import seed_globals
from baselines.trials.runner import jobs_at_once
from baselines.trials.workers import Failure, in_fresh_processes
from battery_env.errors import BatteryEnvError, real_number, require_extra
from battery_env.progress import announce
from battery_env.user_code.loading import blaming, load_user_object

_FULL_MARK, _MOST_OUTPUT = 100, 20_000
_MARKS = "A mark is 100 times k-search's ratio over the submission's, and at most 100."
_CODE = (".py", ".ipynb")
_UNREADABLE = (SyntaxError, ValueError, OSError, RuntimeError)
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
        remarks: the cells of its notebook that failed.
    """

    file: str
    ratio: float | None
    bound: float
    exact: bool | None
    imports: str
    error: str
    prices: str
    mark: float
    remarks: str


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
    if any(_is_notebook(file) for each in handed_in for file in _code_in(each)):
        require_extra("lessons", "IPython", "Grading a notebook")
    jobs, stems, graded = jobs_at_once(jobs), {each.stem for each in handed_in}, {}
    with tempfile.TemporaryDirectory() as scratch:
        tasks = {
            n: (each, Path(scratch, str(n)), name, game, seed) for n, each in enumerate(handed_in)
        }
        announce("Grading", 0, len(tasks))
        for place, answer in in_fresh_processes(_attack, tasks, jobs, seconds):
            file, log = handed_in[place].name, tasks[place][1].with_suffix(".txt")
            imports = " ".join(suspect_imports(handed_in[place], stems))
            case, remarks = (answer.cause, "") if isinstance(answer, Failure) else answer
            if isinstance(case, WorstCase) and case.ratio < randomised_bound(game)[0] - 1e-6:
                case = f"no online algorithm has a ratio of {case.ratio:.4f}. Does it look ahead?"
            if isinstance(case, str):
                grade = Grade(file, None, game.bound, None, imports, case, "", 0.0, remarks)
            else:
                mark = round(_FULL_MARK * min(own / case.ratio, 1), 1)
                rest = " ".join(map(repr, case.prices)), mark, remarks
                grade = Grade(file, case.ratio, game.bound, case.exact, imports, "", *rest)
            graded[place] = grade, log.read_text("utf-8", "replace") if log.exists() else ""
            announce("Grading", len(graded), len(tasks))
    return [graded[place] for place in sorted(graded)]


class _FirstBytes(io.FileIO):
    """A log that keeps only its start, since a student may print in each of 100,000 turns."""

    def write(self, content: bytes) -> int:  # type: ignore[override]
        super().write(content[: max(_MOST_OUTPUT - self.tell(), 0)])
        return len(content)


def _attack(task: tuple[Path, Path, str, Game, int]) -> tuple[WorstCase | str, str]:
    """Return its worst case, or why it has none, and any remarks.

    A copy is run, alone in its folder, so that no other submission hides a module from it.
    """
    submission, alone, name, game, seed = task
    for stream in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    log = _FirstBytes(alone.with_suffix(".txt"), "w")
    sys.stdout = sys.stderr = io.TextIOWrapper(log, "utf-8", "replace", line_buffering=True)
    os.environ["MPLBACKEND"] = "agg"  # so that no plot waits to be closed
    seed_globals(seed)
    remarks = ""
    try:
        program = unpacked(submission, name, alone)
        os.chdir(program.parent)
        if _is_notebook(program):
            from baselines.course.notebooks import run_cells

            names, remarks = run_cells(_cells(program), alone.with_suffix(".ipython"))
            if (algorithm := names.get(name)) is None:
                return f"{program.name} defines no {name!r}", remarks
        else:
            algorithm, _ = load_user_object(f"{program}:{name}")
        with blaming(program):
            return attack(algorithm, game, seed, takes_a_coin(algorithm)), remarks
    except (BatteryEnvError, OSError, KeyboardInterrupt) as error:
        return str(error).replace(f"{alone}{os.sep}", "") or "it was interrupted", remarks


def claim_feedback(folder: Path, handed_in: Sequence[Path], outputs: Outputs) -> None:
    """Refuse a folder in which `save_grades` would overwrite files that it did not write."""
    for each in handed_in:
        outputs.claim(folder / f"{each.name}.json", "feedback")


def save_grades(graded: list[tuple[Grade, str]], path: Path, feedback: Path) -> None:
    """Write a row for each submission, and for each a results.json as Gradescope reads it."""
    write_csv(path, [each.name for each in fields(Grade)], (astuple(grade) for grade, _ in graded))
    for grade, printed in graded:
        told = grade.error or f"Its worst ratio is {grade.ratio:.4f}, at the prices {grade.prices}."
        test = {"name": "Competitive ratio", "score": grade.mark, "max_score": _FULL_MARK}
        notes = {"Imports that hold an answer": grade.imports, "Cells that failed": grade.remarks}
        tests = [test | {"output": told}]
        tests += [{"name": name, "output": text} for name, text in notes.items() if text]
        result = {"score": grade.mark, "output": printed, "tests": tests}
        write_text(feedback / f"{grade.file}.json", json.dumps(result, indent=2))


def grade_table(grades: list[Grade], game: Game, own: float) -> Table:
    """Return a row for each submission, without its prices."""
    rows = [
        [
            each.file,
            "-" if each.ratio is None else f"{each.ratio:.4f}",
            {None: "-", True: "exact", False: "at least"}[each.exact],
            f"{each.mark:g}",
            each.imports,
            "; ".join(filter(None, [each.error, each.remarks])),
        ]
        for each in grades
    ]
    bound = "omega" if game.side == "sell" else "alpha"
    title = (
        f"To {game.side} {game.k} unit(s) in {game.steps} steps, at prices from {game.low:g} to "
        f"{game.high:g}. {bound} is {game.bound:.4f}"
    )
    notes = [*notes_on(game, own), _MARKS]
    return Table(title, ["file", "ratio", "grade", "mark", "imports", ""], rows, notes, labels=6)


def submissions_in(folder: Path, but: Collection[Path]) -> list[Path]:
    """Return the folder's files and subfolders, except hidden ones and those in `but`."""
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


def _is_notebook(file: Path) -> bool:
    return file.suffix.lower() == ".ipynb"


def _cells(file: Path) -> list[str]:
    """Return a notebook's code cells, or a Python file as one cell."""
    if not _is_notebook(file):
        return [file.read_text("utf-8-sig", "replace")]
    try:
        cells = json.loads(file.read_bytes())["cells"]
        return ["".join(each["source"]) for each in cells if each["cell_type"] == "code"]
    except (ValueError, KeyError, TypeError):
        raise BatteryEnvError(f"{file.name} is no notebook that Jupyter could open") from None


def unpacked(submission: Path, name: str, alone: Path) -> Path:
    """Copy it into the new folder `alone`, and return the file there that has `name`.

    Of several, that is the nearest to the top, and then one that does not just import the name.
    """
    if not submission.is_dir():
        if not _code_in(submission):
            raise BatteryEnvError("it is no .py file, notebook or folder")
        alone.mkdir()
        return shutil.copyfile(submission, alone / f"{submission.stem}{submission.suffix.lower()}")
    shutil.copytree(submission, alone, symlinks=True, ignore=shutil.ignore_patterns(".*"))
    defines = rf"^(def +|from .* as +){name}\b|^(%time +)?{name} *(:.*)?="
    imports = rf"^from .* import +(\([^)]*|.*)\b{name}\b"
    found: dict[tuple[int, int], list[Path]] = {}
    for file, (rank, pattern) in product(_code_in(alone), enumerate([defines, imports])):
        if re.search(pattern, "\n".join(_cells(file)), re.MULTILINE):
            found.setdefault((len(file.parts), rank), []).append(file)
    files = found[min(found)] if found else []
    if len(files) != 1:
        which = ", ".join(str(file.relative_to(alone)) for file in files) or "none"
        raise BatteryEnvError(f"one of its files must define {name}, and those that do: {which}")
    return files[0].replace(files[0].with_suffix(files[0].suffix.lower()))


def suspect_imports(submission: Path, others: Collection[str]) -> list[str]:
    """Return what it imports that holds an answer, or that is named like one of the `others`."""
    names: list[str] = []
    for file in (files := _code_in(submission)):
        with suppress(*_UNREADABLE):  # which its error says too
            names += [name for cell in _cells(file) for name in _imported(cell, _is_notebook(file))]
    own = {file.stem for file in files} if submission.is_dir() else set()
    return [
        name
        for name in dict.fromkeys(names)
        if (_HOLDS_ANSWERS.fullmatch(name) and not _FAIR_TO_USE.fullmatch(name))
        or name.partition(".")[0] in {*others} - own - sys.stdlib_module_names
    ]


def _imported(code: str, is_cell: bool) -> Iterator[str]:
    """Yield what is imported anywhere, also in a text for `import_module`, `exec` or a magic."""
    with suppress(*_UNREADABLE):  # the other cells still run
        if is_cell:
            from baselines.course.notebooks import as_python

            code = as_python(code)
        for node in ast.walk(ast.parse(code)):
            if isinstance(node, ast.Import):
                yield from (each.name for each in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{each.name}" for each in node.names)
            elif isinstance(node, ast.Call):
                called = ast.unparse(node.func)
                texts = [str(each.value) for each in node.args if isinstance(each, ast.Constant)]
                if "import" in called:
                    yield from texts
                elif called.endswith(("exec", "_magic")):
                    yield from (name for text in texts for name in _imported(text, is_cell))
