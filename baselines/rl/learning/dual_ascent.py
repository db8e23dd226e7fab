"""A callback that turns a chosen epsilon into the penalty that delivers it."""

import math

from stable_baselines3.common.callbacks import BaseCallback

from battery_env.errors import BatteryEnvError, real_number, whole_number
from battery_env.scenario.observation import PENALTY


class DualAscent(BaseCallback):
    """Raises the env's penalty while more than `epsilon` of days miss, and lowers it otherwise.

    The penalty is the chance constraint's Lagrange multiplier. It moves in logs, so one rate suits
    any currency and battery. The callback works on any SB3 env made of battery envs. On v1's, it
    trades misses against settled profit. With `penalty_spread`, it counts only the episodes whose
    penalty is in the middle third of the spread.

    Args:
        epsilon: the miss rate to aim at.
        rate: the change of log penalty for each unit of excess miss rate.
        episodes: how many episodes to count before each change.

    Attributes:
        penalty: the current penalty.
        miss_rate: that of the last count.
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
        settings = self.training_env.get_attr("scenario", [0])[0].settings
        self._days, self._spread = settings.days, settings.penalty_spread
        if self.penalty <= 0:
            raise BatteryEnvError("DualAscent scales the penalty: start from a `penalty` above 0.")

    def _on_step(self) -> bool:
        infos = [self.locals["infos"][env] for env in self.locals["dones"].nonzero()[0]]
        if self._spread is not None:
            infos = [info for info in infos if abs(info["terminal_observation"][PENALTY]) < 1 / 3]
        self._outcomes += [info["is_success"] for info in infos if "is_success" in info]
        if len(self._outcomes) >= self.episodes:
            # An episode of several days succeeds only if each does.
            self.miss_rate = 1 - (sum(self._outcomes) / len(self._outcomes)) ** (1 / self._days)
            self._outcomes.clear()
            # Early on nearly every day misses. The cap keeps that from winding the penalty up.
            excess = min(self.miss_rate - self.epsilon, max(self.epsilon, 0.1))
            self.penalty = min(self.penalty * math.exp(self.rate * excess), 1e12)
            self.training_env.env_method("set_penalty", self.penalty)
            self.logger.record("constraint/penalty", self.penalty)
            self.logger.record("constraint/miss_rate", self.miss_rate)
        return True
