"""What the worst prices within a range can do to a policy.

k-search is followed through all of its states. Any other policy is a black box, and is searched:
first on days whose hours are each high or low, and then on mutations of the worst of those.
Unless that settles it, the real days in the range are tried too, each with its own forecast.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from baselines.deciding.moments import Moment
from baselines.reachability.analogs import like_the_first, named_day
from baselines.reachability.backtests import backtest, scratch_copy, splits_of, starts_summary
from baselines.reachability.budgets import with_budget_left
from baselines.reachability.redistribution import MAX_STATES, branches_of
from baselines.scoring.episodes import Episodes
from baselines.scoring.play import Starts, play
from baselines.scoring.player import Past
from battery_env.arrays import BoolArray, FloatArray, IntArray
from battery_env.errors import BatteryEnvError, real_number
from battery_env.market.days import is_published
from battery_env.prices.days import MAX_PRICE
from battery_env.progress import tracked
from battery_env.scenario import Scenario
from battery_env.scenario.bids import clear
from battery_env.scenario.game import first_steps, span_of
from policies.adapters.conversion import as_policy
from policies.adapters.wrapping import abilities_of
from policies.base import Policy, PolicyLike
from policies.ksearch.policy import KSearch
from policies.shield import overrides_of, possible_levels

WITHIN = 0.9
_CORNERS = 512  # days of random high and low hours; one in 64 fits any six given hours
_ROUNDS, _CHANGES, _LEADERS = 4, 64, 8
_FIRST_LEVELS = 9  # the most that a search starts from


@dataclass(frozen=True, eq=False)
class WorstDay:
    """The day that ends furthest from the band, among those that were found.

    Attributes:
        scenario: that day alone, with the forecast that the policy was shown.
        policy: as it was played. Under a violation budget, its misses left are fixed.
        low, high: (steps,) the range of each price.
        socs: (steps traded + 1,) MWh on that day.
        shortfall_mwh: its largest distance from the band at any target.
        reached: (steps traded + 1, levels) the SoCs that occurred on any day tried.
        exact: whether no day can be worse. If not, this is the result of a search.
    """

    scenario: Scenario
    policy: Any = field(repr=False)
    low: FloatArray
    high: FloatArray
    socs: FloatArray
    shortfall_mwh: float
    reached: BoolArray
    exact: bool
    _adversary: "_Adversary | None" = field(repr=False)

    @property
    def prices(self) -> FloatArray:
        """(steps,) the worst day's prices."""
        return np.asarray(self.scenario.days.prices[0])

    @property
    def start_socs(self) -> FloatArray:
        """The MWh from which days were tried."""
        return np.asarray(self.scenario.lattice.socs[self.reached[0]])

    @property
    def soc_low(self) -> FloatArray:
        """(steps traded + 1,) the least SoC that was found."""
        return np.asarray(self.scenario.lattice.socs[self.reached.argmax(axis=1)])

    @property
    def soc_high(self) -> FloatArray:
        """(steps traded + 1,) the highest SoC that was found."""
        return np.asarray(self.scenario.lattice.socs[-1 - self.reached[:, ::-1].argmax(axis=1)])

    @cached_property
    def margin(self) -> float | None:
        """The widest `within`, in whole percent, at which no miss is found. It takes more searches.

        None if even the median day misses, or if `low` or `high` were given.
        """
        return None if self._adversary is None else self._adversary.margin(self.shortfall_mwh > 0)

    def summary(self) -> dict[str, Any]:
        """Return the results, ready for JSON."""
        arrays = ("prices", "low", "high", "socs", "soc_low", "soc_high")
        plain = {name: getattr(self, name) for name in ("shortfall_mwh", "exact", "margin")}
        plain |= starts_summary(self.scenario, self.start_socs)
        return plain | {name: getattr(self, name).tolist() for name in arrays}


