"""The env's keyword arguments, read from how they were written, and checked."""

import copy
import difflib
import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Any

import numpy as np

from battery_env.arguments import ROWS, Arguments, changing
from battery_env.battery.datasheet import read_battery, read_energy, read_power, read_share
from battery_env.battery.model import Battery, Target
from battery_env.errors import (
    BatteryEnvError,
    UnknownArgumentError,
    real_number,
    require_choice,
    whole_number,
)
from battery_env.market.days import READING_SETTINGS, is_published
from battery_env.market.forecasts import require_lag_within
from battery_env.prices.days import SPLITS, STEP_MINUTES
from battery_env.prices.units import Unit, UnknownUnitError, read_unit
from battery_env.scenario.calls import Calendar, read_calendar
from battery_env.scenario.clock import minutes_at, steps_at
from battery_env.scenario.rewards import REWARDS
from battery_env.tasks import TASKS

CONTINUOUS_BATTERY = "2MW/10MWh"
_REAL_DEFAULTS = {name: row.real for name, row in ROWS.items() if row.real is not None}
_ENERGIES = [name for name, row in ROWS.items() if row.unit == "MWh"]
_COSTS = [name for name, row in ROWS.items() if row.unit == "per MWh"]
_AMOUNT = re.compile(r"([^\d.+-]*)(\d+\.?\d*|\.\d+)([^\d,.]+)")


