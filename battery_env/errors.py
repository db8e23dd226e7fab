"""What the project raises and warns.

A message names an option in backticks, as `initial_soc`. The command line respells it as a flag.
"""

import importlib.util
import inspect
import math
import numbers
import traceback
import warnings
from collections.abc import Collection
from itertools import takewhile

OUR_PACKAGES = ("battery_env", "policies", "baselines")
_NOT_THE_USERS = (*OUR_PACKAGES, "gymnasium", "contextlib", "functools")


class BatteryEnvError(ValueError):
    """A mistake in what the user gave. The message names the cause and the fix."""


class UnknownArgumentError(BatteryEnvError, TypeError):
    """An argument that the env does not have. Python's own error for that is a TypeError."""


class UnknownNameError(BatteryEnvError):
    """A "file.py:name" whose file or name does not exist."""


class PricesUnavailableError(BatteryEnvError):
    """A published price file is not on this machine and cannot be downloaded."""

    def __init__(
        self, cause: str, remedy: str, note: str = "Or set `prices` to synthetic."
    ) -> None:
        super().__init__(cause, remedy, note)
        self.cause, self.remedy = cause, remedy

    def __str__(self) -> str:
        return " ".join(self.args)


class BatteryEnvWarning(UserWarning):
    """Something that the user should know, such as days that were left out."""


def warn(message: str) -> None:
    """Give a `BatteryEnvWarning`, at the line of the user's own code that led to it."""
    here = inspect.currentframe()
    modules = (str(frame.f_globals.get("__name__")) for frame, _ in traceback.walk_stack(here))
    inside = takewhile(lambda module: module.partition(".")[0] in _NOT_THE_USERS, modules)
    warnings.warn(message, BatteryEnvWarning, stacklevel=1 + len(list(inside)))


def real_number(name: str, value: object) -> float:
    """Return the option `name` as a finite float."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise BatteryEnvError(f"`{name}` must be a finite number, not {value!r}.")
    return float(value)


def whole_number(name: str, value: object, lowest: int, highest: int | None = None) -> int:
    """Return the option `name` as an int from `lowest` to `highest`."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        number = int(value)
        if number >= lowest and (highest is None or number <= highest):
            return number
    span = f"of at least {lowest:,}" if highest is None else f"from {lowest:,} to {highest:,}"
    raise BatteryEnvError(f"`{name}` must be a whole number {span}, not {value!r}.")


def require_choice(name: str, value: object, choices: Collection[object]) -> None:
    """Refuse a value of the option `name` that is not among `choices`."""
    if not isinstance(value, str | numbers.Real | None) or value not in choices:
        listed = ", ".join(str(choice) for choice in choices)
        raise BatteryEnvError(f"`{name}` must be one of {listed}; got {value!r}.")


def is_installed(module: str) -> bool:
    """Tell whether an optional library is there, without the cost of importing it."""
    return importlib.util.find_spec(module) is not None


def require_extra(extra: str, module: str, purpose: str) -> None:
    """Refuse to go on without an optional library, naming the extra that brings it."""
    if not is_installed(module):
        raise BatteryEnvError(
            f'{purpose} needs the {extra} extra. In the checkout, run: pip install ".[{extra}]"'
        )
