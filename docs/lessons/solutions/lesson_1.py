import numpy as np
from scipy.optimize import brentq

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
    """Invert the distribution function. Coins under 1 / c all give the lowest price."""
    c = 1 + np.log(high / low)
    return low * np.exp(max(c * coin - 1, 0))
