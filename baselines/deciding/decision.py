"""What to do in the coming step, and how the day's promise then stands."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from baselines.deciding.probing import ComingStep, ladder
from baselines.reachability.analogs import days_from, play_on
from baselines.reachability.budgets import budget_left, with_budget_left
from baselines.reachability.estimate import sampled
from baselines.reachability.moments import NEXT, Moment, Situation, situation_of
from baselines.reachability.stopping import stopping_time
from baselines.reachability.today import end_of, minutes_from_now
from battery_env.arrays import FloatArray
from battery_env.battery.settlement import trade
from battery_env.errors import BatteryEnvError
from battery_env.scenario import Scenario
from battery_env.scenario.clock import clock
from battery_env.scenario.rewards import swings
from policies.adapters.conversion import as_policy
from policies.base import PolicyLike


@dataclass(frozen=True)
class Decision:
    """The answer of `decide`.

    Attributes:
        date, time: when the coming step begins, on the wall clock.
        step: the one of the day that the policy is asked at.
        soc: MWh.
        price: that step's, if it is known.
        power_mw: at the grid, positive to charge. None if it depends on a price not yet known.
        buy_below, sell_above: the prices per MWh from which on it charges, and discharges. None
            is a side that never trades. One that trades at any price has 1e9, or -1e9.
        charge_mw, discharge_mw: the most that each side trades, at the grid.
        in_band: the chance of meeting all of today's targets, if the policy goes on.
        latest_safe: as in `stop`, the last step after which to take over and steer into the band.
            None if the promise cannot be made safe any more.
        minutes_to_band: until the band is next due: 0 if it is due now, and None after that.
        missed: whether one of today's targets is missed already.
        misses_left, days_left: of the budget, this morning. None without a budget.
        minutes_from_now: from the start of the present step to that of this one. It is 0 for the
            present step, and negative for one that is over.
        called: whether the band is due today.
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
    minutes_from_now: int = field(default=0, compare=False)
    called: bool = True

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
    """Return what the policy does in the coming step, as it would in a backtest.

    Args:
        moment: the day, its prices so far, the SoC, and maybe the coming price.
        misses_left, days_left: of the budget this morning, with today among the days. By default a
            year is left, with epsilon's share of misses.
        cycles_left: for a planner with `max_cycles`, those that it may run in the days left.
    """
    agent = as_policy(policy, scenario)
    agent, scenario = with_budget_left(agent, scenario, misses_left, days_left, cycles_left)
    now = situation_of(scenario, _today(scenario, moment))
    drawn, past = days_from(agent, scenario, now)
    played, by_day = play_on(agent, drawn, past, now.date)
    outlook = sampled(scenario, "analog", agent, played, by_day, moment)
    coming, prices = ComingStep(agent, drawn, past), drawn.days.prices[:, now.step]
    is_known = len(now.known) > now.step and not scenario.settings.price_lag
    rungs = ladder(float(np.median(prices)), float(swings(now.forecast[None])[0]))
    stored = coming.stored_at(rungs)
    powers = _powers(scenario, stored)
    possible = _powers(scenario, coming.stored_at(prices[:1])) if is_known else powers
    buy_below, sell_above = coming.thresholds(rungs, stored)
    return Decision(
        date=str(now.date),
        time=clock(now.clock.shown[now.elapsed], scenario.step_hours),
        step=now.step,
        soc=now.soc,
        price=float(prices[0]) if is_known else None,
        power_mw=None if np.ptp(possible) else float(possible[0]),
        buy_below=buy_below,
        sell_above=sell_above,
        charge_mw=float(powers.max(initial=0)),
        discharge_mw=abs(float(powers.min(initial=0))),
        in_band=outlook.in_band,
        latest_safe=stopping_time(outlook).latest_safe if now.called else played.sold.shape[1],
        minutes_to_band=_minutes_to_band(scenario, now) if now.called else None,
        called=now.called,
        missed=not played.clean[0, outlook.steps_done],
        minutes_from_now=minutes_from_now(scenario.all_days, now.date, now.elapsed),
        **budget_left(agent),
    )


def _today(scenario: Scenario, moment: Moment) -> Moment:
    """Unless the moment is named, it is where the prices end."""
    if moment.day != NEXT or moment.at is not None:
        return moment
    date, prices = end_of(scenario.all_days)
    if moment.soc is None and len(prices) > scenario.start_step:
        raise BatteryEnvError(
            f"The prices run into {date}, so that day has begun. Give the present `soc`."
        )
    return replace(moment, day=str(date))


def _powers(scenario: Scenario, stored: FloatArray) -> FloatArray:
    """Return the MW at the grid that add so much to the SoC."""
    sold = trade(scenario.lattice.battery, stored)[0]
    return np.asarray(0.0 - (sold / scenario.step_hours).round(12))


def _minutes_to_band(scenario: Scenario, now: Situation) -> int | None:
    coming = [step for step in scenario.lattice.target.steps if step >= now.step]
    if not coming:
        return None
    return now.clock.steps_until(coming[0], now.elapsed) * scenario.days.step_minutes
