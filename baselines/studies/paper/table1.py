"""The paper's Table 1: the share of feasible trajectories that end in the band."""

from dataclasses import dataclass
from itertools import product

from baselines.reachability.bounds import count_on
from battery_env.battery.lattice import Lattice
from battery_env.battery.model import Battery, Target

BANDS = ((5, 7), (3, 8))
START_HOURS = (0, 6, 12, 18)


@dataclass(frozen=True)
class Cell:
    """`percent` is on 3-hour steps, as printed; `hourly_percent` on hourly steps."""

    initial_soc: int
    band: tuple[int, int]
    start_hour: int
    percent: float
    hourly_percent: float


def table1() -> list[Cell]:
    """Count all 24 cells."""
    return [
        Cell(soc, band, start, _percent(soc, band, start, 3), _percent(soc, band, start, 1))
        for soc, band, start in product((1, 5, 9), BANDS, START_HOURS)
    ]


def _percent(soc: int, band: tuple[int, int], start_hour: int, step_hours: int) -> float:
    steps = 24 // step_hours
    battery = Battery(0, 10, power=2 / step_hours)  # 2 MWh a step, however long it is
    lattice = Lattice(battery, Target(*band, (steps,)), [soc], steps, step_hours)
    return count_on(lattice, start_hour // step_hours, [int(lattice.level_of(soc))]).percent
