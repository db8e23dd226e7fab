import numpy as np

from policies.ksearch import sell_thresholds


def my_cautious_pace(misses_left, days_left, k, low, high):
    """k-search's next rung. Once every day left may miss, the misses are forced."""
    return 0 if misses_left >= days_left else sell_thresholds(low, high, k)[k - misses_left]


def my_quantile_pace(misses_left, days_left, gains):
    return 0 if misses_left >= days_left else np.quantile(gains, 1 - misses_left / days_left)
