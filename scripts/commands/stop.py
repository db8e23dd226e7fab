"""`battery-env stop`."""

from typing import Annotated

from typer import Option

from ..flags import PolicyName
from ..request import Request, outlooks_of, scenario_of
from ..terminal import Result


def stop(
    request: Request,
    policy: PolicyName,
    rule: Annotated[str, Option(help="After the stop: steer to the band, or hold.")] = "steer",
) -> Result:
    """Find when a policy must stop trading to keep the promise, and what that costs."""
    from baselines.reachability import stopping_time
    from baselines.reports.reachability import stop_sentence, stop_table

    scenario = scenario_of(request, policy)
    name, outlooks = outlooks_of(request, policy, scenario)
    stops = [stopping_time(outlook, rule) for outlook in outlooks]
    resuming = [each.cost_with_resuming(request.seed) for each in stops]
    data = {"name": name} | stops[0].summary() | {"cost_with_resuming": resuming[0]}
    data["replay_q"] = None if outlooks[0].moment else stops[-1].q.tolist()
    return Result(data, [stop_table(name, stops), *map(stop_sentence, stops, resuming)], scenario)
