"""`battery-env stop`."""

from typing import Annotated

from typer import Option

from ..flags import Bins, Day, Distribution, Model, PolicyName, Samples, Soc, SoFar
from ..outlook import moment_of, outlooks_of, scenario_of
from ..request import Request
from ..terminal import Result


def stop(
    request: Request,
    policy: PolicyName,
    rule: Annotated[str, Option(help="After the stop: steer to the band, or hold.")] = "steer",
    model: Model = "replay",
    bins: Bins = None,
    distribution: Distribution = None,
    samples: Samples = 10_000,
    day: Day = None,
    so_far: SoFar = None,
    soc: Soc = None,
) -> Result:
    """Find when a policy must stop trading to keep the promise, and what that costs."""
    from baselines.reachability import stopping_time
    from baselines.reports.reachability import stop_sentence, stop_table

    scenario, moment = scenario_of(request, policy, model), moment_of(day, so_far, soc)
    options = {"bins": bins, "distribution": distribution, "samples": samples, "moment": moment}
    name, outlooks = outlooks_of(request, policy, scenario, model, **options)
    stops = [stopping_time(outlook, rule) for outlook in outlooks]
    resuming = [each.cost_with_resuming(request.seed) for each in stops]
    data = {"name": name} | stops[0].summary() | {"cost_with_resuming": resuming[0]}
    data["replay_q"] = None if moment else stops[-1].q.tolist()
    return Result(data, [stop_table(name, stops), *map(stop_sentence, stops, resuming)], scenario)
