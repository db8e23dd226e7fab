"""`tasks`, `prices` and `paper`: what there is to say without a policy."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..flags import Overwrite
from ..request import Request
from ..terminal import Result, notice


def tasks(request: Request) -> Result:
    """List the named tasks."""
    from baselines.reports.facts import task_summary, task_table
    from battery_env.tasks import TASKS

    return Result({"tasks": [task_summary(each) for each in TASKS.values()]}, [task_table()])


def prices(
    request: Request,
    sources: Annotated[
        list[str] | None, Argument(metavar="SOURCE...", help="Files, folders, pjm or synthetic.")
    ] = None,
    plot: Annotated[Path, Option(help="Where the plot goes.")] = Path("prices.png"),
    overwrite: Overwrite = False,
) -> Result:
    """Show how price files are understood, and plot their band."""
    from baselines.reports.facts import price_band_figure, source_summary, source_table
    from baselines.support.figures import save
    from baselines.support.outputs import Outputs

    if sources:
        named = [*sources, *request.env.get("prices", [])]
        request = replace(request, env=request.env | {"prices": named})
    scenario = request.scenario("all")
    Outputs(scenario, overwrite=overwrite).claim_plot(plot)
    days = scenario.days
    save(price_band_figure(days), plot)
    notice(f"Saved {plot}")
    return Result(source_summary(days), [source_table(days)])


def paper(
    request: Request,
    out: Annotated[Path, Option(help="The folder to write to.")] = Path("results/paper"),
    overwrite: Overwrite = False,
) -> Result:
    """Compute the paper's Table 1 and its data figures."""
    from baselines.studies.paper.reproduce import reproduce, require_no_swept_settings

    require_no_swept_settings(request.env)
    scenario = request.scenario("train")
    summary, blocks = reproduce(scenario, out, request.seed, overwrite)
    return Result(summary, blocks, scenario)
