"""Settings made concrete: the days, their forecasts and the battery's tables."""

import dataclasses
import warnings
from collections.abc import Mapping
from contextlib import nullcontext
from functools import cached_property
from typing import Any

import numpy as np

from battery_env.arguments import FREE, ROWS, changing
from battery_env.arrays import BoolArray, DateArray, FloatArray, IntArray, Observation, read_only
from battery_env.battery.lattice import Lattice
from battery_env.errors import BatteryEnvError, BatteryEnvWarning, PricesUnavailableError, warn
from battery_env.market.days import Market, find_day, load_market, next_forecast, split_of
from battery_env.prices.days import SPLITS, PriceDays, report_loaded, split_indices
from battery_env.prices.intervals import steps_off_the_clock
from battery_env.scenario.blocks import Decoded
from battery_env.scenario.calls import Calendar, is_called, warn_of_calls_without_prices
from battery_env.scenario.observation import Observer
from battery_env.scenario.rules import actions_of, lattice_of, warn_of_unusable_range
from battery_env.scenario.settings import Settings, doubts
from battery_env.tasks import TASKS

_RELOAD = {name for name, row in ROWS.items() if row.changes == "prices" or row.reloads} - {"task"}
_REBUILD = {*changing("timing", "size", "battery", "band", "actions"), *_RELOAD}
_CHOOSE_DAYS = {"prices", *changing("split")}
_READ_ANEW = {"forecast", "signals", *_CHOOSE_DAYS}  # even if the same: a file may have grown
_OF_THE_GAME = changing("risk", "scoring", "pacing", "penalty")


