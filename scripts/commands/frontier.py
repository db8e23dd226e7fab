"""`battery-env frontier`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..flags import MaxCycles
from ..request import Request, numbers
from ..terminal import Result, notice


def frontier(
    request: Request,
    runs: Annotated[
        list[str] | None,
        Argument(metavar="[POLICY]...", help="Trained runs, or any policy, to add."),
    ] = None,
    epsilons: Annotated[
        str, Option(help="Joined by commas; 1 is no promise.")
    ] = "0,0.02,0.05,0.1,0.2,0.3",
    out: Annotated[Path, Option(help="The folder to write to.")] = Path("results/frontier"),
    max_cycles: MaxCycles = None,
) -> Result:
    """Show what reliability costs: profit against miss rate, and the promise's cost in a year."""
    from baselines.reports.backtest import save_cumulative_plot
    from baselines.reports.tables import cap_sentence
    from baselines.studies.frontier import frontier as trace
    from baselines.studies.frontier_report import COLUMNS, frontier_table, save_frontier
    from baselines.support.outputs import Outputs, csv_of

    scenario, values = request.scenario("test"), numbers("epsilons", epsilons)
    outputs = Outputs(scenario)
    outputs.claim(out / "frontier.csv", csv_of(COLUMNS))
    outputs.claim_plot(out / "frontier.png")
    if scenario.settings.carry_over:
        outputs.claim_plot(out / "cumulative.png")
    points, rows = trace(scenario, values, runs or [], request.seed, max_cycles)
    save_frontier(points, scenario, out)
    notice(f"Saved frontier.csv and frontier.png in {out}")
    if scenario.settings.carry_over:  # one line for each method, at its largest epsilon
        last = {row.label: row.evaluation for row in rows if row.evaluation}
        lines = {f"{label} at {each.epsilon:g}": each for label, each in last.items()}
        save_cumulative_plot(lines, out / "cumulative.png")
        notice(f"Saved {out / 'cumulative.png'}")
    # A task fixes epsilon, so the points are not of it.
    data = {"prices": scenario.days.origin.name, "points": points, "task": None}
    failed = any(row.error for row in rows)
    cap = [] if max_cycles is None else [cap_sentence(max_cycles)]
    return Result(data, [frontier_table(points, scenario), *cap], scenario, failed)
