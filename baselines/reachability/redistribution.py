"""Probability redistribution: pushing the SoC distribution through the day, exactly.

`soc_distribution` is the paper's plain form, for given action probabilities. k-search's
probabilities depend on its counters, so `exact_flow` runs on states that carry those too.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from baselines.reachability.flow import Flow, rule_values
from baselines.reachability.price_models import BinChain
from battery_env.arrays import BoolArray, FloatArray, IntArray
from battery_env.battery.lattice import Lattice
from battery_env.battery.model import CHARGE, DISCHARGE, IDLE
from battery_env.battery.settlement import closing_terms
from battery_env.errors import BatteryEnvError
from battery_env.scenario import Scenario
from policies.ksearch.policy import KSearch, Quote

MAX_STATES = 100_000
"""Summed over the steps of a day."""


def fold_into_idle(chances: FloatArray, allowed: BoolArray) -> FloatArray:
    """Return (levels, 3) probabilities, with that of each blocked action moved to idling."""
    folded = np.where(allowed, chances, 0.0)
    folded[:, IDLE] += np.where(allowed, 0.0, chances).sum(axis=1)
    return folded


def soc_distribution(
    chances: ArrayLike, initial_soc: float, move: float, limits: tuple[float, float] | None = None
) -> tuple[FloatArray, FloatArray]:
    """Return the SoCs, and their (steps + 1, SoCs) distribution, for given action probabilities.

    `chances` is (steps, 3): discharge, idle, charge. Without `limits`, the SoC is unbounded.
    """
    by_step = np.asarray(chances, dtype=np.float64)
    if by_step.shape[1:] != (3,) or (by_step < 0).any() or not np.allclose(by_step.sum(axis=1), 1):
        raise BatteryEnvError("Chances are (steps, 3), not negative, and sum to 1 at each step.")
    lowest, highest = limits or (-np.inf, np.inf)
    if not (lowest <= initial_soc <= highest and move > 0):
        raise BatteryEnvError("The initial SoC must be within the limits, and the move above 0.")
    steps = len(by_step)
    socs = initial_soc + move * np.arange(-steps, steps + 1, dtype=np.float64)
    after = socs[:, None] + move * np.array([-1, 0, 1])
    allowed = (lowest - 1e-9 <= after) & (after <= highest + 1e-9)
    mass = np.zeros((steps + 1, len(socs)))
    mass[0, steps] = 1
    for step, chance in enumerate(by_step):
        moving = mass[step, :, None] * fold_into_idle(chance, allowed)
        mass[step + 1] = moving[:, IDLE]
        mass[step + 1, :-1] += moving[1:, DISCHARGE]
        mass[step + 1, 1:] += moving[:-1, CHARGE]
    return socs, mass


@dataclass(frozen=True)
class _States:
    """The distinct states at one step, each with its mass over that step's price bins.

    `first_soc` is the SoC that the day began with, which its settlement needs.
    """

    level: IntArray
    first_soc: FloatArray
    missed: BoolArray
    progress: FloatArray
    mass: FloatArray


def exact_flow(
    policy: KSearch,
    overrides: IntArray,
    scenario: Scenario,
    model: BinChain,
    forecast: FloatArray,
    first: IntArray,
) -> Flow | None:
    """Return k-search's flow under `model`, or None if the states become too many.

    `overrides` is the table of any shield or stop around it; `forecast` is (1, steps). The day
    starts on each entry of the levels `first` with the same chance.
    """
    lattice = scenario.lattice
    own_level = policy.lattice.level_of(lattice.socs)
    layers, branches, actions, cash = [_opening(policy, scenario, model, first)], [], [], []
    for step in range(scenario.start_step, scenario.steps):
        now = layers[-1]
        quote = policy.quote(step, own_level[now.level], now.progress, forecast)
        chance, paid = _chances(quote, model, step)

        moves = lattice.at(step)
        done, level, progress = branches_of(quote, now.level, overrides, lattice, step)
        missed = now.missed | lattice.misses[step + 1, level]

        moving = now.mass * chance
        weight = moving.sum(axis=2)
        actions.append(np.bincount(np.sign(level - now.level).ravel() + 1, weight.ravel(), 3))
        revenue = (now.mass * paid).sum(axis=2)  # of one MWh, sold on each branch
        sales = revenue * moves.sold[now.level, done]
        cash.append((sales - weight * moves.wear[now.level, done]).sum())
        first_soc = np.broadcast_to(now.first_soc, level.shape)
        merged, child = _merge(level, first_soc, missed, progress, moving @ model.transition(step))
        layers.append(merged)
        branches.append((chance, child))
        if sum(len(layer.level) for layer in layers) > MAX_STATES:
            return None

    # Backwards: the chance that the promise is kept, from each state and bin.
    keeps = [~layers[-1].missed[:, None] * np.ones(len(model.weights))]
    for t, (chance, child) in reversed(list(enumerate(branches))):
        later = keeps[0] @ model.transition(scenario.start_step + t).T
        keeps.insert(0, (chance * later[child]).sum(axis=0))

    def by_level(layer: _States, share: FloatArray | BoolArray | float) -> FloatArray:
        mass = np.bincount(layer.level, (layer.mass * share).sum(axis=1), len(lattice.socs))
        return mass.astype(np.float64)

    def after_stop(rule: IntArray) -> FloatArray:
        expected = np.zeros(len(branches))
        for soc in np.unique(layers[0].first_soc):
            for t, value in rule_values(scenario, rule, model.means, soc, model.transition):
                own = layers[t].first_soc == soc
                expected[t] += (layers[t].mass[own] * value[layers[t].level[own]]).sum()
        return expected

    mwh, cost = closing_terms(lattice.battery, lattice.socs[level], first_soc)
    mean_first_soc = lattice.socs[first].mean()
    return Flow(
        mass=np.array([by_level(layer, 1.0) for layer in layers]),
        clean=np.array([by_level(layer, ~layer.missed[:, None]) for layer in layers]),
        kept=np.array([by_level(*pair) for pair in zip(layers, keeps, strict=True)]),
        actions=np.array(actions),
        cash=np.array(cash),
        opening_worth=mean_first_soc * model.weights @ model.means[-1],
        closing_worth=float((revenue * mwh - weight * cost).sum()),
        after_stop=after_stop,
    )


def branches_of(
    quote: Quote, before: IntArray, overrides: IntArray, lattice: Lattice, step: int
) -> tuple[IntArray, IntArray, FloatArray]:
    """Return the action that is done, and the level and the progress that it leads to.

    Axis 0 is the action that k-search asks for, and axis 1 the state.
    """
    next_level, done = lattice.at(step).next_level, overrides[step, before][:, lattice.full].T
    level = next_level[before, done]
    as_asked = (level == next_level[before, lattice.full[:, None]]) & (level != before)
    return done, level, np.where(as_asked[..., None, None], quote.progress, quote.progress[IDLE])


def _opening(policy: KSearch, scenario: Scenario, model: BinChain, first: IntArray) -> _States:
    lattice = scenario.lattice
    openings, (levels, counts) = policy.openings(), np.unique(first, return_counts=True)
    counts, socs = counts.repeat(len(openings)), lattice.socs[levels]
    if lattice.battery.trades_freely:  # then the first SoC does not matter, and more states merge
        socs = np.zeros_like(socs)
    return _States(
        level=np.repeat(levels, len(openings)),
        first_soc=np.repeat(socs, len(openings)),
        missed=np.repeat(lattice.misses[scenario.start_step, levels], len(openings)),
        progress=np.tile(openings, (len(levels), 1, 1)),
        mass=np.outer(counts, model.weights) / counts.sum(),
    )


def _chances(quote: Quote, model: BinChain, step: int) -> tuple[FloatArray, FloatArray]:
    """Return P(action) and E[price; action], both (3, states, bins).

    Charging is tried first, so the prices fall into three ranges: charge, idle, discharge.
    """
    no_sale = np.maximum(quote.buy_below, np.nextafter(quote.sell_above, -np.inf))
    buys, buy_sum = model.below(step, quote.buy_below)
    holds, hold_sum = model.below(step, no_sale)
    return (
        np.stack([1 - holds, holds - buys, buys]),
        np.stack([model.means[step] - hold_sum, hold_sum - buy_sum, buy_sum]),
    )


def _merge(
    level: IntArray,
    first_soc: FloatArray,
    missed: BoolArray,
    progress: FloatArray,
    mass: FloatArray,
) -> tuple[_States, IntArray]:
    """Pool the (3, states) branches that end in the same state, and say where each one went."""
    live = mass.sum(axis=2) > 0
    parts = level[live], first_soc[live], missed[live], progress[live]
    keys = np.column_stack([*parts[:-1], parts[-1].reshape(-1, 6).round(9)])
    _, first, index = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    pooled = np.zeros((len(first), mass.shape[2]))
    np.add.at(pooled, index.ravel(), mass[live])
    child = np.zeros(level.shape, dtype=np.int64)
    child[live] = index.ravel()
    level, first_soc, missed, progress = (part[first] for part in parts)
    return _States(level, first_soc, missed, progress, pooled), child
