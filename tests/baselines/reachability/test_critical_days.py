"""Predicted against actual, on the days that turn out to have a critical hour."""

import numpy as np
import pytest
from helpers import cli_json, on_prices, run_cli

from baselines import evaluate
from baselines.reachability import Certifier, check, reach
from battery_env import DISCHARGE, IDLE
from policies import decoded

SPIKES = [245, 250, 261]  # test days; three of their 300 hours are the dearest 1%


@decoded
def sells_into_spikes(seen):
    return DISCHARGE if seen.price > 200 else IDLE


def spiky(**more):
    prices = np.random.default_rng(0).normal(40, 3, (300, 5))
    prices[SPIKES, 3] = 500
    return on_prices(prices, split="test", **more)


def dates(days):
    return np.array(days).astype("datetime64[D]").astype(str).tolist()


@pytest.mark.parametrize(("step", "count"), [(1, 3), (2, 1)])
def test_a_chance_that_is_right_on_average_is_wrong_on_those_days(step, count):
    scenario = spiky(called=dates(range(0, 300, step)))
    outlook = reach(sells_into_spikes, scenario, "analog")
    checked = check(outlook)
    critical = np.isin(checked.scenario.days.dates.astype(str), dates(SPIKES))
    expected = {"days": count, "happened": 0, "known_only_afterwards": True}
    chance = outlook.by_day.in_band[critical].mean()
    assert checked.summary()["critical"] == expected | {"predicted": chance}
    assert chance > 0.9 < checked.happened.mean()

    summary = Certifier(sells_into_spikes, scenario).certify().summary()
    expected |= {"predicted": 1, "coverage": 0, "missed_given_certified": 1}
    assert summary["critical"].items() >= expected.items()
    assert summary["missed_given_certified"] < 0.1


def test_the_days_are_those_of_evaluate_and_may_be_none():
    assert list(evaluate(sells_into_spikes, spiky()).critical.days) == dates(SPIKES)
    calm = spiky(called=dates(range(2, 300, 5)))
    assert check(reach(sells_into_spikes, calm)).summary()["critical"] is None
    assert Certifier(sells_into_spikes, calm).certify().summary()["critical"] is None


@pytest.mark.parametrize("command", ["reach", "certify"])
def test_the_commands_report_them(command):
    policy = ("ksearch", "--k-charge", 3, "--k-discharge", 3, "--bounds", 22, 70)
    flags = (*policy, "--prices", "synthetic")
    real, found = cli_json("evaluate", *flags)["critical"], cli_json(command, *flags)["critical"]
    assert found["days"] == len(real["days"])
    assert found["happened"] == pytest.approx(1 - len(real["missed_days"]) / len(real["days"]))
    text = " ".join(run_cli(command, *flags).stdout.split())
    assert "known only afterwards" in text
    assert f"{found['happened']:.3f}" in text
