"""A user's policy, whose failures name their line."""

from pathlib import Path
from typing import Any

from battery_env.scenario import Scenario
from battery_env.user_code.loading import blaming
from policies.adapters.conversion import as_policy
from policies.adapters.wrapping import Relay
from policies.base import Policy


def reported(policy: Any, scenario: Scenario, path: Path) -> Policy:
    """Return a policy from the user's file at `path`, whose failures name their line there."""
    return _Reported(as_policy(policy, scenario), path)


class _Reported(Relay):
    def __init__(self, policy: Policy, path: Path) -> None:
        self.policy, self.path = policy, path

    def predict(self, *arguments: Any, **keywords: Any) -> Any:
        with blaming(self.path):
            return super().predict(*arguments, **keywords)

    def pace(self, misses_left: int, days_left: int) -> None:
        with blaming(self.path):
            super().pace(misses_left, days_left)
