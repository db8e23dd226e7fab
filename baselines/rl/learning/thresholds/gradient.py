"""The expected profit of a stochastic policy on the days that it learns from, and its gradient.

Trades do not move prices, so the SoC's distribution can be pushed through a day as in the paper's
redistribution. Nothing is sampled. Arrays by action are (steps, 3, states, days).
"""

import math

import numpy as np
from scipy.sparse import csr_array

from battery_env.arrays import AnyArray, FloatArray, IntArray
from battery_env.battery.lattice import Lattice
from battery_env.battery.levels import Levels
from battery_env.scenario import Scenario
from policies.dp.grid import Grid
from policies.dp.induction import action_values
from policies.planners.thresholds import worth
from policies.planners.thresholds.features import ThresholdFeatures

_LEAST = 1e-13  # of a chance; products of tinier ones are subnormal numbers, which are slow
_MOST_LEVELS = 30


class Chain:
    """Where each action leads: `following` is (steps, 3, states), the state after the step."""

    def __init__(self, following: IntArray) -> None:
        self.following, states = following, following.shape[2]
        # For each step, the matrix that adds up what arrives in each state.
        ones, sources = np.ones(3 * states, np.float32), np.arange(3 * states)
        self._arrivals = [
            csr_array((ones, (each.ravel(), sources)), shape=(states, 3 * states))
            for each in following
        ]

    def advantages(
        self, chances: AnyArray, rewards: AnyArray, final: AnyArray
    ) -> tuple[AnyArray, AnyArray]:
        """Return (states, days) the expected profit from the start, and each action's advantage.

        That is how much more it brings than the policy does on average. `final` is the worth of
        ending the day in each state.
        """
        value, advantages = final, np.empty_like(rewards)
        for step in reversed(range(len(rewards))):
            by_action = rewards[step] + value.take(self.following[step], axis=0)
            value = np.einsum("asd,asd->sd", chances[step], by_action)
            np.subtract(by_action, value, out=advantages[step])
        return value, advantages

    def flows(self, chances: AnyArray, start: AnyArray) -> AnyArray:
        """Return the chance of being in each state and taking each action, from (states, days)."""
        mass, flows = start, np.empty_like(chances)
        for step, arrivals in enumerate(self._arrivals):
            np.multiply(mass, chances[step], out=flows[step])
            mass = arrivals @ flows[step].reshape(-1, chances.shape[-1]) + _LEAST
        return flows

    def profit_and_gradient(
        self,
        logits: AnyArray,
        rewards: AnyArray,
        start: AnyArray,
        final: AnyArray,
        entropy_bonus: AnyArray | None = None,
    ) -> tuple[AnyArray, AnyArray]:
        """Return (days,) the expected profit of the softmax policy, and its slope in each logit.

        With an `entropy_bonus`, in money, the slopes also lead to more entropy where the mass is.
        """
        chances = logits - logits.max(axis=1, keepdims=True)
        np.exp(chances.clip(math.log(_LEAST), out=chances), out=chances)
        chances /= chances.sum(axis=1, keepdims=True)
        value, gradient = self.advantages(chances, rewards, final)
        if entropy_bonus is not None:
            mean = np.einsum("tasd,tasd->tsd", chances, logits)
            gradient -= entropy_bonus * (logits - mean[:, None])
        gradient *= self.flows(chances, start)
        return (start * value).sum(axis=0), gradient


