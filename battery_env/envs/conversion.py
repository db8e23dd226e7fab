"""Lets Gymnasium's array conversions, such as `NumpyToTorch`, take the envs' infos.

Left alone, they garble a date, and crash on an array of dates or of final observations.
"""

from typing import Any

import numpy as np

from battery_env.errors import is_installed


def register_conversions() -> None:
    """Make those conversions leave text as it is, and convert an array of objects one by one."""
    if not is_installed("array_api_compat"):  # without which they cannot be imported
        return
    from gymnasium.wrappers.array_conversion import array_conversion

    of_numbers = array_conversion.dispatch(np.ndarray)

    def of_an_array(values: Any, xp: Any, device: Any = None) -> Any:
        if values.dtype != object:
            return of_numbers(np.asarray(values, order="C"), xp, device)  # JAX takes no strides
        return np.fromiter((array_conversion(each, xp, device) for each in values), object)

    array_conversion.register(np.ndarray, of_an_array)
    array_conversion.register(str, lambda text, xp, device=None: text)
