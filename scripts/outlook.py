"""The outlooks that `reach` and `stop` both start from."""

from typing import TYPE_CHECKING, Any

from .lists import amounts, numbers
from .request import Request

if TYPE_CHECKING:
    from baselines.reachability import Moment, Reach
    from battery_env import Scenario


def scenario_of(request: Request, policy: str, model: str) -> "Scenario":
    """Build the scenario. `analog` looks ahead, to the test days; the others describe the past."""
    return request.single_days_for(policy, "test" if model == "analog" else "train")


def moment_of(day: str | None, so_far: str | None, soc: str | None) -> "Moment | None":
    """Return the one day that the flags ask about, if any."""
    from baselines.reachability import Moment

    if (day, so_far, soc) == (None, None, None):
        return None
    prices = () if so_far is None else numbers("so_far", so_far)
    return Moment(day or "next", prices, None if soc is None else amounts(soc))


def outlooks_of(
    request: Request, policy: str, scenario: "Scenario", model: str, **options: Any
) -> tuple[str, "list[Reach]"]:
    """Return the policy's label, and its outlook under `model` with replay beside it."""
    from baselines.reachability.estimate import beside_replay

    agent, name = request.agent(policy, scenario)
    return name, beside_replay(agent, scenario, model, request.seed, **options)
