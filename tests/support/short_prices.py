"""A short price file, for tests of commands that would otherwise play six years of days."""

import numpy as np

from battery_env import load_prices


def write_first_days(count):
    """Write the first synthetic days, from 2001-01-01 on, to the working folder. Return flags."""
    days = load_prices("synthetic")
    dates = [int(date.replace("-", "")) for date in days.dates[:count].astype(str)]
    np.savetxt("days.csv", np.c_[dates, days.prices[:count]], "%.8g", ",")
    return "--prices", "days.csv"
