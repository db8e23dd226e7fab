"""Finding any policy's bid, by asking what it would do at one price after another."""

import numpy as np

from baselines.reachability.analogs import like_the_first
from baselines.scoring.episodes import Episodes
from baselines.scoring.rollout import play_drawn
from battery_env.arrays import FloatArray, IntArray
from battery_env.prices.days import MAX_PRICE
from battery_env.scenario.bids import clear
from policies.adapters.wrapping import abilities_of
from policies.base import Policy

_PROBES = 128  # prices that are tried at once on each side
_WIDEST = 10.0  # the farthest lies sinh(10) swings away, which is over 10,000


class ComingStep:
    """The step after the `earlier` levels of some days that share their past.

    Attributes:
        level: the one that it starts from.
    """

    def __init__(self, policy: Policy, played: Episodes) -> None:
        self._policy, self._earlier, self._days = policy, played.earlier, played.scenario
        self._step = self._days.start_step + len(self._earlier) - 1
        self.level = int(self._earlier[-1])
        # Under a lag, the policy cannot see the price, so one answer holds for all prices.
        self._blind = None
        if self._days.settings.price_lag:
            # Code that is not ours may keep a memory that a batch would mix up.
            self._blind = played if abilities_of(policy).in_batches else self._play(np.zeros(1))

    def levels_at(self, prices: FloatArray) -> IntArray:
        """Return the level that the step leads to, at each of these prices."""
        played, after = self._blind or self._play(prices), len(self._earlier)
        if self._blind is None:
            return played.levels[:, after]
        if played.bids is None:
            return np.full(len(prices), played.levels[0, after])
        by_action = self._days.lattice.at(self._step).next_level[self.level]
        return np.asarray(by_action[clear(prices, *played.bids[0, after - 1])])

    def thresholds(self, prices: FloatArray, levels: IntArray) -> tuple[float | None, float | None]:
        """Return the price up to which it buys, and that from which it sells; None for never.

        `prices` come from `ladder`, and lead to `levels`. A policy may change its mind at several
        prices. Then the change that is nearest to the middle one counts.
        """
        return self._threshold(prices, levels, 1), self._threshold(prices[::-1], levels[::-1], -1)

    def _threshold(self, prices: FloatArray, levels: IntArray, side: int) -> float | None:
        """`side` is 1 to buy and -1 to sell. `prices` run from the best for it to the worst."""
        trades = np.sign(levels - self.level) == side
        if not trades[: _PROBES + 1].any():
            return None
        start = np.flatnonzero(trades[: _PROBES + 1])[-1]
        if trades[start:].all():
            return side * MAX_PRICE
        end = start + trades[start:].argmin()
        for _ in range(2 if self._blind is None else 5):  # a round that asks nothing is free
            prices = np.linspace(prices[end - 1], prices[end], _PROBES + 1)
            trades = np.sign(self.levels_at(prices[1:-1]) - self.level) == side
            end = 1 + np.append(trades, False).argmin()
        return float(f"{prices[end - 1]:.7g}")

    def _play(self, prices: FloatArray) -> Episodes:
        rows = self._days.days.prices[[0] * len(prices)]
        rows[:, self._step] = prices
        days = like_the_first(self._days, rows)
        first = self._earlier[:1].repeat(len(prices))
        return play_drawn(self._policy, days, first, earlier=self._earlier, until=self._step + 1)


def ladder(middle: float, swing: float) -> FloatArray:
    """Return ascending prices, close together around `middle` and far apart at the ends."""
    steps = np.sinh(np.linspace(-_WIDEST, _WIDEST, 2 * _PROBES + 1))
    return np.asarray((middle + swing * steps).clip(-MAX_PRICE, MAX_PRICE))
