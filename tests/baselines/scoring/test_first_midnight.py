"""A window from 00:00 is due at the day's first midnight, in the envs and in the evaluators."""

import gymnasium
import numpy as np
import pytest
from helpers import on_prices, wavy_prices

from baselines import evaluate, evaluate_oracle, make_policy
from battery_env import CHARGE, DISCHARGE, IDLE, BatteryArbitrageEnv, BatteryEnvError, WithCost
from policies import Shield, decoded

MORNING = {"band": (5, 10), "band_at": "00:00-06:00", "carry_over": True}
DAYS = on_prices(wavy_prices(70), split="test", called="weekdays", **MORNING)


@decoded
def sells_last(seen):
    """It is at 3 MWh at each midnight, and at 5 MWh an hour later."""
    return DISCHARGE if seen.step == 23 else CHARGE if seen.soc < 5 else IDLE


def missed_by_the_clock(result):
    played = result.settled_episodes
    return (played.socs[:, :7] < 5).any(axis=1) & played.scenario.called


def test_a_called_day_that_begins_outside_the_band_has_missed():
    result = evaluate(sells_last, DAYS)
    assert result.misses == DAYS.called[1:].sum() > 5
    np.testing.assert_array_equal(~result.episodes.in_band, missed_by_the_clock(result))
    assert evaluate(sells_last, DAYS, carry_over=False).misses == 0


@pytest.mark.parametrize("budget", [False, True])
@pytest.mark.parametrize("name", ["mpc", "schedule", "shield", "oracle", "oracle-epsilon"])
@pytest.mark.usefixtures("rough_fits")
def test_every_miss_by_the_clock_is_counted_and_the_promise_is_kept(name, budget):
    days = DAYS.replace(budget=budget, epsilon=0.2)
    if name.startswith("oracle"):
        result = evaluate_oracle(days, may_miss=name != "oracle")
    else:
        policy = Shield(sells_last, days) if name == "shield" else make_policy(name, days)
        result = evaluate(policy, days)
    assert result.misses == missed_by_the_clock(result).sum()
    assert result.misses <= (2 if budget or name == "oracle-epsilon" else 0)
    assert result.guaranteed or name not in ("shield", "oracle")


@pytest.mark.parametrize(("reward", "penalty"), [("cash", 200 + 2 * 7), ("settled", 5 * (1 + 1))])
def test_the_first_step_pays_for_it(reward, penalty):
    arguments = {"prices": np.zeros((3, 24)), "split": "all", "days": 2, "reward": reward}
    arguments |= {
        "band": (5, 10),
        "band_at": "00:00-06:00",
        "penalty_per_mwh": 7 * (reward == "cash"),
    }
    actions = [IDLE] * 23 + [DISCHARGE, CHARGE, IDLE]
    env, envs = (
        BatteryArbitrageEnv(**arguments),
        gymnasium.make_vec("BatteryArbitrage-v1", **arguments),
    )
    env.reset(seed=0), envs.reset(seed=0)
    steps = [env.step(action) for action in actions]
    assert [each[1] for each in steps] == pytest.approx([0] * 24 + [-penalty, 0])
    assert [each[4]["cost"] for each in steps] == [0] * 24 + [1, 0]
    assert [envs.step(np.array([each]))[1][0] for each in actions] == [each[1] for each in steps]


def test_a_season_counts_the_same_misses():
    env = WithCost(BatteryArbitrageEnv(DAYS, season=True))
    seen, over, costs = env.reset(seed=0)[0], False, 0
    while not over:
        seen, _, cost, over, _, _ = env.step(sells_last(env.unwrapped.decode(seen)))
        costs += cost
    assert costs == evaluate(sells_last, DAYS).misses


def test_an_initial_soc_outside_such_a_band_is_refused():
    with pytest.raises(BatteryEnvError, match="due as the day starts.*holds 3 MWh"):
        DAYS.replace(initial_soc=3)
