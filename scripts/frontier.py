"""`battery-env frontier`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from .backtest import BacktestFiles
from .flags import Budget, CarryOver
from .lists import numbers
from .request import Request
from .terminal import Result, notice


def frontier(
    request: Request,
    runs: Annotated[
        list[str] | None,
        Argument(metavar="[POLICY]...", help="Trained runs, or any policy, to add."),
    ] = None,
    epsilons: Annotated[str, Option(help="Joined by commas.")] = "0,0.02,0.05,0.1,0.2,0.3",
    out: Annotated[Path, Option(help="The folder to write to.")] = Path("results/frontier"),
    carry_over: CarryOver = None,
    budget: Budget = None,
) -> Result:
    """Show what reliability costs: profit against miss rate on the test days."""
    from baselines.studies.frontier import frontier as trace
    from baselines.studies.frontier_report import COLUMNS, frontier_table, save_frontier
    from baselines.support.outputs import Outputs, csv_of

    scenario, values = request.scenario("test"), numbers("epsilons", epsilons)
    carry_over, budget = scenario.scoring(carry_over, budget)
    outputs = Outputs(scenario)
    outputs.claim(out / "frontier.csv", csv_of(COLUMNS))
    outputs.claim_plot(out / "frontier.png")
    files = BacktestFiles(outputs, None, out / "cumulative.png" if carry_over else None, carry_over)
    points = trace(scenario, values, runs or [], request.seed, carry_over=carry_over, budget=budget)
    save_frontier(points, scenario, out, carry_over)
    notice(f"Saved frontier.csv and frontier.png in {out}")
    # One line for each method, at its largest epsilon.
    last = {point.method: point for point in points if point.result is not None}
    files.save({point.label: point.result for point in last.values() if point.result})
    data: dict[str, Any] = {
        "prices": scenario.days.origin.name,
        "points": [point.summary() for point in points],
    }
    data["task"] = None  # which fixes epsilon
    return Result(data, [frontier_table(points, scenario, carry_over)], scenario)
