"""The env as safe-RL code expects it: with a cost beside the reward."""

import warnings
from typing import Any

import gymnasium

from battery_env.envs.single import BatteryArbitrageEnv
from battery_env.errors import BatteryEnvError, BatteryEnvWarning
from battery_env.scenario.game import calls_ahead


class WithCost(gymnasium.Wrapper[Any, Any, Any, Any], gymnasium.utils.RecordConstructorArgs):
    """Gives a daily env the `step` of Safety-Gymnasium, so that a miss is paid for only once.

    `step` returns (observation, reward, cost, terminated, truncated, info). The cost is 1.0 at the
    step that makes a day's miss certain, and once a day at most. The env's own penalties are set to
    zero. Gymnasium's wrappers expect five values, so put this one outside them. The env
    counts its own misses, so those wrappers may skip steps or reset it.

    Attributes:
        cost_limit: the mean cost that the promise allows an episode: epsilon for each called day.
    """

    def __init__(self, env: gymnasium.Env[Any, Any]) -> None:
        bare = getattr(env, "unwrapped", None)
        if not isinstance(bare, BatteryArbitrageEnv):
            raise BatteryEnvError(
                f"WithCost wraps a single battery env, and this is a {type(env).__name__}. "
                "For several, wrap each one."
            )
        gymnasium.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self._bare, bare.scenario = bare, bare.scenario.replace(penalty=0, penalty_per_mwh=0)
        calls = calls_ahead(bare.scenario, bare.scenario.episode_days)[: bare.scenario.first_days]
        self.cost_limit: float = bare.scenario.settings.epsilon * float(calls.mean())
        if bare.scenario.settings.season and bare.scenario.settings.budget:
            warnings.warn(
                "This season's shield keeps the cost within its limit, so no violation can ever "
                "show. To learn or to judge the constraint, make the env with budget=False.",
                BatteryEnvWarning,
                stacklevel=2,
            )

    def step(self, action: Any) -> tuple[Any, Any, float, bool, bool, dict[str, Any]]:  # type: ignore[override]
        """Trade. The cost is also in `info["cost"]`."""
        before = self._bare.days_lost
        observation, reward, terminated, truncated, info = self.env.step(action)
        cost = info["cost"] = float(self._bare.days_lost - before)
        return observation, reward, cost, terminated, truncated, info
