"""The env's arguments made concrete: actions, observation, rewards and starts."""

from battery_env.scenario.scenario import Scenario, resolve

__all__ = ["Scenario", "resolve"]
