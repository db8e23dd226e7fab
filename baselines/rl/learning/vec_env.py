"""A batch of episodes as a Stable-Baselines3 `VecEnv`."""

import warnings
from collections.abc import Mapping
from itertools import repeat
from typing import Any

import gymnasium
import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import (
    VecEnv,
    VecEnvIndices,
    VecEnvStepReturn,
)

from battery_env.arguments import ROWS
from battery_env.arrays import AnyArray, BoolArray, Observation
from battery_env.envs.batch import Batch, Info
from battery_env.envs.rendering import METADATA, BatchRenderer
from battery_env.errors import BatteryEnvError
from battery_env.scenario import Scenario
from battery_env.scenario.mixture import Mixture, resolve_all

_CHANGEABLE = [name for name, row in ROWS.items() if row.live]


class BatteryVecEnv(VecEnv):
    """`num_envs` battery envs as one Stable-Baselines3 `VecEnv`, stepped together as arrays.

    It takes the env's keyword arguments. The envs share them, so `set_attr` changes an argument for
    all envs from the next step on, or raises an error if that argument cannot change while they
    run. Any other attribute is stored for each env, as in `DummyVecEnv`.

    Attributes:
        misses: the sum of `info["cost"]` over all steps so far.
    """

    def __init__(
        self,
        num_envs: int = 1,
        scenario: Scenario | Mixture | Mapping[str, Any] | None = None,
        *,
        render_mode: str | None = None,
        **kwargs: Any,
    ) -> None:
        self.batch = Batch(resolve_all(scenario, kwargs), num_envs)
        self._renderer = BatchRenderer(render_mode, self.batch)
        self.render_mode = render_mode
        self.misses = 0
        self._own: list[dict[str, Any]] = [{} for _ in range(self.batch.size)]
        super().__init__(num_envs, self.scenario.observer.space(), self.scenario.actions.space())
        self.metadata = dict(METADATA)

    @property
    def scenario(self) -> Scenario:
        """The days, the battery and the band that the envs play. For a mixture, its first."""
        return self.batch.scenario

    @property
    def penalty(self) -> float:
        """The penalty for missing the band, apart from any `penalty_per_mwh`."""
        return self.scenario.settings.penalty

    @penalty.setter
    def penalty(self, penalty: float) -> None:
        self.set_penalty(penalty)

    def set_penalty(self, penalty: float) -> None:
        """Change `penalty` for all envs, from the next step on."""
        self.batch.use(self.batch.tables.mixture.replace(penalty=penalty))

    def reset(self) -> Observation:
        self.batch.seed(self._seeds, self.batch.everyone)
        if any(self._options):
            for env, options in enumerate(self._options):
                self.batch.reset(options, np.arange(self.num_envs) == env)
        else:
            self.batch.start(self.batch.everyone)
        self._reset_seeds()
        self._reset_options()
        self._note_starts(np.ones(self.num_envs, dtype=bool))
        self._renderer.record()
        return self.batch.observe()

    def step_async(self, actions: AnyArray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        batch = self.batch
        reward, arrays = batch.step(self._actions)
        self.misses += int(arrays["cost"].sum())
        ended = np.zeros(self.num_envs, dtype=bool) if batch.ended is None else batch.ended
        infos = _by_env(arrays | {"TimeLimit.truncated": ended & batch.truncates})
        if batch.ended is not None:
            last, missed = batch.observe(), batch.missed.tolist()
            for env in np.flatnonzero(ended).tolist():
                infos[env].setdefault("is_success", not missed[env])
                infos[env]["terminal_observation"] = last[env]
            batch.start(ended)
            self._note_starts(ended)
        self._renderer.record()
        return batch.observe(), reward.astype(np.float32), ended, infos

    def _note_starts(self, started: BoolArray) -> None:
        infos = _by_env(self.batch.first_info() | {"day": self.batch.dates})
        for env in np.flatnonzero(started).tolist():
            self.reset_infos[env] = infos[env]

    def action_masks(self) -> BoolArray:
        """Return (envs, 3) which actions are allowed, as MaskablePPO expects."""
        return self.batch.masks().astype(bool)

    def get_images(self) -> list[Any]:
        if self.render_mode != "rgb_array":
            warnings.warn(
                f"Images need the render_mode rgb_array, not {self.render_mode}.", stacklevel=2
            )
            return [None] * self.num_envs
        return list(self._renderer.render())

    def close(self) -> None:
        self._renderer.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [self._attribute(env, attr_name) for env in self._get_indices(indices)]

    def _attribute(self, env: int, name: str) -> Any:
        for holder in (self._own[env], self.scenario.settings.arguments()):
            if name in holder:
                return holder[name]
        return getattr(self, name)

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if attr_name in _CHANGEABLE:
            self._require_all(indices)
            changed = self.batch.tables.mixture.replace(**{attr_name: value})
            levels = [changed[drawn].lattice.socs for drawn in self.batch.drawn()]
            if not all(soc in own for soc, own in zip(self.batch.socs(), levels, strict=True)):
                raise BatteryEnvError(
                    f"That `{attr_name}` gives the battery other levels. Make a new BatteryVecEnv."
                )
            self.batch.use(changed)
        elif attr_name in self.scenario.settings.arguments() or hasattr(self, attr_name):
            raise BatteryEnvError(
                f"`{attr_name}` cannot change in running envs; only {', '.join(_CHANGEABLE)} can. "
                "Make a new BatteryVecEnv with it."
            )
        else:
            for env in self._get_indices(indices):
                self._own[env][attr_name] = value

    def env_method(
        self, method_name: str, *method_args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        envs = list(self._get_indices(indices))
        if method_name == "action_masks":
            return list(self.action_masks()[envs])
        if method_name == "render":
            frames = self._renderer.render()
            return [frames[env] for env in envs]
        if method_name == "decode":
            return [self.batch.episode_of(env)[0].decode(*method_args, **kwargs) for env in envs]
        if method_name == "set_penalty":
            self._require_all(indices)
            self.set_penalty(*method_args, **kwargs)
            return [None] * self.num_envs
        raise BatteryEnvError(
            "The array-backed envs have the methods action_masks, decode, render and set_penalty, "
            f"not {method_name}. For others, use SB3's make_vec_env."
        )

    def _require_all(self, indices: VecEnvIndices) -> None:
        if len(set(self._get_indices(indices))) != self.num_envs:
            raise BatteryEnvError("These envs share their settings: leave `indices` out.")

    def env_is_wrapped(
        self,
        wrapper_class: type[gymnasium.Wrapper[Any, Any, Any, Any]],
        indices: VecEnvIndices = None,
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


def _by_env(info: Info) -> list[dict[str, Any]]:
    columns = [each.tolist() if each.ndim == 1 else each for each in info.values()]
    return list(map(dict, map(zip, repeat(info), zip(*columns, strict=True))))
