"""Choosing the free settings of k-search and SDP on the calibration days."""

import math
from functools import cache
from itertools import product
from typing import Any

from baselines.rollout import rollout
from baselines.statistics import Verdict, at_least, judge
from battery_env.scenario import Scenario
from policies.ksearch.policy import KSearch
from policies.overrides import Shield
from policies.sdp import SDP

_HOURS_OF_TRADING = (1, 2, 3, 4, 6, 8, 12, 16)
_SPREADS = (0.0, 0.05, 0.1, 0.2, 0.4)
_GAINS = (1.0, 0.7, 0.5)
_BISECTIONS = 12


def k_choices(scenario: Scenario) -> list[int]:
    """Return the values of k worth trying. At finer steps, the same energy takes more trades."""
    return [round(hours / scenario.step_hours) for hours in _HOURS_OF_TRADING]


def tune_ksearch(
    scenario: Scenario,
    *,
    shielded: bool = False,
    k_charge: int | None = None,
    k_discharge: int | None = None,
    spread: float | None = None,
    **options: Any,
) -> KSearch:
    """Return the k-search that does best on calibration days, choosing what is not given.

    Best is the most profit among those that keep the constraint. If none does, it is the most
    reward, penalties included. `shielded` tunes it for use inside a shield.
    """
    charges = k_choices(scenario) if k_charge is None else [k_charge]
    discharges = k_choices(scenario) if k_discharge is None else [k_discharge]
    spreads = _SPREADS if spread is None else (spread,)
    if str(options.get("bounds", "forecast")) != "forecast":
        spreads = spreads[:1]

    def build(choice: tuple[int, int, float]) -> KSearch:
        return KSearch(scenario, *choice[:2], spread=choice[2], **options)

    if len(charges) == len(discharges) == len(spreads) == 1:
        return build((charges[0], discharges[0], spreads[0]))
    calibration = scenario.replace(split="calibration")

    @cache
    def merit(choice: tuple[int, int, float]) -> tuple[bool, float]:
        policy = build(choice)
        episodes = rollout(Shield(policy, scenario) if shielded else policy, calibration)
        kept = at_least(float(episodes.in_band.mean()), scenario.settings.epsilon)
        return kept, float((episodes.profits if kept else episodes.returns).mean())

    # Three small searches stand in for the full grid: the spread, then the pair, then the spread.
    pairs = list(product(charges, discharges))
    even = [pair for pair in pairs if pair[0] == pair[1]] or pairs
    best = max(((*pair, each) for pair in even[::2] for each in spreads), key=merit)
    best = max(((*pair, best[2]) for pair in pairs), key=merit)
    return build(max(((*best[:2], each) for each in spreads), key=merit))


def tune_sdp(scenario: Scenario, epsilon: float, gain: float | None = None) -> SDP:
    """Return the SDP with the smallest multiplier whose calibration days have the verdict "met".

    If no multiplier can have it, as with an epsilon of 0 or too few days, it never misses.
    """
    calibration = scenario.replace(split="calibration")
    days = len(calibration.days)
    if gain is None:
        cautious = [SDP(scenario, gain=each) for each in _GAINS]
        gain = max(cautious, key=lambda each: rollout(each, calibration).profits.sum()).gain
    best = SDP(scenario, gain=gain)
    if judge(days, days, epsilon) is not Verdict.MET:
        return best
    battery = scenario.lattice.battery
    # A miss gains at most a full battery, sold at some multiple of the day's scale.
    low, high = (math.log(times * (battery.max_soc - battery.min_soc)) for times in (0.005, 50))
    for _ in range(_BISECTIONS):
        trial = SDP(scenario, math.exp((low + high) / 2), gain)
        in_band = int(rollout(trial, calibration).in_band.sum())
        if judge(in_band, days, epsilon) is Verdict.MET:
            best, high = trial, (low + high) / 2
        else:
            low = (low + high) / 2
    return best
