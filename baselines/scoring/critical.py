"""Critical hours: the steps in which the grid most needed power, and what the battery delivered."""

import math
import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from baselines.scoring.episodes import Episodes
from battery_env.arrays import BoolArray, FloatArray, IntArray
from battery_env.errors import BatteryEnvError, real_number, warn
from battery_env.prices.intervals import DAY, HOUR, MINUTE, step_starts, wall_clock
from battery_env.prices.options import ReadOptions
from battery_env.scenario import Scenario
from battery_env.scenario.game import first_steps, span_of

SHARE = 0.01


@dataclass(frozen=True, eq=False)
class Need:
    """Which steps of a scenario's days are critical.

    Attributes:
        height: (days, steps) each critical step's price, or other ranking value; elsewhere -inf.
        words: how they were chosen, as a phrase for reports.
        events: for named events, the indices of each one's first and last day.
        refilled: the dates on which the SoC is reset in the middle of a named event.
    """

    height: FloatArray
    words: str
    events: tuple[tuple[int, int], ...] = ()
    refilled: tuple[str, ...] = ()

    def require_carry_over(self) -> None:
        """Refuse an event during which the SoC is reset, since that would give free energy."""
        if self.refilled:
            raise BatteryEnvError(
                f"An event runs past midnight into {self.refilled[0]}, and that day starts from "
                "the initial SoC again, whatever the battery had left. Evaluate with `carry_over`."
            )

    @property
    def steps(self) -> BoolArray:
        """(days, steps) whether each is critical."""
        return np.asarray(self.height > -np.inf)

    @property
    def tight_days(self) -> IntArray:
        """The indices of the days with a critical step, from the highest `height` down."""
        peaks = self.height.max(axis=1)
        return np.argsort(-peaks, kind="stable")[: np.count_nonzero(peaks > -np.inf)]


@dataclass(frozen=True)
class CriticalHours:
    """How a battery did in the critical steps.

    Attributes:
        steps: the number of critical steps.
        delivered: the mean power sold in them, as a share of full power. Charging is negative.
        available: the mean share of full power that the stored energy would have allowed. So
            1 - available was lost to an empty battery, and available - delivered to the policy.
        days: the dates with a critical step on which the band was due.
        missed_days: those of them that missed the band.
        uncalled_days: the dates with a critical step on which the band was not due.
        before_band: the share of the critical steps that come before the band is last due that day.
        empty_hours, empty_from: the longest spell with an empty battery that includes a critical
            step, and the local time at which it began.
    """

    steps: int
    delivered: float
    available: float
    days: tuple[str, ...]
    missed_days: tuple[str, ...]
    uncalled_days: tuple[str, ...]
    before_band: float
    empty_hours: float
    empty_from: str | None
    need: Need = field(repr=False, compare=False)


def need_of(scenario: Scenario, share: float = SHARE, by: Any = None, periods: Any = None) -> Need:
    """Choose the critical steps. The arguments are those of `critical_hours`."""
    if not 0 < real_number("share", share) <= 1:
        raise BatteryEnvError(f"The `critical` share is above 0 and at most 1, not {share:g}.")
    prices, counted = scenario.days.prices, _counted(scenario)
    if periods is not None:
        if by is not None:
            raise BatteryEnvError("Named events need no ranking. Leave `by` out.")
        return _named_need(scenario, periods, counted)
    name, values = ("the price", prices) if by is None else _series(scenario, by, counted)
    ranked = np.where(counted & np.isfinite(values), values, -np.inf).ravel()
    count = min(math.ceil(share * counted.sum() - 1e-9), np.isfinite(ranked).sum()) or 1
    lowest = np.partition(ranked, -count)[-count]
    height, ties = np.where(ranked > lowest, ranked, -np.inf), np.flatnonzero(ranked == lowest)
    room = count - (ranked > lowest).sum()
    if by is None:
        height[ties[:room]] = lowest  # the earliest
    elif len(ties) == room or (ranked[np.isfinite(ranked)] < lowest).any():
        height[ties] = lowest  # all ties count, so a daily value picks its whole day
    elif room == count:
        raise BatteryEnvError(f"`by` cannot rank the steps: {name} is {lowest:g} in all of them.")
    some = f"{100 * share:g}% of " + ("hours" if scenario.step_hours == 1 else "steps")
    words = f"the most expensive {some}" if by is None else f"the highest {some} by {name}"
    return Need(height.reshape(prices.shape), words)


def met(need: Need, played: Episodes) -> CriticalHours:
    """Return how the battery did in the critical steps of the `played` days."""
    need.require_carry_over()
    scenario, lattice = played.scenario, played.scenario.lattice
    day, step = np.nonzero(need.steps)
    before, after = (played.levels[day, step - scenario.start_step + n] for n in (0, 1))
    battery, full = lattice.battery, lattice.battery.moves(scenario.step_hours)[0]
    # The paper's battery makes a whole move or none.
    stored = (lattice.socs[before] - battery.min_soc) / full
    available = stored.clip(max=1) if battery.is_real else lattice.allowed[before, 0]
    tight = np.unique(day)
    dates, called = scenario.days.dates[tight].astype(str), scenario.called[tight]
    empty_hours, empty_from = _longest_time_empty(need, played)
    return CriticalHours(
        steps=len(day),
        delivered=float(lattice.trade(before, after)[0].mean() / (full * battery.efficiency)),
        available=float(available.mean()),
        days=tuple(dates[called].tolist()),
        missed_days=tuple(dates[~played.in_band[tight]].tolist()),
        uncalled_days=tuple(dates[~called].tolist()),
        before_band=float(((step < lattice.target.steps[-1]) & scenario.called[day]).mean()),
        empty_hours=empty_hours,
        empty_from=empty_from,
        need=need,
    )


