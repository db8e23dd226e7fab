"""From a network's outputs to each action's value, which is linear in them.

An action's value is its cash, plus the energy that it stores times a threshold, less the price of a
miss if it loses the band. That is a product of two vectors. `battery_terms` gives the one that
depends on the SoC, and `market_terms` the one that depends on the day.
"""

import numpy as np

from battery_env.arrays import AnyArray, BoolArray, FloatArray, IntArray
from battery_env.battery.lattice import Lattice
from battery_env.battery.model import CHARGE, DISCHARGE
from battery_env.battery.settlement import closing_terms
from battery_env.scenario.rewards import hour_of_power

POINTS = 7
"""The SoCs at which the network gives thresholds. Those of other levels are interpolated."""
_SPARE_HOURS = np.array([0.3, 1.0, 3.0])
SHAPES = 2 * POINTS + len(_SPARE_HOURS)
OUTPUTS = 2 * SHAPES
"""The network gives a weight to each shape (basis function of the SoC), to sell and to buy."""
ANCHOR, PRICE, COST, MISS = range(OUTPUTS, OUTPUTS + 4)
"""The indices of the other terms, which come after the network's outputs."""


def battery_terms(
    lattice: Lattice, step: int, level: IntArray, missed: BoolArray, settles: bool
) -> FloatArray:
    """Return (3, rows, terms) for discharging, idling and charging at these levels.

    `missed` marks the rows whose day has missed a target already. If the day `settles`, the wear
    and the fee of the settlement count from the start, so that the network need not learn them.
    """
    moves, socs = lattice.at(step), lattice.socs
    after = moves.next_level[level].T
    stored, costs = socs[after] - socs[level], moves.wear[level].T
    if settles:
        firsts = np.array(lattice.initial_socs)[:, None]
        closing = closing_terms(lattice.battery, socs, firsts)[1].mean(axis=0)
        costs = costs + closing[after] - closing[level]
    at_stake = ~missed & lattice.reachable[step, level] & lattice.misses[step + 1 :].any()
    shapes = _shapes(lattice, step, socs[level], at_stake)
    terms = np.zeros((*after.shape, MISS + 1))
    terms[DISCHARGE, :, :SHAPES] = stored[DISCHARGE, :, None] * shapes
    terms[CHARGE, :, SHAPES:OUTPUTS] = stored[CHARGE, :, None] * shapes
    terms[..., ANCHOR], terms[..., PRICE], terms[..., COST] = stored, moves.sold[level].T, -costs
    terms[..., MISS] = -1.0 * (at_stake & lattice.lost[step + 1, after])
    return terms


def _shapes(lattice: Lattice, step: int, soc: FloatArray, at_stake: BoolArray) -> FloatArray:
    """Return (rows, SHAPES) the basis functions of the SoC: first, interpolation weights.

    While the band is `at_stake`, those are repeated, and followed by how near it is to being lost.
    """
    battery, target = lattice.battery, lattice.target
    place = (soc - battery.min_soc) / (battery.max_soc - battery.min_soc) * (POINTS - 1)
    weights = (1 - np.abs(place[:, None] - np.arange(POINTS))).clip(0)
    due = min((each for each in target.steps if each > step), default=step)
    hours, (down, up) = (due - step) * lattice.step_hours, battery.moves(1)
    spare = hours - np.array([(target.low - soc) / up, (soc - target.high) / down])
    too_low, too_high = np.exp(-spare.clip(0)[..., None] / _SPARE_HOURS)
    nearness = too_low * (target.low > battery.min_soc) - too_high * (target.high < battery.max_soc)
    return np.column_stack([weights, at_stake[:, None] * np.column_stack([weights, nearness])])


def market_terms(
    outputs: AnyArray, anchor: AnyArray, spread: AnyArray, price: AnyArray, miss_price: AnyArray
) -> AnyArray:
    """Return (..., terms) for a network's (..., OUTPUTS). The other arrays are (...)."""
    plain = np.stack(np.broadcast_arrays(anchor, price, 1, miss_price), axis=-1)
    return np.concatenate([spread[..., None] * outputs, plain], axis=-1, dtype=outputs.dtype)


def with_miss_price(
    inputs: AnyArray, miss_price: AnyArray, spread: AnyArray, lattice: Lattice
) -> AnyArray:
    """Append the log of the price of a miss, counted in hours of full power at the spread."""
    hours = (miss_price / spread / hour_of_power(lattice)).clip(0.1, 20)
    return np.concatenate([inputs, np.log(hours)[..., None]], axis=-1, dtype=np.float32)
