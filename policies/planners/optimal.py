"""The best policy for a season of independent days whose prices are a known Markov chain.

Let F(c) be a day's best expected settled profit when a miss costs c (the price of a miss, or
Lagrange multiplier). With n days and m misses left, the best expected total is
V(n, m) = V(n - 1, m) + F(c), where c = V(n - 1, m) - V(n - 1, m - 1) is a miss's worth later on.
"""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from battery_env.arrays import FloatArray, IntArray
from battery_env.battery.lattice import Lattice
from battery_env.battery.model import IDLE
from battery_env.errors import BatteryEnvError
from battery_env.prices.markov import CHAIN, PriceChain
from battery_env.scenario import Scenario
from battery_env.scenario.game import misses_allowed
from policies.base import BasePolicy, View
from policies.dp.grid import Grid
from policies.dp.induction import Choices, action_values, choose
from policies.planners.pacing import MissPrices, Paced

_PROHIBITIVE = 1e12  # a multiplier so high that no risk of a miss is worth taking
_TIE = 1e-9


class DayPlan(NamedTuple):
    """A day's mean settled profit, its chance of a miss, and (steps, levels, states) actions."""

    profit: float
    miss_rate: float
    actions: Choices


def best_day(chain: PriceChain, grid: Grid, miss_price: float) -> DayPlan:
    """Return the plan that maximises profit less the price of a miss, by backward induction."""
    lattice, actions = grid.lattice, []
    profit, missing = np.zeros((2, len(grid), len(chain.first)))
    for step in reversed(range(lattice.steps)):
        after = lattice.at(step).next_level.T
        profits = action_values(grid, step, chain.prices[step], profit, settle=1)
        misses = np.maximum(missing[after], lattice.misses[step + 1, after, None])
        actions.append(choose(profits - miss_price * misses, IDLE)[1])
        profit, missing = (np.choose(actions[-1], each) for each in (profits, misses))
        chances = chain.moves[step - 1].T if step else chain.first
        profit, missing = profit @ chances, missing @ chances
    (first_soc,) = lattice.initial_socs
    level = lattice.level_of(first_soc)
    # The grid's value includes the first SoC at the last price, which is not profit.
    settled = profit[level] - first_soc * chain.expected()[-1]
    return DayPlan(float(settled), float(missing[level]), np.array(actions[::-1]))


@lru_cache(maxsize=1)
def best_days(chain: PriceChain, lattice: Lattice) -> list[DayPlan]:
    """Return every plan that is optimal for some multiplier, from the lowest multiplier up.

    Each plan is a line in c, and F their maximum. New plans are sought where two known lines cross.
    """
    grid = Grid(lattice, in_band=False)
    plans, place = [best_day(chain, grid, price) for price in (0, _PROHIBITIVE)], 0
    while place < len(plans) - 1:
        risky, careful = plans[place : place + 2]
        if risky.miss_rate - careful.miss_rate < _TIE**2:
            del plans[place]
            continue
        price = (risky.profit - careful.profit) / (risky.miss_rate - careful.miss_rate)
        found = best_day(chain, grid, price)
        if found.profit - risky.profit > price * (found.miss_rate - risky.miss_rate) + _TIE:
            plans.insert(place + 1, found)
        else:
            place += 1
    return plans


@dataclass(frozen=True, eq=False)
class ExactPrices(MissPrices):
    """For each plan, the lowest multiplier at which it is optimal (`prices`), and its profit."""

    profits: FloatArray
    _totals: list[FloatArray] = field(default_factory=list)

    @classmethod
    def of_plans(cls, plans: list[DayPlan]) -> "ExactPrices":
        """Return the prices at which each plan of `best_days` takes over from the one before."""
        profits, rates = np.array([plan[:2] for plan in plans]).T
        return cls(np.r_[0, np.diff(profits) / np.diff(rates)], rates, 1.0, profits)

    def total(self, days: int, misses: int) -> float:
        """Return V, the best expected settled profit of so many days with so many misses."""
        misses, totals = min(misses, days), self._totals
        if not totals or len(totals[0]) <= misses:
            totals[:] = [np.zeros(misses + 1)]
        while len(totals) <= days:
            worth = np.r_[_PROHIBITIVE, np.diff(totals[-1])]
            best = self._best_at(worth)
            totals.append(totals[-1] + self.profits[best] - worth * self.rates[best])
        return float(totals[days][misses])

    def index_for(self, misses_left: float, days_left: int) -> int:
        """Return the index of the best plan, when a miss costs what it is worth to later days."""
        if misses_left <= 0:
            return len(self.prices) - 1
        if misses_left < 1:  # a fraction is read as a target miss rate
            return int(np.abs(self.rates - misses_left).argmin())
        more, fewer = (self.total(max(days_left - 1, 0), int(misses_left) - n) for n in (0, 1))
        return int(self._best_at(np.asarray(more - fewer)))

    def _best_at(self, worth: FloatArray) -> IntArray:
        return np.searchsorted(self.prices[1:], worth)


class Optimal(Paced, BasePolicy):
    """The exactly optimal policy for the task "markov", under its violation budget."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        own = scenario.settings
        task = Scenario(task="markov", split="calibration")
        fixed = ("price_lag", "bids", "continuous", "carry_over", "days", "start_step")
        same = all(getattr(own, name) == getattr(task.settings, name) for name in fixed)
        battery, others = (
            (each.battery, each.target, each.initial_socs) for each in (self.lattice, task.lattice)
        )
        if not (same and battery == others and scenario.days.origin.name == "markov"):
            raise BatteryEnvError(
                "optimal is known for one task alone. Set `task` to markov, and change no more."
            )
        plans = best_days(CHAIN, self.lattice)
        self._actions = np.array([plan.actions for plan in plans])
        self._prices = self.miss_prices = ExactPrices.of_plans(plans)
        self.spends, self.price_index = True, int(np.argmax(self._prices.rates <= own.epsilon))

    def expected_profit(self, days: int, epsilon: float) -> float:
        """Return the exact mean settled profit of a day, in a season of this length."""
        return self._prices.total(days, misses_allowed(days, epsilon)) / days

    def act(self, view: View, memory: FloatArray) -> IntArray:
        state = np.abs(view.price[:, None] - CHAIN.prices[view.step]).argmin(axis=1)
        plan = self.price_indices(view.budget, view.called)
        return np.asarray(self._actions[plan, view.step, view.level, state], np.int64)
