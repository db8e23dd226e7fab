"""Fitted planners on disk, so that a second question needs no second fit.

An entry is named for all that its fit rests on, so a stale one is never found. Any that is lost or
damaged costs one more fit, so commands need no lock.
"""

import warnings
from typing import Any

import joblib

from baselines.catalogue.names import is_fitted, make_policy
from baselines.rl.runs.record import storable_settings
from battery_env.errors import warn
from battery_env.scenario import Scenario
from battery_env.user_code.cache import MAX_BYTES, installed, open_cache
from policies import Policy


def cached_policy(name: str, scenario: Scenario, **options: Any) -> Policy:
    """Return `make_policy(name, scenario, **options)`, fitted anew only if anything has changed."""
    if not is_fitted(name) or (memory := open_cache("The fitted planner")) is None:
        return make_policy(name, scenario, **options)
    fit = memory.cache(_fit, ignore=["scenario"])
    policy: Policy
    policy, told = fit(name, scenario, options, _what_a_fit_reads(scenario))
    memory.reduce_size(MAX_BYTES)
    for message in told:
        warn(message)
    return policy


def _fit(
    name: str, scenario: Scenario, options: dict[str, Any], key: str
) -> tuple[Policy, list[str]]:
    """Return the policy, and what its fit warned of. The cache knows the scenario by `key`."""
    told: list[str] = []
    with warnings.catch_warnings():
        show = warnings.showwarning

        def note(message: Warning | str, *where: Any, **more: Any) -> None:
            told.append(str(message))
            show(message, *where, **more)  # at once, since a fit may be long

        warnings.showwarning = note
        return make_policy(name, scenario, **options), told


def _what_a_fit_reads(scenario: Scenario) -> str:
    """Return the cache's key. It leaves out today's prices so far, which no fit reads."""
    whole = scenario.replace(split="all")
    settings = repr([installed(), storable_settings(scenario), scenario.settings.reward])
    days = whole.days
    data = [days.dates, days.prices, days.short, days.long, whole.forecast, whole.signals]
    return str(joblib.hash([settings, *data]))
