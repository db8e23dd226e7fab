from scipy import stats

from battery_env import CHARGE, DISCHARGE, IDLE


def my_verdict(good, days, epsilon):
    return stats.binom.sf(good - 1, days, 1 - epsilon) <= 0.05


def my_policy(seen):
    """Trade when this hour is expected to be the best of the next few."""
    now, soon = seen.forecast[0], seen.forecast[1:5]
    if (now < soon).sum() >= 3:
        return CHARGE
    return DISCHARGE if (now > soon).sum() >= 3 else IDLE
