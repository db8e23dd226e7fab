"""Grading a folder of students' algorithms, each in a process of its own."""

import ast
import re
import shutil
import sys
import tempfile
from collections.abc import Collection, Iterator
from dataclasses import astuple, dataclass, fields
from pathlib import Path

from baselines.catalogue.user_policy import blaming, load_user_object
from baselines.course.adversary import worst_case
from baselines.course.explain import short_game_notes
from baselines.course.game import Game, WorstCase
from baselines.reports.tables import Table
from baselines.support.files import write_csv
from baselines.support.seeding import seed_globals
from baselines.trials.runner import jobs_at_once
from baselines.trials.workers import Failure, in_fresh_processes
from battery_env.errors import BatteryEnvError, real_number
from battery_env.progress import announce

_HOLDS_ANSWERS = re.compile(r"(baselines|policies|checks|solutions|lesson_\d+)(\.[\w.*]+)?")
_FAIR_TO_USE = re.compile(
    r"baselines\.course(\.game|\.adversary)?\.(Game|Turn|WorstCase|played|(oblivious_)?worst_case)"
)


@dataclass(frozen=True)
class Grade:
    """One file's result. With an `error`, it has no ratio.

    Attributes:
        ratio, bound, exact, prices: those of its `WorstCase`.
        imports: what it imports that holds an answer, or is another file of the folder.
    """

    file: str
    ratio: float | None
    bound: float
    exact: bool | None
    imports: str
    error: str
    prices: str


COLUMNS = [each.name for each in fields(Grade)]


def grade_folder(
    folder: Path, name: str, game: Game, seconds: float, seed: int, jobs: int | None = None
) -> list[Grade]:
    """Attack the function `name` of each Python file, for at most `seconds` each."""
    files = sorted(each for each in folder.glob("[!.]*.py") if each.is_file())
    if not files:
        raise BatteryEnvError(f"{folder} is no folder with .py files in it. Check the path.")
    if real_number("seconds", seconds) <= 0:
        raise BatteryEnvError(f"`seconds` must be above 0, not {seconds:g}.")
    jobs = jobs_at_once(jobs)
    stems, answers = {file.stem for file in files}, {}
    with tempfile.TemporaryDirectory() as scratch:
        tasks = {n: (file, Path(scratch, str(n)), name, game, seed) for n, file in enumerate(files)}
        announce("Grading", 0, len(files))
        for place, answer in in_fresh_processes(_attack, tasks, jobs, seconds):
            answers[place] = answer
            announce("Grading", len(answers), len(files))
    grades = []
    for place, file in enumerate(files):
        case, imports = answers[place], " ".join(_suspect_imports(file, stems))
        if isinstance(case, Failure):
            grades.append(Grade(file.name, None, game.bound, None, imports, case.cause, ""))
        else:
            prices = " ".join(map(repr, case.prices))
            grades.append(Grade(file.name, case.ratio, game.bound, case.exact, imports, "", prices))
    return grades


def _attack(task: tuple[Path, Path, str, Game, int]) -> WorstCase | Failure:
    """A copy is run, alone in its folder, so that no other submission hides a module from it."""
    file, alone, name, game, seed = task
    seed_globals(seed)
    try:
        alone.mkdir()
        algorithm, path = load_user_object(f"{shutil.copy(file, alone)}:{name}")
        with blaming(path):
            return worst_case(algorithm, game, seed=seed)
    except (BatteryEnvError, OSError) as error:
        return Failure(str(error).replace(str(alone / file.name), file.name))


def _suspect_imports(file: Path, stems: Collection[str]) -> list[str]:
    try:
        names = dict.fromkeys(_imported(ast.parse(file.read_bytes())))
    except (SyntaxError, ValueError, OSError, RecursionError):  # which its error says too
        return []
    return [
        name
        for name in names
        if (_HOLDS_ANSWERS.fullmatch(name) and not _FAIR_TO_USE.fullmatch(name))
        or name.partition(".")[0] in {*stems} - sys.stdlib_module_names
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


def save_grades(grades: list[Grade], path: Path) -> None:
    """Write a row for each file."""
    write_csv(path, COLUMNS, map(astuple, grades))


def grade_table(grades: list[Grade], game: Game) -> Table:
    """Return a row for each file, without its prices."""
    rows = [
        [
            each.file,
            "-" if each.ratio is None else f"{each.ratio:.4f}",
            {None: "-", True: "exact", False: "at least"}[each.exact],
            "; ".join(filter(None, [each.imports and f"imports {each.imports}", each.error])),
        ]
        for each in grades
    ]
    bound = "omega" if game.side == "sell" else "alpha"
    title = (
        f"To {game.side} {game.k} unit(s) in {game.steps} steps, at prices from {game.low:g} to "
        f"{game.high:g}. {bound} is {game.bound:.4f}"
    )
    return Table(title, ["file", "ratio", "grade", ""], rows, short_game_notes(game), labels=4)
