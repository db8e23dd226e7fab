"""`benchmark`, `evaluate` and `frontier`: policies played through the days of one scenario."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from ..flags import MaxCycles, Overwrite, PolicyName
from ..request import Request, names, numbers
from ..terminal import Result, notice

if TYPE_CHECKING:
    from baselines import Evaluation
    from baselines.support.outputs import Outputs
    from battery_env import Scenario


class BacktestFiles:
    """Reads the critical hours and claims the paths before the work, and writes after it.

    Attributes:
        scenario: the one to play. It carries the SoC over if a named event runs past midnight.
    """

    def __init__(
        self, request: Request, outputs: "Outputs", scenario: "Scenario", usual_plots: bool = False
    ) -> None:
        self.need, self.paths = request.need(scenario), dict(request.backtest)
        if self.need.refilled and "carry_over" not in request.env:
            notice("An event runs past midnight, so the SoC is carried over from day to day.")
            scenario = scenario.replace(carry_over=True)
            self.need = request.need(scenario)
        self.need.require_carry_over()
        self.scenario = scenario
        if usual_plots and scenario.settings.carry_over:
            self.paths.setdefault("profit_plot", Path("cumulative.png"))
        if usual_plots and scenario.settings.budget:
            self.paths.setdefault("budget_plot", Path("budget.png"))
        if "trades" in self.paths:
            outputs.claim(self.paths["trades"], "trades")
        for flag in ("profit_plot", "budget_plot", "critical_plot"):
            if flag in self.paths:
                outputs.claim_plot(self.paths[flag])

    def in_need(self, result: "Evaluation") -> "Evaluation":
        """Return the result, with the critical hours that were asked for."""
        from baselines.scoring.critical import met

        return replace(result, critical=met(self.need, result.settled_episodes))

    def save(self, evaluations: "Mapping[str, Evaluation]") -> None:
        """Write the files that were claimed."""
        from baselines.reports.backtest import save_budget_plot, save_cumulative_plot, save_trades
        from baselines.reports.critical import save_critical_plot

        for flag, write in (
            ("trades", save_trades),
            ("profit_plot", save_cumulative_plot),
            ("budget_plot", save_budget_plot),
            ("critical_plot", save_critical_plot),
        ):
            if path := self.paths.get(flag):
                write(evaluations, path)
                notice(f"Saved {path}")


def benchmark(
    request: Request,
    policies: Annotated[
        str | None, Option(help="Names, joined by commas; each may end in +shield.")
    ] = None,
    steps: Annotated[
        int | None, Option(help="How long each learner trains.", show_default="500,000, or as kept")
    ] = None,
    seeds: Annotated[
        int | None,
        Option(
            min=0, help="For each learner, counting up from --seed.", show_default="1, or as kept"
        ),
    ] = None,
    jobs: Annotated[int, Option(help="Policies to fit and score at once.")] = 1,
    out: Annotated[
        Path | None, Option(help="A folder that keeps the trained runs, to use them again.")
    ] = None,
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
    max_cycles: MaxCycles = None,
    overwrite: Overwrite = False,
) -> Result:
    """Train PPO, and compare it with the baselines and the oracle on the test days."""
    from baselines.reports import scores
    from baselines.reports.backtest import save_day_plot
    from baselines.reports.page import save_page
    from baselines.reports.tables import MEDIAN_SEED, cap_sentence
    from baselines.studies.benchmark import benchmark as run
    from baselines.studies.seeds import claim_results, save_results, seeds_table, trainings_in
    from baselines.support.outputs import Outputs

    scenario = request.scenario("test")
    shown_day = None if day is None else scenario.day_index(day)
    outputs = Outputs(scenario, overwrite=overwrite)
    outputs.claim_plot(plot)
    if report is not None:
        outputs.claim(report, "report")
    if out is not None:
        claim_results(outputs, out)
    files = BacktestFiles(request, outputs, scenario, usual_plots=True)
    scenario = files.scenario
    chosen = None if policies is None else names(policies)
    request.note_unused_penalties(chosen or ["ppo"])
    if seeds is None and request.given_seed is not None:
        seeds = 1
    result = run(
        scenario,
        chosen,
        steps=steps,
        seed=request.seed,
        seeds=None if seeds is None else request.seeds(seeds),
        reference=reference,
        max_cycles=max_cycles,
        out=out,
        jobs=jobs,
    )
    if out is not None:
        save_results(result.scored, out)
        notice(f"Saved results.md and jobs.csv in {out}")
    result = replace(result, evaluations=[*map(files.in_need, result.evaluations)])
    labelled = {
        scores.label_of(each, result.policies.get(each.name)): each for each in result.evaluations
    }
    every_row = details or policies is not None
    shown = {each.name for each in (result.evaluations if every_row else scores.main_rows(result))}
    save_day_plot({k: each for k, each in labelled.items() if each.name in shown}, plot, shown_day)
    trainings = trainings_in(result.scored)
    has_several_seeds = len(trainings) > len({row.label for _, row in trainings})
    over_seeds = seeds_table(trainings) if has_several_seeds else None
    if report is not None:
        save_page(result, report, shown_day, every_row, over_seeds)
    notice(f"Saved {plot}" + (f" and {report}" if report else ""))
    files.save(labelled)
    more = f"For all {len(labelled)} policies with their intervals and settings, add --details."
    blocks: list[Any] = [scores.short_table(result, every_row), more]
    if details:
        blocks = [
            scores.score_table(result.evaluations, result.policies),
            scores.difference_table(result),
        ]
    if over_seeds is not None:
        blocks += ["", MEDIAN_SEED, "", over_seeds]
    if max_cycles is not None:
        blocks.append(cap_sentence(max_cycles))
    for failure in result.failures:
        notice(f"Failed: {failure}")
    return Result(result.summary(), blocks, scenario, failed=bool(result.failures))


def evaluate(request: Request, policy: PolicyName, overwrite: Overwrite = False) -> Result:
    """Score one policy, or the oracle, on the test days."""
    from baselines.reports.critical import critical_sentences
    from baselines.reports.scores import label_of, score_table
    from baselines.scoring import evaluation
    from baselines.scoring.oracle import oracle, require_an_oracle
    from baselines.support.outputs import Outputs
    from battery_env import BatteryEnvError

    is_oracle = policy in evaluation.ORACLES
    if is_oracle and request.policy:
        given = ", ".join(f"`{option}`" for option in request.policy)
        raise BatteryEnvError(f"{policy} takes none of a policy's options. Leave out {given}.")
    scenario = request.scenario("test") if is_oracle else request.scenario_for(policy, "test")
    require_an_oracle(scenario)
    files = BacktestFiles(request, Outputs(scenario, overwrite=overwrite), scenario)
    scenario = files.scenario
    if is_oracle:
        request.note_unused_penalties([])
        agents = {}
        result = evaluation.evaluate_oracle(
            scenario, may_miss=policy != "oracle", seed=request.seed
        )
    else:
        agent, name = request.agent(policy, scenario)
        agents = {name: agent}
        result = evaluation.evaluate(agent, scenario, name=name, seed=request.seed)
    result = files.in_need(result)
    files.save({label_of(result, agents.get(result.name)): result})
    best = oracle(scenario, result.epsilon if result.budget else 0.0, request.seed)
    sentences = critical_sentences(result, best)
    return Result(result.summary(), [score_table([result], agents), "", *sentences])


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
    overwrite: Overwrite = False,
) -> Result:
    """Show what reliability costs: profit against miss rate, and the promise's cost in a year."""
    from baselines.reports.backtest import save_cumulative_plot
    from baselines.reports.tables import cap_sentence
    from baselines.studies.frontier import frontier as trace
    from baselines.studies.frontier import frontier_table, save_frontier
    from baselines.support.outputs import Outputs
    from battery_env.arguments import changing

    # At full power alone a battery cannot sell down to the band's edge, which overstates the cost.
    actions_are_open = request.env.keys().isdisjoint(["task", *changing("actions")])
    any_power = "battery" in request.env and actions_are_open
    scenario = request.scenario("test", continuous=True) if any_power else request.scenario("test")
    values = numbers("epsilons", epsilons)
    request.note_unused_penalties(runs or [])
    outputs = Outputs(scenario, overwrite=overwrite)
    outputs.claim(out / "frontier.csv", "frontier")
    outputs.claim_plot(out / "frontier.png")
    if scenario.settings.carry_over:
        outputs.claim_plot(out / "cumulative.png")
    points, rows = trace(scenario, values, runs or [], request.seed, max_cycles, any_power)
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
