"""`battery-env prices`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..request import Request
from ..terminal import Result, notice


def prices(
    request: Request,
    sources: Annotated[
        list[str] | None, Argument(metavar="SOURCE...", help="Files, folders, pjm or synthetic.")
    ] = None,
    plot: Annotated[Path, Option(help="Where the plot goes.")] = Path("prices.png"),
) -> Result:
    """Show how price files are understood, and plot their band."""
    from baselines.reports.source import price_band_figure, source_summary, source_table
    from baselines.support.figures import save
    from baselines.support.outputs import Outputs

    if sources:
        named = [*sources, *request.env.get("prices", [])]
        request = replace(request, env=request.env | {"prices": named})
    scenario = request.scenario("all")
    Outputs(scenario).claim_plot(plot)
    days = scenario.days
    save(price_band_figure(days), plot)
    notice(f"Saved {plot}")
    return Result(source_summary(days), [source_table(days)])
