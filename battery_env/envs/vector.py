"""The native vector env: Gymnasium's conventions around a `Batch`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from battery_env.arrays import AnyArray, BoolArray, FloatArray, IntArray, Observation
from battery_env.envs.batch import EVERY_ENV, Selection
from battery_env.envs.rendering import METADATA, BatchRenderer, Frame
from battery_env.envs.season import new_batch
from battery_env.errors import BatteryEnvError, require_choice, whole_number
from battery_env.scenario import Scenario
from battery_env.scenario.mixture import Mixture, resolve_all
from battery_env.scenario.observation import Decoded

Info = dict[str, Any]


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
        self._batch = new_batch(resolve_all(scenario, kwargs), num_envs)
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
        self._everyone = np.ones(self.num_envs, dtype=bool)
        self._flag_names = [f"_{name}" for name in self._batch.info(*np.zeros((3, 1)))]
        self._flags = np.ones((len(self._flag_names), self.num_envs), dtype=bool)

    @property
    def scenario(self) -> Scenario:
        """The days, battery and target that are replayed; of a mixture, the first."""
        return self._batch.scenario

    @property
    def scenarios(self) -> Mixture:
        """Those that episodes are drawn from."""
        return self._batch.mixture

    @property
    def days_lost(self) -> IntArray:
        """(envs,) the single env's, counted once `WithCost` is around it."""
        return self._batch.days_lost.copy()

    def _pay_by_cost(self) -> Mixture:
        self._batch.use(self.scenarios.replace(penalty=0, penalty_per_mwh=0))
        self._batch.watch_losses()
        return self.scenarios

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Info | None = None
    ) -> tuple[Observation, Info]:
        """Start all envs, or those in `options["reset_mask"]`."""
        options = dict(options or {})
        chosen = self._everyone
        if "reset_mask" in options:
            self._batch.require_started()
            chosen = np.asarray(options.pop("reset_mask"))
            if chosen.shape != (self.num_envs,) or chosen.dtype != bool:
                raise BatteryEnvError(
                    f'"reset_mask" must be {self.num_envs} booleans, one for each env; '
                    f"got {chosen.dtype} of shape {chosen.shape}."
                )
        if seed is not None:
            self._batch.seed(seed, chosen)
        if isinstance(seed, int):
            super().reset(seed=seed)
        self._batch.reset(options, chosen)
        self._elapsed[chosen] = 0
        self._renderer.record()
        info = self._info(
            self._batch.shown_prices(), np.zeros(self.num_envs), np.zeros(self.num_envs)
        )
        return self._batch.observe(), _only(_copied(info) | self._day_info(chosen), chosen)

    def step(self, actions: AnyArray) -> tuple[Observation, FloatArray, BoolArray, BoolArray, Info]:
        """Take one action in each env."""
        batch, limit = self._batch, self._limit
        if limit is not None and (self._elapsed >= limit).any():
            batch.stop(self._elapsed >= limit)  # only now, since their last state was still on show
        resting = batch.ended
        if resting is not None and self.autoreset_mode is AutoresetMode.DISABLED:
            batch.require_started()
            raise ResetNeeded(
                f"The day of env {resting.argmax()} has ended, and autoreset is off. "
                'Call reset(options={"reset_mask": terminated | truncated}).'
            )
        extra: Info = {}
        if resting is not None and resting.all():  # the usual reset step: there is no trade to make
            batch.require_started()
            self.scenario.actions.check(actions, (self.num_envs,))
            price, profit, cost, reward = (np.zeros(self.num_envs) for _ in range(4))
        else:
            price, profit, cost, reward = batch.step(actions)
        if limit is not None:
            self._elapsed += 1
        if resting is not None:
            extra = self._restart(resting, price)
        terminated, truncated = np.zeros(self.num_envs, bool), np.zeros(self.num_envs, bool)
        if batch.ended is not None:
            (truncated if batch.truncates else terminated)[:] = batch.ended
            if not batch.settles:
                extra |= {
                    "is_success": batch.ended & ~batch.missed,
                    "_is_success": batch.ended.copy(),
                }
        if limit is not None:
            truncated |= self._elapsed >= limit
        may_end = batch.ended is not None or limit is not None
        if (
            may_end
            and self.autoreset_mode is AutoresetMode.SAME_STEP
            and (ended := terminated | truncated).any()
        ):
            final = _copied(self._info(price, profit, cost)) | extra
            extra = self._final_info(final, ended) | self._restart(ended, price)
            profit[ended] = cost[ended] = 0.0
        self._renderer.record()
        info = self._info(price, profit, cost)
        info.update(extra)
        return batch.observe(), reward, terminated, truncated, info

    def action_masks(self) -> BoolArray:
        """Return (envs, 3) the actions on offer."""
        self._batch.require_started()
        return self._batch.masks().astype(bool)

    def decode(self, observations: Observation) -> Decoded:
        """Return the fields by name, in physical units. A mixture reads its latest observations."""
        return self._batch.decode(observations)

    def render(self) -> tuple[Frame, ...]:  # type: ignore[override]
        """Return a frame for each env."""
        return self._renderer.render()

    def close_extras(self, **kwargs: Any) -> None:
        """Close the window, if one is open."""
        if hasattr(self, "_renderer"):  # Gymnasium also closes an env whose arguments were refused
            self._renderer.close()

    def _restart(self, ended: BoolArray, price: FloatArray) -> Info:
        """Start the next day in these envs, and put its first price into `price`."""
        which: Selection = EVERY_ENV if ended.all() else ended
        self._batch.start(which)
        self._elapsed[which] = 0
        price[which] = self._batch.shown_prices()[which]
        return self._day_info(ended)

    def _info(self, price: FloatArray, profit: FloatArray, cost: FloatArray) -> Info:
        info = self._batch.info(price, profit, cost)
        info.update(zip(self._flag_names, self._flags.copy(), strict=True))  # one copy for all
        return info

    def _day_info(self, started: BoolArray) -> Info:
        """Return v0's `day`, which only an episode's start has."""
        if self._batch.settles:
            return {}
        return _only({"day": self._batch.dates().copy(), "_day": started.copy()}, started)

    def _final_info(self, info: Info, ended: BoolArray) -> Info:
        last = np.full(self.num_envs, None, dtype=object)
        last[ended] = np.fromiter(self._batch.observe()[ended], dtype=object)
        return {
            "final_obs": last,
            "_final_obs": ended.copy(),
            "final_info": _only(info, ended),
            "_final_info": ended.copy(),
        }


def _copied(info: Info) -> Info:
    return {name: values.copy() for name, values in info.items()}


def _only(info: Info, envs: BoolArray) -> Info:
    """Blank the other envs' values and flags in place, as Gymnasium leaves them."""
    if not envs.all():
        for values in info.values():
            values[~envs] = None if values.dtype == object else 0
    return info
