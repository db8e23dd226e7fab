"""The policy that trades wherever the price beats the learned value of stored energy."""

from battery_env.arrays import FloatArray, IntArray
from battery_env.errors import whole_number
from battery_env.scenario import Scenario
from policies.base import BasePolicy, View
from policies.grid import Grid
from policies.planning import best_action
from policies.seen_days import digests_of
from policies.value.fitting import fit
from policies.value.hindsight import worth_of_knots
from policies.value.signs import Signs

KNOTS = 13


class Value(BasePolicy):
    """Learns, from the training days, what one more MWh is worth at each SoC.

    It takes the action of the most cash plus value among those that keep every target in reach.

    Args:
        carry_over: value energy at midnight by the next day, and not by the settlement.
    """

    def __init__(self, scenario: Scenario, seed: int = 0, *, carry_over: bool = False) -> None:
        super().__init__(scenario)
        self.offered, self._grid = self.lattice.safe, Grid(self.lattice, knots=KNOTS)
        self._lag = scenario.settings.price_lag
        self._carries = carry_over or scenario.settings.days > 1
        seed, training = whole_number("seed", seed, 0), scenario.replace(split="train")
        self.seen_days = frozenset(digests_of(scenario, ["train"]))
        self._signs = Signs(training)
        self.memory_size = self._signs.memory_size
        self._networks = fit(training.redrawn(seed), self._grid, self._signs, self._carries, seed)

    def act(self, view: View, memory: FloatArray) -> IntArray:
        self._signs.remember(view.step, view.price, view.forecast, memory)
        inputs, anchor, spread = self._signs.read(view.step, view.forecast, memory)
        believed = anchor[:, None] + spread[:, None] * self._networks.predict(inputs)
        future = worth_of_knots(self._grid, believed[:, :-1])
        price = believed[:, -1] if self._lag else view.price
        if view.step == self.lattice.steps - 1 and not self._carries:
            return best_action(self._grid, view.step, view.level, price, 0 * future)
        return best_action(self._grid, view.step, view.level, price, future, settle=0)