def worst_day(
    policy: PolicyLike,
    scenario: Scenario,
    low: ArrayLike | None = None,
    high: ArrayLike | None = None,
    *,
    within: float = WITHIN,
    moment: Moment | None = None,
    misses_left: int | None = None,
    days_left: int | None = None,
    seed: int = 0,
) -> WorstDay:
    """Look for the prices between `low` and `high` that leave a policy furthest from the band.

    The policy is shown the mean forecast of the training days, or that of the `moment`'s day.
    Without a `moment`, a published forecast shows the prices being tried.
    With `carry_over`, the day may start from any SoC at which a day starts or ends in a backtest of
    any split. A `moment`'s day starts from its own SoC in the backtest.

    Args:
        low, high: a price, or one for each step.
        within: without those, the range is this central share of the training days' prices at each
            step. With a `moment`, that day's analogs (similar past days) are used instead.
        misses_left, days_left: the violation budget, as in `reach`.
    """
    if not 0 <= real_number("within", within) <= 1:
        raise BatteryEnvError(f"`within` is a share from 0 to 1, such as 0.9; not {within:g}.")
    agent = as_policy(policy, scenario)
    if (misses_left, days_left) != (None, None):
        agent, scenario = with_budget_left(agent, scenario, misses_left, days_left)
    if moment is None:
        firsts = _first_levels(agent, scenario, seed)
        agent, scenario = with_budget_left(agent, scenario)
        known = scenario.replace(split="train" if scenario.size_of("train") else "all")
        forecast = np.tile(known.forecast.mean(axis=0), (len(known.days), 1))
        usual, real = scenario.with_days(known.days.prices, forecast), scenario.replace(split="all")
        pasts = [Past(opens=int(at)) for at in np.unique(first_steps(real, span_of(real)))]
    else:
        day = named_day(agent, scenario, moment, seed)
        agent, usual, real = day.policy, day.analogs, None
        firsts, pasts = day.past.levels[-1:], [day.past]
    usual, random = usual.replace(season=False), np.random.default_rng(seed)
    adversary = _Adversary(agent, usual, real, firsts, pasts, within, random)
    lowest, highest = adversary.range_within(within)
    lowest, highest = _edge("low", low, lowest), _edge("high", high, highest)
    if (crossed := lowest > highest).any():
        raise BatteryEnvError(f"`low` is above `high` at step {crossed.argmax()}. Give it lower.")
    played, reached, exact = adversary.attack(lowest, highest)
    worst = played.scenario.part(np.array([0]), first_level=int(played.levels[0, 0]))
    shortfall, by_share = float(played.shortfalls[0]), low is None and high is None
    found = played.socs[0], shortfall, reached, exact
    return WorstDay(worst, agent, lowest, highest, *found, adversary if by_share else None)


def _first_levels(agent: Policy, scenario: Scenario, seed: int) -> IntArray:
    """Return every level that a real day starts on, or that the next one would."""
    if span_of(scenario) == 1 and not scenario.settings.carry_over:
        return scenario.initial_levels
    played = [backtest(scratch_copy(agent), each, seed) for each in splits_of(scenario)]
    ends = np.concatenate([each.levels[:, -1] for each in played])
    return np.union1d(scenario.initial_levels, ends)


def _reads_the_forecast(search: KSearch) -> bool:
    """Tell whether its thresholds may differ from day to day."""
    has_own_quotes = type(search).quote is not KSearch.quote
    return search.bounds.follow_forecast or search.variant == "predicted" or has_own_quotes


def _edge(name: str, given: ArrayLike | None, usual: FloatArray) -> FloatArray:
    prices = np.asarray(usual if given is None else given)
    is_numbers = prices.dtype.kind in "fiu" and prices.shape in ((), usual.shape)
    if not is_numbers or not (np.abs(prices) <= MAX_PRICE).all():
        raise BatteryEnvError(f"`{name}` is a finite price, or {len(usual)}: one for each step.")
    return np.broadcast_to(prices, usual.shape).astype(np.float64)


class _Found(NamedTuple):
    """The worst days found: (days, steps) prices and (days,) first levels. See `WorstDay`."""

    prices: FloatArray
    first: IntArray
    reached: BoolArray
    shortfall_mwh: float


