"""Choosing the free settings of k-search and of the planners on the calibration days."""

import math
from functools import cache
from itertools import product
from typing import Any

import numpy as np

from baselines.scoring.play import play
from baselines.scoring.player import parts_of
from baselines.scoring.verdict import Verdict, at_least, rate_of
from battery_env.errors import warn
from battery_env.progress import tracked
from battery_env.scenario import Scenario
from battery_env.scenario.game import daily
from policies.adapters.wrapping import labelled
from policies.ksearch.policy import KSearch, k_choices
from policies.ksearch.thresholds import MAX_K
from policies.planners.pacing import ODDS, digests_of
from policies.planners.sdp import SDP, require_room, work_per_day
from policies.shield import Shield

_SPREADS = (0.0, 0.05, 0.1, 0.2, 0.4)
_TRUSTS = (0.0, 0.3, 1.0)
_Choice = tuple[int, int, tuple[float, float | None]]  # both k, and the spread with the trust
_GAINS = (1.0, 0.7, 0.5)
_BISECTIONS = 9
_WORK_A_MINUTE, _LONG_MINUTES = 1e10, 3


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

    The best has the highest settled profit among those that keep the chance constraint. If none
    does, it has the highest return in v1. `shielded` tunes it for use inside a shield.
    """
    charges = k_choices(scenario) if k_charge is None else [k_charge]
    discharges = k_choices(scenario) if k_discharge is None else [k_discharge]
    spreads = _SPREADS if spread is None else (spread,)
    if str(options.get("bounds", "forecast")) != "forecast":
        spreads = spreads[:1]

    trusts = [options.pop("trust", None)]
    if trusts == [None] and options.get("variant") == "predicted":
        trusts = list(_TRUSTS)
    widths = list(product(spreads, trusts))

    def build(choice: _Choice) -> KSearch:
        (spread, trust), pair = choice[2], choice[:2]
        return KSearch(scenario, *pair, spread=spread, trust=trust, **options)

    if len(charges) == len(discharges) == len(widths) == 1:
        return build((charges[0], discharges[0], widths[0]))
    calibration = daily(scenario).replace(split="calibration", reward="settled", called=None)

    @cache
    def merit(choice: _Choice) -> tuple[bool, float]:
        policy = build(choice)
        episodes = play(Shield(policy, scenario) if shielded else policy, calibration)
        kept = at_least(float(episodes.in_band.mean()), scenario.settings.epsilon)
        return kept, float((episodes.settled_profits if kept else episodes.returns).mean())

    # Three small searches stand in for the full grid: the spread, then the pair, then the spread.
    pairs = list(product(charges, discharges))
    even = [pair for pair in pairs if pair[0] == pair[1]] or pairs
    best = max(((*pair, each) for pair in even[::2] for each in widths), key=merit)
    if scenario.step_hours == 1:
        best = max(((*pair, best[2]) for pair in pairs), key=merit)
    else:  # a day at finer steps is slow to play, so the sides take turns
        for side in (1, 0, 1):
            best = max(
                ((*pair, best[2]) for pair in pairs if pair[1 - side] == best[1 - side]), key=merit
            )
    best = max(((*best[:2], each) for each in widths), key=merit)
    # Where losses and fees eat every gain, the best is not to trade.
    policy = build(max(best, (k_charge or 0, k_discharge or 0, best[2]), key=merit))
    return labelled(policy, tuned=True, seen_days=digests_of(scenario))


def papers_ksearch(scenario: Scenario, **options: Any) -> KSearch:
    """Return k-search as the paper sets it up, with nothing chosen for profit.

    It has timed thresholds on the training days' quantiles, plans as many trades a side as span
    the battery, and reduces k when they no longer fit in the day.
    """
    charges, discharges = scenario.lattice.trades_to_limits().max(axis=0).clip(max=MAX_K).tolist()
    usual = {"k_charge": charges, "k_discharge": discharges, "bounds": "training", "reduce_k": True}
    return KSearch(scenario, **usual | options, variant="timed")


def require_sdp_fits(scenario: Scenario, tunings: int = 1) -> None:
    """Refuse days that are too many to tune sdp on `tunings` times, and warn if it takes long."""
    for days in (len(scenario.days), scenario.size_of("calibration") or 1):
        require_room(scenario, len(parts_of(days, scenario.steps)[0]))
    trials, prices = len(_GAINS) + _BISECTIONS, 1
    if scenario.settings.budget:  # no multiplier is tuned, and each day is solved at every price
        trials, prices = len(_GAINS), len(ODDS) + 2
    solved = tunings * (trials * scenario.size_of("calibration") + prices * len(scenario.days))
    SDP(scenario).abilities.require_time(solved)
    if (minutes := solved * work_per_day(scenario) / _WORK_A_MINUTE) > _LONG_MINUTES:
        warn(
            f"sdp will take roughly {minutes:.0f} minutes on these days. mpc and value are "
            "quicker, and so is a longer `step_minutes`."
        )


def tune_gain(scenario: Scenario) -> float:
    """Return the gain at which an SDP that never misses settles the most on calibration days."""
    require_sdp_fits(scenario)
    days = daily(scenario).replace(split="calibration", called=None)
    trials = (play(SDP(scenario, gain=gain), days) for gain in tracked(_GAINS, "Tuning sdp"))
    return _GAINS[np.argmax([each.settled_profits.sum() for each in trials])]


def tune_sdp(
    scenario: Scenario, epsilon: float, gain: float | None = None, max_cycles: float | None = None
) -> SDP:
    """Return the SDP with the smallest multiplier whose calibration days have the verdict "met".

    If no multiplier can have it, as with an epsilon of 0 or too few days, it never misses.
    """
    require_sdp_fits(scenario)
    calibration = daily(scenario).replace(split="calibration", called=None)
    gain = tune_gain(scenario) if gain is None else gain
    best = SDP(scenario, gain=gain, max_cycles=max_cycles)
    no_misses = rate_of(np.ones(len(calibration.days), dtype=bool))
    if no_misses.verdict(epsilon) is not Verdict.MET or not scenario.lattice.misses.any():
        return best
    battery = scenario.lattice.battery
    # A miss gains at most a full battery, sold at some multiple of the day's scale.
    low, high = (math.log(times * (battery.max_soc - battery.min_soc)) for times in (0.0005, 50))
    for _ in tracked(range(_BISECTIONS), "Tuning sdp"):
        trial = SDP(scenario, math.exp((low + high) / 2), gain, max_cycles=max_cycles)
        if rate_of(play(trial, calibration).in_band).verdict(epsilon) is Verdict.MET:
            best, high = trial, (low + high) / 2
        else:
            low = (low + high) / 2
    return best
