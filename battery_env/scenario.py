"""Settings made concrete: the days, their forecasts and the battery's tables."""

import copy
import dataclasses
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium.spaces import Discrete, Space
from numpy.typing import ArrayLike

from battery_env.arrays import BoolArray, FloatArray, IntArray, Observation, read_only
from battery_env.errors import BatteryEnvError, real_number, whole_number
from battery_env.lattice import Lattice
from battery_env.market import MARKET_SETTINGS, load_market
from battery_env.observation import Decoded, Observer
from battery_env.prices.days import PriceDays, split_indices
from battery_env.settings import Settings


class Scenario:
    """What envs, policies and evaluators are built on. It takes the env's keyword arguments.

    A scenario never changes, so copies of an env share it. `replace` gives a variation without
    reading the prices again.

    Attributes:
        settings: the arguments, with defaults filled in.
        days: the price days of the split.
        forecast: (days, hours) what each of those days was expected to cost.
        all_days: the days of all splits.
        lattice: the battery's tables.
        observer: writes and decodes observations.
    """

    def __init__(self, **kwargs: Any) -> None:
        self.settings = Settings.from_kwargs(kwargs)
        self.all_days, self._all_forecasts = load_market(self.settings)
        self._build()

    def replace(self, **changes: Any) -> "Scenario":
        """Return a scenario with these arguments changed, such as `split="test"`."""
        kwargs = vars(self.settings) | changes
        if changes.keys() & MARKET_SETTINGS:
            return Scenario(**kwargs)
        other = copy.copy(self)
        other.settings = Settings.from_kwargs(kwargs)
        other._build()
        return other

    def with_days(self, prices: FloatArray, forecast: FloatArray) -> "Scenario":
        """Return this battery and target on other (days, steps) prices and their forecasts."""
        other = copy.copy(self)
        other.settings = dataclasses.replace(self.settings, split="all", shuffle_seed=None)
        dates = np.arange(len(prices)).astype("datetime64[D]")
        other.all_days = PriceDays(dates, prices, self.days.step_minutes, self.days.origin)
        other.days = other.all_days
        other.forecast = other._all_forecasts = read_only(forecast)
        return other

    def with_penalty(self, penalty: float) -> "Scenario":
        """Return `replace(penalty=penalty)` at no cost: the tables and observations are shared."""
        other = object.__new__(Scenario)
        vars(other).update(vars(self), settings=dataclasses.replace(self.settings, penalty=penalty))
        return other

    def size_of(self, split: str) -> int:
        """Return the number of days in a split, which may be none."""
        return len(split_indices(len(self.all_days), split, self.settings.shuffle_seed))

    def _build(self) -> None:
        settings = self.settings
        chosen = split_indices(len(self.all_days), settings.split, settings.shuffle_seed)
        if not len(chosen):
            raise BatteryEnvError(
                f"{self.all_days.origin.name} has {len(self.all_days)} day(s), which leaves none "
                f"in the {settings.split} split. Fitting and tuning need 3 days or more; "
                "for a plain replay, set `split` to all."
            )
        self.days = self.all_days.take(chosen)
        self.forecast: FloatArray = read_only(self._all_forecasts[chosen])
        self.steps = self.days.steps
        socs = settings.initial_socs()
        self.lattice = Lattice(
            settings.battery(), settings.target(self.steps), socs, self.steps, self.step_hours
        )
        self.start_step = int(settings.start_step)
        for soc in socs:
            self.lattice.require_reachable(soc, self.start_step)
        self.initial_levels: IntArray = self.lattice.level_of(socs)
        self.observer = Observer(self.lattice)

    @property
    def step_hours(self) -> float:
        """The length of a step."""
        return self.days.step_minutes / 60

    @property
    def step_forecast(self) -> FloatArray:
        """(days, steps) the forecast of each step, which is that of its hour."""
        return self.forecast[:, self.observer.hour_of_step[:-1]]

    @property
    def first_action(self) -> int:
        """What the action space calls discharge: 0, or -1 with `signed_actions`."""
        return -1 if self.settings.signed_actions else 0

    def action_space(self) -> Space[np.int64]:
        """Return the space of discharge, idle and charge."""
        return Discrete(3, start=self.first_action)

    def action_indices(self, actions: ArrayLike, shape: tuple[int, ...]) -> IntArray:
        """Return actions of the space as indices from 0 to 2, or refuse them."""
        given = np.asarray(actions)
        if given.shape != shape:
            raise BatteryEnvError(
                f"Expected one action for each observation, shape {shape}; got {given.shape}."
            )
        if given.dtype.kind not in "iu":
            raise self.action_error(given.ravel().tolist()[0])
        indices = given.astype(np.int64, copy=False)
        if self.first_action:
            indices = np.asarray(indices - self.first_action)
        # Read as unsigned, a negative number is huge: one pass checks both ends.
        unsigned = indices.view(np.uint64)
        if unsigned.max() > 2:
            raise self.action_error(int(given.flat[unsigned.argmax()]))
        return indices

    def action_error(self, action: object) -> BatteryEnvError:
        """Return the error for an action outside the space."""
        first = self.first_action
        other = (
            "Stable-Baselines3 sends 0, 1, 2: for it, leave `signed_actions` off."
            if self.settings.signed_actions
            else "For the paper's -1, 0, +1, turn `signed_actions` on."
        )
        return BatteryEnvError(
            f"An action is the integer {first} (discharge), {first + 1} (idle) or {first + 2} "
            f"(charge), not {action!r}. {other}"
        )

    @property
    def masks(self) -> BoolArray:
        """(steps + 1, levels, 3) the actions that `action_mask` offers."""
        if self.settings.reachable_mask:
            return self.lattice.safe
        return np.broadcast_to(self.lattice.allowed, self.lattice.safe.shape)

    @property
    def fines(self) -> FloatArray:
        """(levels,) what ending a target step there takes off the reward."""
        fine = self.settings.penalty + self.settings.penalty_per_mwh * self.lattice.band_distance
        return np.where(self.lattice.in_band, 0.0, fine)

    @cached_property
    def rows(self) -> Observation:
        """(days, steps + 1, size) every observation, with the SoC column left to fill."""
        return read_only(self.observer.encode(self.days.prices, self.forecast))

    def decode(self, observation: Observation) -> Decoded:
        """Return the fields of one observation or a batch by name, in physical units."""
        return self.observer.decode(observation)

    def read_reset_options(self, options: Mapping[str, Any]) -> tuple[int | None, float | None]:
        """Return the day's index and the initial SoC that `reset` was asked for."""
        for name in sorted(options.keys() - {"day", "initial_soc"}):
            raise BatteryEnvError(f'reset takes the options "day" and "initial_soc", not {name!r}.')
        day, soc = options.get("day"), options.get("initial_soc")
        return (
            None if day is None else self.day_index(day),
            None if soc is None else real_number("initial_soc", soc),
        )

    def day_index(self, day: object) -> int:
        """Return the position in the split of an ISO date, or check an index."""
        if isinstance(day, int | float | np.number):
            return whole_number("day", day, 0, len(self.days) - 1)
        try:
            date = np.datetime64(str(day), "D")
        except ValueError:
            raise BatteryEnvError(
                f"`day` is an ISO date such as {self.days.dates[0]}, or an index; not {day!r}."
            ) from None
        found = np.flatnonzero(self.days.dates == date)
        if len(found):
            return int(found[0])
        reasons = {left.date: left.reason for left in self.all_days.left_out}
        if str(date) in reasons:
            raise BatteryEnvError(f"{date} was left out: {reasons[str(date)]}. Pick another `day`.")
        elsewhere = ", or set `split` to all" if date in self.all_days.dates else ""
        raise BatteryEnvError(
            f"{day} is not in the {self.settings.split} split, which runs from "
            f"{self.days.dates[0]} to {self.days.dates[-1]}. Pick a `day` of it{elsewhere}."
        )

    def holding(self, soc: float, keep_levels: bool = False) -> "Scenario":
        """Return a scenario that can start from `soc`: this one, if its lattice has that level.

        Levels that an earlier call added are dropped, unless running episodes need them kept.
        """
        if self.lattice.nearest_level(np.asarray(soc))[1]:
            self.lattice.require_reachable(soc, self.start_step)
            return self
        usual = self.settings.initial_socs()
        wider = self.replace(
            initial_soc=[*(self.lattice.initial_socs if keep_levels else usual), soc]
        )
        # Later episodes go on drawing from the SoCs that the env was made with.
        wider.settings, wider.initial_levels = self.settings, wider.lattice.level_of(usual)
        wider.rows = self.rows
        return wider

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "rows"}

    def __deepcopy__(self, memo: dict[int, object]) -> "Scenario":
        return self

    def __repr__(self) -> str:
        return f"Scenario({self.settings.split} of {self.days!r}, band {self.lattice.target})"


def resolve(scenario: Scenario | None, kwargs: dict[str, Any]) -> Scenario:
    """Return the scenario of an env that was given one, keyword arguments, or both."""
    if scenario is None:
        return Scenario(**kwargs)
    if not isinstance(scenario, Scenario):
        raise BatteryEnvError(
            f"Expected a Scenario, and got a {type(scenario).__name__}. "
            "Pass prices by name, as prices=..."
        )
    return scenario.replace(**kwargs) if kwargs else scenario
