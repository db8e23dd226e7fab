"""How likely a policy is to end in the band."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from baselines.deciding.moments import Moment
from baselines.reachability.analogs import OneDay, named_day, play_split
from baselines.reachability.backtests import first_levels, replay, scratch_copy, starts_summary
from baselines.reachability.budgets import budget_left, with_budget_left
from baselines.reachability.flow import Flow, played_flow
from baselines.reachability.price_models import BinChain, fitted_hours
from baselines.reachability.redistribution import exact_flow
from baselines.scoring.episodes import Episodes, starting_levels
from baselines.scoring.play import Starts, play
from baselines.scoring.verdict import clopper_pearson, effective_days
from battery_env.arrays import DateArray, FloatArray
from battery_env.errors import BatteryEnvError, require_choice, whole_number
from battery_env.market.days import is_published
from battery_env.market.scale import price_scale
from battery_env.prices.days import block_means
from battery_env.scenario import Scenario
from policies import as_policy
from policies.adapters.wrapping import abilities_of
from policies.base import Policy, PolicyLike
from policies.shield import overrides_of

MODELS = ("replay", "analog", "markov", "independent")
MAX_SAMPLED_STEPS = 30_000_000


class ByDay(NamedTuple):
    """(days,) each date, and its own probability of meeting every target."""

    dates: DateArray
    in_band: FloatArray


@dataclass(frozen=True, eq=False)
class Reach:
    """A policy's SoC distribution under one price model. Row t is after t steps of trading.

    Attributes:
        scenario: the whole split. The results cover only its called days, when the band is due.
        method: "exact", "sampled" or "replayed".
        days: how many were sampled or replayed; None if exact.
        profit_error: the standard error of `profit`; None unless sampled.
        policy: the policy that was assessed.
        episodes: the days that were played; None if exact.
        by_day: each day's own estimate, under `analog`.
        moment: the one day that was asked about, if any. `day` has what is known of it.
    """

    scenario: Scenario
    model: str
    method: str
    flow: Flow = field(repr=False)
    days: int | None = None
    profit_error: float | None = None
    policy: Any = field(default=None, repr=False)
    episodes: Episodes | None = field(default=None, repr=False)
    by_day: ByDay | None = field(default=None, repr=False)
    moment: Moment | None = None
    day: OneDay | None = field(default=None, repr=False)

    @property
    def steps_done(self) -> int:
        """How many steps were traded before `moment`. The rows of those steps mean nothing."""
        return 0 if self.episodes is None else max(len(self.episodes.earlier) - 1, 0)

    @property
    def socs(self) -> FloatArray:
        """(levels,) MWh: the columns of `distribution` and `q`."""
        return self.scenario.lattice.socs

    @property
    def start_socs(self) -> FloatArray:
        """The SoCs in MWh that a day may start from. For a `moment`, those at that time."""
        return np.asarray(self.socs[self.flow.mass[self.steps_done] > 0])

    @property
    def distribution(self) -> FloatArray:
        """(steps + 1, levels) the probability of each SoC at each step: the paper's dist_t[e]."""
        return self.flow.mass

    @property
    def q(self) -> FloatArray:
        """(steps + 1, levels) P(in band | e_t = e) if the policy goes on; NaN if e never occurs."""
        mass = self.flow.mass
        return np.divide(self.flow.kept, mass, out=np.full_like(mass, np.nan), where=mass > 0)

    @property
    def action_probabilities(self) -> FloatArray:
        """(steps, 3) discharge, idle and charge, as carried out."""
        return self.flow.actions

    @property
    def profit(self) -> float:
        """Expected cash per day."""
        return float(self.flow.cash.sum())

    @property
    def settled_profit(self) -> float:
        """`profit`, plus the expected settlement of the change in SoC."""
        return self.profit + self.flow.closing_worth - self.flow.opening_worth

    @property
    def in_band(self) -> float:
        """The probability of meeting every target."""
        if self.episodes is not None:
            return float(self.episodes.in_band.mean())
        return min(float(self.flow.clean[-1].sum()), 1.0)

    @property
    def in_band_by_target(self) -> dict[int, float]:
        """The probability of being in the band at each target step."""
        lattice, start = self.scenario.lattice, self.scenario.start_step
        played = self.episodes
        inside = self.flow.mass @ lattice.in_band if played is None else 1 - played.misses.mean(0)
        return {step: min(float(inside[step - start]), 1.0) for step in lattice.target.steps}

    @property
    def standard_error(self) -> float | None:
        """The standard error of `in_band`; None if it is exact."""
        if self.days is None:
            return None
        return float(np.sqrt(self.in_band * (1 - self.in_band) / self._trials))

    @property
    def interval(self) -> tuple[float, float] | None:
        """The two-sided 95% interval of `in_band`; None if it is exact."""
        if self.days is None:
            return None
        rate = clopper_pearson(self.in_band, self._trials, 0.025)
        return rate.lower, rate.upper

    @property
    def _trials(self) -> float:
        """The effective sample size. Real days miss in streaks, and so count for less."""
        if self.episodes is not None and self.method == "replayed":
            return effective_days(self.episodes.in_band)
        return self.days or 0

    @property
    def follows_on(self) -> bool:
        """Whether it covers a run of days over which the SoC carries over."""
        return self.moment is None and self.scenario.settings.carry_over

    @property
    def interval_covers(self) -> str:
        """Which error `interval` stands for, and which it leaves out."""
        if self.method == "replayed":
            return "chance among days like these, with their streaks; not a change of market"
        if self.days is None:
            return "nothing is sampled, but the model's own error is not covered"
        return f"only the drawing of {self.days:,} days from the model; not the model's own error"

    def summary(self) -> dict[str, Any]:
        """Return the results, ready for JSON."""
        plain = ("model", "method", "days", "in_band", "standard_error", "interval", "profit")
        labels = [f"{soc:.10g}" for soc in self.socs]
        due = self.scenario.lattice.target.steps[-1] - self.scenario.start_step
        results = {name: getattr(self, name) for name in plain}
        if self.by_day:
            days = zip(self.by_day.dates, self.by_day.in_band.tolist(), strict=True)
            results["by_day"] = [{"date": str(date), "in_band": chance} for date, chance in days]
        return results | {
            **budget_left(self.policy),
            **starts_summary(self.scenario, self.start_socs),
            "interval_covers": self.interval_covers,
            "prices": self.scenario.days.origin.name,
            "settled_profit": self.settled_profit,
            "profit_error": self.profit_error,
            "in_band_by_target": self.in_band_by_target,
            "terminal": dict(zip(labels, self.distribution[-1].tolist(), strict=True)),
            "at_target": dict(zip(labels, self.distribution[due].tolist(), strict=True)),
            "socs": self.socs.tolist(),
            "distribution": self.distribution.tolist(),
            "action_probabilities": self.action_probabilities.tolist(),
            "q": [[None if np.isnan(value) else value for value in row] for row in self.q.tolist()],
        }


