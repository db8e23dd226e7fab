import numpy as np
import pytest
from helpers import on_prices, wavy_prices

from baselines import evaluate
from battery_env import CHARGE, DISCHARGE, IDLE, BatteryArbitrageEnv, BatteryEnvError
from policies import Random, Schedule, Shield, StopAt, decoded


def test_a_schedule_on_a_perfect_forecast_is_the_oracle():
    scenario = on_prices(np.tile(wavy_prices(1), (10, 1)), split="test", efficiency=0.9)
    assert evaluate(Schedule(scenario), scenario).oracle_share == pytest.approx(1)


def test_random_uses_all_actions_and_its_seed():
    scenario = on_prices(wavy_prices())
    one, same, other = (evaluate(Random(scenario, seed), scenario) for seed in (0, 0, 1))
    assert one == same != other
    assert set(one.episodes.actions.ravel()) == {0, 1, 2}


def test_the_shield_steps_in_at_the_last_moment_and_no_earlier():
    scenario = on_prices([[1] * 6])
    episodes = evaluate(Shield(lambda observation: DISCHARGE, scenario), scenario).episodes
    assert episodes.socs.tolist() == [[5, 3, 1, 1, 1, 3, 5]]


@pytest.mark.parametrize(("rule", "socs"), [("hold", [9, 9, 9]), ("steer", [9, 9, 7])])
def test_a_stopped_policy_holds_or_steers(rule, socs):
    scenario = on_prices([[1] * 5], start_step=1)
    stopped = StopAt(lambda observation: CHARGE, scenario, 2, rule)
    assert evaluate(stopped, scenario).episodes.socs.tolist() == [[5, 7, *socs]]


def test_a_decoded_function_sees_physical_units_singly_and_in_batches():
    scenario = on_prices([[10, 50, 10], [50, 10, 50]])
    cheap = decoded(lambda seen: CHARGE if seen.price < 20 and seen.soc < 7 else IDLE)
    assert evaluate(cheap, scenario).episodes.socs.tolist() == [[5, 7, 7, 7], [5, 5, 7, 7]]
    observation, _ = BatteryArbitrageEnv(scenario).reset(options={"day": 0})
    assert Shield(cheap, scenario).predict(observation)[0] == CHARGE


@pytest.mark.parametrize("answer", [None, -1, 1.5, "charge", [1, 2]])
def test_a_function_that_returns_no_action_is_told_so(answer):
    scenario = on_prices([[1, 2]])
    with pytest.raises(BatteryEnvError, match="An action is the integer 0"):
        evaluate(Shield(lambda observation: answer, scenario), scenario)
