"""The estimates that `reach` and `stop` both start from, and the moment that a call names."""

from typing import TYPE_CHECKING

from .lists import amounts, numbers
from .request import Request

if TYPE_CHECKING:
    from baselines.reachability import Moment, Reach
    from battery_env import Scenario


def scenario_of(request: Request, policy: str) -> "Scenario":
    """Build the scenario. `analog` looks ahead, to the test days; the others describe the past."""
    looks_ahead = request.outlook["model"] == "analog"
    return request.single_days_for(policy, "test" if looks_ahead else "train")


def outlooks_of(request: Request, policy: str, scenario: "Scenario") -> tuple[str, "list[Reach]"]:
    """Return the policy's label, and its estimate under the model with replay beside it."""
    from baselines.reachability.estimate import beside_replay

    options = request.outlook | request.left
    if request.moment:
        options["moment"] = moment_of(request)
    agent, name = request.agent(policy, scenario, cached=True)
    return name, beside_replay(agent, scenario, seed=request.seed, **options)


def moment_of(request: Request) -> "Moment":
    """Return the moment that the flags describe."""
    from baselines.reachability import Moment

    given = dict(request.moment)
    so_far = given.pop("so_far", "")
    if "soc" in given:
        given["soc"] = amounts(given["soc"])
    return Moment(prices=numbers("so_far", so_far) if so_far.strip() else (), **given)
