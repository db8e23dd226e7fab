"""An agent that is told the price of a miss, and so can pace itself under a budget."""

import numpy as np

from battery_env.arrays import Observation
from battery_env.scenario import Scenario
from battery_env.scenario.rewards import swings
from policies.base import Policy, Relay, budget_in
from policies.planners.pacing import ODDS, MissPrices, Paced


class PacedAgent(Paced, Relay):
    """Appends the price of a miss to each observation, as `penalty_spread` did in training.

    It is shown as a multiple of the training penalty, which is counted in the day's swing.
    """

    def __init__(
        self, policy: Policy, scenario: Scenario, miss_prices: MissPrices, spread: float
    ) -> None:
        self.policy, self.scenario, self._spread = policy, scenario, spread
        self._width = scenario.replace(penalty_spread=None).observer.size
        self.start_pacing(miss_prices, float(miss_prices.rates[1 + ODDS.index(1)]))

    def _shown(self, observation: Observation) -> Observation:
        rows, observer = np.atleast_2d(observation), self.scenario.observer
        seen = observer.decode(rows)
        forecast = seen.forecast[:, : self.scenario.forecast.shape[1]]
        with self.paced_by(budget_in(seen)):
            multiple = self.price_of_a_miss(forecast) / swings(forecast)
        draw = np.log(multiple.clip(1 / self._spread, self._spread)) / np.log(self._spread)
        told = np.column_stack([rows[:, : self._width], draw]).astype(np.float32)
        return told[0] if np.ndim(observation) == 1 else told
