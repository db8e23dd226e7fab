import numpy as np

from policies.ksearch import buy_thresholds, sell_ratio


def my_ladder(low, high, k):
    omega = sell_ratio(high / low, k)
    return low * (1 + (omega - 1) * (1 + omega / k) ** np.arange(k))


def my_seller(turn):
    game = turn.game
    return turn.price >= my_ladder(game.low, game.high, game.k)[turn.done]


# The buyer could use the lowest price twice, but gets it only once; then it just misses u_2.
my_prices = [1, buy_thresholds(1, 20, 2)[1] + 0.01, 20]
