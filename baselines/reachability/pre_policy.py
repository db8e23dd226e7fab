"""The paper's pre-policy: an even mixture of the pairs (k_charge, k_discharge) that pay."""

from itertools import product
from typing import Any

from baselines.reachability.estimate import reach
from battery_env.errors import BatteryEnvError, warn
from battery_env.scenario import Scenario
from policies import KSearch, KSearchMixture
from policies.ksearch.policy import k_choices


def pre_policy(
    scenario: Scenario, model: str = "replay", *, seed: int = 0, **options: Any
) -> KSearchMixture:
    """Return an even mixture of the (k_charge, k_discharge) that profit on the training days.

    Each k is 1 to 4 hours of trading. If no pair profits, it idles. `options` go to `KSearch`.
    """
    if options.keys() & {"k_charge", "k_discharge"}:
        raise BatteryEnvError("`mixture` draws its own k. Leave `k_charge` and `k_discharge` out.")
    training = scenario.replace(split="train", budget=False, carry_over=False)
    pairs = [
        (charges, discharges)
        for charges, discharges in product(k_choices(scenario)[:4], repeat=2)
        if reach(KSearch(training, charges, discharges, **options), training, model).profit > 0
    ]
    if not pairs:
        warn("No pair (k_charge, k_discharge) expects a profit, so the pre-policy idles.")
    return KSearchMixture(scenario, pairs, seed, **options)
