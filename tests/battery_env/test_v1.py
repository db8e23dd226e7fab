"""The two v1 ids, `days` and `price_lag`, in every env."""

import pickle

import gymnasium
import numpy as np
import pandas as pd
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import assert_same, on_prices, real_scenarios, scenarios, settled, wavy_prices
from hypothesis import given
from hypothesis import strategies as st

from baselines import evaluate, evaluate_oracle
from battery_env import CHARGE, DISCHARGE, IDLE, BatteryArbitrageEnv, BatteryEnvError
from policies import MPC, SDP, KSearch, Schedule

IDS = V0, V1, CONTINUOUS = (
    "BatteryArbitrage-v0",
    "BatteryArbitrage-v1",
    "BatteryArbitrageContinuous-v1",
)
REAL = {"battery": "5kW/13.5kWh", "round_trip": 0.9, "import_fee": 2, "initial_soc": ["30%", "60%"]}
VARIATIONS = [
    {},
    REAL | {"target_steps": [3, 6], "reachable_mask": True},
    REAL | {"days": 3, "price_lag": 1, "history": True, "start_step": 1},
    REAL | {"days": 2, "band_at": "04:00", "penalty_spread": 3},
]
SHORT = {"prices": wavy_prices(12, steps=6), "split": "all"}


@pytest.mark.parametrize("kwargs", VARIATIONS)
@pytest.mark.parametrize("name", IDS)
def test_gymnasiums_checker_has_no_warning_and_a_pickle_goes_on(name, kwargs):
    env = gymnasium.make(name, **SHORT, **kwargs)
    check_env(env.unwrapped, skip_render_check=True)
    env.reset(seed=0)
    env.step(env.action_space.sample())
    twin = pickle.loads(pickle.dumps(env))
    for action in [env.action_space.sample() for _ in range(5)]:
        assert_same(twin.step(action), env.step(action))
    assert_same(twin.reset(), env.reset())


@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
@pytest.mark.parametrize("kwargs", VARIATIONS)
@pytest.mark.parametrize("name", IDS)
def test_the_vector_env_matches_sync_vector_env(name, kwargs, mode):
    ours = gymnasium.make_vec(name, 3, autoreset_mode=mode, **SHORT, **kwargs)
    theirs = gymnasium.make_vec(name, 3, "sync", {"autoreset_mode": mode}, **SHORT, **kwargs)
    assert_same(ours.reset(seed=1), theirs.reset(seed=1))
    ours.action_space.seed(0)
    for step in range(40):
        actions = ours.action_space.sample()
        expected = theirs.step(actions)
        assert_same(ours.step(actions), expected)
        again = (expected[2] | expected[3]) & (mode == "Disabled") | [step == 1, False, False]
        if again.any():
            assert_same(*(env.reset(options={"reset_mask": again}) for env in (ours, theirs)))


def play(env, actions, **options):
    first = env.reset(seed=0, options=options)
    return first, [env.step(action) for action in actions]


def test_v1_is_v0_but_for_its_reward_and_constant_info_keys():
    actions = [2, 2, 0, 0, 0, 0]
    (_, old), (first, new) = (play(gymnasium.make(name, **SHORT), actions) for name in (V0, V1))
    for then, now in zip(old, new, strict=True):
        assert_same(
            (now[0], *now[2:4], {key: now[4][key] for key in then[4]}), (then[0], *then[2:])
        )
        assert now[4].keys() == first[1].keys()


@given(scenarios() | real_scenarios(), st.lists(st.integers(0, 2), min_size=24, max_size=24))
def test_rewards_add_up_to_settled_profit_times_a_factor_less_the_penalty(scenario, actions):
    own = scenario.settings
    actions = actions[scenario.start_step : scenario.steps]
    env = BatteryArbitrageEnv(scenario, reward="settled", penalty_per_mwh=0)
    (seen, info), steps = play(env, [[a - 1.0] if own.continuous else a for a in actions])
    last, hour = steps[-1][4], min(own.power, own.max_soc - own.min_soc)
    total = sum(step[4]["profit"] for step in steps)
    total += settled(own, last["soc"] - info["soc"], last["price"])
    missed_at = [step[4]["soc"] for step in steps if step[4]["cost"]]
    penalty = sum(5 + 5 * max(own.band[0] - soc, soc - own.band[1]) / hour for soc in missed_at)
    forecast = scenario.forecast[scenario.day_index(info["day"])]
    swing = max(2 * forecast.std(), env.decode(seen).scale / 4)
    expected = total / (swing * hour) - penalty
    assert sum(step[1] for step in steps) == pytest.approx(
        expected, rel=1e-5, abs=1e-5 * (1 + penalty)
    )


def test_a_miss_is_charged_at_the_step_that_makes_it_certain():
    env = gymnasium.make(V1, prices=[[40.0] * 4], split="all")
    steps = play(env, [DISCHARGE, DISCHARGE, IDLE, IDLE])[1]
    assert [step[1] for step in steps] == pytest.approx([0, 0, -10, -5])


def test_the_reward_is_the_same_for_any_size_and_currency():
    rewards = [
        [
            step[1]
            for step in play(
                gymnasium.make(V1, prices=times * SHORT["prices"], battery=battery),
                [2, 0, 0, 0, 1, 2],
            )[1]
        ]
        for times, battery in ((1, "5kW/20kWh"), (150, "100MW/400MWh"))
    ]
    assert rewards[0] == pytest.approx(rewards[1])


