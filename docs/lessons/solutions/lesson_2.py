import numpy as np


def my_step(mass, discharge, idle, charge):
    after = idle * mass
    after[:-1] += discharge * mass[1:]
    after[1:] += charge * mass[:-1]
    after[0] += discharge * mass[0]
    after[-1] += charge * mass[-1]
    return after


def my_shuffle(prices):
    return np.random.default_rng(0).permuted(prices, axis=0)
