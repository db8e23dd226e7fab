"""The rules of a budget hold for any policy, on any prices."""

import numpy as np
import pandas as pd
import pytest
from helpers import cli_json, on_prices, run_cli, scenarios, wavy_prices
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from baselines import evaluate, evaluate_oracle
from baselines.scoring.episodes import gains_of_misses
from baselines.scoring.oracle import oracle
from battery_env import (
    CHARGE,
    DISCHARGE,
    IDLE,
    BatteryArbitrageEnv,
    BatteryEnvError,
    BatteryEnvWarning,
    Scenario,
)
from policies import MPC, SDP, KSearch, Random, Shield, decoded

EVENING = {"battery": "1MW/2MWh", "round_trip": 0.85, "band": ("80%", "100%"), "band_at": "05:00"}


class Script:
    """Plays given actions in turn, as a cheat who had seen the prices would."""

    def __init__(self, actions):
        self.actions = iter(actions)

    def predict(self, observation, **others):
        return np.array([next(self.actions)]), None


class Outsider:
    """A built-in as code that is not ours, which plays in order."""

    def __init__(self, policy):
        self.predict, self.calls = policy.predict, []
        self.inner = policy

    def pace(self, misses_left, days_left):
        self.calls.append((misses_left, days_left))
        getattr(self.inner, "pace", lambda *_: None)(misses_left, days_left)


@pytest.mark.slow
@settings(max_examples=60)
@given(scenarios(most_steps=5), st.sampled_from([0, 0.2, 0.5, 0.9]), st.booleans(), st.data())
def test_no_policy_exceeds_the_budget_or_a_score_of_one(scenario, epsilon, carry_over, data):
    prices = np.concatenate([scenario.days.prices, scenario.days.prices[::-1, ::-1]])
    scenario = scenario.replace(prices=prices, epsilon=epsilon)
    cheats = [
        oracle(scenario.replace(carry_over=carry_over), share).actions.ravel()
        for share in (epsilon, 1)
    ]
    always = data.draw(st.integers(0, 2))
    for policy in (
        *map(Script, cheats),
        lambda seen: always,
        Random(scenario),
        MPC(scenario, budget=True),
    ):
        try:
            result = evaluate(policy, scenario, carry_over=carry_over, budget=True)
        except BatteryEnvError as error:
            assume("no `budget` can be kept" not in str(error))
            raise
        assert result.misses == (~result.episodes.in_band).sum()
        assert result.misses <= result.misses_allowed == int(epsilon * len(prices))
        assert result.score is None or result.score <= 1 + 1e-6
        kept = "kept by the shield" if result.shielded_days else "kept"
        assert result.verdict == ("guaranteed" if result.guaranteed else kept)
        assert not (result.guaranteed and result.misses)


@pytest.mark.parametrize("carry_over", [False, True])
def test_the_clairvoyants_own_plan_scores_one(carry_over):
    scenario = on_prices(wavy_prices(30, steps=8), **EVENING)
    best = evaluate_oracle(scenario, may_miss=True, carry_over=carry_over, budget=True)
    copy = Script(best.settled_episodes.actions.ravel())
    assert (best.score, best.misses, best.verdict) == (1, 3, "kept")
    assert evaluate(copy, scenario, carry_over=carry_over, budget=True).score == pytest.approx(1)
    assert "score" not in evaluate_oracle(scenario).summary()


def test_it_is_a_plain_loop_that_shields_once_the_misses_are_spent():
    scenario = on_prices(wavy_prices(30, steps=8), target_steps=[4, 6])
    policy, env, left, cash = KSearch(scenario), BatteryArbitrageEnv(scenario), 3, 0
    for day in range(30):
        agent = policy if left else Shield(policy, scenario)
        seen, done = env.reset(options={"day": day})[0], False
        while not done:
            seen, _, done, _, info = env.step(agent.predict(seen)[0])
            cash += info["profit"]
        left -= not info["is_success"]
    result = evaluate(policy, scenario, budget=True)
    assert (left, result.misses, 30 * result.profit) == (0, 3, pytest.approx(cash))
    assert evaluate(policy, scenario).misses > 3


@pytest.mark.parametrize("carry_over", [False, True])
@pytest.mark.parametrize("planner", [MPC, SDP])
def test_playing_in_batches_gives_what_playing_in_order_does(planner, carry_over):
    scenario = on_prices(wavy_prices(100, steps=8), split="test", epsilon=0.25, **EVENING)
    policy = planner(scenario, budget=True)
    batched = evaluate(policy, scenario, carry_over=carry_over, budget=True).episodes
    outsider = Outsider(policy)
    in_order = evaluate(outsider, scenario, carry_over=carry_over, budget=True).episodes
    np.testing.assert_array_equal(batched.levels, in_order.levels)
    used = np.r_[0, (~in_order.in_band).cumsum()[:-1]]
    assert outsider.calls == list(zip(5 - used, range(20, 0, -1), strict=True))
    assert used[-1] > 1


def test_with_carry_over_the_evening_leaves_the_next_mornings_band_in_reach():
    scenario = on_prices(wavy_prices(20, steps=8), band=(7, 9), target_steps=[1])
    result = evaluate(lambda seen: DISCHARGE, scenario, carry_over=True, budget=True)
    assert (result.misses, result.episodes.socs[:, -1].min()) == (2, 5)


