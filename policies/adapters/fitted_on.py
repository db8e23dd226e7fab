"""Warnings about what a policy was fitted on: the very days that score it, or another lag."""

import warnings
from typing import Any

from battery_env.errors import BatteryEnvWarning
from battery_env.scenario import Scenario
from policies.base import layers


def digests_of(scenario: Scenario, calibration: bool = True) -> list[str]:
    """Return the digests of the training days, and with `calibration` of those too."""
    splits = ("train", "calibration") if calibration else ("train",)
    cut = scenario.settings.shuffle_seed, scenario.settings.split_dates
    return [each for name in splits for each in scenario.all_days.split(name, *cut).day_digests()]


def warn_of_seen_days(policy: object, scenario: Scenario, held_out: str = "test") -> None:
    """Warn if a policy, or one that it wraps, has days of `held_out` among its `seen_days`."""
    if scenario.settings.split != held_out:
        return
    seen = _innermost(policy, "seen_days")
    if seen and (count := len(seen.intersection(scenario.days.day_digests()))):
        warnings.warn(
            f"{count:,} of these {len(scenario.days):,} {held_out} days are no test: the policy "
            "was trained or tuned on them. Keep the prices, `shuffle_seed` and `split_dates` that "
            "it was made with, or make it again on these splits.",
            BatteryEnvWarning,
            stacklevel=3,
        )


def warn_of_another_lag(policy: object, scenario: Scenario) -> None:
    """Warn if a policy, or one that it wraps, has another `trained_lag` than the scenario's."""
    then, now = _innermost(policy, "trained_lag"), scenario.settings.price_lag
    if then not in (None, now):
        warnings.warn(
            f"The agent was trained with a `price_lag` of {then}, and here it is {now}, so it "
            f"takes the price on show for another step's. Set `price_lag` to {then}, or train a "
            "new agent.",
            BatteryEnvWarning,
            stacklevel=3,
        )


def _innermost(policy: object, name: str) -> Any:
    """Return an attribute of a policy, or else of the first that has it among those it wraps."""
    found = (getattr(each, name, None) for each in layers(policy))
    return next((each for each in found if each not in (None, frozenset())), None)
