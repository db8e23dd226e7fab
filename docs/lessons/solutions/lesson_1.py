import numpy as np
from scipy.optimize import brentq
from scipy.special import lambertw

from policies.ksearch import buy_thresholds


def my_attack(ladder, low, high):
    k, tops = len(ladder), [*ladder, high]
    worst = max(range(k + 1), key=lambda i: tops[i] / (sum(ladder[:i]) + (k - i) * low))
    return [*ladder[:worst], *[tops[worst] - 1e-6] * k, *[low] * k]


def my_buy_ladder(low, high, k):
    """In trap j the buyer pays u_1 + ... + u_j + (k - j) high, and hindsight k u_(j+1)."""

    def rungs(alpha):
        found = []
        for bought in range(k + 1):
            found.append((sum(found) + (k - bought) * high) / (alpha * k))
        return found

    # The rung after the last must be the lowest price.
    return np.array(rungs(brentq(lambda alpha: rungs(alpha)[-1] - low, 1, high / low))[:-1])


# Two bargains help hindsight by a larger factor than the buyer, who then just misses u_3.
my_prices = [1, 1, buy_thresholds(1, 20, 3)[2] + 0.01, 20]


def my_random_threshold(low, high, coin):
    """The rung at a share `coin` of the way up the ladder of one-way trading."""
    c = 1 + lambertw((high / low - 1) / np.e).real  # the root of (c - 1) exp(c) = theta - 1
    return low * (1 + (c - 1) * np.exp(c * coin))
