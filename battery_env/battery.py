"""The battery and the promise that it makes."""

from dataclasses import dataclass, fields

from battery_env.errors import BatteryEnvError, real_number

DISCHARGE, IDLE, CHARGE = 0, 1, 2
"""Action indices: the paper's signed action plus one."""

ACTION_NAMES = ("discharge", "idle", "charge")


@dataclass(frozen=True)
class Battery:
    """Limits in MWh, power in MW, one-way efficiency (eta), and the cost per MWh sold."""

    min_soc: float
    max_soc: float
    power: float
    efficiency: float = 1.0
    cycle_cost: float = 0.0

    def __post_init__(self) -> None:
        for field in fields(self):
            real_number(field.name, getattr(self, field.name))
        if not 0 <= self.min_soc < self.max_soc:
            raise BatteryEnvError(
                f"`min_soc` must be at least 0 and below `max_soc`; "
                f"got {self.min_soc:g} and {self.max_soc:g} MWh."
            )
        if self.power <= 0:
            raise BatteryEnvError(f"`power` must be above 0 MW, not {self.power:g}.")
        if not 0 < self.efficiency <= 1:
            raise BatteryEnvError(
                f"`efficiency` must be above 0 and at most 1, not {self.efficiency:g}. "
                "For 90%, give 0.9."
            )
        if self.cycle_cost < 0:
            raise BatteryEnvError(f"`cycle_cost` must be at least 0, not {self.cycle_cost:g}.")


@dataclass(frozen=True)
class Target:
    """The band in MWh, edges included, and the step counts after which the SoC must be in it."""

    low: float
    high: float
    steps: tuple[int, ...]

    def __post_init__(self) -> None:
        if real_number("band", self.low) > real_number("band", self.high):
            raise BatteryEnvError(
                f"`band` takes its low edge first; got {self.low:g} and then {self.high:g}."
            )

    def __str__(self) -> str:
        return f"{self.low:g}-{self.high:g} MWh"
