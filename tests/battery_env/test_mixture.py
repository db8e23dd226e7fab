import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from helpers import task_or_skip

from battery_env import (
    DISCHARGE,
    IDLE,
    BatteryEnvError,
    BatteryEnvWarning,
    Scenario,
    WithCost,
    load_prices,
)
from battery_env.tasks import MIXED, UNSEEN

PRICES = np.random.default_rng(0).lognormal(3.5, 0.5, (3, 20, 24))
DAYS = load_prices("synthetic")
BATTERIES = [
    {"battery": "10MW/2h", "round_trip": 0.8, "band": ("60%", "100%"), "band_at": "17:00"},
    {"battery": "5MW/6h", "cycle_cost": 3, "band_at": "08:00-11:00", "called": "weekdays"},
    {"initial_soc": [3, 5, 7], "epsilon": 0.3},
]
GAMES = [
    {},
    {"reward": "cash", "penalty_per_mwh": 4},
    {"history": True, "penalty_spread": 3, "reachable_mask": True},
    {"days": 3},
    {"bids": True},
    {"season": 4, "budget": True},
    {"season": 4, "budget": True, "carry_over": True},
    {"season": 4, "budget": True, "shaped": True},
    {"season": 4, "budget": True, "carry_over": True, "shaped": True},
]


def scenarios(markets=(0, 1, 2), **shared):
    shared = {"reward": "settled", "context": True, "split": "all"} | shared
    return [
        Scenario(prices=DAYS.take(np.arange(30 * n, 37 * n + 20)), **own | shared)
        for n, own in zip(markets, BATTERIES, strict=True)
    ]


def assert_in_step(one, other, steps):
    assert data_equivalence(one.reset(seed=3), other.reset(seed=3))
    one.action_space.seed(0)
    for _ in range(steps):
        actions = one.action_space.sample()
        *arrays, info = one.step(actions)
        *expected, expected_info = other.step(actions)
        for found, wanted in zip(arrays, expected, strict=True):
            if not np.array_equal(found, wanted):  # which is far quicker
                np.testing.assert_allclose(found, wanted, rtol=1e-9, atol=1e-9)
        for name in ("soc", "price", "cost", "day", "action_mask"):
            assert np.array_equal(info.get(name), expected_info.get(name)), name


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("game", GAMES, ids=str)
def test_the_vector_env_returns_what_single_envs_do(game, mode):
    given = {"id": "BatteryMixture-v0", "num_envs": 6, "scenarios": scenarios(**game)}
    native = gymnasium.make_vec(**given, autoreset_mode=mode)
    modes = {"vectorization_mode": "sync", "vector_kwargs": {"autoreset_mode": mode}}
    assert_in_step(native, gymnasium.make_vec(**given, **modes), 220)


@pytest.mark.parametrize("markets", [(0, 0, 1), (1, 0, 0)])
@pytest.mark.parametrize("game", [*GAMES, {"context": False, "price_lag": 2}], ids=str)
def test_batteries_on_one_market_each_see_their_own(game, markets):
    given = {"id": "BatteryMixture-v0", "num_envs": 6, "scenarios": scenarios(markets, **game)}
    native = gymnasium.make_vec(**given)
    assert_in_step(native, gymnasium.make_vec(**given, vectorization_mode="sync"), 160)


@pytest.mark.parametrize(("minutes", "steps"), [(15, 96), (30, 13), (60, 5)])
def test_a_mixture_shows_the_right_forecast_at_any_step_and_length_of_day(minutes, steps):
    days = np.random.default_rng(0).lognormal(3.5, 0.5, (2, 9, steps))
    shared = {"step_minutes": minutes, "split": "all", "history": True, "start_step": 1}
    given = {"id": "BatteryMixture-v0", "scenarios": [{"prices": each} | shared for each in days]}
    native, singles = (
        gymnasium.make_vec(**given, num_envs=4, vectorization_mode=mode) for mode in (None, "sync")
    )
    assert_in_step(native, singles, 2 * steps + 3)