@dataclass(frozen=True, eq=False)
class Settings(Arguments):
    """The arguments of one scenario, with their defaults filled in.

    Energies, powers and costs are in MWh, MW and money per MWh here.
    `given` has the arguments as they were written, except that `called` is read into dates.
    """

    given: Mapping[str, Any] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        require_choice("split", self.split, SPLITS)
        require_choice("step_minutes", self.step_minutes, STEP_MINUTES)
        for switch in (each.name for each in fields(self) if each.type is bool):
            require_choice(switch, getattr(self, switch), (True, False))
        require_choice("reward", self.reward, REWARDS)
        minutes_at("published_at", self.published_at)
        require_lag_within(whole_number("price_lag", self.price_lag, 0), 1440 // self.step_minutes)
        for name in ("continuous", "signed_actions"):
            if self.bids and getattr(self, name):
                raise BatteryEnvError(
                    f"`bids` are two prices, and clear at full power. Leave `{name}` out."
                )
        if whole_number("days", self.days, 1) > 1 and self.shuffle_seed is not None:
            raise BatteryEnvError("`days` follow each other. Leave `shuffle_seed` out.")
        if not isinstance(self.season, bool):
            whole_number("season", self.season, 1)
        if self.season and self.days > 1:
            raise BatteryEnvError("To keep the SoC in a `season`, give `carry_over`, not `days`.")
        if self.season and self.penalty_spread is not None:
            raise BatteryEnvError("A `season` has no penalty. Leave `penalty_spread` out.")
        if self.continuous and self.signed_actions:
            raise BatteryEnvError("`continuous` actions have a sign. Leave `signed_actions` out.")
        if self.shuffle_seed is not None:
            whole_number("shuffle_seed", self.shuffle_seed, 0, 2**32 - 1)
        if not 0 <= real_number("epsilon", self.epsilon) < 1:
            raise BatteryEnvError(
                f"`epsilon` is the share of days that may miss the band: at least 0 and below 1, "
                f"not {self.epsilon:g}."
            )
        for name in changing("penalty"):
            if real_number(name, getattr(self, name)) < 0:
                raise BatteryEnvError(f"`{name}` is taken off the reward: give it as 0 or more.")
        spread = self.penalty_spread
        if spread is not None and not 1 < real_number("penalty_spread", spread) <= 1000:
            raise BatteryEnvError(
                f"`penalty_spread` is a factor above 1 and up to 1,000, such as 4; not {spread:g}."
            )

    @classmethod
    def from_kwargs(cls, kwargs: dict[str, Any], given: Mapping[str, Any] = {}) -> "Settings":
        """Build settings from `kwargs`, on top of those `given` to earlier settings."""
        for name in sorted(kwargs.keys() - ROWS.keys()):
            close = difflib.get_close_matches(name, ROWS, n=1)
            hint = f"Did you mean `{close[0]}`?" if close else f"It takes {', '.join(ROWS)}."
            # TorchRL looks for these very words, to learn which of its own arguments to drop.
            raise UnknownArgumentError(
                f"The env got an unexpected keyword argument {name!r}. {hint}"
            )
        own = {**given, **{name: _own_copy(value) for name, value in kwargs.items()}}
        if "called" in kwargs:  # a file is read once, and from then on its dates stand for it
            own["called"] = read_calendar(kwargs["called"], _from_task(own))
        whole = _from_task(own)
        lag: dict[str, Any] = {"price_lag": int(np.array_equal(whole.get("bids", 0), 1))}
        return cls(**lag | _in_mwh(_from_datasheet(whole)), given=own)

    def arguments(self) -> dict[str, Any]:
        """Return every argument's value."""
        return {name: getattr(self, name) for name in ROWS}

    def differences(self, other: "Settings") -> set[str]:
        """Return the names of the arguments that have another value there."""
        pairs = ((name, getattr(self, name), getattr(other, name)) for name in ROWS)
        return {name for name, a, b in pairs if a is not b and not np.array_equal(a, b)}

    def in_effect(self, steps: int) -> dict[str, Any]:
        """Return every argument's value for days of `steps` steps, however it was spelled."""
        target = self.target(steps)
        spelled_out = {"band": (target.low, target.high), "target_steps": target.steps}
        shorthands = dict.fromkeys(["battery", "round_trip", "band_at"])
        return self.arguments() | shorthands | spelled_out | {"initial_soc": self.initial_socs()}

    def physics(self) -> Battery:
        """Return the battery that these settings describe."""
        kilo = self.battery is not None and read_battery(self.battery).kilo
        limits = self.min_soc, self.max_soc, self.power
        costs = self.efficiency, self.cycle_cost, self.import_fee
        return Battery(*limits, *costs, self.charge_power, kilo)

    def read_soc(self, name: str, value: object) -> float:
        """Return MWh, from a number or from text such as "42%" or "5.6kWh"."""
        capacity = self.max_soc if self.battery is None else read_battery(self.battery).capacity
        return read_energy(name, value, capacity)

    def initial_socs(self) -> tuple[float, ...]:
        """Return the SoCs that an episode may start from."""
        socs = tuple(real_number("initial_soc", soc) for soc in _as_list(self.initial_soc))
        if not socs:
            raise BatteryEnvError("`initial_soc` is an empty list. Give at least one SoC in MWh.")
        return socs

    def target(self, steps: int) -> Target:
        """Return the target for days of `steps` steps."""
        band = _as_list(self.band)
        if len(band) != 2:
            raise BatteryEnvError(f"`band` takes a low and a high edge in MWh, not {self.band!r}.")
        start = whole_number("start_step", self.start_step, 0, steps - 1)
        given = [steps] if self.target_steps is None else _as_list(self.target_steps)
        if self.band_at is not None:
            if self.target_steps is not None:
                raise BatteryEnvError(
                    "`band_at` and `target_steps` both say when the band is due. Give one of them."
                )
            times = _as_list(self.band_at) or [self.band_at]
            given = [t for each in times for t in steps_at(each, self.step_minutes, start, steps)]
        if not given:
            raise BatteryEnvError("`target_steps` is empty. Leave it out for the end of the day.")
        earliest = start + (len(given) == 1)  # a window may open before the first trade
        due = {whole_number("target_steps", step, earliest, steps) for step in given}
        return Target(band[0], band[1], tuple(sorted(due)))


def superseded_by(given: Collection[str]) -> set[str]:
    """Return the arguments of a task or a stored run that the `given` ones override."""
    stale = {name for each in ROWS.keys() & given for name in ROWS[each].replaces}
    return stale.union(READING_SETTINGS if "prices" in given else ())


def _own_copy(value: Any) -> Any:
    """Return a copy that later changes to the caller's value cannot affect."""
    if hasattr(value, "__array__"):
        return copy.deepcopy(value)
    if isinstance(value, Collection) and not isinstance(value, str | bytes | Mapping | Calendar):
        return tuple(map(_own_copy, value))
    return value


def _from_task(kwargs: dict[str, Any]) -> dict[str, Any]:
    """Fill in what `task` stands for."""
    if kwargs.get("task") is None:
        return kwargs
    require_choice("task", kwargs["task"], TASKS)
    stale = superseded_by([name for name, value in kwargs.items() if value is not None])
    return {k: v for k, v in TASKS[kwargs["task"]].arguments.items() if k not in stale} | kwargs


def _from_datasheet(kwargs: dict[str, Any]) -> dict[str, Any]:
    """Fill in what `battery` and `round_trip` stand for."""
    found = {k: v for k, v in kwargs.items() if v is not None or k not in ("power", "efficiency")}
    if found.get("round_trip") is not None:
        if "efficiency" in found:
            raise BatteryEnvError("Give `round_trip` or `efficiency`, its square root; not both.")
        found["round_trip"] = read_share("round_trip", found["round_trip"])
        found["efficiency"] = math.sqrt(found["round_trip"])
    if found.get("battery") is None and not found.get("continuous"):
        if found.get("charge_power") is not None:
            raise BatteryEnvError("`charge_power` needs a `battery`, such as 2MW/10MWh.")
        return found
    if "power" in found:
        cause = (
            "`continuous` actions need a `battery`"
            if found.get("battery") is None
            else "`battery` is given"
        )
        raise BatteryEnvError(f"{cause}, which names the power itself. Leave `power` out.")
    name = CONTINUOUS_BATTERY if found.get("battery") is None else found["battery"]
    power, charge = read_battery(name).power, found.get("charge_power")
    charge_power = power if charge is None else read_power("charge_power", charge)
    return _REAL_DEFAULTS | found | {"battery": name, "power": power, "charge_power": charge_power}


def _in_mwh(kwargs: dict[str, Any]) -> dict[str, Any]:
    """Read percentages and units. Without `battery`, the capacity is `max_soc`."""
    real = kwargs.get("battery") is not None
    capacity = read_battery(kwargs["battery"]).capacity if real else Settings.max_soc
    top = read_energy("max_soc", kwargs.get("max_soc", capacity), capacity)
    if real and top > capacity:
        raise BatteryEnvError(
            f"`max_soc` is {top:g} MWh, and the `battery` holds {capacity:g}. A plain number is in "
            "MWh: give it with a unit, or as a percentage."
        )

    def read(name: str, value: Any) -> Any:
        if isinstance(value, tuple) and name in _ENERGIES:
            return tuple(read(name, each) for each in value)
        if isinstance(value, str) and name in _ENERGIES:
            return read_energy(name, value, capacity if real or name == "max_soc" else top)
        return read_cost(name, value) if isinstance(value, str) and name in _COSTS else value

    return {name: read(name, value) for name, value in kwargs.items()}


def _as_list(value: object) -> list[Any]:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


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
        f"`{name}` is a number{' of 0 or more' * (name in _COSTS)} per MWh, or such as 0.12/kWh "
        f"or 12ct/kWh; not {text!r}."
    )


