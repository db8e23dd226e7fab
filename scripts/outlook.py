"""The estimates that `reach` and `stop` both start from."""

from typing import TYPE_CHECKING

from .lists import amounts, numbers
from .request import Request

if TYPE_CHECKING:
    from baselines.reachability import Reach
    from battery_env import Scenario


def scenario_of(request: Request, policy: str) -> "Scenario":
    """Build the scenario. `analog` looks ahead, to the test days; the others describe the past."""
    looks_ahead = request.outlook["model"] == "analog"
    return request.single_days_for(policy, "test" if looks_ahead else "train")


def outlooks_of(request: Request, policy: str, scenario: "Scenario") -> tuple[str, "list[Reach]"]:
    """Return the policy's label, and its estimate under the model with replay beside it."""
    from baselines.reachability import Moment
    from baselines.reachability.estimate import beside_replay

    options = dict(request.outlook)
    day, so_far, soc = (options.pop(name, None) for name in ("day", "so_far", "soc"))
    if (day, so_far, soc) != (None, None, None):
        prices = () if so_far is None else numbers("so_far", so_far)
        options["moment"] = Moment(day or "next", prices, None if soc is None else amounts(soc))
    agent, name = request.agent(policy, scenario)
    return name, beside_replay(agent, scenario, seed=request.seed, **options)
