"""One moment of one day: the user's description of it, and its step, prices and SoC level."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from baselines.deciding import today
from baselines.deciding.today import WallClock, clock_on, end_of, read_time, since_midnight
from baselines.scoring.metered import Meter, Reading, capacity
from battery_env.arrays import ONE_DAY, FloatArray
from battery_env.errors import BatteryEnvError, real_number, warn
from battery_env.market.days import is_published
from battery_env.prices.days import MAX_PRICE, PriceDays
from battery_env.scenario import Scenario
from battery_env.scenario.calls import is_called
from battery_env.scenario.clock import clock
from battery_env.scenario.settings import read_cost

NEXT = "next"
_SOON = 2 * 24 * 60  # minutes from now; prices of a later moment must have been made up
_MOST_ERROR = 0.05  # of the capacity; a meter that is further off is taken to be misread
_ABSURD, _RARE = 50, 0.002  # a price this many times off, and this rare, gets a warning
_ROUNDING = 0.02  # of the battery's range; an SoC that is moved further gets a warning


@dataclass(frozen=True)
class Moment:
    """One day to ask about, and what is known of it.

    Attributes:
        day: an ISO date of any split, or "next" for the day after the last whole one.
        prices: the price of each step that has passed since midnight. With a `soc` and no prices,
            they are taken from the price file's unfinished last day.
        soc: the SoC after those steps, in MWh or as "42%". Without it, trading has not begun, and
            `prices` may end with the first step's.
        forecast: hourly, for the next day. The default is the scenario's own.
        price: the coming step's, where the scenario shows it: per MWh, or as "0.30/kWh".
        missed: whether an earlier target of this day was missed. By default that is worked out
            from the SoC, and taken to be false if the SoC does not tell.
        at: the time to ask about: "now", "14:00", or with a date. The prices up to it then come
            from the price file, and so does the step's own, if it is there and may be seen.
            Within a step, only the minutes that are left of it can be traded.
        meter_error: how far `soc` may be off, in MWh or as a percentage. The advice aims that far
            inside the band, and a reading that close to the band counts as inside. With 0, the
            advice is the trade that a backtest would make.
    """

    day: str = NEXT
    prices: Sequence[float | str] = ()
    soc: float | str | None = None
    forecast: Sequence[float] | None = None
    price: float | str | None = None
    missed: bool | None = None
    at: datetime | str | None = None
    meter_error: float | str = "0.5%"


@dataclass(frozen=True, eq=False)
class Situation:
    """A `Moment` that has been checked against a scenario, and filled in.

    Attributes:
        forecast: (hours,).
        known: the prices of the day's steps. They end with that of `step`, if it is known.
        step: the coming one.
        elapsed: how many steps have passed since midnight. It is `step` unless the clock changes.
        minutes_gone: of the coming step.
        level: the level of the SoC grid that stands for the `reading`.
    """

    date: np.datetime64
    forecast: FloatArray
    known: FloatArray
    step: int
    elapsed: int
    minutes_gone: int
    reading: Reading
    level: int
    missed: bool | None
    clock: WallClock
    called: bool


def situation_of(scenario: Scenario, moment: Moment) -> Situation:
    """Check a moment against the scenario, and fill in what it leaves out."""
    history, days, start = scenario.replace(split="all"), scenario.all_days, scenario.start_step
    prices = _prices("so_far", moment.prices, days)
    price = None if moment.price is None else _prices("price", [moment.price], days)[0]
    error, gone = _meter_error(scenario, moment.meter_error), 0
    if moment.at is not None:
        date, elapsed, gone, prices, price = _at_a_time(scenario, moment, prices, price)
    else:
        date = _date(scenario, moment)
        if moment.soc is not None and not len(prices) and date == end_of(days)[0]:
            prices = _without_gaps(scenario, date, end_of(days)[1])
        elapsed = start if moment.soc is None else len(prices)
    wall, forecast = clock_on(scenario, date, elapsed), _forecast(history, date, moment.forecast)
    if moment.soc is None:
        first = max(start - wall.at_midnight, 0)
        soc = _initial_soc(scenario, len(prices) > first + 1 or elapsed > max(first, start))
        if moment.at is None and (start or date in days.dates):
            elapsed = first
        step = max(wall.step_after(elapsed, scenario), start)
        error, gone = 0.0, gone * (wall.step_after(elapsed, scenario) == step)
        if date in days.dates and not len(prices) and price is None:
            out = known_at_start(scenario, step)
            prices = days.prices[history.day_index(date), :out]
        else:
            prices = _by_step(days, date, prices, wall.step_after(elapsed, scenario) - elapsed)
    else:
        soc, step = _metered(scenario, moment.soc, error), _step_after(scenario, wall, elapsed)
        prices = _by_step(days, date, prices, step - elapsed)
        # Prices that a lag still hides are filled in with the last known one.
        prices = np.append(prices, np.append(forecast[0], prices)[-1:].repeat(step - len(prices)))
    if price is not None:
        prices = np.append(prices, _coming_price(scenario, price, len(prices) - step))
    reading = Reading(step, soc, error, 1 - gone / days.step_minutes)
    lattice, counted = scenario.lattice, Meter(scenario, reading).counts_as
    is_near_a_limit = not lattice.socs[:2].max() <= counted <= lattice.socs[-2:].min()
    level = level_for(scenario, "soc", counted, step, quiet=is_near_a_limit)
    called, missed = bool(is_called(scenario.settings.called, np.array([date]))[0]), moment.missed
    if missed and gone and called and step == lattice.target.steps[0]:  # it began outside the band
        distance = np.where(lattice.in_band, np.inf, np.abs(lattice.socs - soc))
        level, missed = int(distance.argmin()), None
    return Situation(
        date, forecast, prices, step, elapsed, gone, reading, level, missed, wall, called
    )


def prices_out(scenario: Scenario, now: Situation) -> tuple[FloatArray, FloatArray | None]:
    """Return today's published prices, and tomorrow's: None unless it is now, with some ahead."""
    days, own, known = scenario.all_days, scenario.settings, now.known
    is_present = 0 <= today.minutes_from_now(days, now.date, now.elapsed) <= _SOON
    if is_published(own.forecast) or (is_present and not own.price_lag):
        known = np.append(known, _in_the_file(days, now.date)[len(known) :])
    tomorrow = _in_the_file(days, now.date + ONE_DAY) if len(known) == days.steps else known[:0]
    return known, tomorrow if is_present and len(known) + len(tomorrow) > now.step + 1 else None


def _in_the_file(days: PriceDays, date: np.datetime64) -> FloatArray:
    ahead = WallClock.on(date, days.origin.timezone, days.step_minutes).at_midnight
    if len(prices := since_midnight(days, date)):
        prices = _by_step(days, date, prices, ahead)[: days.steps]
    return prices[: np.append(np.isnan(prices), True).argmax()]


def _by_step(days: PriceDays, date: np.datetime64, prices: FloatArray, ahead: int) -> FloatArray:
    """Shift the prices since midnight to the day's steps. Midnight is the step `ahead`."""
    if ahead <= 0:
        return prices[-ahead:]
    earlier = days.prices[days.dates == date, :ahead].ravel()
    return np.append(earlier if len(earlier) else days.prices[-1, -ahead:], prices)