class Scenario:
    """The prices, the battery and the chance constraint. It takes the env's keyword arguments.

    A scenario never changes, so copies of an env share it. `replace` gives a variation without
    reading the prices again.

    Attributes:
        settings: the arguments, with defaults filled in.
        days: the price days of the split.
        forecast: (days, hours) each day's forecast of its hourly prices.
        signals: by name, (days, hours) each series that is known ahead, in its own unit.
        all_days: the days of all splits.
        files: the absolute paths that "prices", "forecast" and "signals" were read from, if any.
        lattice: the grid of SoC levels, with tables of where each action leads.
        observer: writes and decodes observations.
        actions: the action space, and its check.
        initial_levels: the levels that `reset` draws from.
        steps, start_step: how many steps a day has, and the one at which trading starts.
    """

    _rows_of: "Scenario | None" = None  # an earlier one with the same `rows`, which it shares

    def __init__(self, **kwargs: Any) -> None:
        settings = Settings.from_kwargs(kwargs)
        whole = _load(settings)
        self._assemble(settings, whole, split_of(whole, settings))
        warn_of_unusable_range(self.lattice, *self.usable_range)
        self._warn_of_doubts(kwargs)
        report_loaded(self.days)

    def _assemble(
        self,
        settings: Settings,
        whole: Market,
        market: Market,
        lattice: Lattice | None = None,
        initial_levels: IntArray | None = None,
    ) -> None:
        """Set every attribute. The lattice and its initial levels default to the settings'."""
        self.settings, self._whole, self.market, self.files = settings, whole, market, whole.files
        self.all_days, self.days, self.forecast = whole.days, market.days, market.forecast
        self.signals = market.ahead.signals
        self.lattice = lattice or lattice_of(settings, whole.days.steps)
        self.steps, self.start_step = whole.days.steps, int(settings.start_step)
        self.initial_levels = self._given_levels if initial_levels is None else initial_levels
        self.observer = Observer(self.lattice, settings, [*self.signals])
        self.actions = actions_of(settings, self.lattice)

    def _with(self, **parts: Any) -> "Scenario":
        """Return a copy in which these arguments of `_assemble` take the place of its own."""
        own: dict[str, Any] = {"settings": self.settings, "whole": self._whole}
        own |= {name: getattr(self, name) for name in ("market", "lattice", "initial_levels")}
        other = object.__new__(Scenario)
        other._assemble(**own | parts)
        if "market" not in parts and self.observer.writes_like(other.observer):
            other._rows_of = self._rows_of or self
        return other

    def replace(self, **changes: Any) -> "Scenario":
        """Return a scenario with these arguments changed, such as `split="test"`.

        Days chosen by `part` or `with_days` are kept, unless you pass the prices or a split again.
        """
        own = self.settings
        if all(name in _OF_THE_GAME and getattr(own, name) is changes[name] for name in changes):
            return self
        settings = Settings.from_kwargs(changes, own.given)
        changed = settings.differences(own) | changes.keys() & _READ_ANEW
        if changed & (_REBUILD | _CHOOSE_DAYS):
            other = self._rebuilt(settings, changed)
        else:
            other = self._with(settings=settings)
        other._warn_of_doubts(changes)
        return other

    def _rebuilt(self, settings: Settings, changed: set[str]) -> "Scenario":
        """Return the scenario of these settings, with new tables and, if need be, new days."""
        whole, market, keeps_days = self._whole, self.market, not changed & _CHOOSE_DAYS
        if reloads := changed & _RELOAD:
            if market.made_up and "prices" not in changed:
                raise BatteryEnvError(
                    f"These days were not loaded, so `{min(reloads)}` cannot change for them. "
                    "Change it before you call with_days."
                )
            whole = _load(settings)
        if not keeps_days or (reloads and self._has_whole_split):
            market = split_of(whole, settings)
        elif reloads:
            market = whole.on_dates(self.days.dates)
        other = object.__new__(Scenario)
        other._assemble(settings, whole, market)
        if keeps_days and "initial_soc" not in changed and not self._starts_as_given:
            soc = float(self.lattice.socs[self.initial_levels[0]])
            other = other.holding(soc)
            other = other._with(initial_levels=other.lattice.level_of([soc]))
        if other.usable_range != self.usable_range or other.lattice.battery != self.lattice.battery:
            warn_of_unusable_range(other.lattice, *other.usable_range)
        if market is not self.market:
            report_loaded(market.days)
        return other

    def _warn_of_doubts(self, new: Mapping[str, Any]) -> None:
        for doubt in doubts({**self.settings.given, **new}, new, self.days.origin.currency):
            warn(doubt)
        if "called" in new and not isinstance(new["called"], Calendar):
            warn_of_calls_without_prices(self.settings.called, self.all_days.dates)
        for name in changing("penalty") if self.settings.season else ():
            # A stored run brings the default, and `WithCost` sets zero.
            if new.get(name, 0) not in (0, getattr(Settings, name)):
                warn(f"`{name}` changes nothing in a `season`, whose reward is money alone.")

    def read_soc(self, name: str, value: object) -> float:
        """Return the argument `name` in MWh, from a number or from text such as "42%"."""
        self._warn_of_doubts({name: value})
        return self.settings.read_soc(name, value)

    def with_days(
        self,
        prices: FloatArray,
        forecast: FloatArray,
        before: FloatArray | None = None,
        called: bool = True,
        like: DateArray | None = None,
        tomorrow: FloatArray | None = None,
    ) -> "Scenario":
        """Return this battery and target on other (days, steps) prices and their forecasts.

        `before` (days, `price_lag`) holds each previous day's last prices. `called` says whether
        the band is due, on all days alike. Signals and published prices are copied from the real
        dates `like` (one per day, or one for all), or else from the mean day. Passing `tomorrow`,
        (hours,) prices or NaN, makes the forecast "published", with those shown from midnight.
        """
        if before is None:
            before = forecast[:, :1].repeat(self.market.last_prices.shape[1], axis=1)
        dates = np.arange(len(prices)).astype("datetime64[D]")
        days = PriceDays(dates, prices.copy(), self.days.step_minutes, self.days.origin)
        ahead = self.market.ahead.mean_day() if like is None else self._whole.ahead_of(like)
        ahead = ahead.take(np.arange(len(days)) % len(ahead.values))
        changes: dict[str, Any] = {"split": "all", "shuffle_seed": None, "split_dates": None}
        if tomorrow is not None:
            ahead = dataclasses.replace(ahead, tomorrow=np.tile(tomorrow, (len(days), 1)))
            changes |= {"forecast": "published", "published_at": "00:00"}
        market = Market(days, read_only(forecast.copy()), before.copy(), ahead, made_up=True)
        calls = {"called": None if called else Calendar()}
        settings = Settings.from_kwargs(changes | calls, self.settings.given)
        return self._with(settings=settings, whole=market, market=market)

    def part(self, days: IntArray, first_level: int | None = None) -> "Scenario":
        """Return a scenario of the days at these indices, starting from `first_level` if given."""
        levels = self.initial_levels if first_level is None else np.array([first_level])
        return self._with(market=self.market.take(days), initial_levels=levels)

    def with_market(self, market: Market) -> "Scenario":
        """Return a scenario that plays these days in place of its split's."""
        return self._with(market=market)

    def holding(self, soc: float, keep_levels: bool = False) -> "Scenario":
        """Return a scenario that can start from `soc`: this one, if its lattice has that level.

        Levels that an earlier call added are dropped, unless running episodes need them kept.
        """
        if self.lattice.nearest_level(np.asarray(soc))[1]:
            self.lattice.require_reachable(soc, self.start_step)
            return self
        socs = [*(self.lattice.initial_socs if keep_levels else ()), soc]
        cells = self.lattice.levels.cells if keep_levels else 1
        lattice = lattice_of(self.settings, self.steps, socs, cells)
        return self._with(lattice=lattice, initial_levels=None)

    @cached_property
    def called(self) -> BoolArray:
        """(days,) whether each day is called, which means that the band is due on it."""
        return read_only(is_called(self.settings.called, self.days.dates) & ~self.unscored)

    @cached_property
    def unscored(self) -> BoolArray:
        """(days,) whether a clock change leaves the day no step at which the band is due."""
        days, unscored = self.days, np.zeros(len(self.days), dtype=bool)
        last = max(self.lattice.target.steps)
        if days.short is not None and days.long is not None and self.lattice.misses.any():
            for day in np.flatnonzero(days.short | days.long):
                off = steps_off_the_clock(days.dates[day], days.origin.timezone, days.step_minutes)
                unscored[day] = last <= off
        return read_only(unscored)

    @cached_property
    def has_free_days(self) -> bool:
        """Whether `called` leaves out some day of any split."""
        return not is_called(self.settings.called, self.all_days.dates).all()

    def require_calls(self) -> None:
        """Refuse days of which none is called."""
        if not self.called.any():
            raise BatteryEnvError(
                f"`called` has no day in the {self.settings.split} split, which runs from "
                f"{self.days.dates.min()} to {self.days.dates.max()}. Add the calls of those "
                "days, or choose others with `split` or `split_dates`."
            )

    @cached_property
    def task(self) -> str | None:
        """The task's name; None without a task, or if its settings or days have been changed."""
        task = self.settings.task
        if task is None or self.fingerprint != TASKS[task].fingerprint:
            return None
        if self._identity(self.settings) != self._identity(Settings.from_kwargs({"task": task})):
            return None
        return task if self._has_whole_split and self._starts_as_given else None

    def _identity(self, settings: Settings) -> dict[str, Any]:
        """Return the settings that a task fixes, other than prices, however they were written."""
        cut = settings.shuffle_seed, settings.split_dates
        sizes = [len(split_indices(self.all_days.dates, split, *cut)) for split in SPLITS]
        ignored = dict.fromkeys([*changing("prices", "scoring"), *FREE, "shaped"])
        return settings.in_effect(self.steps) | ignored | {"split_dates": sizes}

    @property
    def _has_whole_split(self) -> bool:
        own = self.settings
        split = self.all_days.split(own.split, own.shuffle_seed, own.split_dates)
        return np.array_equal(split.dates, self.days.dates)

    @property
    def _given_levels(self) -> IntArray:
        return self.lattice.level_of(self.settings.initial_socs())

    @property
    def _starts_as_given(self) -> bool:
        return np.array_equal(self.initial_levels, self._given_levels)

    @property
    def fingerprint(self) -> str:
        """A hash of all its dates, prices, forecasts and signals, to identify a task's data."""
        return self._whole.fingerprint

    def size_of(self, split: str) -> int:
        """Return the number of days in a split, which may be none."""
        cut = self.settings
        return len(split_indices(self.all_days.dates, split, cut.shuffle_seed, cut.split_dates))

    @cached_property
    def usable_range(self) -> tuple[float, float]:
        """The lowest and highest SoC that trades can reach, from the worst of the initial SoCs."""
        lattice = self.lattice
        chains = [lattice.socs[lattice.chain_through(level)] for level in self.initial_levels]
        narrowest = min(chains, key=np.ptp)
        return float(narrowest[0]), float(narrowest[-1])

    @property
    def step_hours(self) -> float:
        """The length of a step, in hours."""
        return self.days.step_minutes / 60

    @property
    def step_forecast(self) -> FloatArray:
        """(days, steps) the forecast of each step, which is that of its hour."""
        return self.forecast[:, self.observer.hour_of_step[:-1]]

    @property
    def first_action(self) -> int:
        """What the action space calls discharge: 0, or -1 with `signed_actions`."""
        return self.actions.first

    @property
    def masks(self) -> BoolArray:
        """(steps + 1, levels, 3) the actions that `action_mask` offers, at full power."""
        lattice = self.lattice.at_full_power
        if self.settings.reachable_mask:
            return lattice.safe
        return np.broadcast_to(lattice.allowed, lattice.safe.shape)

    @property
    def eve(self) -> FloatArray:
        """(days,) the last price that is known before each day starts."""
        return self.market.last_prices[:, 0]

    def next_forecast(self, skipped: int = 0) -> FloatArray:
        """Return the hourly forecast of the day after the data ends, or of so many days later."""
        return next_forecast(self._whole, self.settings, skipped)

    @cached_property
    def shown_prices(self) -> FloatArray:
        """(days, steps + 1) the observed price at each step, and at the day's end."""
        prices = self.days.prices
        if not self.settings.price_lag:
            return np.column_stack([prices, prices[:, -1]])
        return np.column_stack([self.market.last_prices, prices])[:, : self.steps + 1]

    @cached_property
    def rows(self) -> Observation:
        """(days, steps + 1, size) every observation, with the SoC column left to fill."""
        return self._rows_of.rows if self._rows_of else read_only(self.observer.encode(self))

    def decode(self, observation: Observation) -> Decoded:
        """Return the fields of one observation or a batch by name, in physical units."""
        return self.observer.decode(observation)

    @property
    def episode_days(self) -> int:
        """How many days an episode has."""
        season = self.settings.season
        return len(self.days) if season is True else int(season or self.settings.days)

    @property
    def first_days(self) -> int:
        """How many days of the split an episode can start on."""
        return len(self.days) - self.episode_days + 1

    def day_index(self, day: object) -> int:
        """Return the position in the split of an ISO date, or check an index."""
        return find_day(day, self.days, self.all_days, self.settings.split)

    def __getstate__(self) -> dict[str, Any]:
        derived = ("rows", "_rows_of", "shown_prices")
        return {name: value for name, value in vars(self).items() if name not in derived}

    def __deepcopy__(self, memo: dict[int, object]) -> "Scenario":
        return self

    def __repr__(self) -> str:
        return f"Scenario({self.settings.split} of {self.days!r}, band {self.lattice.band_words})"


def _load(settings: Settings) -> Market:
    """Load the market. A task's own prices have gaps that its card states, and get no warning."""
    task = TASKS.get(settings.task or "")
    source = settings.prices if isinstance(settings.prices, str) else None
    with warnings.catch_warnings() if task else nullcontext():
        if task and source == task.arguments["prices"]:
            warnings.filterwarnings("ignore", ".*(left out|gaps are stored)", BatteryEnvWarning)
        try:
            return load_market(settings)
        except PricesUnavailableError as error:
            if task is None:
                raise
            note = "A task is played on no other prices."
            raise PricesUnavailableError(error.cause, error.remedy, note) from None