class Problem:
    """A battery on many days. A state is a level and, with several targets, whether one was missed.

    Attributes:
        lattice: the scenario's, or a coarser one.
        reading: the features, (steps, days, ...).
        settles: whether each day ends with a settlement, and is not carried over.
    """

    def __init__(
        self, days: Scenario, features: ThresholdFeatures, wildest: float, anywhere: float
    ) -> None:
        """Clip prices at `wildest` spreads, and spread a share `anywhere` of each start evenly."""
        self.lattice = lattice = coarser(days.lattice.at_full_power)
        self.settles = not days.settings.carry_over and days.settings.days == 1
        self.reading, self._blind = features.read_days(days), features.blind
        self._bids, (_, anchor, spread) = days.settings.bids, self.reading
        prices = days.days.prices.T[days.start_step :].astype(np.float32)
        self._prices = prices.clip(anchor - wildest * spread, anchor + wildest * spread)

        size, steps = len(lattice.socs), range(days.start_step, days.steps)
        missed, level = np.divmod(np.arange(size * min(len(lattice.target.steps), 2)), size)
        terms = [worth.battery_terms(lattice, t, level, missed > 0, self.settles) for t in steps]
        self._terms = np.array(terms, np.float32).reshape(len(steps), 3 * len(level), -1)
        following = np.array([lattice.at(step).next_level[level].T for step in steps])
        if missed.any():
            loses = self._terms[..., worth.MISS].reshape(following.shape) < 0
            following += size * (loses | (missed > 0))
        self._chain = Chain(following)

        start = np.where(missed, 0, 1 / size)
        if self.settles:
            firsts = lattice.nearest_level(np.array(days.settings.initial_socs()))[0]
            usual = np.bincount(firsts, minlength=len(level)) / len(firsts)
            start = anywhere * start + (1 - anywhere) * usual
        self._start = start[:, None].astype(np.float32)
        self._final = self._worth_at_midnight()[level].astype(np.float32)
        # Where the SoC carries over, a day that ends too far from the band costs the next a miss.
        self._dooms = ~lattice.reachable[days.start_step, level, None] & (not self.settles)

    def _worth_at_midnight(self) -> FloatArray:
        """Return (levels, days) the settlement, or else what the oracle earns on the next day.

        The settlement's wear and fee are in the actions' costs already.
        """
        grid, prices = Grid(self.lattice, in_band=False), self._prices
        final = grid.closing_values(prices[-1])
        if self.settles:
            return final - grid.closing_values(np.zeros(1))
        dawn = final
        for step, price in enumerate(prices[::-1], 1):
            dawn = action_values(grid, self.lattice.steps - step, price, dawn, settle=0).max(axis=0)
        return np.column_stack([dawn[:, 1:] - dawn[:1, 1:], final[:, -1]])

    def profit_and_gradient(
        self,
        days: IntArray,
        outputs: AnyArray,
        miss_price: AnyArray,
        temperature: float,
        entropy: float = 0.0,
    ) -> tuple[AnyArray, AnyArray]:
        """Return (days,) the expected profit less the misses' price, and its slope in `outputs`.

        Those are the network's on these days, (steps, days, outputs). The logits are the actions'
        worths, over the spread x a full trade x `temperature`. The entropy bonus is `entropy` times
        that divisor.
        """
        anchor, spread = self.reading.anchor[:, days], self.reading.spread[:, days]
        price, shape = self._prices[:, days], (*self._chain.following.shape, len(days))
        seen = anchor if self._blind and not self._bids else price
        market = worth.market_terms(outputs, anchor, spread, seen, miss_price)
        per_logit = spread * float(temperature * self.lattice.move)
        logits = self._terms @ (market / per_logit[..., None]).swapaxes(1, 2)
        market[..., worth.PRICE] = price
        rewards = self._terms[..., worth.PRICE :] @ market[..., worth.PRICE :].swapaxes(1, 2)
        final = self._final[:, days] - self._dooms * miss_price
        bonus = entropy * per_logit[:, None, None] if entropy else None
        profit, slopes = self._chain.profit_and_gradient(
            logits.reshape(shape), rewards.reshape(shape), self._start, final, bonus
        )
        slopes = slopes.reshape(logits.shape).swapaxes(1, 2) @ self._terms[..., : worth.OUTPUTS]
        return profit, slopes * (spread / per_logit)[..., None]


def coarser(lattice: Lattice) -> Lattice:
    """Return a real battery's lattice on fewer levels, if it has too many to learn on quickly.

    They are spaced so that rounding changes a full trade as little as it can.
    """
    socs, battery = lattice.socs, lattice.battery
    moves = np.array(battery.moves(lattice.step_hours))[:, None] / (socs[-1] - socs[0])
    fewest = int(np.ceil(0.8 / moves.min()))
    counts = np.arange(fewest, max(_MOST_LEVELS, fewest + fewest // 2) + 1)
    if not battery.is_real or len(socs) <= counts[-1] + 3:
        return lattice
    in_cells = moves.clip(max=1) * counts
    cells = int(counts[np.abs(np.rint(in_cells) / in_cells - 1).max(axis=0).argmin()])
    kept = lattice.nearest_level(np.linspace(socs[0], socs[-1], cells + 1))[0]
    if not lattice.in_band[kept].any():
        kept = np.union1d(kept, [lattice.in_band.argmax()])
    after = np.abs(socs[lattice.next_level[kept], None] - socs[kept]).argmin(axis=-1)
    cell = (socs[-1] - socs[0]) / cells
    levels = Levels(socs[kept], after, 1, lattice.band_distance[kept], cells, cell)
    return Lattice(
        battery, lattice.target, lattice.initial_socs, lattice.steps, lattice.step_hours, levels
    )
