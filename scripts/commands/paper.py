"""`battery-env paper`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from ..request import Request
from ..terminal import Result


def paper(
    request: Request,
    out: Annotated[Path, Option(help="The folder to write to.")] = Path("results/paper"),
) -> Result:
    """Compute the paper's Table 1 and its data figures."""
    from baselines.studies.paper.reproduce import reproduce, require_no_swept_settings

    require_no_swept_settings(request.env)
    scenario = request.scenario("train")
    done = reproduce(scenario, out, request.seed)
    return Result(done.summary(), done.blocks(), scenario)
