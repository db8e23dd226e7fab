"""An agent that is told the price of a miss, and so can pace itself under a budget."""

import numpy as np

from baselines.scoring.rollout import on_all_rungs
from battery_env.arrays import AnyArray, FloatArray, Observation
from battery_env.scenario import Scenario
from battery_env.scenario.rewards import PENALTY_UNIT, hour_of_power, swings
from policies.base import Policy, State, Wrapper
from policies.budget import ODDS, Ladder, Paced, hindsight_gains, ladder_rates

SPREAD = 4.0
"""The `penalty_spread` of constrained training, unless another is given."""
_LOWEST_PENALTY = 10.0  # below this, a learner hardly notices the band
_MOST_DAYS, _MOST_STEPS = 365, 40_000


class PacedAgent(Paced, Wrapper):
    """Appends the price of a miss to each observation, as `penalty_spread` did in training.

    A rung's price is a multiple of the training penalty, which is counted in the day's swing.
    """

    def __init__(self, policy: Policy, scenario: Scenario, ladder: Ladder, spread: float) -> None:
        self.policy, self.scenario, self._spread = policy, scenario, spread
        self._width = scenario.replace(penalty_spread=None).observer.size
        self.climb(ladder, float(ladder.rates[1 + ODDS.index(1)]))

    def predict(
        self,
        observation: Observation,
        state: State = None,
        episode_start: AnyArray | None = None,
        deterministic: bool = True,
    ) -> tuple[AnyArray, State]:
        """Return the actions and the state."""
        rows, observer = np.atleast_2d(observation), self.scenario.observer
        forecast = observer.decode(rows).forecast[:, : self.scenario.forecast.shape[1]]
        multiple = self.miss_prices(forecast) / swings(forecast)
        draw = np.log(multiple.clip(1 / self._spread, self._spread)) / np.log(self._spread)
        told = np.column_stack([rows[:, : self._width], draw]).astype(np.float32)
        told = told[0] if np.ndim(observation) == 1 else told
        actions, state = self.policy.predict(told, state, episode_start, deterministic)
        return actions, state


def first_penalty(days: Scenario) -> float:
    """Return the penalty at which a clairvoyant would miss on a share epsilon of these days."""
    gains = hindsight_gains(days) / swings(days.forecast) / hour_of_power(days.lattice)
    return max(PENALTY_UNIT * float(np.quantile(gains, 1 - days.settings.epsilon)), _LOWEST_PENALTY)


def measure_ladder(policy: Policy, days: Scenario, usual_scale: float, spread: float) -> Ladder:
    """Play some of `days` at prices across the spread, and find the price of each rung's rate."""
    count = min(len(days.days), _MOST_DAYS, _MOST_STEPS // days.steps)
    some = days.part(np.linspace(0, len(days.days) - 1, count).astype(np.int64))
    epsilon = days.settings.epsilon
    units = Ladder.of([], epsilon, usual_scale).unit(some.forecast)
    tried = np.median(swings(some.forecast) / units) * spread ** np.linspace(-1, 1, len(ODDS))
    trial = PacedAgent(policy, some, Ladder.of(tried, epsilon, usual_scale), spread)
    missed: FloatArray = np.array([1 - each.in_band.mean() for each in on_all_rungs(trial, some)])
    # The rates must fall strictly, so that each has one price.
    rates = np.minimum.accumulate(missed[1:-1]) - 1e-6 * np.arange(len(tried))
    prices = np.exp(np.interp(-ladder_rates(epsilon), -rates, np.log(tried)))
    return Ladder.of(prices, epsilon, usual_scale)
