"""Playing an agent as the stochastic policy that it was trained as."""

from battery_env.arrays import AnyArray, Observation
from battery_env.scenario import Scenario
from policies.adapters.conversion import as_policy
from policies.base import PolicyLike, Relay, State


class Stochastic(Relay):
    """Asks a policy to draw its actions, with `deterministic=False`.

    An agent that keeps a constraint by mixing its actions may break it with its likeliest alone.
    """

    def __init__(self, policy: PolicyLike, scenario: Scenario) -> None:
        self.policy = as_policy(policy, scenario)

    def predict(
        self,
        observation: Observation,
        state: State = None,
        episode_start: AnyArray | None = None,
        deterministic: bool = True,
    ) -> tuple[AnyArray, State]:
        """Return drawn actions, whatever `deterministic` says."""
        return super().predict(observation, state, episode_start, False)
