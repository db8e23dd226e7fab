"""Every statistic of a result, one to a row. JSON, CSV files, tables and the page read these."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from baselines.scoring.critical import met, need_of
from baselines.scoring.episodes import Episodes
from baselines.scoring.oracle import oracle
from baselines.scoring.statistics import interquartile_mean, mean_interval
from baselines.scoring.verdict import Rate, rate_of
from baselines.support.formats import missed, money, money_range, share
from battery_env.arrays import FloatArray
from battery_env.scenario.game import misses_allowed

Figures = Mapping[str, Any]
"""Statistics by name, as JSON holds them."""


@dataclass(frozen=True)
class Unshielded:
    """Results on the same days without the shield (safety filter). The `score` can exceed 1."""

    score: float | None
    miss_rate: float


@dataclass(frozen=True, eq=False)
class Played:
    """The days that statistics are computed from.

    Attributes:
        settled, cash: the trajectories for each kind of profit. They differ only for an oracle.
        alone: the same days without the budget's shield; None if the policy is not reproducible.
        seed: the seed of the initial SoCs.
    """

    settled: Episodes
    cash: Episodes
    alone: Episodes | None
    seed: int

    @cached_property
    def rate(self) -> Rate:
        """The share of days in band, with its bounds."""
        return rate_of(self.settled.kept)

    def best(self, cash: bool = False) -> Episodes:
        """Return the trajectories of the oracle that never misses."""
        return oracle(self.settled.scenario, seed=self.seed, cash=cash)


@dataclass(frozen=True)
class Statistic:
    """One figure of a result.

    Attributes:
        name: in JSON, in a CSV file, and as an attribute of `Evaluation`.
        formula: gives a number, an interval, a dataclass of numbers, or None.
        heading, write: its column's heading, or None for no column, and what formats its cell.
        beside: other statistics that `write` takes after this one.
        needs: "budget" if it exists only under a budget; "band" if it is meaningless with no band.
    """

    name: str
    formula: Callable[[Played], Any]
    heading: str | None = None
    write: Callable[..., str] = share
    beside: Sequence[str] = ()
    needs: str | None = None


def score_of(played: Episodes, seed: int = 0) -> float | None:
    """Return their settled profit divided by that of the oracle with the same violation budget."""
    best = oracle(played.scenario, played.scenario.settings.epsilon, seed)
    return _share_of(played.settled_profits, best.settled_profits)


def _share_of(daily: FloatArray, best: FloatArray) -> float | None:
    return float(daily.sum() / best.sum()) if best.sum() > 1e-9 else None


def _unshielded(days: Played) -> Unshielded | None:
    if days.alone is None:
        return None
    return Unshielded(score_of(days.alone, days.seed), float((~days.alone.kept).mean()))


def _day_of_the_last_miss_allowed(days: Played) -> int | None:
    """Return the day, counted from 1, on which the violation budget ran out."""
    allowed = misses_allowed(len(days.settled.kept), days.settled.scenario.settings.epsilon)
    missed_on = np.flatnonzero(~days.settled.in_band) + 1
    return int(missed_on[allowed - 1]) if 0 < allowed <= len(missed_on) else None


def _over_misses(days: Played, reduce: Callable[[FloatArray], Any]) -> float | None:
    shortfalls = days.settled.shortfalls[~days.settled.in_band]
    return float(reduce(shortfalls)) if len(shortfalls) else None


STATISTICS = [
    Statistic("settled_profit", lambda days: days.settled.settled_profits.mean(), "settled", money),
    Statistic(
        "settled_interval",
        lambda days: mean_interval(days.settled.settled_profits),
        "interval",
        money_range,
    ),
    Statistic("score", lambda days: score_of(days.settled, days.seed), "score", needs="budget"),
    Statistic(
        "unshielded",
        _unshielded,
        "unshielded",
        lambda alone: missed(alone["miss_rate"]),
        needs="budget",
    ),
    Statistic("shielded_days", lambda days: days.settled.shielded_days, needs="budget"),
    Statistic("budget_ran_out", _day_of_the_last_miss_allowed, needs="budget"),
    Statistic(
        "settled_share",
        lambda days: _share_of(days.settled.settled_profits, days.best().settled_profits),
        "of oracle",
    ),
    Statistic("cash", lambda days: days.settled.profits.mean(), "cash", money),
    Statistic("profit", lambda days: days.cash.profits.mean()),
    Statistic("profit_interval", lambda days: mean_interval(days.cash.profits)),
    Statistic("oracle_share", lambda days: _share_of(days.cash.profits, days.best(True).profits)),
    Statistic("cycles", lambda days: days.settled.cycles.mean(), "cycles", "{:.2f}".format),
    Statistic(
        "critical",
        lambda days: met(need_of(days.settled.scenario), days.settled),
        "delivered",
        lambda critical: share(critical["delivered"]),
    ),
    Statistic("in_band", lambda days: days.rate.share, "in band", needs="band"),
    Statistic("in_band_lower", lambda days: days.rate.lower, needs="band"),
    Statistic("in_band_upper", lambda days: days.rate.upper, needs="band"),
    Statistic(
        "misses",
        lambda days: (~days.settled.in_band).sum(),
        "misses",
        "{:.0f} of {:.0f}".format,
        beside=["misses_allowed"],
        needs="band",
    ),
    Statistic(
        "misses_allowed",
        lambda days: misses_allowed(len(days.cash.kept), days.cash.scenario.settings.epsilon),
    ),
    Statistic("called_days", lambda days: len(days.cash.kept)),
    Statistic("shortfall_mwh", lambda days: _over_misses(days, np.mean), needs="band"),
    Statistic("worst_shortfall_mwh", lambda days: _over_misses(days, np.max), needs="band"),
]


def figures_of(days: Played) -> dict[str, Any]:
    """Return every statistic that these days have, as plain Python values."""
    budget = days.settled.scenario.settings.budget
    found = {
        each.name: each.formula(days) for each in STATISTICS if budget or each.needs != "budget"
    }
    return {
        name: each.item() if isinstance(each, np.generic) else each for name, each in found.items()
    }


def statistics_in(figures: Figures) -> dict[str, Any]:
    """Return the statistics among these figures, with None for each that is absent."""
    return {each.name: figures.get(each.name) for each in STATISTICS}


def over_seeds(values: Sequence[Any]) -> Any:
    """Return the interquartile mean, key by key for dicts. Other values give None unless equal."""
    if all(isinstance(each, dict) for each in values):
        return {name: over_seeds([each[name] for each in values]) for name in values[0]}
    if all(isinstance(each, int | float) for each in values):
        return interquartile_mean(np.array(values))
    # Compare as JSON, since stored results have lists where new ones have tuples.
    return values[0] if len({json.dumps(each) for each in values}) == 1 else None


def cells_of(figures: Figures, without: Sequence[str] = ()) -> dict[str, str | None]:
    """Return a table's cells by heading, except those in `without`. Missing ones are None."""
    cells: dict[str, str | None] = {}
    for each in STATISTICS:
        if each.heading is not None and each.heading not in without:
            values = [figures.get(name) for name in (each.name, *each.beside)]
            cells[each.heading] = None if None in values else each.write(*values)
    return cells


def csv_table(first: Sequence[str], rows: Sequence[Figures]) -> tuple[list[str], list[list[Any]]]:
    """Return a header and rows: the `first` columns, then one for each number of each statistic."""
    flat = []
    for row in rows:
        numbers: dict[str, Any] = {}
        for name, value in statistics_in(row).items():
            if isinstance(value, list | tuple):
                value = dict(zip(("low", "high"), value, strict=True))
            if isinstance(value, dict):
                for key, each in value.items():  # a list of dates is counted, to fit in one cell
                    numbers[f"{name}_{key}"] = len(each) if isinstance(each, list | tuple) else each
            elif value is not None:
                numbers[name] = value
        flat.append({name: row.get(name) for name in first} | numbers)
    columns = list(dict.fromkeys([*first, *(name for row in flat for name in row)]))
    return columns, [[row.get(name) for name in columns] for row in flat]
