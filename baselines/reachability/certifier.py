"""Certifying a day: predict an interval for its SoC, and test whether that lies in the band."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from baselines.deciding.moments import level_for
from baselines.reachability import cqr
from baselines.reachability.backtests import level_on, replay, starts_summary
from baselines.reachability.budgets import with_budget_left
from baselines.reachability.checking import Check, critical_days
from baselines.scoring.episodes import Episodes
from battery_env.arrays import BoolArray, FloatArray, IntArray
from battery_env.errors import BatteryEnvError, real_number, require_choice
from battery_env.market.scale import price_scale, squash
from battery_env.prices.days import block_means
from battery_env.scenario import Scenario
from battery_env.scenario.game import first_steps, span_of
from policies.adapters.conversion import as_policy
from policies.base import PolicyLike
from policies.shield import possible_levels

FEATURES = ("start-of-day", "day-before", "whole-day")


@dataclass(frozen=True)
class Certificate:
    """One day's interval in MWh, and whether it lies inside the band."""

    low: float
    high: float
    certified: bool


@dataclass(frozen=True, eq=False)
class Certificates:
    """The certificates of a split beside what happened. The arrays are (days,).

    Attributes:
        outcome: the SoC at the last target.
        margin: the conformal margin to use on the next day.
        covered: whether the interval held the SoC at every target.
        critical: whether the day has a critical hour, which is known only afterwards.
    """

    scenario: Scenario
    low: FloatArray
    high: FloatArray
    certified: BoolArray
    outcome: FloatArray
    in_band: BoolArray
    margin: float
    adaptive: bool
    confidence: float | None
    covered: BoolArray
    start_socs: FloatArray
    critical: BoolArray

    @property
    def missed_given_certified(self) -> float | None:
        """The share of the certified days that missed; None if none was certified."""
        return self._missed_among(self.certified)

    @property
    def coverage(self) -> float:
        """The share of days whose SoC fell inside their interval."""
        return float(self.covered.mean())

    def day(self, day: int | str) -> Certificate:
        """Return the certificate of an ISO date, or of an index into the split."""
        at = self.scenario.day_index(day)
        return Certificate(float(self.low[at]), float(self.high[at]), bool(self.certified[at]))

    def summary(self) -> dict[str, Any]:
        """Return the results, ready for JSON. Shares are of all days, unless their name says so."""
        check = Check(self.scenario, self.certified.astype(float), self.in_band, self.critical)
        if critical := check.on_critical_days:
            critical |= self._shares_of(self.critical)
        return {
            "prices": self.scenario.days.origin.name,
            **starts_summary(self.scenario, self.start_socs),
            **self._shares_of(np.ones_like(self.certified)),
            "critical": critical,
            "adaptive": self.adaptive,
            "confidence": self.confidence,
            "margin": self.margin if np.isfinite(self.margin) else None,
        }

    def _shares_of(self, days: BoolArray) -> dict[str, Any]:
        return {
            "days": int(days.sum()),
            "coverage": float(self.covered[days].mean()),
            "certified": float(self.certified[days].mean()),
            "certified_and_missed": float((self.certified & ~self.in_band)[days].mean()),
            "missed_given_certified": self._missed_among(self.certified & days),
            "in_band": float(self.in_band[days].mean()),
            "mean_width": float((self.high - self.low)[days].mean()),
        }

    def _missed_among(self, days: BoolArray) -> float | None:
        return float((~self.in_band[days]).mean()) if days.any() else None


