"""Analogs: likely prices for a day, made from the forecast errors of similar earlier days."""

from dataclasses import dataclass, replace

import numpy as np

from baselines.deciding.moments import Moment, Situation, known_at_start, prices_out, situation_of
from baselines.reachability.backtests import backtest, level_on, scratch_copy
from baselines.reachability.budgets import with_budget_left
from baselines.scoring.episodes import Episodes, starting_levels
from baselines.scoring.metered import Meter
from baselines.scoring.play import Starts, mornings, play
from baselines.scoring.player import Past
from battery_env.arrays import BoolArray, DateArray, FloatArray, IntArray
from battery_env.errors import BatteryEnvError
from battery_env.market.days import is_published
from battery_env.market.forecasts import prices_before
from battery_env.prices.days import MAX_PRICE, block_means
from battery_env.scenario import Scenario
from battery_env.scenario.game import first_steps, span_of
from policies import MPC, SDP, Schedule
from policies.adapters.wrapping import abilities_of
from policies.base import Policy
from policies.morning import Morning

ANALOGS = 40
# The weights of price level, errors so far and age in a distance, chosen on calibration days.
_LEVEL, _KNOWN, _AGE = 0.7, 1.5, 0.3
_FADE_HOURS = 12.0


def likely_days(
    history: Scenario, dates: DateArray, forecast: FloatArray, known: FloatArray
) -> FloatArray:
    """Return (days, ANALOGS, steps) prices. Each day's begin with its `known` ones."""
    hour, count = history.observer.hour_of_step[:-1], known.shape[1]
    middle, width = _frame(history.forecast)
    shapes = np.arcsinh((history.step_forecast - middle) / width)
    errors = np.arcsinh((history.days.prices - middle) / width) - shapes
    past = _features(history.forecast, errors[:, :count])

    middle, width = _frame(forecast)
    shapes = np.arcsinh((forecast[:, hour] - middle) / width)
    so_far = np.arcsinh((known - middle) / width) - shapes[:, :count]
    asked = _features(forecast, so_far)
    earlier = np.searchsorted(history.days.dates, dates)
    drawn = np.zeros((len(earlier), ANALOGS, history.steps))
    for day, before in enumerate(earlier):
        if before:  # the very first day has only its forecast to go by
            years = (dates[day] - history.days.dates[:before]).astype(np.float64) / 365
            drawn[day] = errors[_nearest(past[:before] - asked[day], years)]
    if count:
        # An analog's error so far is not quite today's. The difference fades.
        fading = np.exp(-np.arange(history.steps - count + 1) * history.step_hours / _FADE_HOURS)
        drawn[..., count - 1 :] += (so_far[:, -1:] - drawn[..., count - 1])[..., None] * fading
    prices = middle[..., None] + width[..., None] * np.sinh(shapes[:, None] + drawn)
    prices[..., :count] = known[:, None]
    return np.asarray(prices.clip(-MAX_PRICE, MAX_PRICE))


def _nearest(differences: FloatArray, years: FloatArray) -> IntArray:
    """Return the nearest ANALOGS days, repeated if there are fewer. Recent days are nearer."""
    distance = (differences**2).sum(axis=1) + (_AGE * np.log1p(years)) ** 2
    return np.resize(np.argsort(distance, kind="stable")[:ANALOGS], ANALOGS)


