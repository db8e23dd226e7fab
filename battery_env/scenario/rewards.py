"""The units and the penalties of the rewards, which `core.step` puts together.

The settled reward counts money in hours of full power at the day's swing, so that one `penalty`
serves any battery and currency.
"""

import numpy as np

from battery_env.arrays import FloatArray
from battery_env.battery.lattice import Lattice
from battery_env.market.scale import price_scale

REWARDS = ("cash", "settled")
PENALTY_UNIT = 40
"""A `penalty` of this much is one unit of the settled reward, so the default of 200 is five."""
SHAPED_MISS, SHAPED_SHIELD = 3.0, 0.3
"""A `shaped` season's penalties: for a miss while the budget is on pace, and a shielded step."""


def hour_of_power(lattice: Lattice) -> float:
    """Return the MWh that an hour at full power trades."""
    battery = lattice.battery
    return min(battery.power, battery.max_soc - battery.min_soc)


def swings(forecast: FloatArray) -> FloatArray:
    """Return (days,) twice each forecast's standard deviation: what there is to earn per MWh."""
    return np.asarray(np.maximum(2 * forecast.std(axis=1), price_scale(forecast) / 4))


def penalties_ahead(lattice: Lattice, start: int, grows: bool) -> tuple[FloatArray, FloatArray]:
    """Return the settled reward's penalties for a `penalty` of 1, as two (steps + 1, levels).

    The second, `charged`, is the least that the targets still to come will cost. The first, `due`,
    adds the penalty for being there. A step pays `due` where it ends, less `charged` where it
    began, and so pays for a miss as soon as that is certain. A penalty that `grows` does so with
    the distance to the band.
    """
    hours_away = lattice.band_distance / hour_of_power(lattice)
    due = lattice.misses * (1 + grows * hours_away) / PENALTY_UNIT
    charged = np.zeros(due.shape)
    for step in reversed(range(start + 1, lattice.steps)):
        charged[step] = due[step + 1].take(lattice.at(step).next_level.T).min(axis=0)
        due[step] += charged[step]
    charged[start] = -due[start]  # so the first step pays for a start outside the band
    return due, charged
