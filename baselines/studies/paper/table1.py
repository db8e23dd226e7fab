"""The paper's Table 1: the share of feasible trajectories that end in the band."""

from dataclasses import dataclass
from itertools import product

import numpy as np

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
    """The battery holds 0 to 10 MWh, and moves by 2 MWh or idles, however long a step is."""
    socs = np.arange(11)
    moves = np.isin(socs[:, None] - socs, (-2, 0, 2)).astype(np.int64)
    paths_to = np.linalg.matrix_power(moves, (24 - start_hour) // step_hours)[soc]
    return float(100 * paths_to[band[0] : band[1] + 1].sum() / paths_to.sum())
