"""`battery-env benchmark`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ..backtest import BacktestFiles
from ..flags import BudgetPlot, MaxCycles, ProfitPlot, Trades
from ..request import Request, names
from ..terminal import Result, notice


def benchmark(
    request: Request,
    policies: Annotated[
        str | None, Option(help="Names, joined by commas; each may end in +shield.")
    ] = None,
    steps: Annotated[int, Option(help="How long each learner trains.")] = 500_000,
    plot: Annotated[Path, Option(help="Where the plot goes.")] = Path("benchmark-day.png"),
    report: Annotated[
        Path | None, Option(metavar="FILE.html", help="Also write a page to hand on.")
    ] = None,
    day: Annotated[str | None, Option(help="The date to plot.", show_default="typical")] = None,
    reference: Annotated[
        str | None, Option(help="The row to take differences from.", show_default="the best")
    ] = None,
    details: Annotated[
        bool, Option("--details", help="Show every policy, with intervals, cash and settings.")
    ] = False,
    trades: Trades = None,
    profit_plot: ProfitPlot = None,
    budget_plot: BudgetPlot = None,
    max_cycles: MaxCycles = None,
) -> Result:
    """Train PPO, and compare it with the baselines and a clairvoyant on the test days."""
    from baselines.reports import scores
    from baselines.reports.day import save_day_plot
    from baselines.reports.page import save_page
    from baselines.reports.tables import cap_sentence
    from baselines.studies.benchmark import benchmark as run
    from baselines.support.outputs import PAGE, Outputs

    scenario = request.scenario("test")
    shown_day = None if day is None else scenario.day_index(day)
    outputs = Outputs(scenario)
    outputs.claim_plot(plot)
    if report is not None:
        outputs.claim(report, PAGE)
    files = BacktestFiles(outputs, scenario, trades, profit_plot, budget_plot)
    chosen = None if policies is None else names(policies)
    result = run(
        scenario, chosen, steps=steps, seed=request.seed, reference=reference, max_cycles=max_cycles
    )
    labelled = {
        scores.label_of(each, result.policies.get(each.name)): each for each in result.evaluations
    }
    every_row = details or policies is not None
    shown = {each.name for each in (result.evaluations if every_row else scores.main_rows(result))}
    save_day_plot({k: each for k, each in labelled.items() if each.name in shown}, plot, shown_day)
    if report is not None:
        save_page(result, report, shown_day, every_row)
    notice(f"Saved {plot}" + (f" and {report}" if report else ""))
    files.save(labelled)
    more = f"For all {len(labelled)} policies with their intervals and settings, add --details."
    blocks: list[Any] = [scores.short_table(result, every_row), more]
    if details:
        blocks = [
            scores.score_table(result.evaluations, result.policies),
            scores.difference_table(result),
        ]
    if max_cycles is not None:
        blocks.append(cap_sentence(max_cycles))
    for failure in result.failures:
        notice(f"Failed: {failure}")
    return Result(result.summary(), blocks, scenario, failed=bool(result.failures))