def test_a_budget_that_cannot_be_kept_across_a_clock_change_is_refused():
    times = pd.date_range("2024-03-30", periods=71, freq="h", tz="Europe/Berlin")
    scenario = Scenario(prices=pd.Series(50.0, times), split="all", band=(7, 7), band_at="01:00")
    with pytest.raises(BatteryEnvError, match="no `budget` can be kept"):
        evaluate(lambda seen: IDLE, scenario, carry_over=True, budget=True)


def test_pace_reaches_a_function_inside_any_wrapper(in_tmp):
    (in_tmp / "mine.py").write_text(
        "from policies import decoded\n"
        "def act(seen):\n    return 1\n"
        "act.pace = lambda misses, days: days > 437 and print('pace', misses, days)\n"
        "wrapped = decoded(act)\n"
        "def broken(seen):\n    return 1\n"
        "broken.pace = lambda misses, days: 1 / 0\n"
    )
    flags = ["--prices", "synthetic", "--start-step", 23]
    shown = run_cli("evaluate", "mine.py:wrapped", "--shield", "--budget", *flags).stdout
    assert shown.startswith("pace 0 439\npace 0 438\n")
    shown = run_cli("evaluate", "mine.py:wrapped", "--budget", *flags).stdout
    assert shown.startswith("pace 43 439\npace 43 438\n")
    assert "pace" not in run_cli("evaluate", "mine.py:wrapped", *flags).stdout
    failed = run_cli("evaluate", "mine.py:broken", "--budget", *flags, code=2)
    assert "mine.py, line 8 raised ZeroDivisionError" in failed.stderr


def test_a_budget_that_allows_no_miss_says_so():
    with pytest.warns(BatteryEnvWarning, match="allows no miss.*play 10 days or more"):
        result = evaluate(lambda seen: CHARGE, on_prices(wavy_prices(9, steps=4)), budget=True)
    assert (result.misses, result.misses_allowed) == (0, 0)


def test_a_miss_gains_what_the_shield_would_have_cost():
    scenario = on_prices([[100, 30, 30], [10, 30, 30]], band=(5, 5), target_steps=[1])
    sells = decoded(lambda seen: DISCHARGE if seen.price > 50 else IDLE)
    assert gains_of_misses(evaluate(sells, scenario).episodes).tolist() == [2 * (100 - 30), 0]


@pytest.mark.slow
@pytest.mark.usefixtures("rough_fits", "no_learning_curves")
def test_every_evaluating_command_takes_a_budget(in_tmp):
    np.savetxt("days.csv", np.c_[np.arange(20300101, 20300131), wavy_prices(30)], "%.8g", ",")
    flags = [
        "--prices",
        "days.csv",
        "--start-step",
        14,
        "--band-at",
        "18:00",
        "--epsilon",
        0.4,
        "--budget",
    ]
    rows = cli_json("benchmark", "--policies", "mpc,mpc+shield", *flags)["policies"]
    found = {row["name"]: (row["misses"], row["score"]) for row in rows}
    assert (found["oracle-epsilon"], found["mpc+shield"][0]) == ((2, 1), 0)
    assert found["mpc"][0] > 0
    assert (in_tmp / "budget.png").exists()
    assert "of 2" in run_cli("evaluate", "mpc", *flags).stdout
    points = cli_json("frontier", "--epsilons", "0,0.4", *flags)["points"]
    scores = {(point["method"], point["epsilon"]): point["score"] for point in points}
    assert scores["mpc", 0.4] == found["mpc"][1]
    sweep = ["sweep", "--algos", "a2c", "--seeds", 1, "--steps", 1000, "--jobs", 1, *flags]
    assert "score" not in cli_json(*sweep[:-1])["jobs"][0]["score"]
    (job,) = cli_json(*sweep)["jobs"]
    assert (job["reused"], job["score"]["budget"]) == (True, True)
    assert job["score"]["verdict"].startswith("kept")


def test_the_oracles_reference_values_on_pjm_in_the_evening(pjm):
    evening = EVENING | {"battery": "10MW/4h", "band_at": "18:00"}
    test = pjm.replace(split="test", **evening)
    found = [evaluate_oracle(test, may_miss=each).settled_profit for each in (False, True)]
    assert found == pytest.approx([427.90, 507.37], rel=0.005)


@pytest.mark.parametrize(("days", "epsilon", "misses"), [(100, 0.29, 29), (100, 0.289, 28)])
def test_float_rounding_takes_no_miss_off_the_budget(days, epsilon, misses):
    scenario = on_prices(wavy_prices(days, steps=2), epsilon=epsilon, budget=True)
    result = evaluate(lambda seen: DISCHARGE, scenario)
    assert result.misses == result.misses_allowed == misses


def test_the_rules_are_the_scenarios_unless_a_keyword_overrides_them():
    plain = on_prices(wavy_prices(30, steps=8), **EVENING)
    ruled, policy = plain.replace(budget=True, carry_over=True), KSearch(plain)
    assert evaluate(policy, ruled) == evaluate(policy, plain, budget=True, carry_over=True)
    assert evaluate(policy, plain) == evaluate(policy, ruled, budget=False, carry_over=False)
    assert evaluate(policy, plain).misses > evaluate(policy, ruled).misses
    assert evaluate(policy, plain.part(np.arange(12)), budget=True).days == 12
