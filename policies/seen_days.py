"""Warning where a policy is scored on days that it has learned from."""

import warnings

from battery_env.errors import BatteryEnvWarning
from battery_env.scenario import Scenario
from policies.base import Wrapper


def digests_of(scenario: Scenario, calibration: bool = True) -> list[str]:
    """Return the digests of the training days, and with `calibration` of those too."""
    splits = ("train", "calibration") if calibration else ("train",)
    cut = scenario.settings.shuffle_seed, scenario.settings.split_dates
    return [each for name in splits for each in scenario.all_days.split(name, *cut).day_digests()]


def warn_of_seen_days(policy: object, scenario: Scenario) -> None:
    """Warn if test days are among the `seen_days` of a policy, or of one that it wraps."""
    if scenario.settings.split != "test":
        return
    while not getattr(policy, "seen_days", None) and isinstance(policy, Wrapper):
        policy = policy.policy
    seen: frozenset[str] = getattr(policy, "seen_days", frozenset())
    if seen and (count := len(seen.intersection(scenario.days.day_digests()))):
        warnings.warn(
            f"{count:,} of these {len(scenario.days):,} test days are no test: the policy was "
            "trained or tuned on them. Keep the prices, `shuffle_seed` and `split_dates` that it "
            "was made with, or make it again on these splits.",
            BatteryEnvWarning,
            stacklevel=3,
        )
