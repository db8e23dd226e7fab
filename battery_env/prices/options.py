"""The options that settle what a price file leaves open."""

import zoneinfo
from dataclasses import dataclass

from battery_env.errors import BatteryEnvError, require_choice
from battery_env.prices.units import clear_unit


@dataclass(frozen=True)
class ReadOptions:
    """`load_prices` describes these. None means: work it out, or say why that cannot be done."""

    node: str | None = None
    timezone: str | None = None
    price_column: str | None = None
    time_column: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    stamps: str | None = None
    unit: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        for name, choices in (
            ("date_order", ("day-first", "month-first")),
            ("decimal", ("point", "comma")),
            ("stamps", ("beginning", "ending")),
        ):
            if getattr(self, name) is not None:
                require_choice(name, getattr(self, name), choices)
        for name in ("node", "timezone", "price_column", "time_column", "unit", "encoding"):
            if not isinstance(getattr(self, name), str | None):
                raise BatteryEnvError(f"`{name}` is a name: give it as text.")
        unit = clear_unit(self.unit or "")
        if self.unit is not None and not (unit and (unit.names_money or unit.factor == 1)):
            raise BatteryEnvError(
                f"`unit` {self.unit!r} is unknown. Give money and energy, such as EUR/MWh, "
                "$/kWh, ct/kWh or p/kWh."
            )
        if self.encoding is not None and not _is_encoding(self.encoding):
            raise BatteryEnvError(
                f"`encoding` {self.encoding!r} is unknown. Give a code page such as cp1250, "
                "cp1251 or gbk."
            )
        if self.timezone is not None:
            try:
                zoneinfo.ZoneInfo(self.timezone)
            except (KeyError, ValueError, OSError):
                raise BatteryEnvError(
                    f"`timezone` {self.timezone!r} is unknown. Give a name such as "
                    "America/New_York, Europe/Berlin or UTC."
                ) from None


class SeriesOptions(ReadOptions):
    """The options for a series such as load, whose numbers are not converted."""


def _is_encoding(name: str) -> bool:
    from chardet.registry import lookup_encoding

    return lookup_encoding(name) is not None