def doubts(given: Mapping[str, Any], names: Collection[str], currency: str | None) -> Iterator[str]:
    """Yield a warning for each of `names` whose value, as the user wrote it, looks mistaken."""
    is_set = "published_at" in names and given["published_at"] != Settings.published_at
    if is_set and not is_published(given.get("forecast")):
        yield "`published_at` changes nothing unless `forecast` is published."
    for name in _COSTS:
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
        # A plain SoC of at most 1 may be meant as a share, if it is below this much of the battery.
        small = 0.11 if name in ("max_soc", "band") else 0.02
        if name == "charge_power" and value > 10 * sheet.power:
            yield (
                f"`charge_power` {value:g} is read as {value:g} MW, which is "
                f"{value / sheet.power:,.0f} times the battery's power. For kW, write {value:g}kW."
            )
        elif name in _COSTS and sheet.kilo and value < 1:
            yield (
                f"`{name}` {value:g} is read as {value:g} per MWh, which is next to nothing "
                f"{beside}. For a cost per kWh, write {value:g}/kWh."
            )
        elif name in _ENERGIES and 1e-12 < value <= 1 and value < small * sheet.capacity:
            yield (
                f"`{name}` {value:g} is read as {value:g} MWh, which is next to nothing "
                f"{beside}. For a share of the capacity, write {100 * value:g}%."
            )