def reach(
    policy: PolicyLike,
    scenario: Scenario,
    model: str = "replay",
    *,
    bins: int | None = None,
    distribution: str | None = None,
    samples: int = 10_000,
    seed: int = 0,
    moment: Moment | None = None,
    misses_left: int | None = None,
    days_left: int | None = None,
) -> Reach:
    """Estimate where `policy` takes the SoC, on prices modelled on the split's called days.

    For k-search, even behind a shield or stop, the distribution is exact while its states are few.
    Other policies play `samples` sampled days. Policies see the mean forecast, except that under
    "markov" those other than k-search see the forecast of a real day that began like the sample.
    A published forecast is the sampled day's own prices, so with it even k-search is sampled.

    With the scenario's `carry_over`, a real day and its analogs start from that day's SoC in a
    backtest. Any other sampled day starts from one of the backtest's end-of-day SoCs.

    Args:
        model: "replay" (the days as they were), "analog" (each day from the earlier ones most like
            it), "markov" or "independent" (the paper's).
        moment: for "analog", one day to ask about in place of the split's.
        bins: how many price bins "markov" has at each step.
        distribution: a scipy.stats name for "independent" to fit, in place of the observed prices.
        misses_left, days_left: start every day with this violation budget. Without them, real days
            spend the scenario's budget in order, and any other day is the first of a year.
    """
    require_choice("model", model, MODELS)
    if (bins is not None and model != "markov") or (distribution and model != "independent"):
        raise BatteryEnvError(
            "`bins` goes with the markov `model`, `distribution` with independent."
        )
    whole_number("samples", samples, 2, MAX_SAMPLED_STEPS // scenario.steps)
    if moment is not None and model != "analog":
        raise BatteryEnvError("Only the analog `model` knows one `day` from another.")
    policy = as_policy(policy, scenario)
    if (misses_left, days_left) != (None, None):
        policy, scenario = with_budget_left(policy, scenario, misses_left, days_left)
    if model == "replay":
        episodes = replay(policy, scenario, seed)
        flow, days = played_flow(episodes), len(episodes.levels)
        return Reach(scenario, model, "replayed", flow, days, policy=policy, episodes=episodes)

    if scenario.settings.days > 1:
        raise BatteryEnvError(
            f"The {model} `model` draws each day on its own. Use replay, or leave `days` out."
        )
    if moment is not None:
        return outlook_on(named_day(policy, scenario, moment, seed), moment)
    scenario.require_calls()
    if model == "analog":
        episodes, dates = play_split(policy, scenario, seed), scenario.days.dates[scenario.called]
        by_day = ByDay(dates, episodes.in_band.reshape(len(dates), -1).mean(axis=1))
        return replace(_sampled(scenario, model, policy, episodes), by_day=by_day)

    first = first_levels(policy, scenario, seed)
    policy, scenario = with_budget_left(policy, scenario)
    abilities, published = abilities_of(policy), is_published(scenario.settings.forecast)
    search, overrides = abilities.ksearch, overrides_of(abilities, scenario)
    prices, forecasts = scenario.days.prices[scenario.called], scenario.forecast[scenario.called]
    if search and search.bounds.follow_forecast:
        # Its thresholds move with the day's level, so the level must not count as a surprise.
        rescale = price_scale(forecasts).mean() / price_scale(forecasts)[:, None]
        prices, forecasts = prices * rescale, forecasts * rescale
    if distribution:
        chain = fitted_hours(prices, distribution)
    else:
        chain = BinChain(prices, 1 if model == "independent" else bins)

    mean_forecast = forecasts.mean(axis=0, keepdims=True)
    # A threshold that is bid one step ahead trades just as one that sees the price.
    if search and not published and scenario.settings.price_lag <= search.scenario.settings.bids:
        by_step = mean_forecast[:, scenario.observer.hour_of_step[:-1]]
        if (exact := exact_flow(search, overrides, scenario, chain, by_step, first)) is not None:
            return Reach(scenario, model, "exact", exact, policy=policy)
    drawn, opening_day = chain.sample(samples, np.random.default_rng([seed, 2]))
    own_forecast = model == "markov" and search is None
    shown = forecasts[opening_day] if own_forecast else np.repeat(mean_forecast, samples, axis=0)
    shown = block_means(drawn, round(1 / scenario.step_hours)) if published else shown
    on_drawn = scenario.with_days(drawn, shown)
    episodes = play(policy, on_drawn, starts=Starts(starting_levels(on_drawn, seed, first)))
    return _sampled(scenario, model, policy, episodes)


def outlook_on(day: OneDay, moment: Moment) -> Reach:
    """Return the `analog` estimate for the one day of a `moment`."""
    outlook = _sampled(day.scenario, "analog", day.policy, day.play())
    by_day = ByDay(np.array([day.now.date]), np.array([outlook.in_band]))
    return replace(outlook, by_day=by_day, moment=moment, day=day)


def _sampled(scenario: Scenario, model: str, policy: Policy, episodes: Episodes) -> Reach:
    days = len(episodes.levels)
    error = float(episodes.profits.std(ddof=1) / np.sqrt(days))
    return Reach(scenario, model, "sampled", played_flow(episodes), days, error, policy, episodes)


def beside_replay(
    policy: PolicyLike, scenario: Scenario, model: str, seed: int, **options: Any
) -> list[Reach]:
    """Return `reach` under `model` and then, unless it is about one day, under replay."""
    # Replay runs first: sampled days would show the real prices to a policy that remembers them.
    left: dict[str, Any] = {name: options.get(name) for name in ("misses_left", "days_left")}
    alone = model == "replay" or options.get("moment")
    replayed = [] if alone else [reach(scratch_copy(policy), scenario, seed=seed, **left)]
    return [reach(policy, scenario, model, seed=seed, **options), *replayed]
