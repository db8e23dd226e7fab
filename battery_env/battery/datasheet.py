"""Reading powers, energies and percentages as a datasheet writes them."""

import re
from dataclasses import dataclass
from decimal import Decimal

from battery_env.errors import BatteryEnvError, real_number

_PER_MEGA = {"": Decimal("1e-6"), "k": Decimal("1e-3"), "m": Decimal(1), "g": Decimal(1000)}
_QUANTITY = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*(?:([kmg]?)(wh?)|(%|h))\s*", re.IGNORECASE)


@dataclass(frozen=True)
class Datasheet:
    """Power in MW and capacity in MWh. `kilo` says that tables should speak of kW and kWh."""

    power: float
    capacity: float
    kilo: bool


def read_battery(text: object) -> Datasheet:
    """Read "100MW/250MWh", "13.5 kWh / 5 kW" or "100MW/4h"."""
    parts = [_quantity(part) for part in text.split("/")] if isinstance(text, str) else []
    found = dict(part for part in parts if part)
    if len(parts) != 2 or found.keys() not in ({"w", "wh"}, {"w", "h"}) or 0 in found.values():
        raise BatteryEnvError(
            "`battery` is a power and a capacity above 0, each with its unit, such as "
            f"100MW/250MWh or 5kW/13.5kWh; not {text!r}."
        )
    capacity = found["wh"] if "wh" in found else found["w"] * found["h"]
    return Datasheet(float(found["w"]), float(capacity), not re.search("[mg]w", str(text).lower()))


def read_power(name: str, value: object) -> float:
    """Return MW, from a number or from text such as "3.3kW"."""
    if not isinstance(value, str):
        return real_number(name, value)
    unit, amount = _quantity(value) or ("", 0)
    if unit != "w":
        raise BatteryEnvError(f"`{name}` is a number of MW, or such as 3.3kW; not {value!r}.")
    return float(amount)


def read_energy(name: str, value: object, capacity: float) -> float:
    """Return MWh, from a number or from text such as "10%" or "2.5kWh"."""
    if not isinstance(value, str):
        return real_number(name, value)
    unit, amount = _quantity(value) or ("", Decimal(0))
    if unit not in ("%", "wh"):
        raise BatteryEnvError(
            f"`{name}` must be a finite number of MWh, or such as 10% or 2.5kWh; not {value!r}."
        )
    return float(amount if unit == "wh" else amount * Decimal(str(capacity)) / 100)


def read_share(name: str, value: object) -> float:
    """Return a share above 0 and at most 1, from a number or from text such as "88%"."""
    unit, amount = (isinstance(value, str) and _quantity(value)) or ("", Decimal(0))
    share = float(amount / 100) if unit == "%" else real_number(name, value)
    if not 0 < share <= 1:
        raise BatteryEnvError(
            f"`{name}` must be above 0 and at most 1, not {share:g}. For 90%, give 0.9."
        )
    return share


def _quantity(text: str) -> tuple[str, Decimal] | None:
    """Return "w", "wh", "h" or "%", and the amount: exact, and in MW or MWh."""
    match = _QUANTITY.fullmatch(text.lower())
    if match is None:
        return None
    number, prefix, unit, other = match.groups()
    return unit or other, Decimal(number) * (_PER_MEGA[prefix] if unit else 1)
