"""The money, written once: what a trade earns, and what energy left in the battery is worth.

Energy gained since the start is settled as if it were sold at the last price, and energy lost as
if it were bought back. Both pay the losses, the wear and the fee that the trade would.
"""

import numpy as np
from numpy.typing import ArrayLike

from battery_env.arrays import FloatArray
from battery_env.battery.model import Battery


def trade(battery: Battery, stored: ArrayLike) -> tuple[FloatArray, FloatArray]:
    """Return the MWh sold to the grid, and the wear or fee, of a change of SoC by `stored` MWh.

    A purchase is a negative sale. The trade's cash is price x sold, less the wear or fee.
    """
    stored = np.asarray(stored)
    sold = np.where(stored > 0, -stored / battery.efficiency, -stored * battery.efficiency) + 0.0
    return sold, np.where(sold > 0, battery.cycle_cost, -battery.import_fee) * sold + 0.0


def settlement(battery: Battery, gained: ArrayLike, price: ArrayLike) -> FloatArray:
    """Return the cash of the trade at `price` that would undo a gain of SoC; they broadcast."""
    sold, wear = trade(battery, np.negative(gained))
    return np.asarray(sold * np.asarray(price) - wear)


def settlement_rates(battery: Battery) -> tuple[FloatArray, FloatArray]:
    """Return `share` and `cost`, each (2,), for a loss of SoC and for a gain.

    The settlement is the change of SoC x (share x price - cost). The envs step on this form.
    """
    changes = np.array([-1.0, 1.0])
    sold, wear = trade(battery, -changes)
    return sold * changes, wear * changes + 0.0


def closing_terms(
    battery: Battery, soc: ArrayLike, first_soc: ArrayLike
) -> tuple[FloatArray, FloatArray]:
    """Return `mwh` and `cost`, such that ending on `soc` is worth the last price x mwh - cost.

    That is the settlement, plus the first SoC at the last price, which no decision changes. It is
    linear in the price, so a planner can use an expected one.
    """
    gained = np.subtract(soc, first_soc)
    sold, cost = trade(battery, -gained)
    return np.asarray(soc) + (sold - gained), cost
