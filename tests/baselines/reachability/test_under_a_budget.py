import numpy as np
import pytest
from helpers import cli_json, on_prices, task_or_skip, wavy_prices

from baselines import evaluate, make_policy
from baselines.reachability import Certifier, Moment, check, reach, stopping_time
from battery_env import CHARGE, DISCHARGE, IDLE
from policies import KSearch, decoded


def peaky(days=200, **more):
    promise = {"band": (7, 9), "band_at": "05:00-06:00", "budget": True, "epsilon": 0.2}
    return on_prices(wavy_prices(days, 8), **promise | {"split": "test"} | more)


def sells(observation):
    return DISCHARGE


@pytest.mark.parametrize("policy", [sells, "mpc"])
def test_replay_is_the_backtest_and_analogs_get_what_the_days_before_left(policy):
    scenario = peaky()
    policy = make_policy(policy, scenario) if isinstance(policy, str) else policy
    result = evaluate(policy, scenario)
    assert reach(policy, scenario).in_band == pytest.approx(result.in_band)
    outlook = reach(policy, scenario, "analog")
    assert (check(outlook).happened == result.episodes.in_band).all()
    spent = np.append(0, np.cumsum(~result.episodes.in_band))[:-1] == result.misses_allowed
    assert (outlook.by_day.in_band[spent] == 1).all()
    assert 0.6 < outlook.in_band < 0.95


@pytest.mark.parametrize("model", ["replay", "analog", "markov", "independent"])
def test_the_more_misses_are_left_the_less_likely_is_the_band(model):
    scenario = peaky()
    policy = make_policy("mpc", scenario)
    before = policy.price_index
    none, few, plenty = (
        reach(policy, scenario, model, samples=200, misses_left=left, days_left=10).in_band
        for left in (0, 2, 10)
    )
    assert none == 1 > few > plenty
    assert policy.price_index == before


def test_k_search_stays_exact_when_the_budget_shields_it():
    scenario = peaky()
    policy = KSearch(scenario, 0, 2, bounds=(1, 2))
    free, spent = (reach(policy, scenario, "independent", misses_left=n) for n in (1, 0))
    assert (free.in_band, spent.in_band, spent.method) == (0, pytest.approx(1), "exact")
    assert stopping_time(spent).latest_safe == 8 > stopping_time(free).latest_safe


def test_a_users_pace_is_told_what_is_left():
    told = set()

    class Listens:
        def pace(self, *left):
            told.add(left)

        def predict(self, observation, **_):
            return np.full(len(observation), IDLE), None

    reach(Listens(), peaky(), "analog", moment=Moment(), misses_left=3, days_left=7)
    reach(Listens(), peaky(), "markov", samples=9)
    assert told == {(3, 7), (73, 365)}


def test_within_a_window_a_target_that_has_passed_still_counts():
    scenario = peaky(budget=False)
    charges_late = decoded(lambda seen: CHARGE if seen.step == 5 else IDLE)
    outlook = reach(charges_late, scenario, "analog", moment=Moment(prices=[30] * 6, soc=7))
    assert (outlook.in_band, outlook.in_band_by_target) == (0, {5: 0, 6: 1})


def test_a_certificate_covers_every_target_of_a_window():
    scenario = peaky(600, budget=False, band=(5, 9), epsilon=0.05)

    @decoded
    def dips_on_dear_days(seen):
        dips = seen.step == 4 and seen.price > 55
        return DISCHARGE if dips else CHARGE if seen.step == 5 and seen.soc < 5 else IDLE

    days = Certifier(dips_on_dear_days, scenario).certify()
    assert (days.outcome == 5).all()
    assert (days.in_band == evaluate(dips_on_dear_days, scenario).episodes.in_band).all()
    assert 0.1 < days.certified.mean() < 0.8
    assert (days.certified & ~days.in_band).mean() < 0.1
    assert 0.9 <= days.coverage < 1


def test_certify_plays_the_budget():
    scenario = peaky()
    assert Certifier(sells, scenario).certify().in_band.mean() == 0.8
    assert Certifier(sells, scenario, misses_left=0).certify_day(30, initial_soc=5.1).certified
    assert not Certifier(sells, scenario, misses_left=5).certify().certified.any()


@pytest.mark.usefixtures("few_trees")
@pytest.mark.parametrize("command", ["reach", "certify"])
def test_the_commands_take_the_state_of_the_budget(command):
    call = (command, "idle", "--prices", "synthetic", "--band", 7, 9, "--band-at", "17:00-20:00")
    shares = [
        cli_json(*call, *more)["in_band"] for more in ([], ["--budget"], ["--misses-left", 0])
    ]
    assert shares == pytest.approx([0, 0.9, 1], abs=0.005)


@pytest.mark.slow
@pytest.mark.usefixtures("rough_fits", "coarse_sdp")
def test_on_pjm_evening_the_chances_average_to_the_share_of_days_in_band():
    test = task_or_skip("pjm-evening")
    outlook = reach(make_policy("sdp", test), test, "analog")
    assert outlook.in_band == pytest.approx(check(outlook).happened.mean(), abs=0.03)
