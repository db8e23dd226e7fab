"""The env's arguments made concrete: actions, observation, rewards and starts."""

from battery_env.scenario.scenario import Scenario

__all__ = ["Scenario"]
