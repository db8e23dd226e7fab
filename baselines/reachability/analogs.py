"""Likely prices for one day, from the earlier days most like it, and a policy's play on them."""

from dataclasses import dataclass, replace

import numpy as np

from baselines.deciding.moments import Moment, Situation, known_at_start, prices_out, situation_of
from baselines.reachability.backtests import backtest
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
    """Return (days, ANALOGS, steps) prices that start as `known`, from earlier days' errors."""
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
    """Return ANALOGS positions, repeated if there are fewer. A recent day counts as nearer."""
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


@dataclass(frozen=True, eq=False)
class ByDay:
    """Each day's own outlook.

    Attributes:
        dates: (days,).
        in_band: (days,) the probability of meeting every target.
    """

    dates: DateArray
    in_band: FloatArray

    def summary(self) -> list[dict[str, object]]:
        """Return a row for each day, ready for JSON."""
        days = zip(self.dates, self.in_band, strict=True)
        return [{"date": str(date), "in_band": float(chance)} for date, chance in days]


def play_split(policy: Policy, scenario: Scenario, seed: int) -> tuple[Episodes, ByDay]:
    """Play the analogs of each called day of the split, as known when its trading starts.

    Each day has what the real days before it left of the budget and, with carry-over, of the SoC.
    """
    called, own = scenario.called, scenario.settings
    dates, known = scenario.days.dates, scenario.days.prices[:, : known_at_start(scenario)]
    drawn = _analog_days(scenario, dates[called], scenario.forecast[called], known[called])
    days = np.flatnonzero(called).repeat(ANALOGS)
    first, left = starting_levels(scenario, seed), None
    if own.budget or own.carry_over:
        real = backtest(policy, scenario, seed)
        first = real.levels[:, 0]
    if own.budget:
        walk = mornings(scenario, ~real.in_band)
        by_day = np.array([[each.misses_left, each.days_left] for each in walk])[days]
        left = Morning(by_day[:, :1], by_day[:, 1:])
    past = Past(opens=first_steps(scenario, span_of(scenario))[days])
    starts = Starts(first[days], left, past, at_once=ANALOGS)
    played = play(policy, drawn, starts=starts)
    return played, ByDay(dates[called], played.in_band.reshape(-1, ANALOGS).mean(axis=1))


def play_on(
    policy: Policy, drawn: Scenario, past: Past, date: np.datetime64
) -> tuple[Episodes, ByDay]:
    """Play one day's analogs, as `days_from` gives them. The policy is shown the `past` first."""
    played = play(policy, drawn, starts=Starts.after(past, ANALOGS))
    return played, ByDay(np.array([date]), played.in_band.mean(keepdims=True))


def days_from(policy: Policy, scenario: Scenario, now: Situation) -> tuple[Scenario, Past]:
    """Return the analogs of one day, and the steps already traded, which they share."""
    (known, tomorrow), dates = prices_out(scenario, now), np.array([now.date])
    drawn = _analog_days(scenario, dates, now.forecast[None], known[None], now.called)
    if tomorrow is not None:
        # The analogs forecast what is not out of today, and today's prices the rest of tomorrow.
        today, per_hour = np.median(drawn.days.prices, axis=0), round(1 / drawn.step_hours)
        rest = today[len(tomorrow) :] if len(tomorrow) else today * np.nan
        today, tomorrow = block_means(np.array([today, [*tomorrow, *rest]]), per_hour)
        reads = isinstance(abilities_of(policy).masked, Schedule | MPC | SDP)
        shown = tomorrow if reads or is_published(scenario.settings.forecast) else None
        forecast, before = np.tile(today, (ANALOGS, 1)), drawn.market.last_prices
        drawn = drawn.with_days(drawn.days.prices, forecast, before, now.called, tomorrow=shown)
    past = _so_far(policy, drawn.part(np.array([0])), now)
    return drawn, replace(past, meter=Meter(scenario, now.reading, policy, now.called))


def named_day(
    policy: Policy, scenario: Scenario, moment: Moment
) -> tuple[Scenario, Past, Situation]:
    """Return `days_from` for a called day. Without a `soc`, it opens as in a backtest."""
    now = situation_of(scenario, moment).require_call()
    drawn, past = days_from(policy, scenario, now)
    if moment.soc is None and scenario.settings.carry_over:
        history = scenario.replace(split="all")
        opens = first_steps(history, span_of(history))[history.days.dates == now.date]
        past = replace(past, opens=int(opens.max(initial=0)))
    return drawn, past, now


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
    # Its own trades tell whether it has missed, and under a long lag since when it knows so.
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
    """Return each day's analogs in turn. Each follows on from the real day before."""
    history = scenario.replace(split="all")
    prices = likely_days(history, dates, forecast, known).reshape(-1, scenario.steps)
    longer = history.days.and_one_more()
    before = prices_before(longer, max(scenario.settings.price_lag, 1), history.forecast[0, 0])
    before = before[np.searchsorted(history.days.dates, dates)]
    forecast, before = (each.repeat(ANALOGS, axis=0) for each in (forecast, before))
    return scenario.with_days(prices, forecast, before, due, dates.repeat(ANALOGS))
