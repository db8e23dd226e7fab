"""The battery policy that buys at k-min search's thresholds, and sells at k-max search's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from battery_env.arrays import BoolArray, FloatArray, IntArray
from battery_env.battery.model import CHARGE, DISCHARGE, IDLE
from battery_env.errors import BatteryEnvError, require_choice, whole_number
from battery_env.scenario import Scenario
from battery_env.scenario.bids import clear
from policies.base import Abilities, BasePolicy, View
from policies.ksearch import predictions, thresholds
from policies.ksearch.bounds import Bounds, BoundsSource
from policies.morning import PerPlay

VARIANTS = ("static", "timed", "feasible", "predicted")

# Progress is an array (batch, side, count) with these indices.
BUY, SELL = 0, 1
PLANNED, DONE, TRIGGERED = 0, 1, 2

_HOURS_OF_TRADING = (1, 2, 3, 4, 6, 8, 12, 16)
_SEARCH = 13  # memory: the expected next level, and the progress with and without the trade
_ROUNDING = 2e-6  # a float32 observation must not turn a price at the threshold into one past it


@dataclass(frozen=True)
class Quote:
    """Each episode's two price thresholds at one step.

    Attributes:
        buy_below: (batch,) charge at this price or less; -inf if it will not.
        sell_above: (batch,) otherwise discharge at this price or more; inf if it will not.
        progress: (3, batch, 2, 3) the search's counters after a discharge, idling and a charge.
    """

    buy_below: FloatArray
    sell_above: FloatArray
    progress: FloatArray


class KSearch(BasePolicy):
    """Charges at or below the next buy threshold, else discharges at or above the next sell one.

    A trade that the limits block, or that a shield (safety filter) overrules, is not counted. A
    threshold values a stored MWh, so the price must beat it by the battery's losses and fees.
    With `bids`, the two thresholds are its bid.

    Args:
        k_charge, k_discharge: the most trades on each side.
        variant: "static" thresholds are fixed for the day; "timed" ones use only the bounds still
            to come; "feasible" ones also count only the trades that SoC and time leave room for;
            "predicted" ones rely on the forecast's k best prices, more so with more `trust`.
        bounds: "forecast", "training" or (low, high).
        spread: how far forecast bounds lie from the forecast, as a share of it.
        reduce_k: if the remaining buys or sales no longer fit, restart that search with a lower k.
        printed_divisor: use the feasible variant's divisor as printed in the paper, uncorrected.
        trust: from 0 to 1, for the predicted variant.
        for_band: plan purchases as if the day ended when the band is due, and restart both
            searches after that. It skips a trade that would make the band unreachable, and makes
            one that the band needs at any price.

    Attributes:
        tuned: whether `make_policy` chose its settings for profit.
    """

    memory_size, follows_the_day, tuned = _SEARCH, True, False
    _last_terms: tuple[FloatArray, FloatArray, list[FloatArray]] | None = None

    def __init__(
        self,
        scenario: Scenario,
        k_charge: int = 3,
        k_discharge: int = 3,
        *,
        variant: str = "static",
        bounds: BoundsSource = "forecast",
        spread: float = 0.1,
        reduce_k: bool = False,
        printed_divisor: bool = False,
        trust: float | None = None,
        for_band: bool = False,
    ) -> None:
        super().__init__(scenario)
        require_choice("variant", variant, VARIANTS)
        if printed_divisor and variant != "feasible":
            raise BatteryEnvError("`printed_divisor` belongs to the feasible variant alone.")
        if trust is not None and variant != "predicted":
            raise BatteryEnvError("`trust` belongs to the predicted variant alone.")
        self.trust = predictions.checked_trust(0.5 if trust is None else trust)
        self.pairs = [_checked_pair(k_charge, k_discharge)]
        self.variant, self.reduce_k, self.printed_divisor = variant, reduce_k, printed_divisor
        self.bounds = Bounds(scenario, bounds, spread)
        self.for_band = for_band
        if for_band:
            self.offered = self.lattice.safe
        self._room = self.lattice.trades_to_limits()
        if scenario.settings.bids:
            self.memory_size = _SEARCH + scenario.steps

    @property
    def abilities(self) -> Abilities:
        # A subclass that overrides these methods may not trade at the thresholds of `quote`.
        own, methods = type(self), ("predict", "act", "bid")
        as_quoted = all(getattr(own, name) is getattr(KSearch, name) for name in methods)
        others = replace(super().abilities, draws=len(self.pairs) > 1, settings=str(self))
        return replace(others, ksearch=self if as_quoted else None)

    def openings(self) -> FloatArray:
        """Return the progress that a day may start with, each equally likely."""
        progress = np.zeros((len(self.pairs), 2, 3))
        progress[:, :, PLANNED] = self.pairs
        return progress

    def quote(
        self,
        step: int,
        level: IntArray,
        progress: FloatArray,
        forecast: FloatArray,
        called: bool = True,
    ) -> Quote:
        """Return the thresholds at `step`, on days with this (batch or 1, steps) forecast."""
        room, end = self._room[level], self.lattice.steps
        if self.for_band and called:
            end = min(each for each in (*self.lattice.target.steps, end) if each > step)
            if self.lattice.due[step]:
                progress = progress * (np.arange(3) == PLANNED)
        if self.reduce_k:
            progress = _reduced(progress, room, end - step)
        k, done = np.maximum(progress[..., PLANNED], 1), progress[..., DONE]
        low, high, floor, ceiling, shift, alpha, omega, *ladders = self._day_terms(forecast, k)
        left = (progress[..., PLANNED] - done).astype(np.int64)
        after = np.stack([progress] * 3)
        after[CHARGE, :, BUY, DONE] += 1
        after[DISCHARGE, :, SELL, DONE] += 1
        if ladders:
            place = np.minimum(done, k - 1).astype(np.int64)
            buy, sell = (
                ladders[side][np.arange(len(place)), place[:, side]] for side in (BUY, SELL)
            )
        elif self.variant == "static":
            buy = thresholds.buy_threshold(ceiling, k[:, BUY], done[:, BUY], alpha)
            sell = thresholds.sell_threshold(floor, k[:, SELL], done[:, SELL], omega)
        else:
            divisor = k
            if self.variant == "feasible":
                left = np.minimum(np.minimum(left, room), end - step)
                divisor = np.maximum(left if self.printed_divisor else done + left, 1)
            if end < self.lattice.steps:  # only the prices before the band can be bought at
                before = np.s_[:, self.scenario.start_step : end]
                theta = (high[before].max(axis=1) + shift) / (low[before].min(axis=1) + shift)
                alpha = thresholds.buy_ratio(theta, k[:, BUY])
            buy = thresholds.timed_threshold(
                1 / (alpha * divisor[:, BUY]),
                progress[:, BUY, TRIGGERED],
                _worst_first(high[:, step:end], left[:, BUY], descending=True) + shift[:, None],
                left[:, BUY],
            )
            sell = thresholds.timed_threshold(
                omega / divisor[:, SELL],
                progress[:, SELL, TRIGGERED],
                _worst_first(low[:, step:], left[:, SELL], descending=False) + shift[:, None],
                left[:, SELL],
            )
            after[CHARGE, :, BUY, TRIGGERED] += buy
            after[DISCHARGE, :, SELL, TRIGGERED] += sell

        can = (left > 0) & (room > 0)
        battery = self.lattice.battery
        buy = (buy * (1 + _ROUNDING) - shift) * battery.efficiency - battery.import_fee
        sell = (sell * (1 - _ROUNDING) - shift) / battery.efficiency + battery.cycle_cost
        buy, sell = np.where(can[:, BUY], buy, -np.inf), np.where(can[:, SELL], sell, np.inf)
        if self.for_band:
            safe = (self.lattice.safe if called else self.lattice.free)[step, level].T
            buy = np.where(safe[CHARGE], np.where(safe[IDLE], buy, np.inf), -np.inf)
            sell = np.where(safe[DISCHARGE], np.where(safe[IDLE], sell, -np.inf), np.inf)
        return Quote(buy, sell, after)

    def _day_terms(self, forecast: FloatArray, k: FloatArray) -> list[FloatArray]:
        """Return the bounds, their shifted extremes, the shift, both ratios, and any `_ladders`.

        They are the same at every step of a day, so the last result is cached.
        """
        last = self._last_terms
        if last is not None and np.array_equal(last[0], forecast) and np.array_equal(last[1], k):
            return last[2]
        (low, high), start = self.bounds.for_days(forecast), self.scenario.start_step
        floor, ceiling = low[:, start:].min(axis=1), high[:, start:].max(axis=1)
        shift = thresholds.positive_shift(floor, ceiling)
        floor, ceiling = floor + shift, ceiling + shift
        alpha = thresholds.buy_ratio(ceiling / floor, k[:, BUY])
        omega = thresholds.sell_ratio(ceiling / floor, k[:, SELL])
        terms = [low, high, floor, ceiling, shift, alpha, omega]
        if self.variant == "predicted":
            terms += self._ladders(floor, ceiling, k, forecast[:, start:] + shift[:, None])
        self._last_terms = forecast.copy(), k, terms
        return terms

    def _ladders(
        self, floor: FloatArray, ceiling: FloatArray, k: FloatArray, forecast: FloatArray
    ) -> list[FloatArray]:
        """Return buy and sell thresholds. The predicted price is the forecast's k-th best."""
        ordered, rows = np.sort(forecast, axis=1), np.arange(len(forecast))
        place = np.minimum(k, forecast.shape[1]).astype(np.int64)
        guesses = ordered[rows, place[:, BUY] - 1], ordered[rows, -place[:, SELL]]
        return [
            predictions.ladders(floor, ceiling, k[:, side], guesses[side], self.trust, name)
            for side, name in ((BUY, "buy"), (SELL, "sell"))
        ]

    def act(self, view: View, memory: FloatArray) -> IntArray:
        quote = self.quote_for(view, memory)
        actions: IntArray = clear(view.price, quote.buy_below, quote.sell_above)
        # Whether the trade went through shows in the next SoC, so both outcomes are kept.
        memory[:, 0] = self.lattice.at(view.step).next_level[view.level, actions] + 1
        memory[:, 1:7] = quote.progress[actions, np.arange(len(actions))].reshape(-1, 6)
        memory[:, 7:_SEARCH] = quote.progress[IDLE].reshape(-1, 6)
        return actions

    def quote_for(self, view: View, memory: FloatArray) -> Quote:
        """Return the thresholds that `act` would compare the price with."""
        return self._quote_at(view, self._progress(view.level, memory))

    def bid(self, view: View, memory: FloatArray) -> FloatArray:
        """Bid the next thresholds. The search runs `price_lag` steps late, as the prices do.

        For the steps whose prices are not yet known, it infers the trades from the change in SoC.
        """
        path, shown = memory[:, _SEARCH:], view.step - self.scenario.settings.price_lag
        path[:, view.step] = view.level
        if self.scenario.start_step <= shown < view.step:
            self.act(replace(view, step=shown, level=path[:, shown].astype(np.int64)), memory)
        then = max(min(shown + 1, view.step), self.scenario.start_step)
        level = path[:, then].astype(np.int64)
        progress = self._progress(level, memory)
        restarts = view.called & (self.for_band and self.lattice.due[then : view.step].any())
        progress[restarts] *= np.arange(3) == PLANNED
        if ((level := np.where(restarts, view.level, level)) != view.level).any():
            after = self._quote_at(view, progress).progress
            left = progress[..., PLANNED] - progress[..., DONE]
            trades = (self._room[level] - self._room[view.level]).clip(0, left)[..., None]
            progress += trades * (after[CHARGE] + after[DISCHARGE] - 2 * after[IDLE])
        quote = self._quote_at(view, progress)
        if shown == view.step:
            self.act(view, memory)
        return np.column_stack([quote.buy_below, quote.sell_above])

    def _progress(self, level: IntArray, memory: FloatArray) -> FloatArray:
        """Return each search's progress, counting a trade only if it led to this `level`."""
        new = memory[:, 0] == 0
        memory[new, 0], memory[new, 7:_SEARCH] = -1, self._open(int(new.sum())).reshape(-1, 6)
        as_asked = memory[:, :1] == level[:, None] + 1
        return np.where(as_asked, memory[:, 1:7], memory[:, 7:_SEARCH]).reshape(-1, 2, 3)

    def _quote_at(self, view: View, progress: FloatArray) -> Quote:
        asked = view.step, view.level, progress, view.forecast
        quote = self.quote(*asked)
        if self.for_band and (rows := ~view.called).any():
            free = self.quote(*asked, called=False)
            quote.buy_below[rows] = free.buy_below[rows]
            quote.sell_above[rows] = free.sell_above[rows]
            quote.progress[:, rows] = free.progress[:, rows]
        return quote

    def _open(self, episodes: int) -> FloatArray:
        return self.openings()

    def guarantee_void(self, scenario: Scenario) -> BoolArray:
        """Return the days on which a price leaves its bounds, or the bounds reach down to 0."""
        low, high = self.bounds.for_days(scenario.step_forecast)
        traded = np.s_[:, scenario.start_step :]
        low, high, prices = low[traded], high[traded], scenario.days.prices[traded]
        if self.variant in ("static", "predicted"):
            low, high = low.min(axis=1, keepdims=True), high.max(axis=1, keepdims=True)
        return np.asarray(((low <= 0) | (prices < low) | (prices > high)).any(axis=1))

    def __str__(self) -> str:
        if self.pairs == [(0, 0)]:
            return "no trades"
        trust = f", trust {self.trust:g}" if self.variant == "predicted" else ""
        return "k_charge {}, k_discharge {}, ".format(*self.pairs[0]) + f"{self.bounds}{trust}"


