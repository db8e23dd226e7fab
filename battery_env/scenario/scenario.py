"""Settings made concrete: the days, their forecasts and the battery's tables."""

import warnings
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium.spaces import Space
from numpy.typing import ArrayLike

from battery_env.arrays import BoolArray, FloatArray, IntArray, Observation, read_only
from battery_env.errors import BatteryEnvError, BatteryEnvWarning, PricesUnavailableError, warn
from battery_env.market.days import (
    MARKET_SETTINGS,
    READING_SETTINGS,
    Market,
    load_market,
    names_a_method,
    next_forecast,
    split_of,
)
from battery_env.prices.days import PriceDays, report_loaded, split_indices
from battery_env.scenario.bids import as_action
from battery_env.scenario.blocks import Decoded
from battery_env.scenario.calls import Calendar, is_called, warn_of_calls_without_prices
from battery_env.scenario.naming import is_its_task
from battery_env.scenario.rules import Rules, build_rules
from battery_env.scenario.settings import GAME_RULES, PENALTIES, Settings, doubts
from battery_env.scenario.starts import find_day, read_options
from battery_env.tasks import TASKS

_KEEP_THE_DAYS = {*GAME_RULES, "season", "shaped", "epsilon", *PENALTIES}


class Scenario:
    """What envs, policies and evaluators are built on. It takes the env's keyword arguments.

    A scenario never changes, so copies of an env share it. `replace` gives a variation without
    reading the prices again.

    Attributes:
        settings: the arguments, with defaults filled in.
        days: the price days of the split.
        forecast: (days, hours) what each of those days was expected to cost.
        all_days: the days of all splits.
        files: the absolute paths that "prices" and "forecast" were read from, if any.
        lattice: the battery's tables.
        observer: writes and decodes observations.
        actions: the action space, and its check.
    """

    def __init__(self, **kwargs: Any) -> None:
        settings = Settings.from_kwargs(kwargs)
        self._assemble(settings, _load(settings))
        self._rules.warn_of_unusable_range()
        self._warn_of_doubts(kwargs)
        report_loaded(self.days)

    def _assemble(
        self,
        settings: Settings,
        whole: Market,
        market: Market | None = None,
        rules: Rules | None = None,
    ) -> "Scenario":
        """Take these parts, and build the split's `market` and the `rules` if they are left out."""
        cut = settings.split, settings.shuffle_seed, settings.split_dates
        self.settings, self._whole = settings, whole
        self._market = market = market or split_of(whole, *cut)
        self._rules = rules = rules or build_rules(settings, whole.days.steps)
        self.all_days, self.days, self.forecast = whole.days, market.days, market.forecast
        self.lattice, self.observer, self.actions = rules.lattice, rules.observer, rules.actions
        self.initial_levels, self.files = rules.initial_levels, whole.files
        self.steps, self.start_step = whole.days.steps, int(settings.start_step)
        return self

    def _with(self, **parts: Any) -> "Scenario":
        """Return a copy in which these arguments of `_assemble` take the place of its own."""
        usual: dict[str, Any] = {"settings": self.settings, "whole": self._whole}
        usual |= {"market": self._market, "rules": self._rules}
        other = object.__new__(Scenario)._assemble(**usual | parts)
        own, new = self.observer, other.observer
        if "market" not in parts and own.writes_like(new):
            other.rows = self.rows
        return other

    def replace(self, **changes: Any) -> "Scenario":
        """Return a scenario with these arguments changed, such as `split="test"`."""
        settings = self.settings.changed(**changes)
        if changes and changes.keys() <= _KEEP_THE_DAYS:
            if all(getattr(self.settings, name) is changes[name] for name in changes):
                return self
            other = self._with(settings=settings, rules=self._rules.observed_as(settings))
            other._warn_of_doubts(changes)
            return other
        reloads = changes.keys() & {*MARKET_SETTINGS, "task"}
        whole = (
            _load(settings)
            if reloads or settings.price_lag != self.settings.price_lag
            else self._whole
        )
        other = self._with(settings=settings, whole=whole, market=None, rules=None)
        if other.usable_range != self.usable_range or other.lattice.battery != self.lattice.battery:
            other._rules.warn_of_unusable_range()
        other._warn_of_doubts(changes)
        report_loaded(other.days)
        return other

    def _warn_of_doubts(self, new: Mapping[str, Any]) -> None:
        for doubt in doubts({**self.settings.given, **new}, new, self.days.origin.currency):
            warn(doubt)
        if "called" in new and not isinstance(new["called"], Calendar):
            warn_of_calls_without_prices(self.settings.called, self.all_days.dates)
        for name in PENALTIES if self.settings.season else ():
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
    ) -> "Scenario":
        """Return this battery and target on other (days, steps) prices and their forecasts.

        `before` (days, `price_lag`) are the last prices of each day before, which a lag shows.
        Either all of the days are `called`, or none is.
        """
        market = self._market.drawn(prices, forecast, before)
        settings = self.settings.changed(
            split="all", shuffle_seed=None, split_dates=None, called=None if called else Calendar()
        )
        return self._with(settings=settings, whole=market, market=market)

    def part(self, days: IntArray, first_level: int | None = None) -> "Scenario":
        """Return the days at these positions of the split, all from `first_level` if given."""
        return self._with(
            market=self._market.take(days), rules=self._rules.starting_on(first_level)
        )

    def redrawn(self, seed: int, swap_errors: bool = False) -> "Scenario":
        """Return more days to learn from: these, and copies whose forecast is drawn again.

        A learner could know a day by its forecast, and learn its prices by heart. Only the trailing
        forecast can be drawn again. Under any other, `swap_errors` gives copies with the errors of
        days nearby. A long history needs no copies.
        """
        if not (names_a_method(self.settings.forecast) and self.settings.forecast == "trailing"):
            return (
                self._with(market=self._market.with_swapped_errors(seed)) if swap_errors else self
            )
        return self._with(market=self._market.redrawn(self.settings.price_lag, seed))

    def reshaped(self, seed: int) -> "Scenario":
        """Return days to learn from whose peaks fall at any hour, as they may in other markets."""
        return self._with(market=self._market.reshaped(self.settings.price_lag, seed))

    def with_penalty(self, penalty: float) -> "Scenario":
        """Return `replace(penalty=penalty)`."""
        return self.replace(penalty=penalty)

    def holding(self, soc: float, keep_levels: bool = False) -> "Scenario":
        """Return a scenario that can start from `soc`: this one, if its lattice has that level.

        Levels that an earlier call added are dropped, unless running episodes need them kept.
        """
        rules = self._rules.holding(self.settings, soc, keep_levels)
        return self if rules is self._rules else self._with(rules=rules)

    def before_test_days(self) -> "Scenario":
        """Return the training days, in a scenario whose prices end with the calibration days.

        It holds copies, and names no file or source, so no test day can be reached through it.
        """
        return self._only_first(self.size_of("train"), self.size_of("calibration"))

    def before_calibration_days(self) -> "Scenario":
        """Return a scenario that ends with the training days. Their last quarter calibrates."""
        train = self.size_of("train")
        return self._only_first(train - train // 4, train // 4)

    def _only_first(self, train: int, calibration: int) -> "Scenario":
        own, days, borders = self.settings, self.all_days, (train, train + calibration)
        if own.shuffle_seed is not None:
            raise BatteryEnvError(
                "Shuffled test days lie among the others. Leave `shuffle_seed` out."
            )
        earlier = self._whole.take(np.arange(borders[1]))
        prices = replace(earlier.days, left_out=())
        forecast = PriceDays(prices.dates, earlier.forecast, 60, prices.origin)
        calls = own.called
        if isinstance(calls, Calendar):
            calls = Calendar(date for date in calls if date <= str(prices.dates[-1]))
        return self.replace(
            **dict.fromkeys([*READING_SETTINGS, "forecast_column"]),
            prices=prices,
            forecast=own.forecast if names_a_method(own.forecast) else forecast,
            called=calls,
            split="train",
            split_dates=[str(days.dates[border - 1] + 1) for border in borders],
        )

    @cached_property
    def called(self) -> BoolArray:
        """(days,) those on which the band is due."""
        return read_only(is_called(self.settings.called, self.days.dates))

    @cached_property
    def has_free_days(self) -> bool:
        """Whether some day of any split is not called."""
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
        """The name of its task, while it has that task's settings and a whole split of its days."""
        own = self.settings
        if own.task is None or not is_its_task(own, self._whole):
            return None
        split = self.all_days.split(own.split, own.shuffle_seed, own.split_dates)
        same_start = np.array_equal(self.initial_levels, self.lattice.level_of(own.initial_socs()))
        return own.task if same_start and np.array_equal(split.dates, self.days.dates) else None

    @property
    def fingerprint(self) -> str:
        """A digest of all its days' dates, prices and forecasts, by which a task knows its own."""
        return self._whole.fingerprint()

    def scoring(self, carry_over: bool | None, budget: bool | None) -> tuple[bool, bool]:
        """Return an evaluator's `carry_over` and `budget`. None means the scenario's own."""
        return (
            bool(self.settings.carry_over if carry_over is None else carry_over),
            bool(self.settings.budget if budget is None else budget),
        )

    def size_of(self, split: str) -> int:
        """Return the number of days in a split, which may be none."""
        cut = self.settings
        return len(split_indices(self.all_days.dates, split, cut.shuffle_seed, cut.split_dates))

    @property
    def usable_range(self) -> tuple[float, float]:
        """The lowest and highest SoC that trades can reach, from the worst of the initial SoCs."""
        return self._rules.usable_range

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
        return self.actions.first

    def action_space(self) -> Space[Any]:
        """Return `actions.space()`."""
        return self.actions.space()

    def action_indices(self, actions: ArrayLike, shape: tuple[int, ...]) -> IntArray:
        """Return `actions.indices(...)`."""
        return self.actions.indices(actions, shape)

    def action_error(self, action: object) -> BatteryEnvError:
        """Return `actions.error(...)`."""
        return self.actions.error(action)

    @property
    def masks(self) -> BoolArray:
        """(steps + 1, levels, 3) the actions that `action_mask` offers, at full power."""
        lattice = self.lattice.at_full_power
        if self.settings.reachable_mask:
            return lattice.safe
        return np.broadcast_to(lattice.allowed, lattice.safe.shape)

    @property
    def eve(self) -> FloatArray:
        """(days,) the last price that is out before each day starts."""
        return self._market.last_prices[:, 0]

    def next_forecast(self, skipped: int = 0) -> FloatArray:
        """Return the hourly forecast of the day after the data ends, or of so many days later."""
        return next_forecast(self._whole, self.settings, skipped)

    @cached_property
    def shown_prices(self) -> FloatArray:
        """(days, steps + 1) the price on show at each step, and at the day's end."""
        prices = self.days.prices
        if not self.settings.price_lag:
            return np.column_stack([prices, prices[:, -1]])
        return np.column_stack([self._market.last_prices, prices])[:, : self.steps + 1]

    @cached_property
    def prices_as_actions(self) -> FloatArray:
        """(days, steps) the action of `bids` that stands for each price."""
        return as_action(self.days.prices, self.forecast)

    @cached_property
    def rows(self) -> Observation:
        """(days, steps + 1, size) every observation, with the SoC column left to fill."""
        return read_only(self.observer.encode(self))

    def decode(self, observation: Observation) -> Decoded:
        """Return the fields of one observation or a batch by name, in physical units."""
        return self.observer.decode(observation)

    def read_reset_options(self, options: Mapping[str, Any]) -> tuple[int | None, float | None]:
        """Return the day's index and the initial SoC that `reset` was asked for."""
        day, given = read_options(options)
        soc = None if given is None else self.settings.read_soc("initial_soc", given)
        if day is None:
            return None, soc
        if (index := self.day_index(day)) >= self.first_days:
            raise BatteryEnvError(
                f"{self._episode_words} from {self.days.dates[index]} run past the end of "
                "the split. Pick an earlier `day`."
            )
        return index, soc

    @property
    def episode_days(self) -> int:
        """How many days an episode has."""
        season = self.settings.season
        return len(self.days) if season is True else int(season or self.settings.days)

    @property
    def _episode_words(self) -> str:
        return f"{self.episode_days:,} " + (
            "days of a `season`" if self.settings.season else "`days`"
        )

    @property
    def first_days(self) -> int:
        """How many days of the split an episode can start on."""
        return len(self.days) - self.episode_days + 1

    def require_an_episode(self) -> None:
        """Refuse a split that is shorter than an episode."""
        if self.first_days < 1:
            raise BatteryEnvError(
                f"An episode of {self._episode_words} does not fit in the "
                f"{len(self.days):,} of the {self.settings.split} split. Give fewer."
            )

    def day_index(self, day: object) -> int:
        """Return the position in the split of an ISO date, or check an index."""
        return find_day(day, self.days, self.all_days, self.settings.split)

    def __getstate__(self) -> dict[str, Any]:
        derived = ("rows", "shown_prices", "prices_as_actions")
        return {name: value for name, value in vars(self).items() if name not in derived}

    def __deepcopy__(self, memo: dict[int, object]) -> "Scenario":
        return self

    def __repr__(self) -> str:
        return f"Scenario({self.settings.split} of {self.days!r}, band {self.lattice.band_words})"


def _load(settings: Settings) -> Market:
    """Load the market. A task's own prices have gaps that its card states, and get no warning."""
    task = TASKS.get(settings.task or "")
    with warnings.catch_warnings() if task else nullcontext():
        if (
            task
            and isinstance(settings.prices, str)
            and settings.prices == task.arguments["prices"]
        ):
            warnings.filterwarnings("ignore", ".*(left out|gaps are stored)", BatteryEnvWarning)
        try:
            return load_market(settings)
        except PricesUnavailableError as error:
            raise error.for_a_task() if task else error from None


def resolve(scenario: Scenario | Mapping[str, Any] | None, kwargs: dict[str, Any]) -> Scenario:
    """Return the scenario of an env that was given one or a dict of arguments, and maybe more."""
    if isinstance(scenario, Mapping):
        arguments = {**scenario, **kwargs}
        return resolve(arguments.pop("scenario", None), arguments)
    if scenario is None:
        scenario = Scenario(**kwargs)
    elif not isinstance(scenario, Scenario):
        raise BatteryEnvError(
            f"Expected a Scenario, and got a {type(scenario).__name__}. "
            "Pass prices by name, as prices=..."
        )
    else:
        # An env id passes its own arguments. If those change nothing, the tables are shared.
        own = {name: getattr(scenario.settings, name) for name in ("reward", "bids", "task")}
        if not (kwargs.keys() <= own.keys() and all(own[name] == kwargs[name] for name in kwargs)):
            scenario = scenario.replace(**kwargs)
    for name in (*GAME_RULES, "shaped"):
        if kwargs.get(name) and not scenario.settings.season:
            raise BatteryEnvError(
                f"`{name}` is a rule of a whole season, and this env plays single days. Add "
                "`season`: True for all days of the split, or a number of days."
            )
    scenario.require_calls()
    scenario.require_an_episode()
    return scenario
