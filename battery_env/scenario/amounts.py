"""Money with a unit, and the warnings for a plain number that was probably meant in another."""

import re
from collections.abc import Collection, Iterator, Mapping
from numbers import Real
from typing import Any

from battery_env.battery.datasheet import read_battery
from battery_env.errors import BatteryEnvError
from battery_env.prices.units import Unit, UnknownUnitError, read_unit

COSTS = ("cycle_cost", "import_fee")
_AMOUNT = re.compile(r"([^\d.+-]*)(\d+\.?\d*|\.\d+)([^\d,.]+)")
# A plain SoC of at most 1 is taken for a share where it is less than this much of the capacity.
_SMALL = {"min_soc": 0.02, "initial_soc": 0.02, "soc": 0.02, "max_soc": 0.11, "band": 0.11}


def read_cost(name: str, text: str, signed: bool = False) -> float:
    """Return money per MWh, from text such as "0.12/kWh", "12 ct/kWh" or "$120/MWh"."""
    if signed and text.strip().startswith("-"):
        return -read_cost(name, text.strip()[1:])
    amount, unit = _amount_and_unit(name, text)
    return float(f"{amount * unit.factor:.15g}")


def _amount_and_unit(name: str, text: str) -> tuple[float, Unit]:
    match = _AMOUNT.fullmatch(text.strip())
    try:
        if match and (unit := read_unit(match[1] + match[3])):
            return float(match[2]), unit
    except UnknownUnitError:
        pass
    raise BatteryEnvError(
        f"`{name}` is a number{' of 0 or more' * (name in COSTS)} per MWh, or such as 0.12/kWh "
        f"or 12ct/kWh; not {text!r}."
    )


def doubts(given: Mapping[str, Any], names: Collection[str], currency: str | None) -> Iterator[str]:
    """Yield a warning for each of `names` whose value, as the user wrote it, looks mistaken."""
    for name in COSTS:
        if name in names and isinstance(given.get(name), str):
            own = _amount_and_unit(name, given[name])[1].currency
            if own and currency and own != currency:
                yield f"`{name}` is in {own} and the prices in {currency}. It is not converted."
    if given.get("battery") is None:
        return
    sheet, beside = read_battery(given["battery"]), f"beside a {given['battery']} battery"
    for name in names if "battery" not in names else given:
        values = given.get(name)
        values = values if isinstance(values, list | tuple) else [values]
        plain = [float(each) for each in values if isinstance(each, Real) and each]
        if not plain:
            continue
        value = max(plain) if name == "band" else min(plain)
        if name == "charge_power" and value > 10 * sheet.power:
            yield (
                f"`charge_power` {value:g} is read as {value:g} MW, which is "
                f"{value / sheet.power:,.0f} times the battery's power. For kW, write {value:g}kW."
            )
        elif name in COSTS and sheet.kilo and value < 1:
            yield (
                f"`{name}` {value:g} is read as {value:g} per MWh, which is next to nothing "
                f"{beside}. For a cost per kWh, write {value:g}/kWh."
            )
        elif name in _SMALL and value <= 1 and value < _SMALL[name] * sheet.capacity:
            yield (
                f"`{name}` {value:g} is read as {value:g} MWh, which is next to nothing "
                f"{beside}. For a share of the capacity, write {100 * value:g}%."
            )
