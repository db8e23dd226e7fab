"""`battery-env evaluate`."""

from .flags import PolicyName
from .request import Request
from .terminal import Result


def evaluate(request: Request, policy: PolicyName) -> Result:
    """Score one policy on the test days."""
    from baselines import evaluate as score
    from baselines.reports.scores import score_table

    agent, scenario, name = request.load(policy, "test")
    evaluation = score(agent, scenario, name=name, seed=request.seed)
    return Result(evaluation.summary(), [score_table([evaluation], {name: agent})])
