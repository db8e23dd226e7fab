"""Adapting the penalty for a miss, which is the Lagrange multiplier, in constrained training.

Each episode draws its penalty from a range, and the agent observes it. The range's middle starts
where the oracle would miss on a share epsilon of days, and dual ascent moves it. At each
checkpoint, the agent plays past days at several penalties, to measure its miss rate at each.
"""

import math
from collections.abc import Callable

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback

from baselines.rl.runs.loading import PacedAgent
from baselines.scoring.play import at_every_miss_price
from battery_env.errors import BatteryEnvError, real_number, whole_number
from battery_env.scenario import Scenario
from battery_env.scenario.observation import PENALTY
from battery_env.scenario.rewards import PENALTY_UNIT, hour_of_power, swings
from policies.base import Policy
from policies.planners.pacing import ODDS, MissPrices, hindsight_gains, miss_rates

SPREAD = 4.0
"""The `penalty_spread` of constrained training, unless another is given."""
_LOWEST_PENALTY = 10.0  # below this, a learner hardly notices the band
_MOST_DAYS, _MOST_STEPS = 365, 40_000
# On any one battery and market, an agent misses at other rates than on its whole mixture. So its
# prices lie further apart, and a budget that runs too fast or too slowly is corrected sooner.
_MIXTURE_STEEPNESS = 3


class DualAscent(BaseCallback):
    """An SB3 callback that tunes the env's penalty until a share `epsilon` of days miss the band.

    The penalty is the chance constraint's Lagrange multiplier. It rises while the miss rate is over
    `epsilon`, and falls while that is under. Each update multiplies it, so one `rate` suits any
    currency and battery. The model's envs must be battery envs. Only days with the band due count,
    and with `penalty_spread`, only episodes that drew a penalty from the middle third of its range.

    Args:
        epsilon: the target miss rate.
        rate: the step size: the change in log penalty for each unit of miss rate above `epsilon`.
        episodes: how many episodes to count for each update.

    Attributes:
        penalty: the current penalty.
        miss_rate: the miss rate at the last update.
    """

    def __init__(self, epsilon: float, rate: float = 0.3, episodes: int = 200) -> None:
        super().__init__()
        if not 0 <= real_number("epsilon", epsilon) < 1 or real_number("rate", rate) <= 0:
            raise BatteryEnvError("DualAscent needs 0 <= `epsilon` < 1 and a `rate` above 0.")
        self.epsilon, self.rate = epsilon, rate
        self.episodes = whole_number("episodes", episodes, 1)
        self.penalty = self.miss_rate = math.nan
        self._outcomes: list[bool] = []

    def _on_training_start(self) -> None:
        if not self.training_env.has_attr("set_penalty"):
            raise BatteryEnvError("DualAscent needs a model that trains on BatteryArbitrage envs.")
        self.penalty = self.training_env.get_attr("penalty", [0])[0]
        scenario = self.training_env.get_attr("scenario", [0])[0]
        self._days, self._spread = scenario.settings.days, scenario.settings.penalty_spread
        self._called = float(scenario.called.mean())
        if self.penalty <= 0:
            raise BatteryEnvError("DualAscent scales the penalty: start from a `penalty` above 0.")

    def _on_step(self) -> bool:
        infos = [self.locals["infos"][env] for env in self.locals["dones"].nonzero()[0]]
        if self._spread is not None:
            infos = [info for info in infos if abs(info["terminal_observation"][PENALTY]) < 1 / 3]
        self._outcomes += [info["is_success"] for info in infos if "is_success" in info]
        if len(self._outcomes) >= self.episodes:
            # An episode of several days succeeds only if each does.
            of_all = 1 - (sum(self._outcomes) / len(self._outcomes)) ** (1 / self._days)
            self.miss_rate = min(of_all / self._called, 1.0)
            self._outcomes.clear()
            # Early on nearly every day misses. The cap keeps that from winding the penalty up.
            excess = min(self.miss_rate - self.epsilon, max(self.epsilon, 0.1))
            self.penalty = min(self.penalty * math.exp(self.rate * excess), 1e12)
            self.training_env.env_method("set_penalty", self.penalty)
            self.logger.record("constraint/penalty", self.penalty)
            self.logger.record("constraint/miss_rate", self.miss_rate)
        return True


def first_penalty(days: Scenario) -> float:
    """Return the penalty at which the oracle would miss on a share epsilon of these days."""
    gains = hindsight_gains(days) / swings(days.forecast) / hour_of_power(days.lattice)
    return max(PENALTY_UNIT * float(np.quantile(gains, 1 - days.settings.epsilon)), _LOWEST_PENALTY)


def measure_miss_prices(
    policy_on: Callable[[Scenario], Policy], past: list[Scenario], usual_scale: float, spread: float
) -> MissPrices:
    """Return the multiplier for each of `miss_rates`, by playing `past` days at several."""
    samples, epsilon = [_sample(days, len(past)) for days in past], past[0].settings.epsilon
    forecast = np.vstack([each.forecast for each in samples])
    units = MissPrices.of([], epsilon, usual_scale).unit(forecast)
    tried = np.median(swings(forecast) / units) * spread ** np.linspace(-1, 1, len(ODDS))
    kept = []
    for some in samples:
        trial = PacedAgent(
            policy_on(some), some, MissPrices.of(tried, epsilon, usual_scale), spread
        )
        kept.append([each.in_band for each in at_every_miss_price(trial, some, ends=False)])
    # The rates must fall strictly, so that each has one price.
    missed = 1 - np.hstack(kept).mean(axis=1)
    rates = np.minimum.accumulate(missed) - 1e-6 * np.arange(len(tried))
    wanted = miss_rates(epsilon, _MIXTURE_STEEPNESS if len(past) > 1 else 1)
    prices = np.exp(np.interp(-wanted, -rates, np.log(tried)))
    return MissPrices.of(prices, epsilon, usual_scale)


def _sample(days: Scenario, among: int) -> Scenario:
    called = np.flatnonzero(days.called)
    count = min(len(called), _MOST_DAYS, max(_MOST_STEPS // (days.steps * among), 1))
    return days.part(called[np.linspace(0, len(called) - 1, count).astype(np.int64)])
