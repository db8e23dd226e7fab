"""A disk cache of fitted planners, so that the next command need not fit them again."""

from typing import Any

from baselines.catalogue.names import is_fitted, make_policy
from baselines.rl.runs.record import storable_settings
from battery_env.scenario import Scenario
from battery_env.user_code.cache import kept
from policies import Policy


def cached_policy(name: str, scenario: Scenario, **options: Any) -> Policy:
    """Return `make_policy(name, scenario, **options)`, fitted anew only if anything has changed."""
    if not is_fitted(name):
        return make_policy(name, scenario, **options)
    whole = scenario.replace(split="all")
    days = whole.days
    # The key leaves out today's prices so far, which no fit reads.
    key: list[Any] = [name, options, repr(storable_settings(scenario)), scenario.settings.reward]
    key += [days.dates, days.prices, days.short, days.long, whole.forecast, whole.signals]
    policy: Policy = kept(
        "The fitted planner", key, lambda: (make_policy(name, scenario, **options), {})
    )
    return policy
