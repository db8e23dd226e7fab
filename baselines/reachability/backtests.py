"""Backtests of the real days, as `evaluate` plays them, and the SoCs that they start days on."""

from contextlib import nullcontext
from typing import Any

import numpy as np

from baselines.scoring.episodes import Episodes
from baselines.scoring.play import play
from baselines.support.seeding import seeded
from battery_env.arrays import IntArray
from battery_env.prices.days import SPLITS
from battery_env.scenario import Scenario
from policies.adapters.conversion import as_policy
from policies.adapters.wrapping import abilities_of, fresh_copy
from policies.base import PolicyLike


def backtest(policy: PolicyLike, scenario: Scenario, seed: int = 0) -> Episodes:
    """Play all days of the split in order, under the scenario's rules."""
    agent = as_policy(policy, scenario)
    with seeded(seed) if abilities_of(agent).stochastic else nullcontext():
        return play(agent, scenario, seed, paces_cycles=True)


def scratch_copy(policy: Any) -> Any:
    """Return a copy of a policy that may remember the prices it is shown, and a built-in as is."""
    return policy if abilities_of(policy).in_batches else fresh_copy(policy)


def replay(policy: PolicyLike, scenario: Scenario, seed: int = 0) -> Episodes:
    """Return the called days of the backtest."""
    scenario.require_calls()
    return called_days(backtest(policy, scenario, seed), scenario)


def called_days(played: Episodes, scenario: Scenario) -> Episodes:
    """Return only the called days. If some are left out, each of the rest is settled alone."""
    days = np.flatnonzero(scenario.called)
    if scenario.called.all():
        return played
    bids = None if played.bids is None else played.bids[days]
    return Episodes(scenario.part(days), played.levels[days], bids=bids)


def first_levels(policy: PolicyLike, scenario: Scenario, seed: int) -> IntArray:
    """Return the equally likely levels that a drawn day starts on.

    With carry-over, those are where the backtest ends each day before a called one.
    """
    if not scenario.settings.carry_over:
        return scenario.initial_levels
    ends = backtest(scratch_copy(policy), scenario, seed).levels[:, -1]
    return np.roll(ends, 1)[scenario.called]


def splits_of(scenario: Scenario) -> list[Scenario]:
    """Return the scenario, and then each split of its prices that has other days."""
    splits = [scenario.replace(split=name) for name in SPLITS if scenario.size_of(name)]
    own = scenario.days.dates
    return [scenario, *(each for each in splits if not np.array_equal(each.days.dates, own))]


def level_on(policy: PolicyLike, scenario: Scenario, date: np.datetime64, seed: int) -> int:
    """Return a date's first level in the backtest of its split; past the data, the last level."""
    latest = min(date, scenario.all_days.dates[-1])
    split = next(each for each in splits_of(scenario) if latest in each.days.dates)
    day = backtest(scratch_copy(policy), split, seed).levels[split.day_index(str(latest))]
    return int(day[0] if date == latest else day[-1])


def starts_summary(scenario: Scenario, socs: Any) -> dict[str, Any]:
    """Return whether days carry over, and the MWh that they start from, ready for JSON."""
    return {"carry_over": scenario.settings.carry_over, "start_socs": np.unique(socs).tolist()}
