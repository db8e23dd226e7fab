"""What holds with no policy: how many trajectories are feasible, and the most that any can earn."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from baselines.scoring.episodes import starting_levels
from battery_env.arrays import FloatArray
from battery_env.battery.lattice import Lattice
from battery_env.errors import BatteryEnvError
from battery_env.scenario import Scenario


class Count(NamedTuple):
    """The trajectories that meet every target, and all that stay within the limits."""

    in_band: int
    feasible: int

    @property
    def percent(self) -> float:
        """The paper's Table 1 figure."""
        return 100 * self.in_band / self.feasible


def count_trajectories(scenario: Scenario) -> Count:
    """Count the feasible SoC trajectories, and those that keep the band, over all initial SoCs."""
    return count_on(
        scenario.lattice.at_full_power, scenario.start_step, scenario.initial_levels.tolist()
    )


def count_on(lattice: Lattice, start: int, levels: list[int]) -> Count:
    """Count backwards from the end of the day. Python's integers do not overflow."""
    feasible = np.ones(len(lattice.socs), dtype=object)
    in_band = feasible.copy()
    for step in reversed(range(start, lattice.steps)):
        in_band = np.where(lattice.misses[step + 1], 0, in_band)
        in_band, feasible = (
            np.where(lattice.allowed, paths[lattice.at(step).next_level], 0).sum(axis=1)
            for paths in (in_band, feasible)
        )
    return Count(sum(in_band[levels]), sum(feasible[levels]))


@dataclass(frozen=True, eq=False)
class ContinuousPlans:
    """`bought` and `sold` are (days, steps traded) MWh at the grid; `profits` is (days,)."""

    bought: FloatArray
    sold: FloatArray
    profits: FloatArray


def continuous_optimum(
    scenario: Scenario, *, limit_at_grid: bool = False, seed: int = 0
) -> ContinuousPlans:
    """Return each day's best in-band plan with perfect foresight: a bound on the oracle.

    The env limits the power that enters and leaves the store. The paper limits it at the grid,
    which `limit_at_grid` does; with losses, that is no longer a bound. A real `battery` is always
    limited at the grid.
    """
    if scenario.settings.days > 1:
        raise BatteryEnvError("The continuous optimum plans each day alone. Leave `days` out.")
    prices = scenario.days.prices[:, scenario.start_step :]
    socs = scenario.lattice.socs[starting_levels(scenario, seed)]
    plans = [_solve(scenario, *day, limit_at_grid) for day in zip(prices, socs, strict=True)]
    battery = scenario.lattice.battery
    stored, drawn = np.array(plans).transpose(1, 0, 2)
    bought, sold = stored / battery.efficiency, drawn * battery.efficiency
    cash = prices * (sold - bought) - battery.cycle_cost * sold - battery.import_fee * bought
    return ContinuousPlans(bought, sold, cash.sum(axis=1))


def _solve(scenario: Scenario, prices: FloatArray, soc: float, limit_at_grid: bool) -> FloatArray:
    """Return (2, steps) the energy into and out of the store."""
    from scipy import sparse
    from scipy.optimize import Bounds, LinearConstraint, milp

    lattice, battery, steps = scenario.lattice, scenario.lattice.battery, len(prices)
    eta = battery.efficiency
    most_out, most_in = battery.moves(scenario.step_hours)
    if limit_at_grid and not battery.is_real:
        most_out, most_in = most_out / eta, most_in * eta
    cost_in, cost_out = (prices + battery.import_fee) / eta, (battery.cycle_cost - prices) * eta
    due = lattice.due[scenario.start_step + 1 :]
    lowest = np.where(due, max(lattice.target.low, battery.min_soc), battery.min_soc)
    highest = np.where(due, min(lattice.target.high, battery.max_soc), battery.max_soc)

    # The variables are energy in, energy out, SoC, and a switch between in and out.
    one, zeros, ones = sparse.eye_array(steps), np.zeros(steps), np.ones(steps)
    rows = sparse.block_array(
        [
            [-one, one, one - sparse.eye_array(steps, k=-1), None],
            [one, None, None, -most_in * one],
            [None, one, None, most_out * one],
        ]
    )
    opening = np.append(soc, zeros[1:])
    # Charging and discharging at once pays only where wasting energy does. Only there is the
    # switch an integer.
    burns = cost_in + cost_out < 0
    result = milp(
        np.r_[cost_in, cost_out, zeros, zeros],
        constraints=LinearConstraint(
            rows,
            np.r_[opening, -np.inf * ones, -np.inf * ones],
            np.r_[opening, zeros, most_out * ones],
        ),
        bounds=Bounds(
            np.r_[zeros, zeros, lowest, zeros], np.r_[np.inf * ones, np.inf * ones, highest, ones]
        ),
        integrality=np.r_[zeros, zeros, zeros, burns],
        options={"mip_rel_gap": 1e-9},
    )
    if not result.success:
        raise BatteryEnvError(
            f"HiGHS found no plan that ends in the band ({result.message}). Widen `band`."
        )
    net = result.x[:steps] - result.x[steps : 2 * steps]
    return np.array([np.maximum(net, 0), np.maximum(-net, 0)])