def test_each_episode_is_one_of_a_scenario_that_is_drawn_evenly():
    own = scenarios()
    env, drawn = gymnasium.make("BatteryMixture-v0", scenarios=own), []
    for seed in range(90):
        seen, info = env.reset(seed=seed)
        drawn.append(own.index(env.unwrapped.scenario))
        alone = gymnasium.make("BatteryArbitrage-v1", scenario=own[drawn[-1]])
        start = {"day": info["day"], "initial_soc": info["soc"]}
        assert np.array_equal(seen, alone.reset(options=start)[0])
        for action in np.random.default_rng(seed).integers(3, size=24):
            assert data_equivalence(env.step(action), alone.step(action))
    assert np.bincount(drawn).min() >= 20


def test_a_new_penalty_holds_for_every_scenario_and_a_copy_goes_on_alike():
    env = gymnasium.make("BatteryMixture-v0", scenarios=scenarios()).unwrapped
    env.reset(seed=0)
    env.set_penalty(7)
    twin = pickle.loads(pickle.dumps(env))
    for _ in range(10):
        assert data_equivalence(env.reset(), twin.reset())
        assert env.penalty == 7


def test_the_vector_env_decodes_each_row_by_its_own_battery():
    envs = gymnasium.make_vec("BatteryMixture-v0", 12, scenarios=scenarios())
    observations, info = envs.reset(seed=0)
    assert len(set(info["soc"])) > 2
    assert envs.decode(observations).soc == pytest.approx(info["soc"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "needs `scenarios`"),
        ({"scenarios": Scenario(prices=PRICES[0])}, "is a list"),
        ({"scenarios": [{"prices": PRICES[0]}, {"prices": PRICES[1], "bids": True}]}, "`bids`"),
    ],
)
def test_scenarios_that_are_no_mixture_are_refused(arguments, message):
    with pytest.raises(BatteryEnvError, match=message):
        gymnasium.make("BatteryMixture-v0", **arguments)


def test_a_mixture_takes_no_day():
    with pytest.raises(BatteryEnvError, match="draws its days"):
        gymnasium.make("BatteryMixture-v0", scenarios=scenarios()).reset(options={"day": 0})


def test_the_context_tells_the_battery_the_promise_and_a_miss_as_soon_as_it_is_certain():
    own = scenarios()[0]
    env = gymnasium.make("BatteryArbitrage-v1", scenario=own)
    seen = [own.decode(env.reset(seed=0)[0])]
    seen += [own.decode(env.step(DISCHARGE)[0]) for _ in range(24)]
    assert (seen[0].hours, seen[0].round_trip, seen[0].epsilon) == (2, 0.8, 0.1)
    assert [each.hours_to_band for each in seen] == [*range(17, 0, -1), *[np.inf] * 8]
    # An hour stores 8.9 MWh, so an empty battery needs two to reach 12.
    assert [each.missed for each in seen] == [False] * 16 + [True] * 9
    assert own.decode(own.replace(epsilon=0.2).rows[0, 0]).epsilon == 0.2


def test_the_context_only_appends():
    own = scenarios(history=True)[0]
    assert np.array_equal(own.rows[..., :38], own.replace(context=False).rows)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("game", [{"reward": "cash", "context": False}, {"days": 3}, {"season": 3}])
def test_the_cost_of_a_vector_env_is_that_of_its_single_envs(game, mode):
    given = {"id": "BatteryMixture-v0", "num_envs": 5, "scenarios": scenarios(**game)}
    native = WithCost(gymnasium.make_vec(**given, autoreset_mode=mode))
    modes = {"vectorization_mode": "sync", "vector_kwargs": {"autoreset_mode": mode}}
    singles = WithCost(gymnasium.make_vec(**given, **modes))
    assert isinstance(native, gymnasium.vector.VectorEnv)
    assert native.cost_limit == singles.cost_limit
    assert_in_step(native, singles, 160)


