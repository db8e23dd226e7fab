"""One moment of one day: what the user says of it, and what that comes to."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from battery_env.arrays import FloatArray, IntArray
from battery_env.errors import BatteryEnvError, BatteryEnvWarning, real_number
from battery_env.market.loading import names_a_method
from battery_env.prices.days import MAX_PRICE
from battery_env.prices.intervals import DAY, HOUR, MINUTE, clock_changes, midnights, wall_clock
from battery_env.scenario import Scenario
from battery_env.scenario.clock import clock

NEXT = "next"
_ROUNDING = 0.02  # of the battery's range; an SoC that is moved further gets a warning


@dataclass(frozen=True, eq=False)
class WallClock:
    """A day's steps on the wall clock, which skips or repeats an hour twice a year.

    A backtest counts steps from midnight. An operator's promise is for a time on the wall, so a
    question about one day is put to the policy at the step that this clock shows.

    Attributes:
        shown: the step that the clock shows, after each number of steps since midnight.
    """

    shown: IntArray

    @classmethod
    def on(cls, date: np.datetime64, timezone: str | None, step_minutes: int) -> "WallClock":
        """Return the clock of one day."""
        dates, step = np.array([date], "datetime64[D]"), step_minutes * MINUTE
        instants = midnights(dates, timezone) + np.arange(0, DAY + 2 * HOUR + 1, step)
        return cls((wall_clock(instants, timezone) - dates.astype(np.int64) * DAY) // step)

    def steps_until(self, step: int, elapsed: int = 0) -> int:
        """Return how many steps pass, after `elapsed` of them, until the clock shows `step`."""
        return int(np.argmax(self.shown[elapsed:] >= step))

    def planning_step(self, elapsed: int, targets: tuple[int, ...]) -> int:
        """Return the step to ask a policy at, so that it never counts on a skipped hour."""
        now = int(self.shown[elapsed])
        target = next((each for each in targets if each > now), now)
        return max(now, target - self.steps_until(target, elapsed))

    def arrange(self, values: FloatArray, steps: int, unknown: float) -> FloatArray:
        """Return the first `steps` by this clock, of `values` that are in the order of time.

        A skipped step repeats the value before it, and a repeated step takes its later value.
        """
        passed = self.shown[: len(values)] <= np.arange(steps)[:, None]
        latest = (passed * np.arange(1, len(values) + 1)).max(axis=1, initial=0)
        return np.asarray(np.append(unknown, values)[latest])


@dataclass(frozen=True)
class Moment:
    """One day to ask about, and what is known of it.

    Attributes:
        day: an ISO date of any split, or "next" for the day after the last whole one.
        prices: those of the steps that have passed since midnight. With a `soc` and no prices, the
            unfinished last day of the price file serves.
        soc: the SoC after those steps, in MWh or as "42%". Without it, trading has not begun, and
            `prices` may end with the first step's.
        forecast: hourly, for the next day. The default is the scenario's own.
        price: the coming step's, where the scenario shows it.
        missed: whether an earlier target of this day was missed. By default that is worked out
            from the SoC, and taken to be false if the SoC does not tell.
    """

    day: str = NEXT
    prices: Sequence[float] = ()
    soc: float | str | None = None
    forecast: Sequence[float] | None = None
    price: float | None = None
    missed: bool | None = None


@dataclass(frozen=True, eq=False)
class Situation:
    """A `Moment` in a scenario's own terms. Steps are those of the wall clock.

    Attributes:
        forecast: (hours,).
        known: the prices from midnight on. They end with that of `step`, if it is known.
        step: the coming one.
        elapsed: how many steps have passed since midnight. It is `step` unless the clock changes.
        soc, level: the SoC in MWh, and the level that stands for it.
    """

    date: np.datetime64
    forecast: FloatArray
    known: FloatArray
    step: int
    elapsed: int
    soc: float
    level: int
    missed: bool | None
    clock: WallClock


def situation_of(scenario: Scenario, moment: Moment) -> Situation:
    """Check a moment against the scenario, and fill in what it leaves out."""
    history, start = scenario.replace(split="all"), scenario.start_step
    prices = np.array([_price("so_far", price) for price in moment.prices])
    date = _date(scenario, moment)
    if moment.soc is not None and not len(prices):
        prices = _prices_in_the_file(scenario, date)
    is_past = date in history.days.dates
    wall = _clock_on(scenario, date)
    forecast = _forecast(history, date, moment.forecast)
    if moment.forecast is None and not names_a_method(scenario.settings.forecast):
        hourly = WallClock.on(date, history.days.origin.timezone, 60)
        forecast = hourly.arrange(forecast, len(forecast), forecast[0])

    if moment.soc is None:
        soc = _initial_soc(scenario, len(prices))
        if is_past and not len(prices) and moment.price is None:
            prices = history.days.prices[history.day_index(date), : known_at_start(scenario)]
        elapsed = step = start
    else:
        soc, elapsed = scenario.read_soc("soc", moment.soc), len(prices)
        step = _step_after(scenario, wall, elapsed)
        prices = wall.arrange(prices, step, forecast[0])
    if moment.price is not None:
        prices = np.append(prices, _coming_price(scenario, moment.price, len(prices) - step))
    level = level_for(scenario, "soc", soc)
    return Situation(date, forecast, prices, step, elapsed, soc, level, moment.missed, wall)


def known_at_start(scenario: Scenario) -> int:
    """Return how many of a day's prices are out when its first trade is chosen."""
    return max(scenario.start_step + 1 - scenario.settings.price_lag, 0)


