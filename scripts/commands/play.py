"""`battery-env play`."""

from typing import Annotated

from typer import Option

from ..request import Request
from ..terminal import Result


def play(
    request: Request,
    day: Annotated[str | None, Option(help="The date to trade.", show_default="random")] = None,
) -> Result:
    """Trade one day yourself, and see how k-search and the oracle did."""
    from baselines.course.play import play as trade

    match = trade(request.scenario("all", budget=False, carry_over=False), day, request.given_seed)
    if match is None:
        return Result({"finished": False}, ["You left before the end of the day."])
    return Result(match.summary(), ["", match.table()], match.players["you"].scenario)
