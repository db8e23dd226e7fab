import copy
import pickle
import subprocess
import sys

import gymnasium
import numpy as np
import pandas as pd
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env
from helpers import ENV_ID, assert_same, wavy_prices

from battery_env import CHARGE, DISCHARGE, IDLE, BatteryArbitrageEnv, BatteryEnvError


def make(prices=None, **kwargs):
    prices = wavy_prices() if prices is None else prices
    return BatteryArbitrageEnv(prices=prices, **{"split": "all"} | kwargs)


@pytest.mark.parametrize("kwargs", [{}, {"signed_actions": True, "initial_soc": [2, 5]}])
def test_gymnasiums_checker_has_no_warning(kwargs):
    check_env(gymnasium.make(ENV_ID, prices="synthetic", **kwargs).unwrapped)


def test_importing_and_making_loads_no_heavy_library():
    code = (
        "import sys, gymnasium, battery_env;"
        f"gymnasium.make('{ENV_ID}', prices='synthetic').reset();"
        "print({'torch', 'sklearn', 'matplotlib', 'scipy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_a_day_worked_by_hand():
    env = make([[10, 20, 30, 40]], efficiency=0.8, cycle_cost=1, initial_soc=7, penalty_per_mwh=5)
    env.reset()
    steps = [env.step(action) for action in (CHARGE, CHARGE, DISCHARGE, CHARGE)]
    assert [step[4]["soc"] for step in steps] == [9, 9, 7, 9]
    assert [step[4]["profit"] for step in steps] == pytest.approx([-25, 0, 1.6 * 29, -100])
    assert steps[-1][1] == pytest.approx(-100 - 200 - 5 * 2)
    assert [step[4]["cost"] for step in steps] == [0.0, 0.0, 0.0, 1.0]
    assert [step[2:4] for step in steps] == [(False, False)] * 3 + [(True, False)]
    assert steps[0][4]["action_mask"].tolist() == [1, 1, 0]
    assert steps[-1][4]["is_success"] is False
    assert {type(step[1]) for step in steps} == {float}


def test_a_missed_earlier_target_is_fined_then_and_spoils_success():
    env = make([[0, 0, 0]], target_steps=[1, 3])
    env.reset()
    steps = [env.step(action) for action in (DISCHARGE, CHARGE, IDLE)]
    assert [step[1] for step in steps] == [-200, 0, 0]
    assert steps[-1][4]["is_success"] is False


def test_the_reachable_mask_narrows_both_masks():
    env = make([[1, 2]], reachable_mask=True)
    env.reset()
    info = env.step(DISCHARGE)[4]
    assert info["action_mask"].tolist() == [0, 0, 1]
    assert env.action_masks().tolist() == [False, False, True]


def test_the_decoder_gives_physical_units():
    prices = wavy_prices(9)
    prices[8, 5] = -4000
    env = make(prices, start_step=5)
    seen = env.decode(env.reset(options={"day": 8, "initial_soc": 4})[0])
    forecast = prices[1:8].mean(axis=0)
    assert (seen.step, seen.soc, seen.band.tolist()) == (5, 4, [5, 7])
    assert seen.price == pytest.approx(-4000, rel=1e-6)
    assert seen.forecast == pytest.approx(np.roll(forecast, -5), rel=1e-6)
    assert seen.scale == pytest.approx(forecast.mean(), rel=1e-6)
    assert env.reset()[1]["soc"] == 5


@pytest.mark.parametrize("minutes", [60, 15])
def test_no_later_price_changes_an_earlier_observation(minutes):
    """The clock goes forward on the second day, which so starts with the first day's last hour."""
    stamps = pd.date_range("2024-03-09", "2024-03-13", freq=f"{minutes}min", tz="US/Eastern")[:-1]
    prices = pd.Series(np.random.default_rng(0).uniform(10, 90, len(stamps)), stamps)

    def observations(series):
        return make(series, step_minutes=minutes).scenario.rows[:, :-1]

    before = observations(prices)
    elevens = np.flatnonzero((stamps.hour == 23) & (stamps.minute == 0))
    moments = elevens[:, None] - 23 * 60 // minutes + np.arange(before.shape[1])
    for moment in range(1, len(stamps), 1 if minutes == 60 else 3):
        changed = prices.copy()
        changed.iloc[moment:] += 1000
        after = observations(changed)
        np.testing.assert_array_equal(after[moments < moment], before[moments < moment])
        assert (after[moments == moment] != before[moments == moment]).any()


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_keeps_the_running_episode(clone):
    env = gymnasium.make(ENV_ID, prices=wavy_prices(), initial_soc=[3, 5])
    env.reset(seed=0)
    env.step(CHARGE)
    twin = clone(env)
    for action in np.random.default_rng(0).integers(3, size=23):
        assert_same(twin.step(action), env.step(action))
    assert_same(twin.reset(), env.reset())


def test_seeds_repeat_and_draws_cover_days_and_socs_evenly():
    env = make(wavy_prices(5), initial_soc=[3, 5])
    assert_same(env.reset(seed=0), env.reset(seed=0))
    starts = pd.DataFrame([env.reset()[1] for _ in range(4000)]).value_counts(["day", "soc"])
    assert len(starts) == 10
    assert starts.between(330, 470).all()


def test_the_render_modes(capsys):
    frames = {}
    for mode in BatteryArbitrageEnv.metadata["render_modes"]:
        env = make([[10, 20, 777]], render_mode=mode)
        env.reset()
        env.step(CHARGE)
        frames[mode] = env.render()
        env.close()
    assert "01:00  price    20.00" in frames["ansi"]
    assert "cash -20.00  charge" in frames["ansi"]
    assert frames["ansi"] in capsys.readouterr().out
    other = make([[10, 20, 0]], render_mode="rgb_array")
    other.reset()
    assert (other.render() != frames["rgb_array"]).any()
    other.step(CHARGE)
    np.testing.assert_array_equal(other.render(), frames["rgb_array"])  # later prices stay hidden


@pytest.mark.parametrize(
    ("kwargs", "message"),
    [
        ({"band": (5.2, 6.8)}, "only holds 1, 3, 5, 7, 9"),
        ({"initial_soc": 1, "start_step": 23}, "cannot be reached in time"),
        ({"initial_soc": 11}, "outside the battery's limits"),
        ({"initial_soc": []}, "empty list"),
        ({"initial_soc": "5"}, "finite number"),
        ({"band": (7, 5)}, "low edge first"),
        ({"band": 5}, "a low and a high edge"),
        ({"efficiency": 90}, "give 0.9"),
        ({"power": 0}, "above 0"),
        ({"power": 1e-6}, "the limit is 2,000"),
        ({"max_soc": float("nan")}, "finite number"),
        ({"epsilon": 1}, "below 1"),
        ({"penalty": -1}, "0 or more"),
        ({"target_steps": [25]}, "from 1 to 24"),
        ({"start_step": 24}, "from 0 to 23"),
        ({"split": "valid"}, "train, calibration, test, all"),
        ({"step_minutes": 10}, "5, 15, 30, 60"),
        ({"render_mode": "video"}, "render_mode"),
        ({"inital_soc": 3}, "Did you mean `initial_soc`"),
        ({"prices": [[1, float("nan")]]}, "NaN at step 1"),
        ({"prices": [1, 2, 3]}, "days x steps"),
        ({"prices": [[1, 2]], "split": "train"}, "none in the train split"),
    ],
)
def test_bad_settings_name_their_cause(kwargs, message):
    with pytest.raises(BatteryEnvError, match=message):
        make(**kwargs)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"day": "2006-12-01"}, "not in the train split.*set `split` to all"),
        ({"day": "1999-01-01"}, "runs from 2001-01-01"),
        ({"day": "soon"}, "ISO date"),
        ({"day": 5000}, "from 0 to 1,313"),
        ({"initial_soc": -1}, "outside"),
        ({"soc": 1}, "takes the options"),
    ],
)
def test_bad_reset_options_name_their_cause(synthetic, options, message):
    with pytest.raises(BatteryEnvError, match=message):
        BatteryArbitrageEnv(synthetic).reset(options=options)


@pytest.mark.parametrize(
    ("signed", "action"), [(False, -1), (False, 3), (False, 1.0), (False, [1]), (True, 2)]
)
def test_an_action_outside_the_space_names_the_option_and_changes_nothing(signed, action):
    env = make(signed_actions=signed)
    env.reset()
    with pytest.raises(BatteryEnvError, match="signed_actions"):
        env.step(action)
    assert env.decode(env.step(1)[0]).step == 1


def test_stepping_before_reset_or_after_the_end():
    env = make([[1]])
    with pytest.raises(ResetNeeded, match="No day has started"):
        env.step(IDLE)
    env.reset()
    env.step(IDLE)
    with pytest.raises(ResetNeeded, match="day has ended"):
        env.step(IDLE)


def test_any_number_of_different_initial_socs_can_be_asked_for():
    env = make([[1, 2, 3]])
    for soc in np.linspace(0.001, 9.999, 500):
        assert env.reset(options={"initial_soc": soc})[1]["soc"] == pytest.approx(soc)
    assert env.reset()[1]["soc"] == 5
