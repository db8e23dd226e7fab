"""Playing a policy on each day's analogs: from its start, or from the middle of one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from baselines.reachability.analogs import Question, likely_days
from baselines.scoring.episodes import Episodes, starting_levels
from baselines.scoring.rollout import play_drawn
from battery_env.arrays import DateArray, FloatArray, IntArray
from battery_env.errors import BatteryEnvError, real_number
from battery_env.scenario import Scenario
from policies.base import Policy

NEXT = "next"


@dataclass(frozen=True, eq=False)
class ByDay:
    """Each day's own outlook.

    Attributes:
        dates: (days,).
        in_band: (days,) the probability of meeting every target.
        terminal: (days, levels) the distribution of the last SoC.
    """

    dates: DateArray
    in_band: FloatArray
    terminal: FloatArray


@dataclass(frozen=True)
class Moment:
    """One day to ask about, and what is known of it.

    Attributes:
        day: an ISO date of any split, or "next" for the day after the data ends.
        prices: those of the day's steps so far, from midnight.
        soc: the SoC after those steps, in MWh or as "42%". Without it, `prices` is the first at
            most, not yet traded.
        forecast: hourly, for the next day. The default is the scenario's own.
    """

    day: str = NEXT
    prices: Sequence[float] = ()
    soc: float | str | None = None
    forecast: Sequence[float] | None = None


def play_split(policy: Policy, scenario: Scenario, seed: int) -> tuple[Episodes, ByDay]:
    """Play the analogs of each day of the split, as known when its trading starts."""
    known = scenario.days.prices[:, : _known_at_start(scenario)]
    question = Question(scenario.days.dates, scenario.forecast, known)
    return _play(policy, scenario, question, starting_levels(scenario, seed))


def play_moment(policy: Policy, scenario: Scenario, moment: Moment) -> tuple[Episodes, ByDay]:
    """Play the analogs of one day. The steps already traded are shown to the policy first."""
    history, lattice = scenario.replace(split="all"), scenario.lattice
    following = history.days.dates[-1] + 1
    prices = np.array([[real_number("so_far", price) for price in moment.prices]])
    if str(moment.day) in (NEXT, str(following)):
        date, forecast = following, _next_forecast(history, moment.forecast)
    else:
        at = history.day_index(moment.day)
        date, forecast = history.days.dates[at], history.forecast[at]
        if not prices.size:
            prices = history.days.prices[[at], : _known_at_start(scenario)]
    question = Question(np.array([date]), forecast[None], prices)
    if moment.soc is None:
        if prices.size > scenario.start_step + 1:
            raise BatteryEnvError("Prices `so_far` need the `soc` that they have led to.")
        if len(scenario.initial_levels) > 1:
            raise BatteryEnvError("One day starts from one SoC. Give a single `initial_soc`.")
        return _play(policy, scenario, question, scenario.initial_levels)

    step = len(moment.prices)
    if not scenario.start_step < step < min(lattice.target.steps):
        raise BatteryEnvError(
            f"With `soc`, `so_far` holds a price for each step since midnight: more than "
            f"{scenario.start_step}, and fewer than the first target's "
            f"{min(lattice.target.steps)}. It has {step}."
        )
    soc, battery = scenario.read_soc("soc", moment.soc), lattice.battery
    level, matches = lattice.nearest_level(np.array([soc]))
    if not matches and not (battery.is_real and battery.min_soc <= soc <= battery.max_soc):
        raise BatteryEnvError(
            f"This battery never holds a `soc` of {battery.energy(soc)}. The nearest is "
            f"{battery.energy(lattice.socs[level[0]])}. A plain number is in MWh: you can also "
            "write 42% or 5.6kWh."
        )
    return _play(policy, scenario, question, scenario.initial_levels[:1], (step, int(level[0])))


def _known_at_start(scenario: Scenario) -> int:
    return max(scenario.start_step + 1 - scenario.settings.price_lag, 0)


def _next_forecast(history: Scenario, given: Sequence[float] | None) -> FloatArray:
    hours = history.forecast.shape[1]
    if given is None:
        return history.next_forecast()
    if len(given) != hours:
        raise BatteryEnvError(f"A new day's forecast has {hours} prices, not {len(given)}.")
    return np.array([real_number("forecast", price) for price in given])


def _play(
    policy: Policy,
    scenario: Scenario,
    question: Question,
    first: IntArray,
    resume: tuple[int, int] | None = None,
) -> tuple[Episodes, ByDay]:
    prices = likely_days(scenario.replace(split="all"), question)
    days, analogs, steps = prices.shape
    drawn = scenario.with_days(prices.reshape(-1, steps), question.forecast.repeat(analogs, axis=0))
    episodes = play_drawn(policy, drawn, first.repeat(analogs), analogs, resume)
    ends = episodes.levels[:, -1].reshape(days, analogs)
    counts = [np.bincount(row, minlength=len(scenario.lattice.socs)) for row in ends]
    in_band = episodes.in_band.reshape(days, analogs).mean(axis=1)
    return episodes, ByDay(question.dates, in_band, np.array(counts) / analogs)
