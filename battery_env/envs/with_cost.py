"""The env as safe-RL code expects it: with a cost beside the reward."""

from typing import Any

import gymnasium

from battery_env.envs.single import BatteryArbitrageEnv
from battery_env.errors import BatteryEnvError


class WithCost(gymnasium.Wrapper[Any, Any, Any, Any], gymnasium.utils.RecordConstructorArgs):
    """Gives a daily env the `step` of Safety-Gymnasium, so that a miss is paid for only once.

    `step` returns (observation, reward, cost, terminated, truncated, info). The cost is 1.0 at the
    step that makes a day's miss certain, and once a day at most. The env's own penalties are set to
    zero. Gymnasium's wrappers expect five values, so put this one outside them.

    Attributes:
        cost_limit: the mean cost of an episode that the promise allows: epsilon for each day.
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
        self.cost_limit: float = bare.scenario.settings.epsilon * bare.scenario.episode_days
        self._step, self._lost = bare.scenario.start_step, False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start an episode."""
        self._step, self._lost = self._bare.scenario.start_step, False
        return super().reset(seed=seed, options=options)

    def step(self, action: Any) -> tuple[Any, Any, float, bool, bool, dict[str, Any]]:  # type: ignore[override]
        """Trade. The cost is also in `info["cost"]`."""
        observation, reward, terminated, truncated, info = self.env.step(action)
        scenario, self._step = self._bare.scenario, self._step + 1
        level = scenario.lattice.socs.searchsorted(info["soc"])
        cost = info["cost"] = float(not self._lost and scenario.lattice.lost[self._step, level])
        self._lost |= cost > 0
        if self._step == scenario.steps:
            self._step, self._lost = scenario.start_step, False
        return observation, reward, cost, terminated, truncated, info
