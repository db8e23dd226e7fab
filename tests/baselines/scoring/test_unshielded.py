"""Who kept the promise: the policy, or the shield."""

import threading

import numpy as np
import pytest
from helpers import cli_json, on_prices, run_cli, wavy_prices
from short_prices import write_first_days

from baselines import evaluate, evaluate_oracle
from battery_env import CHARGE, DISCHARGE, IDLE, BatteryEnvWarning
from policies import MPC, Idle, Shield

pytestmark = pytest.mark.usefixtures("rough_fits")
DAYS = on_prices(wavy_prices(30), budget=True)
EVENING = ("--budget", "--band", 9, 10, "--band-at", "18:00")
TOLD = []


def sells(observation):
    return DISCHARGE


class Listens:
    def pace(self, misses_left, days_left):
        TOLD.append((misses_left, days_left))

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return np.full(len(observation), DISCHARGE), None


@pytest.mark.parametrize("more", [{}, {"carry_over": True}, {"bids": True}])
def test_a_policy_that_ignores_the_band_is_shown_up(more):
    days = DAYS.replace(**more)
    result, alone = evaluate(sells, days), evaluate(sells, days, budget=False)
    assert (result.misses, result.unshielded.miss_rate) == (3, 1)
    assert result.shielded_days == 27
    best = evaluate_oracle(days, may_miss=True).settled_profit
    assert result.unshielded.score == pytest.approx(alone.settled_profit / best)
    assert result.summary()["unshielded"] == vars(result.unshielded)
    assert alone.summary().keys().isdisjoint(["unshielded", "shielded_days"])


def test_one_that_keeps_it_by_itself_or_by_its_own_shield_is_not():
    for policy in (lambda seen: IDLE, Shield(sells, DAYS), MPC(DAYS, budget=True)):
        result = evaluate(policy, DAYS)
        assert (result.shielded_days, result.unshielded.score) == (0, result.score)
        assert result.unshielded.miss_rate == result.misses / 30
    assert evaluate_oracle(DAYS, may_miss=True).unshielded.score == 1


def test_a_bid_counts_as_shielded_only_if_its_trade_changed():
    days = DAYS.replace(bids=True, epsilon=0)
    never_clears = np.float32([-0.9999, 0.9999])
    result = evaluate(lambda seen: never_clears, days)
    assert np.isinf(result.episodes.bids).any()  # the shield did narrow it
    assert result.shielded_days == 0


def test_pace_is_still_called_and_never_with_fewer_than_no_misses():
    TOLD.clear()
    evaluate(Listens(), DAYS)
    assert TOLD[:30] == TOLD[30:] == [(max(3 - day, 0), 30 - day) for day in range(30)]


def test_a_policy_cannot_behave_better_the_second_time_for_having_played_the_first():
    class Reforms:
        steps = 0

        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            self.steps += 1
            return np.array([CHARGE if self.steps <= 30 * 24 else IDLE]), None

    assert evaluate(Reforms(), DAYS).unshielded.miss_rate == 1


class SellsUntilSpent(Listens):
    """Plays as the shielded seller does, and so differs from it only where the shield acts."""

    def pace(self, misses_left, days_left):
        self.plays = Listens() if misses_left else Shield(Listens(), DAYS)

    def predict(self, observation, **_):
        return self.plays.predict(observation)


@pytest.mark.parametrize("twin", [Idle(DAYS), SellsUntilSpent()])
def test_a_copy_that_plays_otherwise_gives_no_unshielded_result(twin):
    class Swaps(Listens):
        def __deepcopy__(self, memo):
            return twin

    with pytest.warns(BatteryEnvWarning, match="no unshielded result"):
        result = evaluate(Swaps(), DAYS)
    assert (result.shielded_days, result.unshielded) == (27, None)
    assert result.summary()["unshielded"] is None
    assert result.summary()["score"] == evaluate(Listens(), DAYS).score


class HoldsALock(Listens):
    def __init__(self, learns):
        self.lock, self.learns, self.days = threading.Lock(), learns, 0

    def pace(self, misses_left, days_left):
        self.days += 1
        self.action = IDLE if self.learns and self.days > 30 and days_left < 20 else DISCHARGE

    def predict(self, observation, **_):
        return np.full(len(observation), self.action), None


def test_a_policy_that_cannot_be_copied_has_an_unshielded_result_only_if_it_learned_nothing():
    assert evaluate(HoldsALock(learns=False), DAYS).unshielded.miss_rate == 1
    with pytest.warns(BatteryEnvWarning, match="no unshielded result.*cannot be copied"):
        assert evaluate(HoldsALock(learns=True), DAYS).unshielded is None


def test_a_policy_that_draws_from_a_global_generator_draws_the_same_again():
    assert evaluate(lambda seen: np.random.randint(3), DAYS).unshielded.miss_rate > 0.3


@pytest.mark.parametrize(
    "command",
    [
        ("evaluate", "idle"),
        ("benchmark", "--policies", "idle", "--report", "report.html"),
        ("frontier", "idle", "--epsilons", 0.1, "--start-step", 12),
    ],
)
def test_every_table_shows_it(command, in_tmp):
    shown = run_cli(*command, *write_first_days(100), *EVENING).stdout
    assert "100% miss" in next(line for line in shown.splitlines() if line.startswith("idle "))
    assert "with no shield" in " ".join(shown.split())
    if "--report" in command:
        assert "100% miss" in (in_tmp / "report.html").read_text()


def test_the_json_has_it(in_tmp):
    result = cli_json("evaluate", "idle", "--prices", "synthetic", *EVENING)
    assert result["shielded_days"] == result["days"] - result["misses_allowed"]
    assert result["unshielded"] == {"score": 0, "miss_rate": 1}