def wall_times(scenario: Scenario) -> IntArray:
    """Return (days, steps) the local time at which each step begins, in seconds since 1970."""
    zone = scenario.days.origin.timezone
    starts = step_starts(scenario.days, zone)
    return wall_clock(starts.ravel(), zone).reshape(starts.shape)


def _time_words(seconds: int) -> str:
    return str(np.datetime64(int(seconds), "s")).replace("T", " ")[:16]


def _counted(scenario: Scenario) -> BoolArray:
    """Return (days, steps) which steps are traded. An hour that two days share counts once."""
    opens = first_steps(scenario, span=len(scenario.days))
    return np.asarray(np.arange(scenario.steps) >= opens[:, None])


def _longest_time_empty(need: Need, played: Episodes) -> tuple[float, str | None]:
    scenario, counted = played.scenario, _counted(played.scenario)
    is_empty = ~scenario.lattice.allowed[played.levels, 0]
    empty = np.pad(is_empty[:, :-1] & is_empty[:, 1:], [(0, 0), (scenario.start_step, 0)])
    if not (empty & need.steps).any():
        return 0.0, None
    times = step_starts(scenario.days, scenario.days.origin.timezone)[empty & counted]
    # The hour that a 25-hour day leaves out does not end a spell.
    gaps, step = np.diff(times), scenario.days.step_minutes * MINUTE
    across_days = np.diff(np.nonzero(empty & counted)[1]) == 1 - scenario.steps
    spell = np.append(0, np.cumsum((gaps > step) & ~(across_days & (gaps <= step + HOUR))))
    lengths = np.bincount(spell) * (np.bincount(spell, need.steps[empty & counted]) > 0)
    began = wall_clock(times[spell == lengths.argmax()][:1], scenario.days.origin.timezone)
    return float(lengths.max() * scenario.step_hours), _time_words(began[0])


def _named_need(scenario: Scenario, periods: Any, counted: BoolArray) -> Need:
    from battery_env.prices.files.calendars import read_events

    days, own = scenario.days, scenario.settings
    times, step = wall_times(scenario), days.step_minutes * MINUTE
    steps, events = np.zeros(times.shape, dtype=bool), []
    options = ReadOptions(date_order=own.date_order, encoding=own.encoding)
    named = read_events("periods", periods, options, lambda: days.origin.timezone)
    for begins, ends in named:
        inside = counted & (times + step > begins) & (times < ends)
        event = f"The event from {_time_words(begins)} to {_time_words(ends)}"
        if not inside.any():
            raise BatteryEnvError(
                f"{event} is on none of the {own.split} days that are played, which run from "
                f"{days.dates[0]} to {days.dates[-1]}. Check its date, or choose `split_dates` or "
                "a `split` that holds it."
            )
        touched = np.flatnonzero(inside.any(axis=1))
        if len(touched) < (ends - 1) // DAY - begins // DAY + 1:
            warn(f"{event} lies partly on days that are not played. The rest is counted.")
        steps |= inside
        events.append((int(touched[0]), int(touched[-1])))
    height = np.where(steps, days.prices, -np.inf)
    return Need(height, "the named events", tuple(events), _refilled(scenario, named))


def _refilled(scenario: Scenario, events: IntArray) -> tuple[str, ...]:
    """Return the dates on which the SoC is reset during an event. Adjacent events count as one."""
    span, (begins, ends) = span_of(scenario), events.T
    dates = scenario.days.dates[span::span]
    midnight = dates.astype(np.int64)[:, None] * DAY
    before, after = (((begins <= t) & (t < ends)).any(axis=1) for t in (midnight - 1, midnight))
    return tuple(dates[before & after].astype(str).tolist())


def _series(scenario: Scenario, by: Any, counted: BoolArray) -> tuple[str, FloatArray]:
    """Return a name, and (days, steps) values to rank by. Up to half of a day's may be NaN."""
    days = scenario.days
    if isinstance(by, str) and by == "load":
        if days.load_forecast is None:
            raise BatteryEnvError(
                f"{days.origin.name} has no load of its own. Give `by` a CSV of times and values."
            )
        name, values = by, days.load_forecast
    elif isinstance(by, str | os.PathLike | pd.Series):
        from battery_env.prices.files.other_series import read_along

        column, values = read_along("by", by, days, scenario.settings)
        file = None if isinstance(by, pd.Series) else os.fspath(by).removesuffix(f":{column}")
        name = f"{column} in {file}" if file else "the series"
    else:
        name, values = "the series", np.asarray(by)
        if values.shape != days.prices.shape or values.dtype.kind not in "fiub":
            raise BatteryEnvError(
                f"`by` is load, a CSV, a pandas Series, or numbers of the prices' shape "
                f"{days.prices.shape}. These are {values.dtype} of shape {values.shape}."
            )
    gaps = counted & ~np.isfinite(values)
    if len(lacking := days.dates[gaps.sum(axis=1) > counted.sum(axis=1) / 2]):
        raise BatteryEnvError(
            f"`by` does not cover {len(lacking):,} of the {len(days):,} days, the first being "
            f"{lacking[0]}. Give values from {days.dates[0]} to {days.dates[-1]}, or score fewer "
            "days with `split_dates`."
        )
    if gaps.any():
        warn(f"`by` has no value for {gaps.sum():,} step(s), which cannot be critical.")
    return name, np.asarray(values, dtype=np.float64)