def level_for(scenario: Scenario, name: str, soc: float) -> int:
    """Return the level nearest to `soc`. Rounding never carries it into the band, or out of it."""
    lattice, battery = scenario.lattice, scenario.lattice.battery
    nearest, matches = lattice.nearest_level(np.asarray(soc))
    if matches:
        return int(nearest)
    if not battery.min_soc <= soc <= battery.max_soc:
        raise BatteryEnvError(
            f"`{name}` {battery.energy(soc)} is outside the battery's {battery.range_words}. "
            "A plain number is in MWh: you can also write 42% or 5.6kWh."
        )
    crosses = lattice.in_band != (lattice.target.low <= soc <= lattice.target.high)
    distance = np.abs(lattice.socs - soc)
    level = int(np.argmin(distance + battery.max_soc * crosses))
    if distance[level] > _ROUNDING * (battery.max_soc - battery.min_soc):
        warnings.warn(
            f"`{name}` {battery.energy(soc)} lies between two of this battery's SoC levels, so the "
            f"policy is asked about {battery.energy(lattice.socs[level])}. With `continuous`, the "
            "levels lie closer together.",
            BatteryEnvWarning,
            stacklevel=3,
        )
    return level


def _price(name: str, value: object) -> float:
    if abs(price := real_number(name, value)) > MAX_PRICE:
        raise BatteryEnvError(f"`{name}` must lie within {MAX_PRICE:g} of zero, not {price:g}.")
    return price


def _date(scenario: Scenario, moment: Moment) -> np.datetime64:
    days, asked = scenario.all_days, str(moment.day)
    following, unfinished = days.dates[-1] + 1, days.unfinished
    if asked == NEXT:
        from_file = unfinished is not None and moment.soc is not None and not len(moment.prices)
        asked = str(unfinished.date if unfinished and from_file else following)
    if asked == str(following):
        return np.datetime64(following)
    if re.fullmatch(r"\d{4}-\d\d-\d\d", asked) and asked > str(following):
        why = {left.date: f" ({left.reason})" for left in days.left_out}.get(str(following), "")
        raise BatteryEnvError(
            f"To answer for {asked}, the prices must run to the day before. Their last whole day "
            f"is {days.dates[-1]}, and {following} is missing{why}. Add the missing prices."
        )
    return np.datetime64(days.dates[scenario.replace(split="all").day_index(moment.day)])


def _prices_in_the_file(scenario: Scenario, date: np.datetime64) -> FloatArray:
    unfinished = scenario.all_days.unfinished
    if unfinished is None or unfinished.date != date:
        return np.empty(0)
    gaps = np.flatnonzero(np.isnan(unfinished.prices))
    if len(gaps):
        shown = _clock_on(scenario, date).shown[gaps]
        times = ", ".join(clock(step, scenario.step_hours) for step in shown[:3])
        raise BatteryEnvError(
            f"The prices of {date} have a gap: there is none for {times}"
            f"{', and more' * (len(gaps) > 3)}. Fill it in the file, or give all of the day's "
            "prices with `so_far`."
        )
    return unfinished.prices


def _clock_on(scenario: Scenario, date: np.datetime64) -> WallClock:
    zone, day = scenario.all_days.origin.timezone, np.array([date]).astype(np.int64)
    if zone is None and "prices" in scenario.files and clock_changes(day, None).any():
        warnings.warn(
            f"In many markets the clock changes on {date}. If it does in yours, set `timezone`, "
            "or the band will be an hour off.",
            BatteryEnvWarning,
            stacklevel=4,
        )
    return WallClock.on(date, zone, scenario.days.step_minutes)


def _forecast(history: Scenario, date: np.datetime64, given: Sequence[float] | None) -> FloatArray:
    hours = history.forecast.shape[1]
    if date in history.days.dates:
        return np.asarray(history.forecast[history.day_index(date)])
    if given is None:
        return history.next_forecast()
    if len(given) != hours:
        raise BatteryEnvError(f"A new day's forecast has {hours} prices, not {len(given)}.")
    return np.array([_price("forecast", price) for price in given])


def _initial_soc(scenario: Scenario, prices: int) -> float:
    if prices > scenario.start_step + 1:
        raise BatteryEnvError("Prices `so_far` need the `soc` that they have led to.")
    if len(scenario.initial_levels) > 1:
        raise BatteryEnvError("One day starts from one SoC. Give `soc`, or one `initial_soc`.")
    return float(scenario.lattice.socs[scenario.initial_levels[0]])


def _step_after(scenario: Scenario, wall: WallClock, elapsed: int) -> int:
    length = wall.steps_until(scenario.steps)
    if length <= elapsed < scenario.steps:  # a 23-hour day ends with the next day's first hour
        return elapsed
    if not scenario.start_step <= elapsed < length:
        raise BatteryEnvError(
            f"With `soc`, `so_far` holds a price for each step that has passed since midnight: "
            f"from {scenario.start_step} to {length - 1} of them. It has {elapsed}. A whole day "
            "belongs in the price file."
        )
    return wall.planning_step(elapsed, scenario.lattice.target.steps)


def _coming_price(scenario: Scenario, price: float, ahead: int) -> float:
    """`ahead` counts the known prices beyond those of the steps that have passed."""
    if scenario.settings.price_lag:
        raise BatteryEnvError(
            "With `bids` or a `price_lag`, a step's price comes out after its trade is chosen. "
            "Leave `price` out."
        )
    if ahead:
        raise BatteryEnvError(
            "`price` follows those of the steps that have passed. Give each of them in `so_far`, "
            "and the `soc` that they have led to."
        )
    return _price("price", price)
