"""`battery-env reach`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from ..flags import PolicyName
from ..request import Request, outlooks_of, scenario_of
from ..terminal import Result, notice


def reach(
    request: Request,
    policy: PolicyName,
    plot: Annotated[Path | None, Option(help="Also draw the reliability diagram.")] = None,
) -> Result:
    """Estimate how likely a policy is to end in the band, and check that against what happened."""
    from baselines.reachability import check
    from baselines.reports.reachability import check_table, reach_table, save_reliability_diagram
    from baselines.support.outputs import Outputs
    from battery_env import BatteryEnvError

    scenario = scenario_of(request, policy)
    model = request.outlook["model"]
    if plot is not None:
        if request.moment:
            raise BatteryEnvError("A reliability diagram needs many days. Leave `plot` out.")
        Outputs(scenario).claim_plot(plot)
    name, outlooks = outlooks_of(request, policy, scenario)
    replayed = outlooks[-1].in_band if outlooks[0].moment is None else None
    data = {"name": name} | outlooks[0].summary() | {"replay_in_band": replayed, "brier": None}
    tables = [reach_table(name, outlooks)]
    if (checked := check(outlooks[0], request.seed)) is not None:
        data |= checked.summary()
        tables.append(check_table(model, checked))
        if plot is not None:
            save_reliability_diagram(f"{name}, {model},", checked, plot)
            notice(f"Saved {plot}")
    return Result(data, tables, scenario)
