"""The battery, and the band that its SoC must reach."""

from dataclasses import dataclass

from battery_env.battery.datasheet import read_share
from battery_env.errors import BatteryEnvError, real_number

DISCHARGE = 0
"""The action that sells at full power. An action's index is the paper's signed action plus one."""
IDLE = 1
"""The action that does not trade."""
CHARGE = 2
"""The action that buys at full power."""

ACTION_NAMES = ("discharge", "idle", "charge")


@dataclass(frozen=True)
class Battery:
    """Limits in MWh, power in MW, one-way efficiency (eta), and costs per MWh sold and bought.

    A real battery has a `charge_power`, and both its powers are limited at the grid. The paper's
    has none, and moves `power` into or out of the store. `kilo` spells it in kW and kWh.
    """

    min_soc: float
    max_soc: float
    power: float
    efficiency: float = 1.0
    cycle_cost: float = 0.0
    import_fee: float = 0.0
    charge_power: float | None = None
    kilo: bool = False

    def __post_init__(self) -> None:
        for name in ("min_soc", "max_soc", "power", "efficiency", "cycle_cost", "import_fee"):
            real_number(name, getattr(self, name))
        if not 0 <= self.min_soc < self.max_soc:
            raise BatteryEnvError(
                f"`min_soc` must be at least 0 and below `max_soc`; "
                f"got {self.min_soc:g} and {self.max_soc:g} MWh."
            )
        for name in ("power", "charge_power"):
            if (power := getattr(self, name)) is not None and power <= 0:
                raise BatteryEnvError(f"`{name}` must be above 0 MW, not {power:g}.")
        read_share("efficiency", self.efficiency)
        for name in ("cycle_cost", "import_fee"):
            if (cost := getattr(self, name)) < 0:
                raise BatteryEnvError(f"`{name}` must be at least 0, not {cost:g}.")

    @property
    def is_real(self) -> bool:
        """Whether it was given by its datasheet."""
        return self.charge_power is not None

    @property
    def trades_freely(self) -> bool:
        """Whether it has no losses, wear or fee, so that stored energy is worth the bare price."""
        return (self.efficiency, self.cycle_cost, self.import_fee) == (1, 0, 0)

    def moves(self, hours: float) -> tuple[float, float]:
        """Return the MWh that a full discharge takes from the store, and a full charge adds."""
        if self.charge_power is None:
            return self.power * hours, self.power * hours
        return self.power * hours / self.efficiency, self.charge_power * hours * self.efficiency

    @property
    def unit(self) -> str:
        """The unit in which its energy is shown."""
        return "kWh" if self.kilo else "MWh"

    @property
    def per_mwh(self) -> int:
        """How many of `unit` make one MWh."""
        return 1000 if self.kilo else 1

    def energy(self, *mwh: float) -> str:
        """Write an energy, or the range between two, in `unit`."""
        return "-".join(f"{each * self.per_mwh:g}" for each in mwh) + f" {self.unit}"

    @property
    def range_words(self) -> str:
        """The limits, in `unit`."""
        return f"{self.min_soc * self.per_mwh:g} to {self.energy(self.max_soc)}"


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
