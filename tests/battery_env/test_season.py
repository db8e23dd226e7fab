"""The season env plays the game that `evaluate` scores."""

import copy
import multiprocessing
import pickle
import zlib

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from helpers import assert_same, on_prices, task_or_skip, wavy_prices
from hypothesis import assume, given
from hypothesis import strategies as st

from baselines import evaluate, evaluate_oracle, make_policy
from battery_env import (
    CHARGE,
    DISCHARGE,
    IDLE,
    BatteryArbitrageEnv,
    BatteryArbitrageVectorEnv,
    BatteryEnvError,
    BatteryEnvWarning,
    PriceDays,
    Scenario,
    WithCost,
)
from battery_env.prices.days import Origin
from battery_env.scenario.blocks import budget_columns
from battery_env.tasks import TASKS
from policies import as_policy

EVENING = {"battery": "10MW/4h", "round_trip": 0.85, "band": ("80%", "100%"), "band_at": "18:00"}


def evening(days=30, **more):
    return on_prices(wavy_prices(days), **EVENING | {"budget": True, "season": True} | more)


def at_random(scenario):
    """A policy that draws its action from what it sees, and so repeats itself."""
    shape = scenario.actions.space().shape

    def act(observation):
        bits = zlib.crc32(observation.tobytes())
        if not shape:
            return bits % 3 + scenario.first_action
        return np.float32([bits % 997, bits // 997 % 997][: shape[0]]) / 498 - 1

    return act


def always(action, scenario):
    answer = scenario.actions.from_indices(scenario.lattice.full[action])
    return lambda observation: answer


def play(policy, scenario, **options):
    """Step through one season. Return its return, and its infos as arrays."""
    env, agent = BatteryArbitrageEnv(scenario), as_policy(policy, scenario)
    observation, infos, total, over = env.reset(seed=0, options=options)[0], [], 0.0, False
    while not over:
        observation, reward, over, truncated, info = env.step(agent.predict(observation)[0])
        assert not truncated
        infos.append(info)
        total += reward
    return total, {name: np.array([info[name] for info in infos]) for name in infos[0]}


def assert_plays_as_evaluated(policy, scenario):
    result, infos = evaluate(policy, scenario), play(policy, scenario)[1]
    money, cost, shielded = (
        infos[name].reshape(result.days, -1) for name in ("settled_profit", "cost", "shielded")
    )
    assert money.sum(axis=1) == pytest.approx(result.episodes.settled_profits, abs=1e-6)
    assert cost.sum(axis=1).tolist() == (~result.episodes.in_band).tolist()
    assert len(set(infos["day"][infos["shielded"]])) == shielded.any(axis=1).sum()
    assert shielded.any(axis=1).sum() == result.shielded_days
    return result


@pytest.mark.parametrize("name", TASKS)
def test_on_every_task_it_gives_what_evaluate_does(name):
    test = task_or_skip(name).replace(season=True)
    some = test.part(np.arange(min(len(test.days), 1_500 // test.steps)))
    assert_plays_as_evaluated(at_random(some), some)
    selling = assert_plays_as_evaluated(always(DISCHARGE, some), some)
    assert (selling.shielded_days > 0) == (name != "new-york")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mpc", "sdp"])
@pytest.mark.parametrize("more", [{}, {"bids": True}, {"carry_over": True}])
@pytest.mark.usefixtures("rough_fits", "coarse_sdp")
def test_a_planner_paces_itself_by_what_the_season_shows(name, more):
    test = evening(75, split="test", epsilon=0.3, **more)
    assert assert_plays_as_evaluated(make_policy(name, test), test).misses > 1


@st.composite
def seasons(draw):
    """Batteries, bands, lags, kinds of action and rules, on prices that are often below zero."""
    steps, days = draw(st.integers(4, 8)), draw(st.integers(2, 9))
    prices = wavy_prices(days, steps, draw(st.integers(0, 9))) - draw(st.sampled_from([0, 35, 90]))
    short = np.array(draw(st.lists(st.booleans(), min_size=days, max_size=days)))
    dates = np.arange(days).astype("datetime64[D]")
    low = draw(st.sampled_from([10, 50, 70]))
    real = {"battery": draw(st.sampled_from(["1MW/1.3h", "73MW/2.7h"])), "import_fee": 2}
    actions = [{}, {"signed_actions": True}, {"bids": True}, {"continuous": True}]
    try:
        scenario = Scenario(
            prices=PriceDays(dates, prices, 60, Origin("drawn"), short=short),
            split="all",
            season=True,
            band=(f"{low}%", f"{low + draw(st.sampled_from([0, 20]))}%"),
            target_steps=draw(st.lists(st.integers(2, steps), min_size=1, max_size=2)),
            start_step=draw(st.integers(0, 1)),
            round_trip=draw(st.sampled_from([1, 0.8])),
            cycle_cost=draw(st.sampled_from([0, 3])),
            price_lag=draw(st.integers(0, 3)),
            epsilon=draw(st.sampled_from([0, 0.3, 0.5])),
            budget=draw(st.sampled_from([True, True, False])),
            carry_over=draw(st.booleans()),
            **draw(st.sampled_from([{}, real])),
            **draw(st.sampled_from(actions)),
        )
        BatteryArbitrageEnv(scenario)
    except BatteryEnvError as error:
        assume("cannot be reached" not in str(error) and "cannot be sure" not in str(error))
        raise
    return scenario


@pytest.mark.slow
@given(seasons())
def test_so_it_does_for_any_battery_band_lag_and_rules(scenario):
    for policy in (at_random(scenario), always(DISCHARGE, scenario), always(CHARGE, scenario)):
        result = assert_plays_as_evaluated(policy, scenario)
        assert result.misses <= result.misses_allowed or not result.budget


@pytest.mark.slow
@given(seasons(), st.sampled_from(list(AutoresetMode)[:2]), st.sampled_from([None, 11]))
def test_the_vector_env_returns_what_single_seasons_do(scenario, mode, limit):
    scenario = scenario.replace(season=2)
    if not scenario.settings.battery and scenario.lattice.reachable[scenario.start_step].all():
        scenario = scenario.replace(initial_soc=[3, 5])
    make = {"scenario": scenario, "max_episode_steps": limit, "disable_env_checker": True}
    singles = [lambda: gymnasium.make("BatteryArbitrage-v0", **make)] * 3
    theirs = SyncVectorEnv(singles, autoreset_mode=mode)
    ours = BatteryArbitrageVectorEnv(3, scenario, autoreset_mode=mode, max_episode_steps=limit)
    assert_same(ours.reset(seed=4), theirs.reset(seed=4))
    ours.action_space.seed(0)
    for step in range(5 * scenario.steps):
        if step == 3:  # from here on, the envs are at different steps
            masks = [{"reset_mask": np.array([True, False, False])} for _ in range(2)]
            assert_same(ours.reset(options=masks[0]), theirs.reset(options=masks[1]))
        actions = ours.action_space.sample()
        assert_same(ours.step(actions), theirs.step(actions))


@pytest.mark.parametrize("carry_over", [False, True])
@pytest.mark.parametrize("last_price", [-400, 40, 900])
def test_no_trick_gets_more_return_than_score(carry_over, last_price):
    """The tricks hoard or dump energy, all day or just before a last price that is extreme."""
    prices = wavy_prices(20)
    prices[::2, -1] = last_price
    scenario = evening(carry_over=carry_over, cycle_cost=2).replace(prices=prices)
    idle, (sell, buy) = always(IDLE, scenario), (DISCHARGE, CHARGE)

    def at_the_end(early, late):
        return lambda observation: late if scenario.decode(observation).step >= 21 else early

    tricks = [always(buy, scenario), always(sell, scenario), idle, at_random(scenario)]
    tricks += [at_the_end(buy, sell), at_the_end(sell, buy), at_the_end(IDLE, buy)]
    best = evaluate_oracle(scenario, may_miss=True).settled_episodes
    plan = iter(best.actions.ravel().tolist())
    most = play(lambda observation: next(plan), scenario)[0]
    for trick in tricks:
        score = evaluate(trick, scenario).score
        assert play(trick, scenario)[0] / most == pytest.approx(score, abs=1e-9)
        assert score < 1


def test_one_constant_of_the_training_days_turns_money_into_reward():
    prices = wavy_prices(100)
    dearer = np.concatenate([prices[:60], 10 * prices[60:]])
    ratios = []
    for days, split in ((prices, "train"), (prices, "test"), (dearer, "test")):
        scenario = evening(split=split).replace(prices=days)
        total, infos = play(always(CHARGE, scenario), scenario)
        ratios.append(infos["settled_profit"].sum() / total)
    assert ratios == pytest.approx([ratios[0]] * 3)


def test_the_cost_comes_once_at_the_step_that_makes_the_miss_certain():
    scenario = on_prices(wavy_prices(10), season=True, budget=True, target_steps=[12, 24])
    infos = play(always(DISCHARGE, scenario), scenario)[1]
    # From 1 MWh, two charges reach the band, so it is lost by idling through 10:00.
    assert np.flatnonzero(infos["cost"]).tolist() == [10]
    assert infos["is_success"].all()
    free = play(always(DISCHARGE, scenario), scenario.replace(budget=False))[1]
    assert (free["cost"].sum(), free["shielded"].any(), free["is_success"][-1]) == (10, 0, 0)


def test_the_observation_is_the_daily_one_and_what_is_left():
    env = BatteryArbitrageEnv(evening(200, season=90, history=True))
    daily = BatteryArbitrageEnv(env.scenario, season=False)
    starts = set()
    for seed in range(5):
        observation, info = env.reset(seed=seed)
        starts.add(info["day"])
        assert_same(observation[:-2], daily.reset(options={"day": info["day"]})[0])
    assert len(starts) == 5
    left = [env.decode(env.step(DISCHARGE)[0]) for _ in range(90 * 24)][23::24]
    assert [each.misses_left for each in left[:10]] == [8, 7, 6, 5, 4, 3, 2, 1, 0, 0]
    assert [each.days_left for each in left] == list(range(89, -1, -1))
    assert daily.decode(daily.reset()[0]).misses_left is None


def test_what_is_left_decodes_exactly_and_looks_alike_in_short_and_long_seasons():
    scenario, (misses, days) = evening(), np.mgrid[:700:7, :7000:13].reshape(2, -1)
    observations = np.zeros((len(days), 32), np.float32)
    observations[:, -2:] = np.column_stack(budget_columns(misses, days))
    seen = scenario.decode(observations)
    assert_same((seen.misses_left, seen.days_left), (misses, days))
    assert np.abs(observations).max() <= 1
    assert budget_columns(9, 90) == pytest.approx(budget_columns(73, 730), abs=0.07)


def test_nothing_in_a_season_depends_on_a_later_price():
    prices, runs = wavy_prices(20), []
    changed = np.concatenate([prices.ravel()[:400], 3 * prices.ravel()[400:]]).reshape(20, 24)
    for days in (prices, changed):
        env = BatteryArbitrageEnv(evening(carry_over=True).replace(prices=days))
        env.reset(seed=0)
        runs.append(tuple(env.step(step * step % 7 % 3) for step in range(399)))
    assert_same(*runs)


@pytest.mark.parametrize("name", TASKS)
def test_a_season_id_passes_the_checker_and_makes_vector_envs(name):
    task_or_skip(name)
    env = gymnasium.make(f"battery/{name}-season-v0", split="calibration").unwrapped
    check_env(env, skip_render_check=True)
    assert env.decode(env.reset()[0]).days_left == TASKS[name].days[1]
    envs = gymnasium.make_vec(f"battery/{name}-season-v0", 3, season=90)
    envs.reset(seed=0)
    assert envs.step(envs.action_space.sample())[0].shape == (3, 32)
    assert envs.scenario.task == name


def test_a_season_goes_on_in_a_copy_and_is_made_in_a_spawned_process():
    env = BatteryArbitrageEnv(evening())
    env.reset(seed=0)
    for _ in range(100):
        env.step(DISCHARGE)
    twins = copy.deepcopy(env), pickle.loads(pickle.dumps(env)), env
    first, *others = (tuple(each.step(DISCHARGE) for _ in range(50)) for each in twins)
    assert_same(tuple(others), (first, first))
    task_or_skip("texas")
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        made = pool.apply(gymnasium.make, ("battery_env:battery/texas-season-v0",))
    assert made.unwrapped.decode(made.reset()[0]).misses_left == 36


def test_rendering_shows_the_day_so_far_and_what_is_left():
    single = BatteryArbitrageEnv(evening(), render_mode="ansi")
    with pytest.warns(BatteryEnvWarning, match="season=30"):
        many = BatteryArbitrageVectorEnv(2, evening(), render_mode="ansi")
    single.reset(seed=0), many.reset(seed=0)
    for _ in range(30):
        single.step(DISCHARGE), many.step(np.array([DISCHARGE] * 2))
        assert many.render() == (single.render(),) * 2
    assert " 06:00 " in single.render()
    assert single.render().endswith("misses left 2, days left 29")
    check_env(BatteryArbitrageEnv(evening(), render_mode="rgb_array"), skip_render_check=True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"budget": True}, "`budget` is a rule of a whole season.*Add `season`"),
        ({"carry_over": True}, "Add `season`"),
        ({"season": 0}, "`season` must be a whole number of at least 1"),
        ({"season": "90"}, "`season` must be a whole number"),
        ({"season": 5000}, "5,000 days of a `season` does not fit"),
        ({"season": True, "days": 2}, "give `carry_over`"),
        ({"season": True, "penalty_spread": 4}, "has no penalty"),
        ({"season": True, "carry_over": True, "shuffle_seed": 0}, "follow each other"),
    ],
)
@pytest.mark.parametrize("make", [gymnasium.make, gymnasium.make_vec])
def test_bad_arguments_name_their_fix(make, arguments, message):
    with pytest.raises(BatteryEnvError, match=message):
        make("BatteryArbitrage-v1", prices="synthetic", **arguments)


@pytest.mark.parametrize("more", [{}, {"days": 2}, {"reward": "cash", "penalty_per_mwh": 9}])
def test_with_cost_charges_a_miss_once_as_the_season_does_and_not_in_the_reward(more):
    days = on_prices(wavy_prices(2), **{"reward": "settled", "target_steps": [12, 24]} | more)
    env = WithCost(gymnasium.wrappers.RecordEpisodeStatistics(BatteryArbitrageEnv(days)))
    unpenalised = BatteryArbitrageEnv(days, penalty=0, penalty_per_mwh=0)
    season = days.replace(days=1, season=True)
    costs = play(always(DISCHARGE, season), season)[1]["cost"]
    for _ in range(2):
        env.reset(options={"day": 0}), unpenalised.reset(options={"day": 0})
        for step in range(24 * days.settings.days):
            _, reward, cost, terminated, truncated, info = env.step(DISCHARGE)
            assert (reward, cost) == (unpenalised.step(DISCHARGE)[1], costs[step])
            assert info["cost"] == cost
        assert terminated or truncated
    assert env.cost_limit == 0.1 * days.settings.days
    with pytest.raises(BatteryEnvError, match="wraps a battery env"):
        WithCost(gymnasium.make("CartPole-v1"))
