import numpy as np
import pytest
from helpers import on_prices, wavy_prices

from baselines import evaluate, make_policy
from policies import MPC, SDP, Schedule, Value
from policies.dp.grid import Grid
from policies.planners.value import fitting
from policies.planners.value.features import Features
from policies.planners.value.fitting import TRACE, marginal_values


def spiky(days=300, steps=24, seed=0):
    """Prices that drift around 30, with rare spikes that no forecast shows."""
    random = np.random.default_rng(seed)
    noise = random.normal(0, 4, (days, steps))
    for step in range(1, steps):
        noise[:, step] += 0.5 * noise[:, step - 1]
    return 30 + noise + 200 * (random.random((days, steps)) < 0.02)


def test_hindsight_values_a_unit_by_the_trade_that_it_makes_or_spares():
    scenario = on_prices([[5, 50, 20], [90, 7, 7]], max_soc=4, initial_soc=2, band=(0, 4))
    grid, prices = Grid(scenario.lattice), scenario.days.prices
    assert marginal_values(grid, prices, 0, False)[:, 0].tolist() == [[50, 20], [20, 20], [20, 20]]
    assert marginal_values(grid, prices, 0, True)[:, 0].tolist() == [[50, 20], [20, 20], [90, 7]]


def test_a_traders_outcome_fades_into_what_it_believed():
    scenario = on_prices([[5, 50, 20]], max_soc=4, initial_soc=2, band=(0, 4))
    beliefs = np.broadcast_to([100.0, 10.0, 30.0], (3, 1, 3))  # it always heads for the middle
    found = marginal_values(Grid(scenario.lattice), scenario.days.prices, 0, False, beliefs)
    assert found[0, 0].tolist() == [50, 50]

    idle = np.broadcast_to([30.0, 30.0, 30.0], (3, 1, 3))
    costly = on_prices([[5, 50, 20]], max_soc=4, initial_soc=2, band=(0, 4), cycle_cost=1)
    found = marginal_values(Grid(costly.lattice), costly.days.prices, 0, False, idle)
    assert found[:, 0, 0] == pytest.approx([30 + TRACE * (20 - 30), 20, 20])


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_network_learns_as_scikit_learns_does(monkeypatch):
    from sklearn.neural_network import MLPRegressor

    passes, adam = [], fitting._adam
    monkeypatch.setattr(fitting, "_adam", lambda *given: passes.append(given[1:]) or adam(*given))
    inputs = np.random.default_rng(1).normal(size=(300, 5)).astype(np.float32)
    networks = fitting.Networks(5, 2, len(inputs), seed=0)
    networks.learn(inputs, np.sin(inputs[:, :2]), np.ones(len(inputs)))

    options = {"batch_size": 256, "max_iter": 1, "shuffle": False, "warm_start": True}
    first_seed = np.random.default_rng(0).integers(2**31)
    theirs = MLPRegressor(hidden_layer_sizes=(64, 64), random_state=first_seed, **options)
    for seen, wanted, rate in passes[:3]:
        theirs.set_params(learning_rate_init=rate, alpha=2 * fitting.DECAY)
        theirs.fit(np.vstack(seen), np.vstack(wanted))
    for layer, *expected in zip(networks._layers, theirs.coefs_, theirs.intercepts_, strict=True):
        np.testing.assert_allclose(layer[0], np.vstack(expected), atol=1e-4)


def test_the_features_remember_each_hours_mean_price_from_the_start_step_on():
    prices = np.random.default_rng(0).normal(30, 9, (9, 12))
    scenario = on_prices(prices, step_minutes=15, start_step=2)
    features, memory = Features(scenario), np.zeros((9, Features(scenario).memory_size))
    for step in range(2, 11):
        features.remember(step, prices[:, step], np.zeros((9, 12)), memory)
    hours = [prices[:, 2:4], prices[:, 4:8], prices[:, 8:11]]
    np.testing.assert_allclose(memory[:, -3:].T, [hour.mean(axis=1) for hour in hours])

    before = features.read(10, np.zeros((9, 12)), memory).inputs
    memory[:, -3] += 100  # a new high of the day, in its first hour
    assert (features.read(10, np.zeros((9, 12)), memory).inputs > before).any(axis=1).all()


@pytest.mark.slow
def test_copies_under_other_forecasts_help_on_a_short_history(monkeypatch):
    def share(seed):
        scenario = on_prices(spiky(400, seed=seed), split_dates=("1970-03-01", "1970-03-02"))
        return evaluate(Value(scenario), scenario.replace(split="test")).settled_share

    with_copies = share(0) + share(1)
    monkeypatch.setattr("policies.planners.value.policy.redrawn", lambda days, seed: days)
    assert with_copies > share(0) + share(1) + 0.01


@pytest.mark.slow
@pytest.mark.parametrize(
    "kwargs", [{}, {"step_minutes": 15, "battery": "1MW/1MWh", "round_trip": 0.9}]
)
def test_it_keeps_the_band_and_earns_from_spikes_that_the_schedule_cannot_see(kwargs):
    scenario = on_prices(spiky(), split="test", **kwargs)
    result = evaluate(make_policy("value", scenario), scenario)
    assert (result.guaranteed, result.in_band) == (True, 1)
    assert result.settled_share > 0.6 > 0.2 > evaluate(Schedule(scenario), scenario).settled_share


@pytest.mark.slow
def test_learning_from_its_own_trades_earns_more_than_hindsight_alone(monkeypatch):
    scenario = on_prices(
        spiky(300), split="test", battery="1MW/2MWh", band=(0, 2), round_trip=0.8, cycle_cost=10
    )
    own = evaluate(Value(scenario), scenario).settled_share
    monkeypatch.setattr(fitting, "marginal_values", lambda *given: marginal_values(*given[:4]))
    assert own > evaluate(Value(scenario), scenario).settled_share + 0.02


def test_with_a_lag_it_trades_on_the_price_that_it_expects():
    swing = np.tile([20.0, 60.0], (200, 4))
    noisy = swing + np.random.default_rng(0).normal(0, 3, swing.shape)
    scenario = on_prices(noisy, forecast=swing, split="test", price_lag=1)
    assert evaluate(Value(scenario), scenario).settled_share > 0.9


@pytest.mark.slow
def test_with_carry_over_it_charges_at_night_for_the_morning():
    prices = np.tile([90.0, 30, 30, 30], (40, 1)) + np.random.default_rng(0).normal(0, 1, (40, 4))
    scenario = on_prices(
        prices, split="test", battery="1MW/1MWh", band=(0, 1), round_trip=0.8, import_fee=5
    )
    shares = [
        evaluate(
            make_policy("value", scenario, carry_over=told), scenario, carry_over=True
        ).settled_share
        for told in (False, True)
    ]
    assert shares[0] < 0.5 < 0.9 < shares[1]


@pytest.mark.parametrize("planner", [MPC, SDP, Value])
def test_prices_around_zero_cost_a_planner_nothing(planner):
    cases = [on_prices(wavy_prices(150, steps=12) - shift, split="test") for shift in (0, 37)]
    usual, near_zero = (evaluate(planner(case), case).settled_share for case in cases)
    assert near_zero > usual - 0.01
