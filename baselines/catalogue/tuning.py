"""Choosing the free settings of the planners on the calibration days."""

import math
import warnings

import numpy as np

from baselines.scoring.rollout import parts_of, rollout
from baselines.scoring.verdict import Verdict, rate_of
from battery_env.errors import BatteryEnvWarning
from battery_env.progress import tracked
from battery_env.scenario import Scenario
from policies.planners.pacing import ODDS
from policies.planners.planner import require_time
from policies.planners.sdp import SDP, require_room, work_per_day

_GAINS = (1.0, 0.7, 0.5)
_BISECTIONS = 9
_WORK_A_MINUTE, _LONG_MINUTES = 1e10, 3


def require_sdp_fits(scenario: Scenario, tunings: int = 1) -> None:
    """Refuse, before any of so many tunings, days on which sdp would pass its limits.

    If it would only take long, say how long.
    """
    for days in (len(scenario.days), scenario.size_of("calibration") or 1):
        require_room(scenario, len(parts_of(days, scenario.steps)[0]))
    trials, prices = len(_GAINS) + _BISECTIONS, 1
    if scenario.settings.budget:  # no multiplier is tuned, and each day is solved at every price
        trials, prices = len(_GAINS), len(ODDS) + 2
    solved = tunings * (trials * scenario.size_of("calibration") + prices * len(scenario.days))
    require_time(SDP(scenario), solved)
    if (minutes := solved * work_per_day(scenario) / _WORK_A_MINUTE) > _LONG_MINUTES:
        warnings.warn(
            f"sdp will take roughly {minutes:.0f} minutes on these days. mpc and value are "
            "quicker, and so is a longer `step_minutes`.",
            BatteryEnvWarning,
            stacklevel=2,
        )


def tune_gain(scenario: Scenario) -> float:
    """Return the gain at which an SDP that never misses settles the most on calibration days."""
    require_sdp_fits(scenario)
    days = scenario.replace(split="calibration")
    profits = {
        gain: rollout(SDP(scenario, gain=gain), days).settled_profits.sum()
        for gain in tracked(_GAINS, "Tuning sdp")
    }
    return max(profits, key=lambda gain: profits[gain])


def tune_sdp(
    scenario: Scenario, epsilon: float, gain: float | None = None, max_cycles: float | None = None
) -> SDP:
    """Return the SDP with the smallest multiplier whose calibration days have the verdict "met".

    If no multiplier can have it, as with an epsilon of 0 or too few days, it never misses.
    """
    require_sdp_fits(scenario)
    calibration = scenario.replace(split="calibration")
    days = len(calibration.days)
    gain = tune_gain(scenario) if gain is None else gain
    best = SDP(scenario, gain=gain, max_cycles=max_cycles)
    spotless = rate_of(np.ones(days, dtype=bool))
    if spotless.verdict(epsilon) is not Verdict.MET or not scenario.lattice.misses.any():
        return best
    battery = scenario.lattice.battery
    # A miss gains at most a full battery, sold at some multiple of the day's scale.
    low, high = (math.log(times * (battery.max_soc - battery.min_soc)) for times in (0.0005, 50))
    for _ in tracked(range(_BISECTIONS), "Tuning sdp"):
        trial = SDP(scenario, math.exp((low + high) / 2), gain, max_cycles=max_cycles)
        if rate_of(rollout(trial, calibration).in_band).verdict(epsilon) is Verdict.MET:
            best, high = trial, (low + high) / 2
        else:
            low = (low + high) / 2
    return best
