"""Two small tasks in place of the seven, which fresh processes learn of too."""

from functools import cache, partial

import numpy as np

from baselines.trials import trial
from battery_env import Scenario, load_prices
from battery_env.tasks import TASKS, Task


@cache
def tasks():
    days = load_prices("synthetic").take(np.arange(100))
    own = {
        "prices": days,
        "reward": "settled",
        "start_step": 12,
        "band_at": "18:00",
        "budget": True,
    }
    return {
        name: Task(name, own | more, (60, 20, 20), Scenario(**own | more).fingerprint, "nothing")
        for name, more in (("calm", {}), ("bidding", {"bids": True}))
    }


def perform(own, *arguments):
    TASKS.update(own)
    return trial.perform(*arguments)


def use(monkeypatch):
    for name, task in tasks().items():
        monkeypatch.setitem(TASKS, name, task)
    monkeypatch.setattr("baselines.trials.runner.perform", partial(perform, tasks()))
