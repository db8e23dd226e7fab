"""Finding any policy's bid, by asking what it would do at one price after another."""

from dataclasses import replace
from typing import cast

import numpy as np

from baselines.reachability.analogs import like_the_first
from baselines.scoring.episodes import Episodes
from baselines.scoring.metered import Meter
from baselines.scoring.player import Past
from baselines.scoring.rollout import play_drawn
from battery_env.arrays import FloatArray
from battery_env.prices.days import MAX_PRICE
from battery_env.scenario import Scenario
from battery_env.scenario.bids import clear
from policies.base import Policy

_PROBES = 128  # prices that are tried at once on each side
_WIDEST = 10.0  # the farthest lies sinh(10) swings away, which is over 10,000


class ComingStep:
    """The step after the `past` of some days."""

    def __init__(self, policy: Policy, days: Scenario, past: Past) -> None:
        self._policy, self._days, self._meter = policy, days, cast("Meter", past.meter)
        self._past = replace(past, meter=None)
        self._step = days.start_step + len(past.levels) - 1
        # Under a lag, the policy cannot see the price, so one answer holds for all prices.
        self._blind = self._play(np.zeros(1)) if days.settings.price_lag else None

    def stored_at(self, prices: FloatArray) -> FloatArray:
        """Return the MWh that the step adds to the real SoC, at each of these prices."""
        played, level = self._blind or self._play(prices), self._past.levels[-1:]
        asked = np.broadcast_to(played.levels[:, -1], prices.shape)
        if self._blind and played.bids is not None:
            by_action = self._days.lattice.at(self._step).next_level[level[0]]
            asked = by_action[clear(prices, *played.bids[0, -1])]
        socs = np.full(len(prices), self._meter.soc)
        return np.asarray(self._meter.after(self._step, socs, level, asked) - socs)

    def thresholds(
        self, prices: FloatArray, stored: FloatArray
    ) -> tuple[float | None, float | None]:
        """Return the price up to which it buys, and that from which it sells; None for never.

        `prices` come from `ladder`, and lead to `stored`. A policy may change its mind at several
        prices. Then the change that is nearest to the middle one counts.
        """
        return self._threshold(prices, stored, 1), self._threshold(prices[::-1], stored[::-1], -1)

    def _threshold(self, prices: FloatArray, stored: FloatArray, side: int) -> float | None:
        """`side` is 1 to buy and -1 to sell. `prices` run from the best for it to the worst."""
        trades = np.sign(stored) == side
        if not trades[: _PROBES + 1].any():
            return None
        start = np.flatnonzero(trades[: _PROBES + 1])[-1]
        if trades[start:].all():
            return side * MAX_PRICE
        end = start + trades[start:].argmin()
        for _ in range(2 if self._blind is None else 5):  # a round that asks nothing is free
            prices = np.linspace(prices[end - 1], prices[end], _PROBES + 1)
            trades = np.sign(self.stored_at(prices[1:-1])) == side
            end = 1 + np.append(trades, False).argmin()
        return float(f"{prices[end - 1]:.7g}")

    def _play(self, prices: FloatArray) -> Episodes:
        rows = self._days.days.prices[[0] * len(prices)]
        rows[:, self._step] = prices
        days, first = like_the_first(self._days, rows), self._past.levels[:1].repeat(len(prices))
        return play_drawn(self._policy, days, first, past=self._past, until=self._step + 1)


def ladder(middle: float, swing: float) -> FloatArray:
    """Return ascending prices, close together around `middle` and far apart at the ends."""
    steps = np.sinh(np.linspace(-_WIDEST, _WIDEST, 2 * _PROBES + 1))
    return np.asarray((middle + swing * steps).clip(-MAX_PRICE, MAX_PRICE))
