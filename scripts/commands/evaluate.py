"""`battery-env evaluate`."""

from ..backtest import BacktestFiles
from ..flags import BudgetPlot, PolicyName, ProfitPlot, Trades
from ..request import Request
from ..terminal import Result


def evaluate(
    request: Request,
    policy: PolicyName,
    trades: Trades = None,
    profit_plot: ProfitPlot = None,
    budget_plot: BudgetPlot = None,
) -> Result:
    """Score one policy, or the oracle, on the test days."""
    from baselines.reports.scores import label_of, score_table
    from baselines.scoring import evaluation
    from baselines.support.outputs import Outputs
    from battery_env import BatteryEnvError

    is_oracle = policy in evaluation.ORACLES
    if is_oracle and request.policy:
        raise BatteryEnvError(f"{policy} has no options. Leave `{next(iter(request.policy))}` out.")
    scenario = request.scenario("test") if is_oracle else request.scenario_for(policy, "test")
    files = BacktestFiles(Outputs(scenario), scenario, trades, profit_plot, budget_plot)
    if is_oracle:
        agents = {}
        result = evaluation.evaluate_oracle(
            scenario, may_miss=policy != "oracle", seed=request.seed
        )
    else:
        agent, name = request.agent(policy, scenario)
        agents = {name: agent}
        result = evaluation.evaluate(agent, scenario, name=name, seed=request.seed)
    files.save({label_of(result, agents.get(result.name)): result})
    return Result(result.summary(), [score_table([result], agents)])
