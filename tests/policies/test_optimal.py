"""The task markov, and the policy that is the best on it."""

from functools import cache

import numpy as np
import pytest
from helpers import cli_json, on_prices, run_cli, settled

from baselines import evaluate, make_policy
from baselines.scoring.play import play
from battery_env import BatteryEnvError, Scenario
from battery_env.prices.markov import CHAIN, PriceChain
from policies import Shield
from policies.planners.optimal import ExactPrices, best_days

TEST = Scenario(task="markov", split="test")


def best_total(chain, settings, days, misses):
    """A dynamic programme over days, misses, steps, SoCs and states, in plain floats."""
    steps, states = chain.prices.shape
    (first,), eta = settings.initial_socs(), settings.efficiency

    @cache
    def dawn(days, misses):
        if misses < 0:
            return -1e18
        return days and chain.first @ [value(days, misses, 0, first, s) for s in range(states)]

    @cache
    def value(days, misses, step, soc, state):
        price, found = chain.prices[step, state], []
        for move, cash in ((-2, 2 * eta * price), (0, 0), (2, -2 / eta * price)):
            after = soc + move
            if not 0 <= after <= settings.max_soc:
                continue
            left = misses - (step + 1 == settings.target_steps and after < settings.band[0])
            if step + 1 == steps:
                later = settled(settings, after - first, price) + dawn(days - 1, left)
            else:
                outcomes = [value(days, left, step + 1, after, each) for each in range(states)]
                later = chain.moves[step, state] @ outcomes
            found.append(cash + later)
        return max(found)

    return dawn(days, misses)


@pytest.mark.parametrize(("seed", "due"), [(0, 3), (1, 4), (2, 5)])
def test_the_expected_profit_is_that_of_a_direct_dynamic_programme(seed, due):
    random = np.random.default_rng(seed)
    prices = random.normal(30, 25, (5, 3))
    prices[due - 1] += 40
    chain = PriceChain(prices, random.dirichlet([1] * 3), random.dirichlet([1] * 3, (4, 3)))
    battery = {"max_soc": 6, "initial_soc": 2, "band": (4, 6), "efficiency": 0.9}
    scenario = on_prices(np.ones((1, 5)), target_steps=due, **battery)
    exact = ExactPrices.of_plans(best_days(chain, scenario.lattice))
    cases = [(1, 0), (1, 1), (6, 0), (6, 1), (6, 3), (9, 2), (3, 5)]
    totals = [exact.total(*case) for case in cases]
    assert totals == pytest.approx([best_total(chain, scenario.settings, *case) for case in cases])
    assert totals[2] < totals[3] < totals[4] or due == 5  # at the end, a miss gains nothing


@pytest.mark.slow
def test_and_the_mean_of_many_simulated_seasons():
    optimal, days, seasons = make_policy("optimal", TEST), 20, 150
    drawn = CHAIN.draw(days * seasons, seed=1).reshape(seasons, days, -1)
    played = [play(optimal, TEST.with_days(each, TEST.forecast[:days])) for each in drawn]
    means = np.array([each.settled_profits.mean() for each in played])
    # What the prices gave any policy is known in the mean, and taking it out leaves less noise.
    luck = (drawn - CHAIN.expected()).mean(axis=1)
    means -= luck @ np.linalg.lstsq(luck, means - means.mean(), rcond=None)[0]
    error = means.std() / np.sqrt(seasons - 24)
    assert means.mean() == pytest.approx(optimal.expected_profit(days, 0.1), abs=3 * error)
    assert error < 0.01 * means.mean()
    assert sum(each.shielded_days for each in played) == 0


def test_the_days_follow_the_chain():
    prices = TEST.all_days.prices
    assert prices.mean(axis=0) == pytest.approx(CHAIN.expected(), rel=0.02)
    states = np.abs(prices[..., None] - CHAIN.prices).argmin(axis=2)
    for step in (3, 15):
        moves = [np.bincount(states[states[:, step] == s, step + 1], minlength=5) for s in range(3)]
        shares = moves / np.sum(moves, axis=1, keepdims=True)
        assert shares == pytest.approx(CHAIN.moves[step, :3], abs=0.03)
    assert abs(np.corrcoef(prices[:-1, -1], prices[1:, 0])[0, 1]) < 0.03


@pytest.mark.slow
def test_reacting_to_prices_and_choosing_misses_both_pay_on_it():
    optimal = make_policy("optimal", TEST)
    best = optimal.expected_profit(len(TEST.days), 0.1)
    assert evaluate(make_policy("schedule", TEST), TEST).settled_profit < 0.85 * best
    careful = evaluate(Shield(optimal, TEST), TEST)
    assert careful.settled_profit == pytest.approx(optimal.expected_profit(1, 0), rel=0.03)
    assert (careful.settled_profit < 0.95 * best, careful.misses) == (True, 0)
    assert "expected_profit" not in careful.summary()


@pytest.mark.slow
def test_the_command_gives_the_expected_profit_on_that_task_alone(in_tmp):
    result = cli_json("evaluate", "optimal", "--task", "markov", "--split", "calibration")
    assert result["settled_interval"][0] < result["expected_profit"] < result["settled_interval"][1]
    assert (result["task"], result["shielded_days"]) == ("markov", 0)
    assert (
        "one task alone" in run_cli("evaluate", "optimal", "--prices", "synthetic", code=2).stderr
    )
    for change in ({"price_lag": 1}, {"band_at": "17:00"}, {"carry_over": True}):
        with pytest.raises(BatteryEnvError, match="one task alone"):
            make_policy("optimal", TEST.replace(**change))
