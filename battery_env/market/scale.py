"""A day's price scale, and prices squashed by it into a few units around zero."""

import numpy as np
from numpy.typing import ArrayLike

from battery_env.arrays import FloatArray

USUAL_SCALE = 40.0
_GAIN = 3.0  # brings a usual day's swing, a third of its level, to about one unit


def price_scale(forecast: FloatArray) -> FloatArray:
    """Return each day's scale from its forecast (..., hours); 1 where that is all but zero."""
    scale = np.abs(forecast).mean(axis=-1)
    return np.where(scale < 1e-3, 1.0, scale)


def squash(price: ArrayLike, scale: ArrayLike) -> FloatArray:
    """Map a price to a few units around 0. Spikes and negative prices keep their order."""
    squashed: FloatArray = np.arcsinh(_GAIN * (np.divide(price, scale) - 1))
    return squashed


def unsquash(value: ArrayLike, scale: ArrayLike) -> FloatArray:
    """Undo `squash`."""
    price: FloatArray = (np.sinh(value) / _GAIN + 1) * np.asarray(scale)
    return price
