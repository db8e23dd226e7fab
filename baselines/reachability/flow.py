"""Where a policy's probability mass goes. Exact propagation and played days both give this."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from baselines.scoring.episodes import Episodes
from battery_env.arrays import FloatArray, IntArray
from battery_env.battery.settlement import closing_terms
from battery_env.scenario import Scenario


@dataclass(frozen=True)
class Flow:
    """The SoC distribution over a day. Row t is after the policy has run t of its n steps.

    Attributes:
        mass: (n + 1, levels) P(e_t = e), the paper's dist_t.
        clean: (n + 1, levels) the part of it that has missed no target so far.
        kept: (n + 1, levels) the part of it that misses no target all day.
        actions: (n, 3) the chance that each action is carried out.
        cash: (n,) expected.
        opening_worth, closing_worth: the expected worth of the first and of the last SoC at the
            last price. The settlement is their difference.
        after_stop: maps a rule's (steps + 1, levels) actions to (n,) the expected cash and closing
            worth of following it from t on.
    """

    mass: FloatArray
    clean: FloatArray
    kept: FloatArray
    actions: FloatArray
    cash: FloatArray
    opening_worth: float
    closing_worth: float
    after_stop: Callable[[IntArray], FloatArray]


def played_flow(episodes: Episodes) -> Flow:
    """Return the flow of equally likely days."""
    scenario, levels = episodes.scenario, episodes.levels
    days, size = np.arange(len(levels)), len(scenario.lattice.socs)

    def shares(values: IntArray, counted: ArrayLike, size: int) -> FloatArray:
        weights = np.broadcast_to(counted, values.shape)
        rows = [np.bincount(*pair, size) for pair in zip(values.T, weights.T, strict=True)]
        return np.array(rows) / len(days)

    def after_stop(rule: IntArray) -> FloatArray:
        worth = rule_values(scenario, rule, scenario.days.prices.T, episodes.opening_socs)
        return np.array([value[levels[:, t], days].mean() for t, value in worth])[::-1]

    mwh, cost = closing_terms(scenario.lattice.battery, episodes.socs[:, -1], episodes.opening_socs)
    closing = mwh * scenario.days.prices[:, -1] - cost
    opening = closing + episodes.profits - episodes.settled_profits
    return Flow(
        mass=shares(levels, 1.0, size),
        clean=shares(levels, 1.0 * episodes.clean, size),
        kept=shares(levels, 1.0 * episodes.in_band[:, None], size),
        actions=shares(episodes.actions, 1.0, 3),
        cash=episodes.cash.mean(axis=0),
        opening_worth=float(opening.mean()),
        closing_worth=float(closing.mean()),
        after_stop=after_stop,
    )


def rule_values(
    scenario: Scenario,
    rule: IntArray,
    prices: FloatArray,
    first_soc: ArrayLike,
    transition: Callable[[int], FloatArray] | None = None,
) -> Iterator[tuple[int, FloatArray]]:
    """Yield t and the (levels, cases) value of following `rule` from t on, from the last t back.

    `prices` is (steps, cases). A case is a price bin with a `transition`, and else a whole day.
    The value is cash, and the worth of the last SoC to a battery that began on `first_soc`.
    """
    lattice, start = scenario.lattice, scenario.start_step
    levels = np.arange(len(lattice.socs))
    mwh, cost = closing_terms(lattice.battery, lattice.socs[:, None], first_soc)
    value = mwh * prices[-1] - cost
    for step in reversed(range(start, scenario.steps)):
        after = lattice.at(step).next_level[levels, rule[step]]
        later = value[after]
        if transition is not None:
            later = later @ transition(step).T
        value = lattice.earned(prices[step], levels[:, None], after[:, None]) + later
        yield step - start, value
