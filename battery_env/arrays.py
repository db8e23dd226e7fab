"""Array types that all packages share."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]
DateArray = NDArray[np.datetime64]
Observation = NDArray[np.float32]
ActionMask = NDArray[np.int8]
AnyArray = NDArray[Any]

ONE_DAY = np.timedelta64(1, "D")  # NumPy 2.6 deprecates adding a plain integer to a date

_Array = TypeVar("_Array", bound=AnyArray)


def read_only(array: _Array) -> _Array:
    """Lock an array that several envs or policies share."""
    array.flags.writeable = False
    return array
