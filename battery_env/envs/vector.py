"""The native vector env: Gymnasium's conventions around a `Batch`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from battery_env.arrays import AnyArray, BoolArray, FloatArray, IntArray, Observation
from battery_env.core.showing import chosen
from battery_env.envs.batch import Batch, Info
from battery_env.envs.rendering import METADATA, BatchRenderer, Frame
from battery_env.errors import BatteryEnvError, require_choice, whole_number
from battery_env.scenario import Scenario
from battery_env.scenario.blocks import Decoded
from battery_env.scenario.mixture import Mixture, resolve_all


class BatteryArbitrageVectorEnv(VectorEnv[Observation, AnyArray, AnyArray]):
    """`num_envs` copies of `BatteryArbitrageEnv`, stepped as arrays.

    With the same seed and `autoreset_mode`, it returns what `SyncVectorEnv` would.
    `max_episode_steps` truncates episodes, as `gymnasium.make` does for a single env.
    """

    metadata = METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        num_envs: int = 1,
        scenario: Scenario | Mapping[str, Any] | None = None,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        **kwargs: Any,
    ) -> None:
        if not isinstance(autoreset_mode, AutoresetMode):
            require_choice("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode])
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self._batch = Batch(resolve_all(scenario, kwargs), num_envs)
        self._renderer = BatchRenderer(render_mode, self._batch)
        self.render_mode = render_mode
        self.num_envs = self._batch.size
        self.single_observation_space = self.scenario.observer.space()
        self.single_action_space = self.scenario.actions.space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._limit = None
        if max_episode_steps not in (None, -1):  # Gymnasium's two ways to ask for no limit
            self._limit = whole_number("max_episode_steps", max_episode_steps, 1)
        self._elapsed = np.zeros(self.num_envs, dtype=np.int64)
        self._flag_names = [f"_{name}" for name in self._batch.first_info()]
        self._flags = np.ones((len(self._flag_names), self.num_envs), dtype=bool)

    @property
    def scenario(self) -> Scenario:
        """The days, battery and target that are replayed; of a mixture, the first."""
        return self._batch.scenario

    @property
    def scenarios(self) -> Mixture:
        """The scenarios that episodes are drawn from."""
        return self._batch.tables.mixture

    @property
    def days_lost(self) -> IntArray:
        """(envs,) how many days so far have missed the band, or are certain to."""
        return self._batch.days_lost

    def _pay_by_cost(self) -> Mixture:
        self._batch.tables = self._batch.tables.replace(shaped_penalty=0.0)
        self._batch.use(self.scenarios.replace(penalty=0, penalty_per_mwh=0))
        return self.scenarios

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Info | None = None
    ) -> tuple[Observation, Info]:
        """Start all envs, or those in `options["reset_mask"]`."""
        options = dict(options or {})
        which = self._batch.everyone
        if "reset_mask" in options:
            self._batch.require_started()
            which = np.asarray(options.pop("reset_mask"))
            if which.shape != (self.num_envs,) or which.dtype != bool:
                raise BatteryEnvError(
                    f'"reset_mask" must be {self.num_envs} booleans, one for each env; '
                    f"got {which.dtype} of shape {which.shape}."
                )
        if seed is not None:
            self._batch.seed(seed, which)
        if isinstance(seed, int):
            super().reset(seed=seed)
        self._batch.reset(options, which)
        self._elapsed[which] = 0
        self._renderer.record()
        info = self._flagged(self._batch.first_info()) | self._day_info(which)
        return self._batch.observe(), _only(info, which)

    def step(self, actions: AnyArray) -> tuple[Observation, FloatArray, BoolArray, BoolArray, Info]:
        """Take one action in each env."""
        batch, resting = self._batch, self._batch.ended
        if resting is None:
            reward, info = batch.step(actions)
            info = self._flagged(info)
        else:
            reward, info = self._step_after_an_end(actions, resting)
        terminated, truncated = np.zeros(self.num_envs, bool), np.zeros(self.num_envs, bool)
        if batch.ended is not None:
            (truncated if batch.truncates else terminated)[:] = batch.ended
            if not batch.tables.settles:
                info["is_success"] = batch.ended & ~batch.missed
                info["_is_success"] = batch.ended.copy()
        if self._limit is not None:
            self._elapsed += 1 if resting is None else ~resting
            truncated |= self._elapsed >= self._limit
            batch.cut_short(truncated)
        if batch.ended is not None and self.autoreset_mode is AutoresetMode.SAME_STEP:
            info = self._restart_at_once(info, batch.ended)
        self._renderer.record()
        return batch.observe(), reward, terminated, truncated, info

    def _step_after_an_end(self, actions: AnyArray, ended: BoolArray) -> tuple[FloatArray, Info]:
        """Start the envs that have ended, and step the others."""
        batch = self._batch
        if self.autoreset_mode is AutoresetMode.DISABLED:
            raise ResetNeeded(
                f"The day of env {ended.argmax()} has ended, and autoreset is off. "
                'Call reset(options={"reset_mask": terminated | truncated}).'
            )
        chosen(batch.tables, batch.day, batch.state, actions)  # refuse a bad one before any restart
        self._restart(ended)
        if ended.all():
            reward, info = np.zeros(self.num_envs), batch.first_info()
        else:
            reward, info = batch.step(actions, resting=ended)
        return reward, self._flagged(info) | self._day_info(ended)

    def _restart_at_once(self, info: Info, ended: BoolArray) -> Info:
        """Start the envs that have just ended. Their last step moves to the "final" keys."""
        last = np.full(self.num_envs, None, dtype=object)
        last[ended] = np.fromiter(self._batch.observe()[ended], dtype=object)
        final: Info = {"final_obs": last, "_final_obs": ended.copy()}
        final |= {"final_info": _only(info, ended), "_final_info": ended.copy()}
        self._restart(ended)
        info = self._flagged(self._batch.restarted_info(info, ended))
        return info | self._day_info(ended) | final

    def action_masks(self) -> BoolArray:
        """Return (envs, 3) which of discharge, idle and charge are allowed."""
        self._batch.require_started()
        return self._batch.masks().astype(bool)

    def decode(self, observations: Observation) -> Decoded:
        """Return the fields by name, in physical units. In a mixture, pass the latest batch."""
        return self._batch.decode(observations)

    def render(self) -> tuple[Frame, ...]:  # type: ignore[override]
        """Return a frame for each env."""
        return self._renderer.render()

    def close_extras(self, **kwargs: Any) -> None:
        """Close the window, if one is open."""
        if hasattr(self, "_renderer"):  # Gymnasium also closes an env whose arguments were refused
            self._renderer.close()

    def _restart(self, ended: BoolArray) -> None:
        self._batch.start(ended)
        self._elapsed[ended] = 0

    def _flagged(self, info: Info) -> Info:
        """Add Gymnasium's flags, which say that every env has each of the values."""
        info.update(zip(self._flag_names, self._flags.copy(), strict=True))  # one copy for all
        return info

    def _day_info(self, started: BoolArray) -> Info:
        """Return v0's `day`, which only an episode's start has."""
        if self._batch.tables.settles:
            return {}
        return _only({"day": self._batch.dates, "_day": started}, started)


def _only(info: Info, envs: BoolArray) -> Info:
    """Return a copy in which the other envs' values and flags are blank, as in Gymnasium."""
    info, others = {name: values.copy() for name, values in info.items()}, np.flatnonzero(~envs)
    for values in info.values():
        values[others] = None if values.dtype == object else 0
    return info
