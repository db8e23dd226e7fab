"""`battery-env evaluate`."""

from typing import Any

from .backtest import BacktestFiles
from .flags import Budget, BudgetPlot, CarryOver, PolicyName, ProfitPlot, Trades
from .request import Request
from .terminal import Result


def evaluate(
    request: Request,
    policy: PolicyName,
    carry_over: CarryOver = None,
    trades: Trades = None,
    profit_plot: ProfitPlot = None,
    budget: Budget = None,
    budget_plot: BudgetPlot = None,
) -> Result:
    """Score one policy, or the oracle, on the test days."""
    from baselines.reports.scores import label_of, score_table
    from baselines.scoring import evaluation
    from baselines.support.outputs import Outputs

    is_oracle = policy in evaluation.ORACLES
    scenario = request.scenario("test") if is_oracle else request.scenario_for(policy, "test")
    carry_over, budget = scenario.scoring(carry_over, budget)
    files = BacktestFiles(Outputs(scenario), trades, profit_plot, carry_over, budget_plot, budget)
    how: dict[str, Any] = {"seed": request.seed, "carry_over": carry_over, "budget": budget}
    if is_oracle:
        agents = {}
        result = evaluation.evaluate_oracle(scenario, may_miss=policy != "oracle", **how)
    else:
        agent, name = request.agent(policy, scenario, carry_over, budget)
        result, agents = evaluation.evaluate(agent, scenario, name=name, **how), {name: agent}
    files.save({label_of(result, agents.get(result.name)): result})
    return Result(result.summary(), [score_table([result], agents)])
