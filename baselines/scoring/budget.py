"""The rules of a budget: so many days may miss, and after those every day is shielded."""

import warnings

import numpy as np

from baselines.scoring.clock import first_steps
from baselines.scoring.episodes import Episodes
from battery_env.arrays import FloatArray, IntArray
from battery_env.errors import BatteryEnvError, BatteryEnvWarning
from battery_env.scenario import Scenario
from policies.overrides import shield_table


def misses_allowed(days: int, epsilon: float) -> int:
    """Return floor(epsilon x days), forgiving float rounding."""
    return int(epsilon * days + 1e-9)


def warn_of_an_empty_budget(scenario: Scenario) -> None:
    """Say so if the days are too few for a single miss."""
    days, epsilon = len(scenario.days), scenario.settings.epsilon
    if not misses_allowed(days, epsilon):
        more = f", or play {int(np.ceil(1 / epsilon - 1e-9)):,} days or more" if epsilon else ""
        warnings.warn(
            f"The `budget` allows no miss: `epsilon` {epsilon:g} of {days:,} days is less than one "
            f"day, so every day is shielded. Raise `epsilon`{more}.",
            BatteryEnvWarning,
            stacklevel=4,
        )


def gains_of_misses(played: Episodes) -> FloatArray:
    """Return (days,) what each miss gained over the same trades behind a shield; 0 without one.

    The shielded battery follows the SoC that was played as closely as the band allows.
    """
    scenario, lattice = played.scenario, played.scenario.lattice
    levels = played.levels.copy()
    for t, step in enumerate(range(scenario.start_step, scenario.steps)):
        after = lattice.at(step).next_level[levels[:, t]]
        distance = np.abs(lattice.socs[after] - lattice.socs[played.levels[:, t + 1], None])
        nearest = np.where(lattice.safe[step, levels[:, t]], distance, np.inf).argmin(axis=1)
        levels[:, t + 1] = after[np.arange(len(levels)), nearest]
    return (
        Episodes(scenario, played.levels).settled_profits
        - Episodes(scenario, levels).settled_profits
    )


def guards(scenario: Scenario, span: int) -> IntArray:
    """Return (2, steps + 1, levels, actions) what each action becomes: with misses left, and after.

    Where the SoC carries over, any day may be followed by a shielded one. So every day must end on
    a level from which that one can keep the band, and can end on such a level itself.
    """
    lattice, start = scenario.lattice, scenario.start_step
    bad_ends = np.zeros(lattice.misses.shape, dtype=bool)
    safe, lost = lattice.safe, np.zeros(len(lattice.socs), dtype=bool)
    while span > 1:
        reachable, safe = lattice.look_ahead(lattice.misses | bad_ends)
        for opens in np.unique(first_steps(scenario, span)):
            lost |= ~reachable[opens] | lattice.misses[start : opens + 1].any(axis=0)
        if (lost == bad_ends[-1]).all():
            break
        bad_ends[-1] = lost
    if lost[scenario.initial_levels].any():
        raise BatteryEnvError(
            "With the SoC carried over, this battery cannot be sure of the band day after day, so "
            "no `budget` can be kept. Widen `band`, or give a later `band_at`."
        )
    free = lattice.look_ahead(bad_ends)[1]
    return np.stack([shield_table(lattice, free), shield_table(lattice, safe)])
