import numpy as np

from battery_env import CHARGE, DISCHARGE, IDLE


def my_standard_error(daily):
    """Runs of days that are much longer than a streak have nearly independent means."""
    means = [run.mean() for run in np.array_split(daily, 15)]
    return np.std(means, ddof=1) / np.sqrt(len(means))


def my_policy(seen):
    """Trade when this hour is expected to be the best of the next few."""
    now, soon = seen.forecast[0], seen.forecast[1:5]
    if (now < soon).sum() >= 3:
        return CHARGE
    return DISCHARGE if (now > soon).sum() >= 3 else IDLE
