"""`battery-env grade`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..flags import Bounds, GameSteps, Jobs, Side, Units
from ..request import Request
from ..terminal import Result, notice


def grade(
    request: Request,
    folder: Annotated[Path, Argument(metavar="FOLDER", help="One .py file for each student.")],
    function: Annotated[
        str | None, Option(help="The function to grade in each.", show_default="sells, or buys")
    ] = None,
    bounds: Bounds = (1, 10),
    k: Units = 3,
    side: Side = "sell",
    steps: GameSteps = None,
    seconds: Annotated[float, Option(help="The time limit for each file.")] = 60,
    out: Annotated[Path, Option(metavar="FILE.csv", help="Where the grades go.")] = Path(
        "grades.csv"
    ),
    jobs: Jobs = None,
) -> Result:
    """Let the adversary grade a folder of students' algorithms. This runs their code."""
    from baselines.course import Game, grading
    from baselines.support.outputs import Outputs, csv_of

    game = Game(*bounds, k, side, steps or 0)
    Outputs().claim(out, csv_of(grading.COLUMNS))
    grades = grading.grade_folder(folder, function or f"{side}s", game, seconds, request.seed, jobs)
    grading.save_grades(grades, out)
    notice(f"Saved {out}")
    data = {"steps": game.steps, "grades": [asdict(each) for each in grades]}
    return Result(data, [grading.grade_table(grades, game)])
