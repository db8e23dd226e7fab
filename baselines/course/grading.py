"""Grading students' algorithms, each in a process of its own."""

import io
import json
import os
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import astuple, dataclass, fields
from pathlib import Path

from baselines.catalogue.user_policy import blaming, load_user_object
from baselines.course.adversary import attack
from baselines.course.explain import notes_on
from baselines.course.game import Game, WorstCase
from baselines.course.guards import takes_a_coin
from baselines.course.submissions import suspect_imports, unpacked
from baselines.reports.tables import Table
from baselines.support.files import write_csv, write_text
from baselines.support.outputs import Kind, Outputs
from baselines.support.seeding import seed_globals
from baselines.trials.runner import jobs_at_once
from baselines.trials.workers import Failure, in_fresh_processes
from battery_env.errors import BatteryEnvError, real_number
from battery_env.progress import announce

_FULL_MARK, _MOST_OUTPUT = 100, 20_000
_GRADESCOPE = Kind("a Gradescope result", rb'{\s*"score"')
_MARKS = "A mark is 100 times k-search's ratio over the submission's, and at most 100."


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