def _at_a_time(
    scenario: Scenario, moment: Moment, prices: FloatArray, price: float | None
) -> tuple[np.datetime64, int, int, FloatArray, float | None]:
    """Return the date, the steps since midnight and the minutes since, with the file's prices."""
    days, lag = scenario.all_days, scenario.settings.price_lag
    date, minutes = read_time(moment.at, days, None if moment.day == NEXT else moment.day)
    elapsed, gone = divmod(minutes, days.step_minutes)
    if days.origin.timezone is None and str(moment.at).lower() == "now":
        warn(
            "The prices have no time zone, so the present is read from this machine's clock. "
            "If theirs is another, set `timezone`."
        )
    if moment.day not in (NEXT, str(date)):
        raise BatteryEnvError(f"`at` is on {date}, and `day` is {moment.day}. Leave `day` out.")
    date = _date(scenario, Moment(str(date)))
    known = since_midnight(days, date)
    needed = min(elapsed, max(elapsed + 1 - lag, 0))  # later ones are not out yet
    if price is None and not lag and np.isfinite(known[elapsed : elapsed + 1]).any():
        price = float(known[elapsed])
    if not len(prices):
        prices = np.append(known, [np.nan] * max(needed - len(known), 0))[:elapsed]
        _without_gaps(scenario, date, prices[:needed])
        prices = prices[: np.append(np.isnan(prices), True).argmax()]
    elif not needed <= len(prices) <= elapsed:
        raise BatteryEnvError(
            f"At `at`, {elapsed} steps have passed since midnight, and `so_far` has {len(prices)} "
            "prices. Give one for each."
        )
    return date, elapsed, gone, prices, price


