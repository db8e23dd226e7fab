"""The classes that you need to write your own planner."""

from policies.planners.planner import FutureValues, Planner

__all__ = ["FutureValues", "Planner"]