@dataclass(eq=False)
class _Adversary:
    """Looks for the prices that are worst for `agent`, on days like the `usual` ones.

    A day starts on any of the levels `firsts`, after any of the `pasts`. `real` has the days that
    the answer must hold for, unless it is about a single one.

    A pattern has a number for each step, from 0 for the lowest price to 1 for the highest.
    """

    agent: Policy
    usual: Scenario
    real: Scenario | None
    firsts: IntArray
    pasts: list[Past]
    within: float
    random: np.random.Generator

    def __post_init__(self) -> None:
        self._abilities = abilities_of(self.agent)
        self._steps_done = max(len(self.pasts[0].levels) - 1, 0)
        spaced = np.linspace(0, len(self.firsts) - 1, _FIRST_LEVELS).round().astype(np.int64)
        self._some_firsts = self.firsts[np.unique(spaced)]
        self._leaders = np.empty((0, self.usual.steps))
        self._publishes = self.real is not None and is_published(self.real.settings.forecast)

    def range_within(self, share: float) -> FloatArray:
        """Return (2, steps) the central share of the usual prices."""
        return np.quantile(self.usual.days.prices, [(1 - share) / 2, (1 + share) / 2], axis=0)

    def attack(
        self, low: FloatArray, high: FloatArray, thorough: bool = True
    ) -> tuple[Episodes, BoolArray, bool]:
        """Return the worst day, the levels that were reached, and whether the answer is exact."""
        followed = [self._follow(low, high, past) for past in self.pasts]
        found = [each for each in followed if each and all(followed)]
        found = found or [self._search(low, high, thorough)]
        search = self._abilities.ksearch
        exact = bool(search and all(followed) and not (self.real and _reads_the_forecast(search)))
        # A policy may remember earlier days, or act at random. So each day is played again alone.
        replays = [
            self._play(like_the_first(self.usual, prices[None], self._publishes), first[None], past)
            for days, past in zip(found, self.pasts, strict=False)
            for prices, first in zip(days.prices, days.first, strict=True)
        ]
        if not exact and not self._cannot_miss:
            replays += self._worst_real_day(low, high)
        worst = max(replays, key=lambda each: each.shortfalls[0])
        reached = np.any([each.reached for each in found], axis=0)
        reached[np.arange(len(reached)), worst.levels[0]] = True
        exact = exact and worst.shortfalls[0] == max(each.shortfall_mwh for each in found)
        return worst, reached, bool(exact or (not worst.shortfalls[0] and self._cannot_miss))

    def _worst_real_day(self, low: FloatArray, high: FloatArray) -> list[Episodes]:
        """Return the worst of the latest real days that lie in the range, if there is any."""
        if (real := self.real) is None:
            return []
        prices, firsts, past = real.days.prices, self._some_firsts, self.pasts[0]
        inside = np.flatnonzero(((low <= prices) & (prices <= high)).all(axis=1))[-_CORNERS:]
        if not len(inside):
            return []
        days, first = inside.repeat(len(firsts)), np.tile(firsts, len(inside))
        before = real.market.last_prices[days]
        like = real.days.dates[days]
        tried = real.replace(season=False).with_days(
            prices[days], real.forecast[days], before, like=like
        )
        worst = self._play(tried, first, past).shortfalls.argmax(axis=0, keepdims=True)
        return [self._play(tried.part(worst), first[worst], past)]

    def margin(self, has_missed: bool) -> float | None:
        """Bisect on the width of the range. Each search starts from the worst patterns so far."""

        def misses(percent: int, thorough: bool = False) -> bool:
            low, high = self.range_within(percent / 100)
            return bool(self.attack(low, high, thorough)[0].shortfalls[0])

        asked = 100 * self.within
        if not has_missed and (self._cannot_miss or not misses(100, thorough=True)):
            return 1.0
        safe, unsafe = (-1, int(np.ceil(asked - 1e-9))) if has_missed else (int(asked + 1e-9), 100)
        while unsafe - safe > 1:
            middle = (safe + unsafe) // 2
            safe, unsafe = (safe, middle) if misses(middle) else (middle, unsafe)
        return None if safe < 0 else safe / 100

    @cached_property
    def _cannot_miss(self) -> bool:
        """Whether a shield or an action mask rules out a miss from here on."""
        days, now = self.usual, self.usual.start_step + self._steps_done
        first = np.isin(np.arange(len(days.lattice.socs)), self.firsts)
        openings = [max(now, int(past.opens)) for past in self.pasts]
        possible = np.array([possible_levels(self.agent, days, first, at) for at in openings])
        return not (possible[:, self._steps_done :] & days.lattice.misses[now:]).any()

    def _play(self, days: Scenario, first: IntArray, past: Past) -> Episodes:
        """Play these days. A user's policy is copied, and plays them one at a time."""
        levels = past.levels[:1].repeat(len(first)) if len(past.levels) else first
        return play(scratch_copy(self.agent), days, starts=Starts(levels, past=past, at_once=1))

    def _follow(self, low: FloatArray, high: FloatArray, past: Past) -> _Found | None:
        """Follow k-search through every state that prices can lead to; None if it cannot be."""
        days, lattice, search = self.usual, self.usual.lattice, self._abilities.ksearch
        is_between_levels = past.meter is not None and not past.meter.is_on_the_grid
        if not search or len(search.pairs) > 1 or self._steps_done or is_between_levels:
            return None
        is_blind = days.settings.price_lag > search.scenario.settings.bids
        if is_blind or (self._publishes and _reads_the_forecast(search)):
            return None
        forecast, overrides = days.step_forecast[:1], overrides_of(self._abilities, days)
        overrides[: past.opens] = lattice.idle
        own_level = search.lattice.level_of(lattice.socs)
        first = level = self.firsts
        progress = search.openings().repeat(len(level), axis=0)
        shortfall = lattice.band_distance[level] * lattice.due[days.start_step]
        prices, states = np.tile((low + high) / 2, (len(level), 1)), 0
        reached = [np.isin(np.arange(len(lattice.socs)), level)]
        for step in range(days.start_step, days.steps):
            quote = search.quote(step, own_level[level], progress, forecast)
            buy, sell = quote.buy_below, quote.sell_above
            between = (buy.clip(low[step], high[step]) + sell.clip(low[step], high[step])) / 2
            tried = np.stack(np.broadcast_arrays(high[step], between, low[step]))
            action, state = np.nonzero(clear(tried, buy, sell) == np.arange(3)[:, None])
            _, levels, progresses = branches_of(quote, level, overrides, lattice, step)
            level, progress = levels[action, state], progresses[action, state]
            distance = lattice.band_distance[level] * lattice.due[step + 1]
            shortfall = np.maximum(shortfall[state], distance)
            # Of the paths that lead to one state, keep the one with the largest shortfall.
            order = np.argsort(-shortfall, kind="stable")
            keys = np.column_stack([level, progress.reshape(-1, 6).round(9)])[order]
            kept = order[np.unique(keys, axis=0, return_index=True)[1]]
            level, progress, shortfall = level[kept], progress[kept], shortfall[kept]
            first, prices = first[state[kept]], prices[state[kept]]
            prices[:, step] = tried[action, state][kept]
            reached.append(np.isin(np.arange(len(lattice.socs)), level))
            if (states := states + len(kept)) > MAX_STATES:
                return None
        worst = [shortfall.argmax()]
        return _Found(prices[worst], first[worst], np.array(reached), shortfall.max())

    def _search(self, low: FloatArray, high: FloatArray, thorough: bool) -> _Found:
        """Search by evolution: each round keeps the worst patterns, and adds mutations of them."""
        days, lattice = self.usual, self.usual.lattice
        patterns = np.concatenate([self._leaders, self._openings(_CORNERS if thorough else 0)])
        reached = np.zeros((days.steps - days.start_step + 1, len(lattice.socs)), dtype=bool)
        to_a_miss = np.abs(lattice.socs[:, None] - lattice.socs[~lattice.in_band])
        to_a_miss = to_a_miss.min(axis=1, initial=np.inf)  # MWh, from each level
        for _ in tracked(range(_ROUNDS if thorough else 1), "Searching for the worst day"):
            tried = patterns.repeat(len(self._some_firsts), 0)
            first = np.tile(self._some_firsts, len(patterns))
            drawn = like_the_first(days, low + tried * (high - low), self._publishes)
            played = self._play(drawn, first, self.pasts[0])
            reached[np.arange(len(reached)), played.levels] = True
            # Days with the same shortfall are ranked by how near they come to a miss.
            room = to_a_miss[played.levels[:, lattice.due[days.start_step :]]].min(axis=1)
            order = np.lexsort((room, -played.shortfalls))[:_LEADERS]
            leaders = tried[order]
            extremes = tried[[*played.levels.argmin(0), *played.levels.argmax(0)]]
            parents = np.concatenate([leaders.repeat(len(extremes) // _LEADERS + 1, 0), extremes])
            patterns = np.concatenate([leaders, self._changed(parents)])
        if played.shortfalls.any():
            self._leaders = np.concatenate([leaders, self._changed(leaders)])
        return _Found(low + leaders * (high - low), first[order], reached, played.shortfalls.max())

    def _openings(self, corners: int) -> FloatArray:
        """Return the first patterns: a flat day, days that switch once, and random hours."""
        hour, random = self.usual.observer.hour_of_step[:-1], self.random
        hours = hour[-1] + 1
        turns = np.arange(hours) < np.arange(0, hours, 1 if corners else 4)[:, None]
        flat = np.full((1, hours), 0.5)
        low_or_high = random.integers(2, size=(corners, hours))
        with_middle = random.integers(3, size=(corners // 8, hours)) / 2
        uniform = random.random((corners // 16, hours))
        return np.concatenate([flat, turns, ~turns, low_or_high, with_middle, uniform])[:, hour]

    def _changed(self, parents: FloatArray) -> FloatArray:
        """Return mutations of these patterns. Each has two spans of up to three hours redrawn."""
        random, steps = self.random, self.usual.steps
        changed = parents[random.integers(len(parents), size=_CHANGES)]
        for pattern in changed:
            for start in random.integers(steps, size=2):
                length = random.integers(1, round(3 / self.usual.step_hours) + 1)
                pattern[start : start + length] = random.choice([0, 1, random.random()])
        return changed