def known_at_start(scenario: Scenario, step: int | None = None) -> int:
    """Return how many of a day's prices are out when its first trade is chosen, at `step`."""
    return max((step or scenario.start_step) + 1 - scenario.settings.price_lag, 0)


def level_for(scenario: Scenario, name: str, soc: float, step: int = 0, quiet: bool = False) -> int:
    """Return the level that stands for `soc`. Rounding never crosses the band's edge."""
    lattice, battery = scenario.lattice, scenario.lattice.battery
    level = int(Meter(scenario, Reading(step, soc)).levels(step, np.array([soc]))[0])
    within_limits = np.clip(soc, battery.min_soc, battery.max_soc)
    moved = abs(lattice.socs[level] - within_limits)
    if moved > _ROUNDING * (battery.max_soc - battery.min_soc) and not quiet:
        hint = " With `continuous`, the levels lie closer together."
        warn(
            f"`{name}` {battery.energy(soc)} lies between two of this battery's SoC levels, so the "
            f"policy is asked about {battery.energy(lattice.socs[level])}."
            + hint
            * (not scenario.settings.continuous)
        )
    return level


def _meter_error(scenario: Scenario, given: float | str) -> float:
    error = scenario.settings.read_soc("meter_error", given)
    if not 0 <= error / capacity(scenario) <= _MOST_ERROR + 1e-9:
        raise BatteryEnvError(
            f"`meter_error` must be from 0 to {_MOST_ERROR:.0%} of the capacity, not "
            f"{scenario.lattice.battery.energy(error)}. A plain number is in MWh: you can also "
            "write 0.5% or 0.1kWh."
        )
    return error


def _metered(scenario: Scenario, given: float | str, error: float) -> float:
    """Return the SoC in MWh. It may lie outside the limits, but not far outside the capacity."""
    battery, read = scenario.lattice.battery, scenario.settings.read_soc
    is_negative = isinstance(given, str) and given.startswith("-")
    soc = -read("soc", str(given)[1:]) if is_negative else read("soc", given)
    outside = f"`soc` {battery.energy(soc)} is outside the battery's {battery.range_words}."
    if not -_MOST_ERROR <= soc / capacity(scenario) <= 1 + _MOST_ERROR:
        raise BatteryEnvError(
            f"{outside} A plain number is in MWh: you can also write 42% or 5.6kWh."
        )
    if max(battery.min_soc - soc, soc - battery.max_soc) > error + 1e-6 * battery.max_soc:
        warn(f"{outside} The answer goes no further out.")
    return soc


