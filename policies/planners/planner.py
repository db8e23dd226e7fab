"""What the planners share: from the value of stored energy to an action, or to a bid."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from battery_env.arrays import FloatArray, IntArray
from battery_env.errors import BatteryEnvError
from battery_env.scenario import Scenario
from policies.base import View, layers
from policies.dp.grid import Grid, planning_grid
from policies.dp.induction import NEARLY, choose, values_now
from policies.planners.bidding import best_bid
from policies.planners.cycles import CycleCapped
from policies.planners.pacing import MissPrices, Paced, learning_days

MAX_WORK = 2e12
"""Action values in one job. A core computes some hundreds of millions in a second."""
_CERTAIN = np.ones(1)


class FutureValues(NamedTuple):
    """What stored energy will be worth after a step, at each of a few prices for that step.

    There is one case where the price is on show, and one, the expected price, for a blind trade.

    Attributes:
        prices: (batch, cases) ascending.
        futures: (points, batch, cases) on each of the planner's grids.
        chances: (cases,) how likely each price is, roughly.
        miss_price: (batch,) what a miss costs, if the plan itself weighs that.
        settle: how much of the settlement counts on the day's last step.
    """

    prices: FloatArray
    futures: list[FloatArray]
    chances: FloatArray = _CERTAIN
    miss_price: FloatArray | None = None
    settle: float = NEARLY


class Planner(Paced, CycleCapped):
    """Takes the action of the most cash plus value, or bids so that the price does.

    With `miss_prices`, it gives up the band where that gains more than the price of a miss. The
    first column of its memory holds the step at which the day's miss became certain, plus one.

    Attributes:
        grids: the one that it plans on and, with `miss_prices`, the same without the promise.
        work_per_day: roughly the action values that it computes to play one day.
    """

    memory_size, follows_the_day, work_per_day = 1, True, 0.0

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.grids = [planning_grid(self.lattice)]

    def plan_for_misses(self, budget: bool) -> None:
        """Under a budget, add the grid without the promise, and fit the prices of a miss."""
        if budget and self.lattice.misses.any():
            kept, days = self.grids[0], learning_days(self.scenario, budget)
            self.grids.append(Grid(self.lattice, False, kept.most_points).with_wear(kept.wear))
            self.start_pacing(MissPrices.fit(days, kept), self.scenario.settings.epsilon)
        elif self.grids[0].in_band:
            self.offered = self.lattice.safe

    @abstractmethod
    def look_ahead(self, view: View, memory: FloatArray) -> FutureValues:
        """Value stored energy. `memory` leaves out the first column, and is updated in place."""

    def act(self, view: View, memory: FloatArray) -> IntArray:
        with self.paced_by(view.budget):
            values = self._values(view, memory, self.look_ahead(view, memory[:, 1:]))[0]
        return choose(values[..., 0], self.lattice.idle)[1].astype(np.int64)

    def bid(self, view: View, memory: FloatArray) -> FloatArray:
        with self.paced_by(view.budget):
            ahead = self.look_ahead(view, memory[:, 1:])
            values, paid_on = self._values(view, memory, ahead)
        return best_bid(values, ahead.prices, ahead.chances, paid_on)

    def _values(
        self, view: View, memory: FloatArray, ahead: FutureValues
    ) -> tuple[FloatArray, FloatArray]:
        """Return (actions, batch, cases) their worth, and (actions, batch) the MWh sold."""
        step, level, lattice = view.step, view.level, self.lattice
        (kept, paid_on), *unbound = (
            values_now(grid, step, level, ahead.prices, future, ahead.miss_price, ahead.settle)
            for grid, future in zip(self.grids, ahead.futures, strict=True)
        )
        if not unbound:
            return kept, paid_on
        # A day misses only once, and then trades freely. A bidder learns of a past miss as late
        # as it learns of prices.
        lost, since = lattice.lost[step, level], memory[:, 0]
        since[lost & (since == 0)] = step + 1
        known = (since > 0) & (since <= step + 2 - max(self.scenario.settings.price_lag, 1))
        cost = self.price_of_a_miss(view.forecast[:, :: self.per_hour])[:, None]
        free, missed = unbound[0][0], (lost | known)[:, None] & np.isfinite(cost)
        return np.where(missed, free, np.maximum(kept, free - cost)), paid_on


def require_time(policy: object, days: int) -> None:
    """Refuse to play so many days with a planner, or a wrapped one, if that would take hours."""
    *_, policy = layers(policy)
    if isinstance(policy, Planner) and policy.work_per_day * days > MAX_WORK:
        raise BatteryEnvError(
            f"{type(policy).__name__.lower()} would take hours to play {days:,} days of "
            f"{policy.scenario.steps} steps on {len(policy.grids[0]):,} SoC levels. Give a real "
            "`battery` in place of `power`, since planners value only about 21 of its levels. Or "
            "use a longer `step_minutes`, or fewer days."
        )
