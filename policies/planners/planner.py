"""What the planners share: from the value of stored energy to an action, or to a bid."""

from abc import abstractmethod
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from battery_env.arrays import FloatArray, IntArray
from battery_env.battery.model import CHARGE, DISCHARGE, IDLE
from battery_env.errors import BatteryEnvError
from battery_env.scenario import Scenario
from policies.base import Abilities, View
from policies.dp.grid import Grid, planning_grid
from policies.dp.induction import NEARLY, TIE, choose, values_now
from policies.planners.pacing import CycleCapped, MissPrices, Paced, learning_days

MAX_WORK = 2e12
"""The most action values to compute in one job. A core does a few hundred million a second."""
_CERTAIN = np.ones(1)
_FREE_OR_NEVER = MissPrices(np.array([0, np.inf]), np.array([1.0, 0.0]), 1.0)


def best_bid(
    values: FloatArray, prices: FloatArray, chances: FloatArray, paid_on: FloatArray
) -> FloatArray:
    """Return (batch, 2) the prices up to which to buy, and from which to sell.

    A high price suggests that the next will be high too, so the value of stored energy depends on
    the price. Each side of the bid is therefore the price at which the trade breaks even, with
    energy valued as it would be at that price.

    Args:
        values: (3, batch, cases) each action's value at each price; -inf if it is not allowed.
        prices: (batch, cases) ascending. Outside their range, energy's value is held constant.
        chances: (cases,) how likely each is, roughly.
        paid_on: (3, batch) the MWh that each action sells.
    """

    def break_even(buyer: int, seller: int, margin: float, neither: float) -> FloatArray:
        """Return the price below which `buyer` beats `seller`. `neither` if both are barred."""
        can_buy, can_sell = np.isfinite(values[[buyer, seller], :, 0])
        both = (can_buy & can_sell)[:, None]
        lead = np.where(both, values[buyer], 0) - np.where(both, values[seller], 0) - margin
        root = _crossing(lead, prices, chances, paid_on[seller] - paid_on[buyer])
        return np.select([both[:, 0], can_buy, can_sell], [root, np.inf, -np.inf], neither)

    buy = np.minimum(
        break_even(CHARGE, IDLE, TIE, -np.inf), break_even(CHARGE, DISCHARGE, 0, -np.inf)
    )
    return np.column_stack([buy, break_even(IDLE, DISCHARGE, -TIE, np.inf)])


def _crossing(
    lead: FloatArray, prices: FloatArray, chances: FloatArray, slope: FloatArray
) -> FloatArray:
    """Return (batch,) where `lead` falls through zero. Beyond the prices, it falls by `slope`.

    If it does so more than once, this takes the crossing that gains most on average.
    """
    rows, last = np.arange(len(lead)), lead.shape[1] - 1
    count = np.pad(np.cumsum(lead * chances, axis=1), [(0, 0), (1, 0)]).argmax(axis=1)
    left, right = (rows, (count - 1).clip(0)), (rows, count.clip(max=last))
    fall, rise = lead[left] - lead[right], prices[right] - prices[left]
    between = rise / np.where(fall > 0, fall, np.inf)
    per_lead = np.where(left[1] == right[1], 1 / np.maximum(slope, 1e-30), between)
    return np.asarray(prices[left] + lead[left] * per_lead)


class FutureValues(NamedTuple):
    """What stored energy will be worth after a step, at each of a few prices for that step.

    If the step's price is known, it is the one case. With a lag and no bids, the expected price is.

    Attributes:
        prices: (batch, cases) ascending.
        futures: (points, batch, cases) on each of the planner's grids.
        chances: (cases,) how likely each price is, roughly.
        miss_price: (batch,) a penalty for a miss, if the planner uses a fixed one.
        settle: the weight of the settlement (the value of the energy left) on the day's last step.
    """

    prices: FloatArray
    futures: list[FloatArray]
    chances: FloatArray = _CERTAIN
    miss_price: FloatArray | None = None
    settle: float = NEARLY


class Planner(Paced, CycleCapped):
    """Takes the action with the highest cash plus future value, or makes a bid to that effect.

    With `miss_prices`, it gives up the band if that gains more than the price of a miss (a Lagrange
    multiplier). Column 0 of its memory holds 1 + the step at which the day's miss became certain.

    Attributes:
        grids: the SoC grid that it plans on and, with `miss_prices`, one that ignores the band.
        work_per_day: roughly how many action values it computes to play one day.
    """

    memory_size, follows_the_day, work_per_day = 1, True, 0.0

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.grids = [planning_grid(self.lattice)]

    @property
    def abilities(self) -> Abilities:
        return replace(super().abilities, require_time=self._require_time)

    def plan_for_misses(self, budget: bool) -> None:
        """Add a grid that ignores the band, if there is a budget or some days are not called."""
        kept, may_miss = self.grids[0], self.lattice.misses.any()
        if may_miss and kept.in_band and (budget or self.scenario.has_free_days):
            self.grids.append(Grid(self.lattice, False, kept.most_points).with_wear(kept.wear))
            self.miss_prices, self.price_index = _FREE_OR_NEVER, -1
        if may_miss and budget:
            prices = MissPrices.fit(learning_days(self.scenario, budget), kept)
            self.start_pacing(prices, self.scenario.settings.epsilon)
        elif kept.in_band:
            self.offered = self.lattice.safe

    @abstractmethod
    def look_ahead(self, view: View, memory: FloatArray) -> FutureValues:
        """Return the value of stored energy. `memory`, without column 0, is updated in place."""

    def act(self, view: View, memory: FloatArray) -> IntArray:
        values = self._values(view, memory, self.look_ahead(view, memory[:, 1:]))[0]
        return choose(values[..., 0], self.lattice.idle)[1].astype(np.int64)

    def bid(self, view: View, memory: FloatArray) -> FloatArray:
        ahead = self.look_ahead(view, memory[:, 1:])
        values, paid_on = self._values(view, memory, ahead)
        return best_bid(values, ahead.prices, ahead.chances, paid_on)

    def _values(
        self, view: View, memory: FloatArray, ahead: FutureValues
    ) -> tuple[FloatArray, FloatArray]:
        """Return (actions, batch, cases) action values, and (actions, batch) the MWh sold."""
        step, level, lattice = view.step, view.level, self.lattice
        (kept, paid_on), *unbound = (
            values_now(grid, step, level, ahead.prices, future, ahead.miss_price, ahead.settle)
            for grid, future in zip(self.grids, ahead.futures, strict=True)
        )
        if not unbound:
            return kept, paid_on
        # A day counts as one miss at most, so after it the plan ignores the band. With
        # `price_lag`, an earlier miss becomes known with the same delay as the prices.
        lost, since = lattice.lost[step, level] | ~view.called, memory[:, 0]
        since[lost & (since == 0)] = step + 1
        known = (since > 0) & (since <= step + 2 - max(self.scenario.settings.price_lag, 1))
        cost = self.price_of_a_miss(view.forecast[:, :: self.per_hour], view.budget, view.called)
        free, missed = unbound[0][0], (lost | known) & np.isfinite(cost)
        return np.where(missed[:, None], free, np.maximum(kept, free - cost[:, None])), paid_on

    def _require_time(self, days: int) -> None:
        if self.work_per_day * days > MAX_WORK:
            raise BatteryEnvError(
                f"{type(self).__name__.lower()} would take hours to play {days:,} days of "
                f"{self.scenario.steps} steps on {len(self.grids[0]):,} SoC levels. Give a real "
                "`battery` in place of `power`, since planners value only about 21 of its levels. "
                "Or use a longer `step_minutes`, or fewer days."
            )
