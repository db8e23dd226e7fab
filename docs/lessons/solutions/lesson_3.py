import math

import numpy as np


def my_latest(q, epsilon):
    return max((t for t, chance in enumerate(q) if chance >= 1 - epsilon), default=None)


def my_margin(scores, epsilon):
    rank = math.ceil((len(scores) + 1) * (1 - epsilon))
    return np.sort(scores)[rank - 1] if rank <= len(scores) else math.inf