def _frame(forecast: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the centre and the scale that normalise each day's prices, from its forecast."""
    middle = forecast.mean(axis=1, keepdims=True)
    return middle, np.abs(middle) / 4 + forecast.std(axis=1, keepdims=True) / 2 + 1e-3


def _features(forecast: FloatArray, errors: FloatArray) -> FloatArray:
    """Return each day's shape, level, and latest and mean error so far, weighted for a distance."""
    middle, width = _frame(forecast)
    shape = np.arcsinh((forecast - middle) / width) / np.sqrt(forecast.shape[1])
    known = [errors[:, -1], errors.mean(axis=1)] if errors.shape[1] else []
    return np.column_stack([shape, _LEVEL * np.log(width), *(_KNOWN * each for each in known)])


def play_split(policy: Policy, scenario: Scenario, seed: int) -> Episodes:
    """Play the analogs of each called day of the split, as known when its trading starts.

    Each day has what the real days before it left of the budget and, with carry-over, of the SoC.
    """
    days = np.flatnonzero(scenario.called)
    known = scenario.days.prices[days, : known_at_start(scenario)]
    analogs = _analog_days(scenario, scenario.days.dates[days], scenario.forecast[days], known)

    rows = days.repeat(ANALOGS)
    first, left = starting_levels(scenario, seed), None
    if scenario.settings.budget or scenario.settings.carry_over:
        real = backtest(scratch_copy(policy), scenario, seed)
        first = real.levels[:, 0]
    if scenario.settings.budget:
        walk = mornings(scenario, ~real.in_band)
        budgets = np.array([[each.misses_left, each.days_left] for each in walk])[rows]
        left = Morning(budgets[:, :1], budgets[:, 1:])
    past = Past(opens=first_steps(scenario, span_of(scenario))[rows])
    return play(policy, analogs, starts=Starts(first[rows], left, past, at_once=ANALOGS))


@dataclass(frozen=True, eq=False)
class OneDay:
    """A policy on one day of a scenario, with what is known `now`.

    Attributes:
        analogs: the day's likely prices, as ANALOGS days.
        past: the steps that are already traded, which all analogs share.
    """

    policy: Policy
    scenario: Scenario
    now: Situation
    analogs: Scenario
    past: Past

    def play(self, prices: FloatArray | None = None, until: int | None = None) -> Episodes:
        """Play on from now, on the analogs or on each row of these (rows, steps) prices."""
        days = self.analogs if prices is None else like_the_first(self.analogs, prices)
        return play(self.policy, days, starts=Starts.after(self.past, len(days.days)), until=until)


def day_from(policy: Policy, scenario: Scenario, now: Situation) -> OneDay:
    """Draw the analogs of one day, and work out how it has been traded so far."""
    known, tomorrow = prices_out(scenario, now)
    days = _analog_days(scenario, np.array([now.date]), now.forecast[None], known[None], now.called)
    if tomorrow is not None:
        # The analogs' median stands in for today's unknown prices, and today's for tomorrow's.
        today, per_hour = np.median(days.days.prices, axis=0), round(1 / days.step_hours)
        rest = today[len(tomorrow) :] if len(tomorrow) else today * np.nan
        today, tomorrow = block_means(np.array([today, [*tomorrow, *rest]]), per_hour)
        plans_ahead = isinstance(abilities_of(policy).masked, Schedule | MPC | SDP)
        shown = tomorrow if plans_ahead or is_published(scenario.settings.forecast) else None
        forecast, before = np.tile(today, (ANALOGS, 1)), days.market.last_prices
        days = days.with_days(days.days.prices, forecast, before, now.called, tomorrow=shown)
    past = _so_far(policy, days.part(np.array([0])), now)
    meter = Meter(scenario, now.reading, policy, now.called)
    return OneDay(policy, scenario, now, days, replace(past, meter=meter))


def named_day(policy: Policy, scenario: Scenario, moment: Moment, seed: int) -> OneDay:
    """Return the called day of `moment`. With carry-over and no `soc`, a backtest starts it."""
    follows_on = moment.soc is None and scenario.settings.carry_over
    if follows_on:
        days = np.arange(len(scenario.days))
        date = situation_of(scenario.part(days, int(scenario.initial_levels[0])), moment).date
        scenario = scenario.part(days, level_on(policy, scenario, date, seed))
    policy, scenario = with_budget_left(policy, scenario)
    now = situation_of(scenario, moment)
    if not now.called:
        raise BatteryEnvError(
            f"{now.date} is not among the `called` days, so it cannot miss. Ask about "
            "another `day`, or add this one to `called`."
        )
    day = day_from(policy, scenario, now)
    if not follows_on:
        return day
    history = scenario.replace(split="all")
    opens = first_steps(history, span_of(history))[history.days.dates == now.date]
    return replace(day, past=replace(day.past, opens=int(opens.max(initial=0))))


def like_the_first(days: Scenario, prices: FloatArray, publish: bool = False) -> Scenario:
    """Return the first of `days` with each of these prices. `publish` makes them its forecast."""
    day = days.part(np.zeros(len(prices), dtype=np.int64))
    before = day.shown_prices[:, : day.settings.price_lag or 1]
    forecast = block_means(prices, round(1 / days.step_hours)) if publish else day.forecast
    return day.with_days(prices, forecast, before, bool(day.called[0]))


def _so_far(policy: Policy, day: Scenario, now: Situation) -> Past:
    """Return the levels that the day is taken to have passed through, ending with the present one.

    The policy is replayed to find them. If that ends on another level, something else ran the
    battery, so the path is adjusted to agree with whether the band has been missed.
    """
    lattice, steps = day.lattice, np.arange(day.start_step, now.step + 1)
    may_miss = now.called and lattice.misses.any()
    past = [step for step in lattice.target.steps if step < now.step and may_miss]
    # The policy's real trades are needed only to tell whether it has missed, or under a long lag.
    skims = (not past or now.missed is not None) and day.settings.price_lag <= 1
    own = play(policy, day, starts=Starts(day.initial_levels[:1], skim=skims), until=now.step)
    path, missed = own.levels[0].copy(), now.missed
    if missed and not past:
        raise BatteryEnvError("The band has not been due before this step. Leave `missed` out.")
    if missed is None and path[-1] != now.level:
        farthest = max(lattice.battery.moves(day.step_hours)) * (now.step - max(past, default=0))
        missed = bool(past) and lattice.band_distance[now.level] > farthest + 1e-9

    def move_off(step: int, avoided: BoolArray) -> None:
        distance = np.abs(lattice.socs - lattice.socs[path[step - day.start_step]])
        path[step - day.start_step] = np.where(avoided, np.inf, distance).argmin()

    if missed and not lattice.misses[steps[:-1], path[:-1]].any():
        move_off(past[-1], lattice.in_band)
    elif missed is not None and not missed:
        for step in steps[lattice.lost[steps, path]]:
            move_off(step, lattice.lost[step])
    path[-1] = now.level
    # The analogs share a built-in's memory, unless each draws its own pair of k.
    abilities = abilities_of(policy)
    search = abilities.ksearch
    if not abilities.in_batches or (search is not None and len(search.pairs) > 1):
        return Past(path)
    if own.memory and (path != own.levels[0])[:-1].any():
        own = play(
            policy, day, starts=Starts(path[:1], past=Past(path), skim=skims), until=now.step
        )
    return Past(path, memory=own.memory)


def _analog_days(
    scenario: Scenario, dates: DateArray, forecast: FloatArray, known: FloatArray, due: bool = True
) -> Scenario:
    """Return ANALOGS days for each date. A lagged price is that of the real day before."""
    history = scenario.replace(split="all")
    prices = likely_days(history, dates, forecast, known).reshape(-1, scenario.steps)
    longer = history.days.and_one_more()
    before = prices_before(longer, max(scenario.settings.price_lag, 1), history.forecast[0, 0])
    before = before[np.searchsorted(history.days.dates, dates)]
    forecast, before = (each.repeat(ANALOGS, axis=0) for each in (forecast, before))
    return scenario.with_days(prices, forecast, before, due, dates.repeat(ANALOGS))
