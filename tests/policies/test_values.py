"""A fitted policy is a value: test days do not shape it, and playing it does not change it."""

import copy
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from helpers import on_prices, wavy_prices

from baselines import decide, evaluate, make_policy
from baselines.catalogue.names import _BUILT_IN, PLANNERS
from baselines.reachability import Moment, reach
from baselines.rl.runs.record import DEFAULT_STEPS
from battery_env import IDLE, Scenario, load_prices
from policies import MPC, Idle, KSearch, Shield
from policies.adapters.wrapping import abilities_of

pytestmark = pytest.mark.usefixtures("rough_fits")
DAYS = load_prices("markov").take(np.arange(46))
CUT = {"task": "markov", "split": "test", "split_dates": DAYS.dates[[30, 40]], "epsilon": 0.4}
USUAL = Scenario(prices=DAYS, **CUT)
NAMES = [*_BUILT_IN, "mixture"]
CACHES = {"_last_terms", "_last", "_solved", "_by_step", "_totals", "scenario", "lattice"}


class Forwards:
    def __init__(self, policy):
        self.inner = policy

    def __getattr__(self, name):
        return getattr(self.__dict__.get("inner"), name)

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return self.inner.predict(observation)  # it drops the state, as many do


class Hides:
    """Hands on `pace`, and shows nothing of the policy inside."""

    def __init__(self, policy):
        self.pace = lambda *left: policy.pace(*left)
        self.predict = lambda observation, **dropped: policy.predict(observation)


def subclassed(policy):
    twin = copy.copy(policy)
    twin.__class__ = type("Sub", (type(policy),), {})
    return twin


def state_of(thing):
    """All that an object holds but its caches, as plain values that can be compared."""
    if isinstance(thing, np.random.Generator | np.random.RandomState):
        return repr(thing.__getstate__() or thing.bit_generator.state)
    if isinstance(thing, np.ndarray):
        return thing.tobytes()
    if isinstance(thing, list | tuple):
        return [state_of(each) for each in thing]
    if hasattr(thing, "__dict__"):
        thing = vars(thing)
    if isinstance(thing, dict):
        return {name: state_of(each) for name, each in thing.items() if name not in CACHES}
    return thing


@pytest.fixture(autouse=True)
def quick_fits(monkeypatch):
    monkeypatch.setitem(DEFAULT_STEPS, "thresholds", 20_000)
    monkeypatch.setattr("policies.ksearch.policy._HOURS_OF_TRADING", (1, 3))


@cache
def fitted(name, scenario):
    if name == "mixture":
        return make_policy("ksearch", scenario, mixture=True)
    return make_policy(name, scenario, max_cycles=0.8 if name in PLANNERS else None)


def kinds_of(policy):
    return policy, subclassed(policy), Forwards(copy.copy(policy))


@pytest.mark.parametrize("name", NAMES)
def test_the_test_prices_have_no_say_in_a_fit(name):
    other = np.concatenate([DAYS.prices[:40], 5 * DAYS.prices[40:, ::-1]])
    changed = Scenario(prices=replace(DAYS, prices=other), **CUT)
    pairs = zip(kinds_of(fitted(name, USUAL)), kinds_of(fitted(name, changed)), strict=True)
    for one, two in pairs:
        assert state_of(one) == state_of(two)


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_evaluate_reach_and_decide_leave_a_policy_as_it_was(name):
    scenario, profits = USUAL, []
    morning = Moment(prices=[30, 31], soc=4, price=29)
    for policy in kinds_of(fitted(name, scenario)):
        before = state_of(policy)
        profits.append(evaluate(policy, scenario).settled_profit)
        assert state_of(policy) == before
        reach(policy, scenario, "markov", samples=3, misses_left=0)
        assert state_of(policy) == before
        cycles = {"cycles_left": 0.1} if name in PLANNERS else {}
        decide(policy, scenario, morning, misses_left=9, days_left=9, **cycles)
        assert state_of(policy) == before
    if name not in ("random", "mixture"):  # which draw in another order in a batch
        assert profits == pytest.approx([profits[0]] * 3)


EVENING = on_prices(wavy_prices(100, 12), split="test", band=(9, 10), band_at="07:00", budget=True)


@pytest.mark.parametrize("kind", [subclassed, Forwards, Hides])
def test_a_budget_leaves_no_trace_in_the_next_evaluation(kind):
    policy = MPC(EVENING, budget=True)
    expected, mine = evaluate(policy, EVENING, budget=False), kind(copy.copy(policy))
    assert expected.misses > 0  # which a spent budget would prevent
    evaluate(mine, EVENING)
    assert evaluate(mine, EVENING, budget=False).settled_profit == expected.settled_profit


def test_a_forwarding_wrapper_keeps_the_cap_on_cycles():
    policy, days = MPC(EVENING, max_cycles=0.9), EVENING.replace(budget=False)
    assert evaluate(Forwards(policy), days).cycles == evaluate(policy, days).cycles


def test_pace_still_lasts_when_it_is_called_by_hand():
    policy, days = MPC(EVENING, budget=True), EVENING.replace(budget=False)
    policy.pace(0, 10)
    assert evaluate(policy, days).misses == 0
    policy.pace(10, 10)
    assert evaluate(policy, days).misses > 10


def test_no_policy_can_claim_to_play_in_a_batch_or_to_be_shielded():
    class Claims(Idle):
        __module__ = Idle.__module__
        abilities = Shield(Idle(EVENING), EVENING).abilities

    Claims.__name__ = Claims.__qualname__ = "Idle"
    assert (Claims.abilities.in_batches, len(Claims.abilities.overrides)) == (True, 1)
    assert not abilities_of(Claims(EVENING)).in_batches
    assert not evaluate(Claims(EVENING), EVENING, budget=False).guaranteed


def test_a_k_search_that_acts_otherwise_is_not_taken_at_its_thresholds():
    class Idles(KSearch):
        def act(self, view, memory):
            return np.full(len(view.level), IDLE)

    days = on_prices(wavy_prices())
    assert reach(subclassed(KSearch(days)), days, "independent").method == "exact"
    assert reach(Idles(days), days, "independent", samples=9).in_band == 1
