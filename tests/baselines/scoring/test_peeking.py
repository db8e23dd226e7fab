"""Tomorrow's trailing forecast holds today's prices. Code that is not ours must never see it."""

import numpy as np
import pytest
from helpers import cli_json, on_prices
from short_prices import write_first_days

from baselines import evaluate
from baselines.reachability import Certifier, reach
from battery_env import CHARGE, DISCHARGE, IDLE
from policies import Idle, Shield
from policies.base import BasePolicy
from policies.dp.grid import Grid
from policies.dp.induction import plan

NOISE = on_prices(np.random.default_rng(0).normal(40, 10, (60, 8)))


class Peeker:
    """Works each day out of the next day's forecast, if it has been shown that. Else it idles."""

    def __init__(self):
        self.forecasts, self.prices, self.plans = [], {}, {}

    def __call__(self, observation):
        return int(self.predict(observation[None])[0][0])

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        seen = NOISE.decode(observation)
        days = [self.number(row) for row in NOISE.observer.day_forecast(seen)]
        return np.array(
            [self.act(*each) for each in zip(days, seen.step, seen.soc, strict=True)]
        ), None

    def number(self, forecast):
        if not self.forecasts or np.abs(self.forecasts - forecast).max(axis=1).min() > 1e-3:
            self.forecasts.append(forecast)
        return np.abs(np.array(self.forecasts) - forecast).sum(axis=1).argmin()

    def act(self, day, step, soc):
        if day + 1 >= len(self.forecasts):
            return IDLE
        for each in range(len(self.prices), day + 1):
            others = sum(self.prices[earlier] for earlier in range(max(0, each - 6), each))
            self.prices[each] = min(each + 1, 7) * self.forecasts[each + 1] - others
        level = NOISE.lattice.level_of([soc])
        return plan(Grid(NOISE.lattice), self.prices[day][None], step, level)[1][0, 0]


class Subclass(BasePolicy):
    def __init__(self):
        super().__init__(NOISE)
        self.predict = Peeker().predict

    def act(self, view, memory):
        raise NotImplementedError


def patched():
    policy = Idle(NOISE)
    policy.predict = Peeker().predict
    return policy


@pytest.mark.parametrize("make", [Peeker, lambda: Peeker().__call__, Subclass, patched])
@pytest.mark.parametrize("wrap", [lambda policy, _: policy, Shield])
def test_peeking_gains_nothing_and_would_in_a_batch(make, wrap, monkeypatch):
    for carry_over in (False, True):
        assert evaluate(wrap(make(), NOISE), NOISE, carry_over=carry_over).settled_profit == 0
    assert reach(wrap(make(), NOISE), NOISE).settled_profit == 0
    monkeypatch.setattr("policies.adapters.wrapping.is_plain_network", lambda policy: True)
    assert evaluate(wrap(make(), NOISE), NOISE).settled_share > 0.8


def test_a_subclass_of_ours_is_not_ours():
    shown = []

    class Watcher(Idle):
        def act(self, view, memory):
            shown.append(view.price)
            return np.where(view.price < 40, CHARGE, DISCHARGE)

    Certifier(Watcher(NOISE), NOISE).certify()
    assert np.array(shown) == pytest.approx(NOISE.days.prices.reshape(-1, 1), rel=1e-5)


def test_a_users_file_plays_in_order(in_tmp):
    (in_tmp / "mine.py").write_text(
        "calls = []\n"
        "def act(seen):\n"
        "    calls.append(seen[0])\n"
        "    return 1 if round((seen[0] + 1) * 12) == (len(calls) - 1) % 24 else 0\n"
    )
    assert cli_json("evaluate", "mine.py:act", "--shield", *write_first_days(100))["profit"] == 0