@pytest.mark.parametrize("forecast", ["trailing", "regression"])
@pytest.mark.parametrize("minutes", [60, 30])
def test_with_a_lag_a_price_changes_nothing_seen_before_its_trade(minutes, forecast):
    """The clock goes forward on the second day, which so starts with the first day's last hour."""
    stamps = pd.date_range("2024-03-09", "2024-03-12", freq=f"{minutes}min", tz="US/Eastern")[:-1]
    prices = pd.Series(np.random.default_rng(0).uniform(10, 90, len(stamps)), stamps)

    def everything_before(series, day, step):
        env = gymnasium.make(
            V1,
            prices=series,
            step_minutes=minutes,
            forecast=forecast,
            split="all",
            price_lag=1,
            history=True,
            render_mode="ansi",
        )
        first, steps = play(env, ([CHARGE] + [IDLE] * step)[:step], day=day)
        return (first, *steps, env.render()), env.step(IDLE)[4]["price"]

    elevens = np.flatnonzero((stamps.hour == 23) & (stamps.minute == 0))
    for day, start in enumerate(elevens - 23 * 60 // minutes):
        for step in (0, 1, 2, 24 * 60 // minutes - 1):
            changed = prices.copy()
            changed.iloc[start + step :] += 1000
            (before, paid), (after, now) = (
                everything_before(each, day, step) for each in (prices, changed)
            )
            assert_same(after, before)
            assert now == pytest.approx(paid + 1000)


@pytest.mark.parametrize("planner", [MPC, SDP])
def test_a_planner_plans_for_the_lag(planner):
    """Prices swing each hour, so the last one on show says the opposite of the truth."""
    swing = np.tile([20.0, 60.0], (200, 4))
    noisy = swing + np.random.default_rng(0).normal(0, 3, swing.shape)
    lagged = on_prices(noisy, forecast=swing, split="test", price_lag=1)
    assert evaluate(planner(lagged), lagged).settled_share > 0.95
    with pytest.raises(BatteryEnvError, match="built for `price_lag` 0"):
        evaluate(planner(lagged.replace(price_lag=0)), lagged)


@pytest.mark.parametrize("planner", [MPC, SDP])
def test_with_a_lag_a_planner_still_learns_from_earlier_prices(planner):
    shocks = np.random.default_rng(0).normal(0, 6, (400, 24))
    for hour in range(1, 24):
        shocks[:, hour] += 0.7 * shocks[:, hour - 1]
    lagged = on_prices(40 + shocks, forecast=np.full((400, 24), 40), split="test", price_lag=1)
    assert evaluate(planner(lagged), lagged).settled_share > 0.25


@pytest.mark.parametrize("make", [KSearch, Schedule])
def test_an_episode_of_several_days_carries_the_soc_and_is_what_evaluate_plays(make):
    env = gymnasium.make(V1, days=3, **SHORT)
    scenario = env.unwrapped.scenario
    policy, steps = make(scenario), []
    for first in range(0, 12, 3):
        seen = env.reset(options={"day": first})[0]
        for _ in range(18):
            steps.append(env.step(policy.predict(seen)[0]))
            seen = steps[-1][0]
        assert [step[2:4] for step in steps[-18:]] == [(False, False)] * 17 + [(False, True)]
        assert env.unwrapped.decode(seen).step == 0
    played = evaluate(policy, scenario).episodes
    assert played.socs[:, 1:].ravel().tolist() == [step[4]["soc"] for step in steps]
    assert played.returns == pytest.approx(np.reshape([step[1] for step in steps], (12, 6)).sum(1))
    assert (
        played.settled_profits.sum()
        <= 12 * evaluate_oracle(scenario.replace(band=(0, 10))).settled_profit
    )
    with pytest.raises(BatteryEnvError, match="past the end"):
        env.reset(options={"day": 10})


@pytest.mark.parametrize("action", [np.array([np.nan]), [0.1, 0.2], "full", None])
def test_a_continuous_action_that_is_no_number_is_refused(action):
    env = gymnasium.make(CONTINUOUS, **SHORT).unwrapped
    env.reset()
    with pytest.raises(BatteryEnvError, match="one finite number"):
        env.step(action)
    assert env.step(np.array([5.0]))[4]["soc"] == 7


def test_history_appends_todays_errors_and_leaves_the_rest_alone():
    scenario = on_prices([[40, 60, 40, 400]], forecast=[[40] * 4])
    plain, longer = (
        np.array(
            [step[0] for step in play(BatteryArbitrageEnv(scenario, history=on), [IDLE] * 2)[1]]
        )
        for on in (False, True)
    )
    np.testing.assert_array_equal(longer[:, :30], plain)
    error = np.arcsinh(3 * (60 / 40 - 1))
    assert longer[:, 30:32] == pytest.approx(np.array([[error, 0], [0, error]]), abs=1e-6)
    assert longer[1, 35] == pytest.approx(error / 3)  # the slowest mean is still the plain one
    assert evaluate(Schedule(scenario), scenario.replace(history=True)).in_band == 1


def test_what_other_libraries_need_of_the_constructor():
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'"):
        gymnasium.make(V1, prices="synthetic", frameskip=1)
    env = BatteryArbitrageEnv(SHORT | {"reward": "settled", "render_mode": "ansi"})
    assert (env.scenario.settings.reward, env.render_mode) == ("settled", "ansi")
    for name in IDS:
        spec = gymnasium.make(
            name, prices="synthetic", battery="1MW/2MWh", band=("40%", "60%")
        ).spec
        again = gymnasium.make(type(spec).from_json(spec.to_json()))
        assert again.unwrapped.scenario.settings.band == (0.8, 1.2)
