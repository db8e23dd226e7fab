"""`battery-env speed`."""

from dataclasses import asdict
from typing import Annotated

from typer import Option

from ..request import Request, names
from ..terminal import Result


def speed(
    request: Request,
    full: Annotated[bool, Option("--full", help="Add paper, days, rows and memory.")] = False,
    only: Annotated[
        str | None, Option(help="Those, or env, vector, bids, ppo, oracle, evaluators, start.")
    ] = None,
) -> Result:
    """Measure speed beside CartPole and HiGHS."""
    from baselines.studies.speed.suite import EVERY, QUICK, measure, speed_table

    scenario = request.scenario("train", budget=False, carry_over=False)
    found = measure(scenario, names(only) if only else list(EVERY if full else QUICK))
    data = {"prices": scenario.days.origin.name, "measurements": [asdict(each) for each in found]}
    return Result(data, [speed_table(found, scenario)], scenario)
