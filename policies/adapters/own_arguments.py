"""Which of a task's free arguments a policy was made with."""

from typing import Any

from battery_env.scenario import Scenario
from battery_env.scenario.observation import arguments_behind
from battery_env.tasks import FREE_ARGUMENTS
from policies.adapters.trust import is_sb3
from policies.base import layers

_ANY_SPREAD = 4.0  # evaluators show the middle of the spread, however wide it is


def own_arguments(policy: object) -> dict[str, Any]:
    """Return them as far as the policy shows them; none for a plain function.

    They are those of its attribute `scenario`, or of the env that an SB3 model holds. A model that
    holds none shows some by the size of its observation.
    """
    for each in layers(policy):
        if isinstance(own := _scenario_of(each), Scenario):
            return {name: getattr(own.settings, name) for name in FREE_ARGUMENTS if name != "split"}
        if is_sb3(each) and (shape := each.observation_space.shape):
            found = arguments_behind(shape[-1])
            if found is not None:
                return found | {"penalty_spread": _ANY_SPREAD if found["penalty_spread"] else None}
    return {}


def _scenario_of(policy: Any) -> object:
    if is_sb3(policy):
        policy = getattr(policy.get_env(), "unwrapped", None)
        if envs := getattr(policy, "envs", None):
            policy = envs[0].unwrapped
    return getattr(policy, "scenario", None)