def test_a_vector_envs_miss_costs_once_and_takes_nothing_off_the_reward():
    arguments = {"prices": "synthetic", "autoreset_mode": "SameStep"}
    envs = WithCost(gymnasium.make_vec("BatteryArbitrage-v0", 2, **arguments))
    envs.reset(seed=0)
    steps = [envs.step(np.array([DISCHARGE, IDLE])) for _ in range(48)]
    assert np.sum([step[2] for step in steps], axis=0).tolist() == [2, 0]
    assert np.min([step[1] for step in steps]) >= 0
    assert envs.cost_limit == 0.1


def test_many_envs_on_a_whole_season_are_warned_of():
    with pytest.warns(BatteryEnvWarning, match="same days.*season=30") as told:
        gymnasium.make_vec("battery/markov-season-v0", 2)
    assert [each.filename for each in told] == [__file__]  # and not a line inside a library


def test_a_shaped_season_is_the_season_in_days_with_a_price_on_misses_and_on_the_shield():
    own = Scenario(prices=PRICES[0], split="all", budget=True, season=True, reward="settled")
    season, shaped = (
        gymnasium.make("BatteryArbitrage-v1", scenario=own, shaped=on) for on in (False, True)
    )
    unit = 2 * np.maximum(2 * own.forecast.std(axis=1), own.forecast.mean(axis=1) / 4)
    seen, shields = season.reset(seed=0)[0], 0
    for day in range(20):
        morning = shaped.reset(seed=None if day else 0)[0]
        assert np.array_equal(morning, seen)
        for step in range(24):
            seen, _, _, _, info = season.step(DISCHARGE)
            reward, ended = shaped.step(DISCHARGE)[1:3]
            fine = 3 * np.exp(-morning[-2]) * info["cost"] + 0.3 * info["shielded"]
            assert reward == pytest.approx(info["settled_profit"] / unit[day] - fine, abs=1e-5)
            assert ended == (step == 23)
            shields += info["shielded"]
    assert shields > 18
    assert own.decode(shaped.reset()[0]).misses_left == 2


def test_shaping_needs_a_season():
    with pytest.raises(BatteryEnvError, match="`shaped` is a rule of a whole season"):
        gymnasium.make("BatteryArbitrage-v1", prices="synthetic", shaped=True)


def test_the_frozen_mixture_is_even_and_holds_no_unseen_battery_or_market():
    assert len({tuple(each.items()) for each in MIXED}) == 24
    markets = [each["task"] for each in MIXED]
    assert [markets.count(each) for each in set(markets)] == [8, 8, 8]
    unseen = [case for group in UNSEEN.values() for case in group.values()]
    assert len(unseen) == 8
    for case in unseen:
        assert case["task"] not in markets or all(case["battery"] != m["battery"] for m in MIXED)


@pytest.mark.slow
def test_mixed_v0_passes_both_checkers_and_its_vector_env_is_its_single_envs():
    from stable_baselines3.common import env_checker

    for task in ("pjm-evening", "germany-crisis", "new-york"):
        task_or_skip(task)
    env = gymnasium.make("battery/mixed-v0").unwrapped
    check_env(env, skip_render_check=True)
    env_checker.check_env(env)
    days = {each.fingerprint: len(each.days) for each in env.scenarios}
    assert days == {"06cb631a93a69b39": 1313, "da1ab3f3bb8520e3": 2004, "67febf9432f66ff3": 2920}
    singles = gymnasium.vector.SyncVectorEnv([lambda: copy.deepcopy(env)] * 8)  # sharing its tables
    assert_in_step(gymnasium.make_vec("battery/mixed-v0", 8), singles, 80)
    with pytest.raises(BatteryEnvError, match="frozen"):
        gymnasium.make("battery/mixed-v0", battery="1MW/1h")