def _prices(name: str, given: Iterable[object], days: PriceDays) -> FloatArray:
    """Return prices per MWh. Warn if plain numbers seem to be in another unit than the file's."""
    given = list(given)
    prices = np.array(
        [
            read_cost(name, each, signed=True) if isinstance(each, str) else real_number(name, each)
            for each in given
        ]
    )
    if (too_large := np.abs(prices) > MAX_PRICE).any():
        raise BatteryEnvError(
            f"`{name}` must lie within {MAX_PRICE:g} of zero, not {prices[too_large][0]:g}."
        )
    if given and not any(isinstance(each, str) for each in given):
        size, sizes = np.median(np.abs(prices)), np.abs(days.prices)
        usual, per_kwh = np.median(sizes), "kwh" in (days.origin.unit or "").lower()
        is_rare = per_kwh or np.mean(sizes <= size) < _RARE
        if (0 < size < usual / _ABSURD and is_rare) or size > max(_ABSURD * usual, 2 * sizes.max()):
            hint = f"For a price per kWh, write {prices[-1]:g}/kWh."
            warn(
                f"`{name}` {prices[-1]:g} is read as per MWh, where the usual price is "
                f"{usual:.3g}. {hint if size < usual else 'Check its unit.'}"
            )
    return prices


def _date(scenario: Scenario, moment: Moment) -> np.datetime64:
    days, asked = scenario.all_days, str(moment.day)
    following = days.next_date
    if asked == NEXT:
        from_file = moment.soc is not None and not len(moment.prices)
        asked = str(end_of(days)[0] if from_file else following)
    if asked == str(following):
        return np.datetime64(asked)
    if re.fullmatch(r"\d{4}-\d\d-\d\d", asked) and asked > str(following):
        why = {left.date: f" ({left.reason})" for left in days.left_out}.get(str(following), "")
        raise BatteryEnvError(
            f"To answer for {asked}, the prices must run to the day before. Their last whole day "
            f"is {days.dates[-1]}, and {following} is missing{why}. Add the missing prices."
        )
    return np.datetime64(days.dates[scenario.replace(split="all").day_index(asked)])


def _without_gaps(scenario: Scenario, date: np.datetime64, prices: FloatArray) -> FloatArray:
    if len(gaps := np.flatnonzero(np.isnan(prices))):
        shown = WallClock.on(date, scenario.days.origin.timezone, scenario.days.step_minutes).shown
        times = ", ".join(clock(step, scenario.step_hours) for step in shown[gaps[:3]])
        raise BatteryEnvError(
            f"The prices of {date} have a gap: there is none for {times}"
            f"{', and more' * (len(gaps) > 3)}. Fill it in the file, or give all of the day's "
            "prices with `so_far`."
        )
    return prices


def _forecast(history: Scenario, date: np.datetime64, given: Sequence[float] | None) -> FloatArray:
    hours = history.forecast.shape[1]
    if date in history.days.dates:
        return np.asarray(history.forecast[history.day_index(date)])
    if given is None:
        return history.next_forecast()
    if len(given) != hours:
        raise BatteryEnvError(f"A new day's forecast has {hours} prices, not {len(given)}.")
    return _prices("forecast", given, history.days)


def _initial_soc(scenario: Scenario, has_begun: bool) -> float:
    if has_begun:
        raise BatteryEnvError(
            "Prices `so_far`, or a later `at`, need the `soc` that the day has led to."
        )
    if len(scenario.initial_levels) > 1:
        raise BatteryEnvError("One day starts from one SoC. Give `soc`, or one `initial_soc`.")
    return float(scenario.lattice.socs[scenario.initial_levels[0]])


def _step_after(scenario: Scenario, wall: WallClock, elapsed: int) -> int:
    if scenario.start_step <= (step := wall.step_after(elapsed, scenario)) < scenario.steps:
        return step
    first, end = (wall.steps_until(each) for each in (scenario.start_step, scenario.steps))
    raise BatteryEnvError(
        f"With `soc`, `so_far` holds a price for each step that has passed since midnight: "
        f"from {first} to {end - 1} of them. It has {elapsed}. A whole day "
        "belongs in the price file."
    )


def _coming_price(scenario: Scenario, price: float, ahead: int) -> float:
    """Refuse a `price` that is hidden, or comes after `ahead` others of steps not yet passed."""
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
    return price
