"""The env as safe-RL code expects it: with a cost beside the reward."""

from statistics import fmean, mean
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper

from battery_env.errors import BatteryEnvError, warn
from battery_env.scenario import Scenario
from battery_env.scenario.game import calls_ahead


class WithCost(gymnasium.Wrapper[Any, Any, Any, Any], gymnasium.utils.RecordConstructorArgs):
    """Makes an env or a vector env a constrained MDP, with the `step` of Safety-Gymnasium.

    `step` returns (observation, reward, cost, terminated, truncated, info). The cost is 1.0 at the
    step that makes a day's miss certain, and once a day at most. The env's own penalties are set to
    zero. Gymnasium's wrappers expect five values, so put this one outside them. The env
    counts its own misses, so those wrappers may skip steps or reset it.

    A vector env stays one, and keeps its `autoreset_mode`. With "SameStep" it steps as
    Safety-Gymnasium's does: when episodes end, `infos["final_observation"]` and
    `infos["final_info"]` have an entry for each env, which is None for those that go on.

    Attributes:
        cost_limit: the chance constraint's limit on mean episode cost: epsilon for each called day.
            Where the envs or their scenarios differ, it is the mean over them.
    """

    def __new__(cls, env: Any) -> Any:
        return _VectorWithCost(env) if isinstance(env, VectorEnv) else super().__new__(cls)

    def __getnewargs__(self) -> tuple[None]:
        return (None,)

    def __init__(self, env: Any) -> None:
        self.cost_limit = _pay_by_cost(env)
        gymnasium.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self._bare = env.unwrapped

    def step(self, action: Any) -> tuple[Any, Any, float, bool, bool, dict[str, Any]]:  # type: ignore[override]
        """Trade. The cost is also in `info["cost"]`."""
        before = self._bare.days_lost
        observation, reward, terminated, truncated, info = self.env.step(action)
        cost = info["cost"] = float(self._bare.days_lost - before)
        return observation, reward, cost, terminated, truncated, info


class _VectorWithCost(VectorWrapper):
    def __init__(self, envs: VectorEnv[Any, Any, Any]) -> None:
        self.cost_limit = _pay_by_cost(envs)
        super().__init__(envs)

    def _days_lost(self) -> Any:
        bare: Any = self.unwrapped
        return np.array(bare.get_attr("days_lost")) if hasattr(bare, "call") else bare.days_lost

    def step(self, actions: Any) -> Any:
        before = self._days_lost()
        observations, rewards, terminated, truncated, infos = self.env.step(actions)
        costs = (self._days_lost() - before).astype(np.float64)
        if isinstance(infos, list):  # from DictInfoToList
            for info, cost in zip(infos, costs, strict=True):
                info["cost"] = cost
                if "final_info" in info:
                    info["final_observation"], info["final_info"]["cost"] = info["final_obs"], cost
        else:
            infos["cost"] = costs
            if "final_info" in infos:
                infos |= _final_entries(infos, costs)
        return observations, rewards, costs, terminated, truncated, infos


def _final_entries(infos: dict[str, Any], costs: Any) -> dict[str, Any]:
    """Return the last step of the episodes that have ended, as Safety-Gymnasium lays it out."""
    ended, last_infos = infos["_final_info"], np.full(len(costs), None, dtype=object)
    for env in np.flatnonzero(ended):
        last_infos[env] = _info_of(env, infos["final_info"]) | {"cost": costs[env]}
    return {
        "final_observation": infos["final_obs"],
        "_final_observation": ended.copy(),
        "final_info": last_infos,
    }


def _info_of(env: Any, infos: dict[str, Any]) -> dict[str, Any]:
    """Return one env's part of a vector's infos, in which "_name" says who has a "name"."""
    return {
        name: _info_of(env, values) if isinstance(values, dict) else values[env]
        for name, values in infos.items()
        if f"_{name}" in infos and infos[f"_{name}"][env]
    }


def _pay_by_cost(env: Any) -> float:
    """Set the penalties of the battery envs inside to zero, and return the limit of the cost."""
    try:
        bare = env.unwrapped
        # Gymnasium's own vector envs hold single ones, and reach them by `call`.
        mixtures = bare.call("_pay_by_cost") if hasattr(bare, "call") else [bare._pay_by_cost()]
    except AttributeError:
        raise BatteryEnvError(
            f"WithCost wraps a battery env or a vector of them, and this is a {type(env).__name__}."
        ) from None
    if any(each[0].settings.season and each[0].settings.budget for each in mixtures):
        warn(
            "This season's shield keeps the cost within its limit, so no violation can ever "
            "show. To learn or to judge the constraint, make the env with budget=False."
        )
    return mean(fmean(map(_cost_limit, each)) for each in mixtures)


def _cost_limit(scenario: Scenario) -> float:
    own, days = scenario.settings, scenario.episode_days
    calls = float(calls_ahead(scenario, days)[: scenario.first_days].mean())
    return own.epsilon * (calls / days if own.shaped else calls)  # whose episodes are single days
