"""`battery-env decide`."""

import warnings
from typing import Annotated

from typer import Option

from ..flags import PolicyName
from ..request import Request, moment_of
from ..terminal import Result, notice


def decide(
    request: Request,
    policy: PolicyName,
    cycles_left: Annotated[
        float | None,
        Option(help="With --max-cycles: those left for --days-left.", show_default="on pace"),
    ] = None,
) -> Result:
    """Say what a policy does in the coming step, and how today's promise stands."""
    import baselines
    from baselines.reports.decision import decision_lines, stale_prices_note

    with warnings.catch_warnings():
        # Today is always unfinished. A gap that bears on the answer is an error of its own.
        warnings.filterwarnings("ignore", r".*day\(s\) left out")
        warnings.filterwarnings("ignore", "sdp will take")  # to play all days, and this plays one
        scenario, moment = request.scenario_for(policy, "all"), moment_of(request)
        agent, name = request.agent(policy, scenario, cached=True)
    decision = baselines.decide(agent, scenario, moment, cycles_left=cycles_left, **request.left)
    if "day" not in request.moment and (note := stale_prices_note(decision, scenario)):
        notice(note)
    data = {"name": name, "currency": scenario.days.origin.currency} | decision.summary()
    return Result(data, decision_lines(name, decision, scenario), scenario)
