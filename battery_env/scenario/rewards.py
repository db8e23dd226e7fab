"""The rewards, as tables that the single env and the batch both read.

"cash" is v0's: the step's cash, less a penalty in money at a missed target.

"settled" is v1's, made to be learned. It differs in three ways:
1. At every step, the change of SoC since the day began is settled at the price on show, or with
   `price_lag` at the one just traded, and the reward holds what that adds. So a trade's worth
   appears at once and not hours later, and over a day these terms add up to the day's settlement.
2. It is counted in hours of full power at the day's swing, whatever the battery or currency.
3. A miss is charged at the step that makes it certain, and grows with the distance to the band.
   With `penalty_spread` it does not grow, so that a miss costs just what the agent is told.

A `shaped` season has the money of "settled", and takes `shaping` off it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from battery_env.arrays import FloatArray
from battery_env.battery.lattice import Lattice
from battery_env.market.scale import price_scale

REWARDS = ("cash", "settled")
PENALTY_UNIT = 40
"""A `penalty` of this much is one unit of the settled reward, so the default of 200 is five."""


def hour_of_power(lattice: Lattice) -> float:
    """Return the MWh that an hour at full power trades."""
    battery = lattice.battery
    return min(battery.power, battery.max_soc - battery.min_soc)


def swings(forecast: FloatArray) -> FloatArray:
    """Return (days,) twice each forecast's standard deviation: what there is to earn per MWh."""
    return np.asarray(np.maximum(2 * forecast.std(axis=1), price_scale(forecast) / 4))


def factors(lattice: Lattice, forecast: FloatArray) -> FloatArray:
    """Return (days,) the settled reward for one unit of money. It is known at midnight."""
    return np.asarray(1 / (swings(forecast) * hour_of_power(lattice)))


def shaping(pace: Any, cost: Any, shielded: Any) -> Any:
    """Return what a miss and the shield cost in a `shaped` season, for numbers or arrays.

    `pace` is the first of the budget's two observed values: the fewer misses left, the lower.
    """
    return 3 * np.exp(-pace) * cost + 0.3 * shielded


@dataclass(frozen=True, eq=False)
class PenaltiesAhead:
    """The settled reward's penalties for a `penalty` of 1. Both tables are (steps + 1, levels).

    A step is charged `due` where it ends, less what was `charged` where it began.

    Attributes:
        charged: the least that the targets still to come will cost.
        due: that, and the penalty for being there.
        at_target: (levels,) for ending a target step there.
    """

    charged: FloatArray
    due: FloatArray
    at_target: FloatArray


def penalties_ahead(lattice: Lattice, start: int, flat: bool) -> PenaltiesAhead:
    """Work out the least ones, by dynamic programming. A `flat` penalty ignores the distance."""
    distance = lattice.band_distance * (not flat)
    at_target = ~lattice.in_band * (1 + distance / hour_of_power(lattice)) / PENALTY_UNIT
    charged, due = np.zeros(lattice.misses.shape), lattice.misses * at_target
    for step in reversed(range(start + 1, lattice.steps)):
        charged[step] = due[step + 1][lattice.at(step).next_level].min(axis=1)
        due[step] += charged[step]
    return PenaltiesAhead(charged, due, at_target)
