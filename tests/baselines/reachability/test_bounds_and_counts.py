import itertools

import numpy as np
import pytest
from helpers import on_prices, scenarios, simulate, wavy_prices
from hypothesis import given

from baselines.reachability import continuous_optimum, count_trajectories
from baselines.scoring.oracle import oracle
from baselines.studies.paper.study import table1

PRINTED = """
    46.66 43.63 37.14 20.00  73.17 72.97 71.43 60.00
    50.01 50.10 50.72 55.56  73.22 73.31 73.91 77.78
    53.29 55.98 60.00 60.00  73.17 72.97 71.43 60.00
"""


def test_table_1_matches_to_the_printed_digit_on_3_hour_steps():
    cells = list(table1().itertuples())
    assert [f"{cell.percent:.2f}" for cell in cells] == PRINTED.split()
    assert f"{cells[0].hourly_percent:.2f}" == "49.98"


@given(scenarios(most_steps=6))
def test_counts_equal_enumeration(scenario):
    settings, paths = scenario.settings, {}
    for actions in itertools.product(range(3), repeat=scenario.steps - scenario.start_step):
        _, socs, misses = simulate(settings, settings.initial_soc, [0] * scenario.steps, actions)
        paths[tuple(np.round(socs, 6))] = not misses
    assert count_trajectories(scenario) == (sum(paths.values()), len(paths))


def test_counts_are_exact_beyond_64_bits():
    scenario = on_prices(
        np.ones((1, 288)), step_minutes=5, max_soc=200, initial_soc=100, band=(0, 200)
    )
    assert count_trajectories(scenario) == (3**288, 3**288)


@given(scenarios())
def test_the_continuous_optimum_bounds_the_oracle_and_never_flows_both_ways(scenario):
    plans = continuous_optimum(scenario)
    assert (plans.profits >= oracle(scenario, cash=True).profits - 1e-3).all()
    assert not (plans.bought * plans.sold).any()


def test_on_a_lattice_that_fills_the_limits_discrete_actions_cost_nothing():
    scenario = on_prices(wavy_prices(5) - 30, initial_soc=4, band=(4, 8))
    assert continuous_optimum(scenario).profits == pytest.approx(
        oracle(scenario, cash=True).profits
    )


def test_a_full_battery_cannot_burn_energy_at_a_negative_price():
    scenario = on_prices([[-100]], initial_soc=10, band=(10, 10), efficiency=0.5)
    assert continuous_optimum(scenario).profits == pytest.approx([0])


def test_the_papers_limit_at_the_grid_is_no_bound_on_the_env():
    scenario = on_prices([[-100]], efficiency=0.5)
    assert continuous_optimum(scenario, limit_at_grid=True).profits == pytest.approx([200])
    assert oracle(scenario, cash=True).profits == pytest.approx([400])
