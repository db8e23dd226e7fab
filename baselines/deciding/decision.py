"""What to do in the coming step, and how likely the day then is to keep the band."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any, cast

import numpy as np

from baselines.deciding.moments import NEXT, Moment, Situation, prices_out, situation_of
from baselines.deciding.today import duration, end_of, minutes_from_now
from baselines.reachability.analogs import OneDay, day_from
from baselines.reachability.budgets import budget_left, with_budget_left
from baselines.reachability.estimate import outlook_on
from baselines.reachability.stopping import stopping_time
from baselines.scoring.episodes import Episodes
from baselines.scoring.metered import Meter
from battery_env.arrays import ONE_DAY, FloatArray
from battery_env.battery.settlement import trade
from battery_env.errors import BatteryEnvError
from battery_env.prices.days import MAX_PRICE
from battery_env.scenario import Scenario
from battery_env.scenario.bids import clear
from battery_env.scenario.clock import clock
from battery_env.scenario.rewards import swings
from policies.adapters.conversion import as_policy
from policies.base import PolicyLike

_WEEK = 7 * 24 * 60  # minutes
_PROBES = 128  # prices that are tried at once on each side
_WIDEST = 10.0  # the farthest is sinh(10), over 10,000, daily price swings from the likely one


@dataclass(frozen=True)
class Decision:
    """The answer of `decide`.

    Attributes:
        date, time: when the coming step begins, on the wall clock.
        step: the index of that step in the day.
        soc: MWh.
        price: that step's, if it is known.
        power_mw: at the grid, positive to charge. None if it depends on a price not yet known.
        buy_below, sell_above: it charges at or below the first price per MWh, and discharges at or
            above the second. None means never, and 1e9 or -1e9 means at any price.
        charge_mw, discharge_mw: the most that each side trades, at the grid.
        in_band: the chance of meeting all of today's targets, if the policy goes on.
        latest_safe: the most steps that the policy can run before steering into the band, as in
            `Stopping`. None if no stopping time meets the chance constraint any more.
        minutes_to_band: from the time asked about until the band is next due: 0 if it is due now,
            and None after that.
        missed: whether one of today's targets is missed already.
        misses_left, days_left: the violation budget at the start of the day. None without one.
        minutes_from_now: from the start of the present step to that of this one. It is 0 for the
            present step, and negative for one that is over.
        called: whether the band is due today.
        minutes: the time left in the step, during which the power applies.
        missed_is_guess: whether `missed` is a guess: the band was due earlier today, and the
            moment does not say how that went.
        prices_until: the time up to which the policy was shown later prices. None if it saw none.
    """

    date: str
    time: str
    step: int
    soc: float
    price: float | None
    power_mw: float | None
    buy_below: float | None
    sell_above: float | None
    charge_mw: float
    discharge_mw: float
    in_band: float
    latest_safe: int | None
    minutes_to_band: int | None
    missed: bool
    misses_left: int | None
    days_left: int | None
    minutes_from_now: int = field(compare=False)
    called: bool
    minutes: int
    missed_is_guess: bool
    prices_until: str | None

    def summary(self) -> dict[str, Any]:
        """Return the answer, ready for JSON."""
        return asdict(self)


def decide(
    policy: PolicyLike,
    scenario: Scenario,
    moment: Moment,
    *,
    misses_left: int | None = None,
    days_left: int | None = None,
    cycles_left: float | None = None,
) -> Decision:
    """Return what the policy does in the coming step.

    Args:
        moment: the day, its prices so far, the SoC, and maybe the coming price. If it names no
            time, it is now, or the step after the last price if that is over a week old.
        misses_left, days_left: the violation budget this morning, counting today. The default is a
            year of days, of which a share epsilon may miss.
        cycles_left: for a planner with `max_cycles`, the cycles that it may use in the days left.
    """
    agent = as_policy(policy, scenario)
    agent, scenario = with_budget_left(agent, scenario, misses_left, days_left, cycles_left)
    now = situation_of(scenario, _today(scenario, moment))
    day = day_from(agent, scenario, now)
    outlook, whole_day = outlook_on(day, moment), scenario.steps - scenario.start_step

    coming, prices = _ComingStep(day), day.analogs.days.prices[:, now.step]
    is_known = len(now.known) > now.step and not scenario.settings.price_lag
    # The prices to try lie close together around the likely one, and far apart at the ends.
    offsets = swings(now.forecast[None]) * np.sinh(np.linspace(-_WIDEST, _WIDEST, 2 * _PROBES + 1))
    probes = (np.median(prices) + offsets).clip(-MAX_PRICE, MAX_PRICE)
    stored = coming.stored_at(probes)
    minutes = scenario.days.step_minutes - now.minutes_gone
    powers = _powers(scenario, stored, minutes)
    if not is_known and not scenario.settings.continuous:
        # A bid has one size on each side. If some prices get only a top-up, that is the size.
        for side in (powers > 0, powers < 0):
            powers[side] = np.sign(powers[side]) * np.abs(powers[side]).min(initial=np.inf)
    possible = _powers(scenario, coming.stored_at(prices[:1]), minutes) if is_known else powers

    days, shown = divmod(int(now.clock.shown[now.elapsed]), round(24 / scenario.step_hours))
    return Decision(
        date=str(now.date + days * ONE_DAY),
        time=clock(shown, scenario.step_hours),
        step=now.step,
        soc=now.reading.soc,
        price=float(prices[0]) if is_known else None,
        power_mw=None if np.ptp(possible) else float(possible[0]),
        buy_below=coming.threshold(probes, stored, side=1),
        sell_above=coming.threshold(probes[::-1], stored[::-1], side=-1),
        charge_mw=float(powers.max(initial=0)),
        discharge_mw=abs(float(powers.min(initial=0))),
        in_band=outlook.in_band,
        latest_safe=stopping_time(outlook).latest_safe if now.called else whole_day,
        minutes_to_band=_minutes_to_band(scenario, now) if now.called else None,
        called=now.called,
        missed=not outlook.flow.clean[outlook.steps_done].any(),
        minutes_from_now=minutes_from_now(scenario.all_days, now.date, now.elapsed),
        minutes=minutes,
        missed_is_guess=_is_a_guess(scenario, now),
        prices_until=_prices_until(scenario, day.analogs, now),
        **budget_left(agent),
    )


def _today(scenario: Scenario, moment: Moment) -> Moment:
    """Give a time to a moment that names none: now, or where the prices end if they are old."""
    if moment.day != NEXT or moment.at is not None:
        return moment
    days = scenario.all_days
    date, prices = end_of(days)
    if not len(moment.prices) and minutes_from_now(days, days.dates[0], 0) <= 0:
        behind = -minutes_from_now(days, date, len(prices))
        if behind <= max(scenario.settings.price_lag - 1, 0) * days.step_minutes:
            return replace(moment, at="now")
        if behind <= _WEEK:
            raise BatteryEnvError(
                f"The prices end {duration(behind)} before the present step, so their feed may "
                "have stopped. Add the latest prices, or name the time to answer for with `at`."
                + " If their clock is not this machine's, set `timezone`."
                * (days.origin.timezone is None)
            )
    if moment.soc is None and len(prices) > scenario.start_step:
        raise BatteryEnvError(
            f"The prices run into {date}, so that day has begun. Give the present `soc`."
        )
    return replace(moment, day=str(date))


def _powers(scenario: Scenario, stored: FloatArray, minutes: int) -> FloatArray:
    """Return the MW at the grid that add `stored` MWh to the SoC within `minutes`."""
    sold = trade(scenario.lattice.battery, stored)[0]
    return np.asarray(0.0 - (sold / (minutes / 60)).round(12))


def _minutes_to_band(scenario: Scenario, now: Situation) -> int | None:
    shown, targets = now.clock.shown[now.elapsed], scenario.lattice.target.steps
    has_passed = now.minutes_gone > 0 and shown + 1 not in targets
    coming = [step for step in targets if step >= shown + has_passed]
    if not coming:
        return None
    steps = now.clock.steps_until(coming[0], now.elapsed)
    return max(steps * scenario.days.step_minutes - now.minutes_gone, 0)


def _prices_until(scenario: Scenario, drawn: Scenario, now: Situation) -> str | None:
    today, tomorrow = prices_out(scenario, now)
    sees_tomorrow = bool(drawn.decode(drawn.rows[0, now.step]).published)
    steps = len(today) + sees_tomorrow * (drawn.steps if tomorrow is None else len(tomorrow))
    end = now.date + np.timedelta64(steps * drawn.days.step_minutes, "m")
    return str(end).replace("T", " ") if steps > now.step + 1 else None


def _is_a_guess(scenario: Scenario, now: Situation) -> bool:
    """A reading shows a miss that is happening, but not how an earlier target went."""
    misses = scenario.lattice.misses
    was_due = misses[: now.step + (now.minutes_gone > 0)].any()
    return bool(now.missed is None and now.called and was_due and not misses[now.step, now.level])


class _ComingStep:
    """Asks the policy what it would trade in the coming step, at any price."""

    def __init__(self, day: OneDay) -> None:
        self._day = replace(day, past=replace(day.past, meter=None))
        self._meter, self._step = cast("Meter", day.past.meter), day.now.step
        # Under a lag, the policy cannot see the price, so one answer holds for all prices.
        self._blind = self._play(np.zeros(1)) if day.scenario.settings.price_lag else None

    def stored_at(self, prices: FloatArray) -> FloatArray:
        """Return the MWh that the step adds to the real SoC, at each of these prices."""
        played, level = self._blind or self._play(prices), self._day.past.levels[-1:]
        asked = np.broadcast_to(played.levels[:, -1], prices.shape)
        if self._blind and played.bids is not None:
            by_action = played.scenario.lattice.at(self._step).next_level[level[0]]
            asked = by_action[clear(prices, *played.bids[0, -1])]
        socs, margin = np.full(len(prices), self._meter.soc), self._meter.reading.error
        return np.asarray(self._meter.after(self._step, socs, level, asked, margin) - socs)

    def threshold(self, prices: FloatArray, stored: FloatArray, side: int) -> float | None:
        """Return the price up to which it buys (`side` 1) or from which it sells (-1), if any.

        `prices` run from the best for that side to the worst, and lead to `stored`. If the policy
        changes its mind at several prices, the change nearest to the middle one counts.
        """
        trades = np.sign(stored) == side
        if not trades[: _PROBES + 1].any():
            return None
        start = np.flatnonzero(trades[: _PROBES + 1])[-1]
        if trades[start:].all():
            return side * MAX_PRICE
        end = start + trades[start:].argmin()
        for _ in range(2 if self._blind is None else 5):  # a blind policy is not asked again
            prices = np.linspace(prices[end - 1], prices[end], _PROBES + 1)
            trades = np.sign(self.stored_at(prices[1:-1])) == side
            end = 1 + np.append(trades, False).argmin()
        return float(f"{prices[end - 1]:.7g}")

    def _play(self, prices: FloatArray) -> Episodes:
        rows = self._day.analogs.days.prices[[0] * len(prices)]
        rows[:, self._step] = prices
        return self._day.play(rows, until=self._step + 1)
