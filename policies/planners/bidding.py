"""From what each action would be worth at a few prices, to the bid that takes the best of them."""

import numpy as np

from battery_env.arrays import FloatArray
from battery_env.battery.model import CHARGE, DISCHARGE, IDLE

_TIE = 1e-9  # a trade must beat idling by more than rounding


def best_bid(
    values: FloatArray, prices: FloatArray, chances: FloatArray, paid_on: FloatArray
) -> FloatArray:
    """Return (batch, 2) the prices up to which to buy, and from which to sell.

    A high price says that the next will be high too, so stored energy is worth more at a high
    price. Each side of the bid is therefore the price at which a trade just breaks even, if that
    is how the price comes out.

    Args:
        values: (3, batch, cases) each action's worth at each price; -inf if it is not on offer.
        prices: (batch, cases) ascending. Beyond them, the worth of energy stays as it is.
        chances: (cases,) how likely each is, roughly.
        paid_on: (3, batch) the MWh that each action sells.
    """

    def break_even(buyer: int, seller: int, margin: float, neither: float) -> FloatArray:
        """Return the price below which `buyer` beats `seller`. `neither` is for none on offer."""
        can_buy, can_sell = np.isfinite(values[[buyer, seller], :, 0])
        both = (can_buy & can_sell)[:, None]
        lead = np.where(both, values[buyer], 0) - np.where(both, values[seller], 0) - margin
        root = _crossing(lead, prices, chances, paid_on[seller] - paid_on[buyer])
        return np.select([both[:, 0], can_buy, can_sell], [root, np.inf, -np.inf], neither)

    buy = np.minimum(
        break_even(CHARGE, IDLE, _TIE, -np.inf), break_even(CHARGE, DISCHARGE, 0, -np.inf)
    )
    return np.column_stack([buy, break_even(IDLE, DISCHARGE, -_TIE, np.inf)])


def _crossing(
    lead: FloatArray, prices: FloatArray, chances: FloatArray, slope: FloatArray
) -> FloatArray:
    """Return (batch,) where `lead` falls through zero. Beyond the prices, it falls by `slope`.

    If it does so more than once, this takes the crossing that gains most on average.
    """
    rows, last = np.arange(len(lead)), lead.shape[1] - 1
    count = np.pad(np.cumsum(lead * chances, axis=1), [(0, 0), (1, 0)]).argmax(axis=1)
    left, right = (rows, (count - 1).clip(0)), (rows, count.clip(max=last))
    fall, rise = lead[left] - lead[right], prices[right] - prices[left]
    between = rise / np.where(fall > 0, fall, np.inf)
    per_lead = np.where(left[1] == right[1], 1 / np.maximum(slope, 1e-30), between)
    return np.asarray(prices[left] + lead[left] * per_lead)
