"""What a planner of your own is built from."""

from policies.planners.planner import FutureValues, Planner

__all__ = ["FutureValues", "Planner"]
