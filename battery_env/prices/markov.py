"""Generated prices of known distribution: independent days, each a Markov chain over its hours.

An hour's price is its usual one times the factor of the chain's state, so the price shows the
state. Three states are calm and two are spiky. Spikes start mostly in the afternoon.
"""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from battery_env.arrays import ONE_DAY, FloatArray
from battery_env.prices.days import Origin, PriceDays

SOURCES = ("markov", "markov-expected")
_DAYS = 12_000
_USUAL = [22, 20, 19, 19, 20, 24, 32, 38, 36, 32, 30, 30]
_USUAL += [32, 36, 42, 48, 52, 54, 48, 42, 36, 30, 26, 24]
_FACTORS = [70, 100, 135, 220, 350]  # all that follows is in percent
_FIRST = [25, 50, 25, 0, 0]
_USUALLY = [
    [65, 30, 5, 0, 0],
    [20, 60, 20, 0, 0],
    [5, 30, 62, 3, 0],
    [0, 20, 50, 25, 5],
    [0, 10, 40, 35, 15],
]
_INTO_THE_AFTERNOON = [
    [65, 30, 5, 0, 0],
    [20, 58, 20, 2, 0],
    [5, 25, 56, 12, 2],
    [0, 5, 20, 50, 25],
    [0, 0, 10, 35, 55],
]
_AFTERNOON = range(13, 18)


@dataclass(frozen=True, eq=False)
class PriceChain:
    """A day's prices as a Markov chain.

    Attributes:
        prices: (steps, states).
        first: (states,) the probabilities at the first step.
        moves: (steps - 1, states, states) the transition probabilities from each step to the next.
    """

    prices: FloatArray
    first: FloatArray
    moves: FloatArray

    def draw(self, days: int, seed: int) -> FloatArray:
        """Return (days, steps) prices. Whole percents keep float error out of the draws."""
        # The legacy generator's stream is frozen, so these days never change with NumPy.
        rolls = np.random.RandomState(seed).randint(
            100, size=(len(self.prices), days, 1), dtype="i4"
        )
        chances, prices = self.first, []
        for step, roll in enumerate(rolls):
            state = (roll >= np.rint(100 * chances).cumsum(axis=-1)).sum(axis=1)
            prices.append(self.prices[step, state])
            chances = self.moves[min(step, len(self.moves) - 1), state]
        return np.column_stack(prices)

    def expected(self) -> FloatArray:
        """Return (steps,) the expected price at each step."""
        chances = np.array([*accumulate(self.moves, np.matmul, initial=self.first)])
        return np.asarray((chances * self.prices).sum(axis=1))


CHAIN = PriceChain(
    np.outer(_USUAL, _FACTORS) / 100,
    np.array(_FIRST) / 100,
    np.array([_INTO_THE_AFTERNOON if hour in _AFTERNOON else _USUALLY for hour in range(1, 24)])
    / 100,
)


def markov_days(source: str) -> PriceDays:
    """Return the drawn days or, as their forecast, the expected prices to the whole unit."""
    dates = np.datetime64("2001-01-01") + np.arange(_DAYS) * ONE_DAY
    drawn = source == SOURCES[0]
    prices = CHAIN.draw(_DAYS, seed=0) if drawn else np.tile(CHAIN.expected().round(), (_DAYS, 1))
    return PriceDays(dates, prices, 60, Origin(source, "generated", native_minutes=(60,)))