class KSearchMixture(KSearch):
    """The paper's pre-policy: k-search with a (k_charge, k_discharge) drawn daily from `pairs`.

    Each is equally likely. With no pairs, it idles. The other options are those of `KSearch`.
    """

    _random = PerPlay[np.random.Generator](copied=True)

    def __init__(
        self, scenario: Scenario, pairs: Sequence[tuple[int, int]], seed: int = 0, **options: Any
    ) -> None:
        super().__init__(scenario, 0, 0, **options)
        self.pairs = [_checked_pair(*pair) for pair in pairs] or self.pairs
        self._random = np.random.default_rng(seed)

    def _open(self, episodes: int) -> FloatArray:
        return self.openings()[self._random.integers(len(self.pairs), size=episodes)]

    def __str__(self) -> str:
        if self.pairs == [(0, 0)]:
            return f"idle, since no pair is profitable, {self.bounds}"
        return f"a mixture of {len(self.pairs)} pairs (k_charge, k_discharge), {self.bounds}"


def k_choices(scenario: Scenario) -> list[int]:
    """Return the values of k worth trying. At finer steps, the same energy takes more trades."""
    return [round(hours / scenario.step_hours) for hours in _HOURS_OF_TRADING]


def _checked_pair(k_charge: int, k_discharge: int) -> tuple[int, int]:
    return (
        whole_number("k_charge", k_charge, 0, thresholds.MAX_K),
        whole_number("k_discharge", k_discharge, 0, thresholds.MAX_K),
    )


def _worst_first(bounds: FloatArray, left: IntArray, descending: bool) -> FloatArray:
    """Return as many of the bounds still to come as any episode has trades left, sorted."""
    ordered = np.sort(bounds, axis=1)
    return (ordered[:, ::-1] if descending else ordered)[:, : max(int(left.max()), 1)]


def _reduced(progress: FloatArray, room: IntArray, steps_left: int) -> FloatArray:
    """Start a new search on each side whose remaining trades no longer fit."""
    # At the SoC limit, each further trade needs an opposite trade first, so it takes two steps.
    fits = np.minimum(steps_left, (steps_left + room) // 2)
    too_many = progress[..., PLANNED] - progress[..., DONE] > fits
    fresh = np.zeros_like(progress)
    fresh[..., PLANNED] = fits
    return np.where(too_many[..., None], fresh, progress)
