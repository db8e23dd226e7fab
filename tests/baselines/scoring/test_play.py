"""Every evaluator plays by `play`: what it shows a policy, and how its work grows."""

import numpy as np
import pytest
from helpers import on_prices, wavy_prices

from baselines import decide, evaluate
from baselines.reachability import Certifier, Moment, reach, stopping_time, worst_day
from baselines.scoring.play import play
from baselines.scoring.player import Player
from battery_env import CHARGE, DISCHARGE, IDLE, BatteryArbitrageEnv, load_prices
from policies import KSearch, Shield, as_policy, decoded

PLAIN = on_prices(wavy_prices(60, steps=8), split="test", target_steps=6, epsilon=0.2)
EVALUATORS = {
    "evaluate": lambda agent, days: evaluate(agent, days).settled_profit,
    "under a budget": lambda agent, days: evaluate(agent, days, budget=True).unshielded.score,
    "shielded": lambda agent, days: evaluate(Shield(agent, days), days).settled_profit,
    "replay": lambda agent, days: reach(agent, days).profit,
    "markov": lambda agent, days: reach(agent, days, "markov", samples=20).profit,
    "analog": lambda agent, days: reach(agent, days, "analog").profit,
    "stop": lambda agent, days: stopping_time(reach(agent, days)).cost.tolist(),
    "certify": lambda agent, days: Certifier(agent, days).certify().outcome.tolist(),
    "worst day": lambda agent, days: worst_day(agent, days).socs.tolist(),
    "decide": lambda agent, days: decide(agent, days, Moment(prices=[30], soc=5, price=9)),
}


class MadeOn:
    """Needs all that its own scenario shows, as a network does."""

    def __init__(self, scenario):
        self.scenario = scenario

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        assert observation.shape[-1] == self.scenario.observer.size
        seen = self.scenario.decode(observation)
        trade = np.where(seen.price < seen.scale, CHARGE, DISCHARGE)
        return np.where(seen.hours_to_band > 2, trade, IDLE), None


@pytest.mark.parametrize("name", EVALUATORS)
@pytest.mark.parametrize("more", [{}, {"history": True, "penalty_spread": 2}, {"season": 5}])
def test_a_policy_is_shown_what_its_own_scenario_shows(name, more, monkeypatch):
    monkeypatch.setattr("baselines.reachability.worst._CORNERS", 32)
    monkeypatch.setattr("baselines.reachability.worst._CHANGES", 8)
    own = PLAIN.replace(context=True, **more)
    assert EVALUATORS[name](MadeOn(own), PLAIN) == EVALUATORS[name](MadeOn(own), own)


@pytest.mark.slow
@pytest.mark.parametrize("budget", [False, True])
def test_a_policy_that_never_forgets_its_soc_is_played_many_days_at_a_time(budget, monkeypatch):
    prices, batches, side_by_side = load_prices("synthetic").prices, [], Player.side_by_side

    def counted(player, days, *more):
        batches.append(len(days))
        return side_by_side(player, days, *more)

    monkeypatch.setattr(Player, "side_by_side", counted)
    scenario = on_prices(prices[:300], carry_over=True, budget=budget, band_at="18:00")
    policy = KSearch(scenario, 1, 1)
    levels = evaluate(policy, scenario).episodes.levels
    assert len(batches) < 60
    assert max(batches[3:8]) <= 64  # so a round's work does not grow with the days

    class InOrder(KSearch):
        pass

    expected = play(InOrder(scenario, 1, 1), scenario).levels
    np.testing.assert_array_equal(levels, expected)


def test_a_decoded_function_is_shown_the_same_alone_as_in_a_batch_whatever_it_overwrites():
    days, shown = PLAIN.replace(context=True, season=5), []
    rows = np.stack([BatteryArbitrageEnv(days).reset(seed=n)[0] for n in (0, 1, 0)])

    @decoded
    def overwrites(seen):
        shown.append({name: (type(each), np.copy(each)) for name, each in vars(seen).items()})
        seen.forecast[:], seen.band[:] = 0, 0
        return IDLE

    for batch in (rows, *rows[:, None]):
        as_policy(overwrites, days).predict(batch)
    np.testing.assert_equal(shown[3:], shown[:3])
