import numpy as np
import pytest
from helpers import on_prices, wavy_prices

from baselines import evaluate, make_policy
from battery_env import BatteryEnvWarning, Scenario
from policies import MPC, SDP, Value


@pytest.mark.parametrize(("name", "share"), [("sdp", 0.85), ("mpc", 0.9)])
def test_a_winters_lessons_are_not_carried_into_summer(pjm, name, share):
    first = pjm.all_days.take(np.arange(200))
    free = {"battery": "10MW/2h", "round_trip": 0.8, "band": ("0%", "100%")}
    test = Scenario(prices=first, split="test", **free)
    assert evaluate(make_policy(name, test), test).settled_share > share


@pytest.mark.parametrize("planner", [MPC, SDP, Value])
def test_a_planner_warns_of_it(planner):
    with pytest.warns(BatteryEnvWarning, match="only 12 training days to learn from.*schedule"):
        planner(on_prices(wavy_prices(20, 4)))