class Certifier:
    """Conformalized quantile regression (CQR) of the SoC that a policy has when the band is due.

    It fits on training days and calibrates on calibration days. On days exchangeable with those,
    P(certified and missed) <= epsilon. To bound P(missed | certified), use `confidence`. With
    several targets, the quantiles are of the day's lowest and highest SoC at any of them. With the
    scenario's `carry_over`, each day starts from its SoC in a backtest of its split.

    Args:
        features: "start-of-day" (the forecast, the first price and the initial SoC); "day-before",
            with the previous day's last price instead of the first; or the paper's "whole-day" (all
            the day's prices and the initial SoC), which are known only afterwards.
        confidence: instead of using intervals, rank the days by their chance of keeping the band,
            and certify as many as keeps P(missed | certified) under epsilon with this confidence.
        misses_left, days_left: start every day with this violation budget left. Without them, each
            split spends the scenario's budget in order.

    Attributes:
        certifies_any: False if, at that confidence, no day can be certified.
    """

    def __init__(
        self,
        policy: PolicyLike,
        scenario: Scenario,
        features: str = "start-of-day",
        seed: int = 0,
        *,
        confidence: float | None = None,
        misses_left: int | None = None,
        days_left: int | None = None,
    ) -> None:
        from sklearn.ensemble import HistGradientBoostingRegressor

        require_choice("features", features, FEATURES)
        if (misses_left, days_left) != (None, None):
            policy = as_policy(policy, scenario)
            policy, scenario = with_budget_left(policy, scenario, misses_left, days_left)
        if confidence is not None and not 0.5 <= real_number("confidence", confidence) < 1:
            raise BatteryEnvError(
                f"`confidence` is from 0.5 to below 1, such as 0.95; not {confidence:g}."
            )
        epsilon, self.confidence = scenario.settings.epsilon, confidence
        cqr.require_enough(scenario.size_of("calibration"), epsilon)
        calibration = scenario.replace(split="calibration")
        calibration.require_calls()
        cqr.require_enough(int(calibration.called.sum()), epsilon, "called ")
        self.policy, self.scenario, self.features, self.seed = policy, scenario, features, seed

        played, inputs, outcome = self._play(scenario.replace(split="train"))
        self._fitted_from = played.levels[:, 0].min(), played.levels[:, 0].max()
        # The SoC takes few values, and on ties the pinball loss has no gradient. So each is
        # jittered within its cell of the SoC grid. The margin is set on the true values.
        jitter = np.random.default_rng(seed).uniform(-0.5, 0.5, len(outcome))
        jitter *= scenario.lattice.levels.cell
        trees = partial(HistGradientBoostingRegressor, early_stopping=False, random_state=seed)
        quantile = partial(trees, loss="quantile", max_depth=4)
        self._quantiles = [
            quantile(quantile=level).fit(inputs, extreme(outcome, axis=1) + jitter)
            for level, extreme in ((epsilon / 2, np.min), (1 - epsilon / 2, np.max))
        ]
        held_out, held_out_inputs, outcome = self._play(calibration)
        self._scores = _scores(*self._predict(held_out_inputs), outcome)
        self.margin = cqr.margin(self._scores, epsilon)

        if confidence is not None:
            self._chance = trees(max_depth=3).fit(inputs, played.in_band)
            scores, kept = self._chance.predict(held_out_inputs), held_out.in_band
            self._lowest_score = cqr.lowest_safe_score(scores, kept, epsilon, confidence)
        self.certifies_any = confidence is None or self._lowest_score < np.inf

    def certify(self, split: str = "test", *, adaptive: bool | None = None) -> Certificates:
        """Certify each called day of a split.

        `adaptive` (adaptive conformal inference) is on by default, unless the days are shuffled.
        """
        scenario = self.scenario.replace(split=split)
        adaptive = scenario.settings.shuffle_seed is None if adaptive is None else adaptive
        played, inputs, outcome = self._play(scenario)
        low, high = self._predict(inputs)
        margins = np.full(len(outcome) + 1, self.margin)
        if adaptive:
            arriving = _scores(low, high, outcome)
            margins = cqr.adaptive_margins(self._scores, arriving, scenario.settings.epsilon)
        start = played.levels[:, 0]
        opens = first_steps(scenario, span_of(scenario))[scenario.called]
        interval = self._interval(low - margins[:-1], high + margins[:-1], start, opens, inputs)
        return Certificates(
            played.scenario,
            *interval,
            outcome[:, -1],
            played.in_band,
            float(margins[-1]),
            adaptive,
            self.confidence,
            covered=_scores(*interval[:2], outcome) == 0,
            start_socs=scenario.lattice.socs[start],
            critical=critical_days(scenario),
        )

    def certify_day(
        self,
        prices: ArrayLike,
        forecast: ArrayLike | None = None,
        *,
        initial_soc: float | str | None = None,
        margin: float | None = None,
    ) -> Certificate:
        """Certify a new day.

        Args:
            prices: its first price, or with `price_lag` or day-before features the one before. For
                whole-day features, all of them.
            forecast: its hourly forecast. The default is that of the day after the last.
            initial_soc: needed if the scenario has several. With `carry_over` it may be any, and
                is by default where the backtest ends the last day.
            margin: `Certificates.margin` of an adaptive run, in place of the calibrated one.
        """
        scenario, level = self.scenario, self._first_level(initial_soc)
        whole_day = self.features == "whole-day"
        seen = _row("prices", prices, scenario.steps if whole_day else 1)
        if forecast is None:
            forecast = scenario.forecast[0] if whole_day else scenario.next_forecast()
        expected = _row("forecast", forecast, scenario.forecast.shape[1])
        inputs = self._inputs(seen, seen[:, 0], expected, scenario.lattice.socs[[level]])
        low, high = self._predict(inputs)
        margin = self.margin if margin is None else margin
        start = np.array([level]), np.array([scenario.start_step])
        low, high, inside = self._interval(low - margin, high + margin, *start, inputs)
        return Certificate(low.item(), high.item(), inside.item())

    def _first_level(self, given: float | str | None) -> int:
        """Return the level that a new day starts on, or refuse one that was not calibrated."""
        scenario, known = self.scenario, self.scenario.settings.initial_socs()
        carry_over, battery = scenario.settings.carry_over, scenario.lattice.battery
        if carry_over and given is None:
            return level_on(self.policy, scenario, scenario.all_days.next_date, self.seed)
        soc = known[0] if given is None else scenario.read_soc("initial_soc", given)
        if not battery.min_soc <= soc <= battery.max_soc and carry_over:
            raise BatteryEnvError(f"Give an `initial_soc` within {battery.range_words}.")
        level = level_for(scenario, "initial_soc", soc)
        is_known = level in scenario.initial_levels and battery.min_soc <= soc <= battery.max_soc
        if not carry_over and (not is_known or (given is None and len(known) > 1)):
            raise BatteryEnvError(f"Give an `initial_soc` that was calibrated: one of {known}.")
        return level

    def _play(self, scenario: Scenario) -> tuple[Episodes, FloatArray, FloatArray]:
        """Return the called days, their features, and (days, targets) their SoC at each target."""
        played, start = replay(self.policy, scenario, self.seed), scenario.start_step
        days, socs = played.scenario, played.socs
        first = days.eve if self.features == "day-before" else days.shown_prices[:, start]
        inputs = self._inputs(days.days.prices, first, days.forecast, socs[:, 0])
        return played, inputs, socs[:, days.lattice.due[start:]]

    def _inputs(
        self, prices: FloatArray, first: FloatArray, forecast: FloatArray, soc: FloatArray
    ) -> FloatArray:
        if self.features == "whole-day":
            hourly = block_means(prices, 60 // self.scenario.days.step_minutes)
            return np.column_stack([hourly, soc])
        scale = price_scale(forecast)
        shape = squash(forecast, scale[:, None])
        return np.column_stack([shape, squash(first, scale), first, scale, soc])

    def _predict(self, inputs: FloatArray) -> tuple[FloatArray, FloatArray]:
        low, high = np.sort([model.predict(inputs) for model in self._quantiles], axis=0)
        return low, high

    def _interval(
        self,
        low: FloatArray,
        high: FloatArray,
        start: IntArray,
        opens: IntArray,
        inputs: FloatArray,
    ) -> tuple[FloatArray, FloatArray, BoolArray]:
        """Narrow each interval to the SoCs that can occur, and tell which days are certified."""
        lattice = self.scenario.lattice
        starts = list(zip(start.tolist(), opens.tolist(), strict=True))
        possible = {each: self._possible(*each) for each in set(starts)}
        by_day = np.array([possible[each] for each in starts])
        # The trees know nothing of a first SoC beyond those that they were fitted on.
        is_new = start != start.clip(*self._fitted_from)
        low, high = np.where(is_new, -np.inf, low), np.where(is_new, np.inf, high)
        low, high = cqr.tighten(low, high, lattice.socs, by_day)
        if self.confidence is None:
            return low, high, np.asarray(lattice.in_band[lattice.level_of([low, high])].all(axis=0))
        certain = ~(by_day & ~lattice.in_band).any(axis=1)
        likely = self._chance.predict(inputs) >= self._lowest_score
        return low, high, certain | (likely & ~is_new)

    def _possible(self, level: int, opens: int) -> BoolArray:
        """Return the levels that the limits, and any shield, stop or mask, allow at a target."""
        scenario, lattice = self.scenario, self.scenario.lattice
        first = np.arange(len(lattice.socs)) == level
        possible = possible_levels(self.policy, scenario, first, opens)
        return np.asarray(possible[lattice.due[scenario.start_step :]].any(axis=0))


def _scores(low: FloatArray, high: FloatArray, outcome: FloatArray) -> FloatArray:
    """Return each day's worst score over its targets."""
    return np.asarray(cqr.scores(low[:, None], high[:, None], outcome).max(axis=1))


def _row(name: str, values: ArrayLike, size: int) -> FloatArray:
    row = np.asarray(values, dtype=np.float64).reshape(1, -1)
    if row.size != size or not np.isfinite(row).all():
        raise BatteryEnvError(
            f"With these `features`, a new day needs {size} finite value(s) as its {name}."
        )
    return row
