"""How fast the oracle and the evaluators are."""

import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from baselines import evaluate
from baselines.reachability import Certifier, Moment, reach, stopping_time
from baselines.scoring.oracle import oracle
from baselines.studies.paper.reproduce import reproduce
from baselines.studies.speed.timing import Measurement, medians
from battery_env import CHARGE, DISCHARGE, IDLE, BatteryEnvError, Scenario
from battery_env.arrays import FloatArray
from policies import MPC, KSearch, Schedule

HIGHS_DAYS = 50


def highs_profits(scenario: Scenario, days: int) -> FloatArray:
    """Solve the oracle's problem day by day as a linear program, whose corners are whole trades.

    It is HiGHS at its fastest: no integer variables, and the matrix built once.
    """
    from scipy.optimize import Bounds, LinearConstraint, milp

    lattice, start = scenario.lattice, scenario.start_step
    if lattice.battery.is_real or scenario.settings.days > 1:
        raise BatteryEnvError("The linear program is of whole moves, on one day.")
    moves = (lattice.socs - lattice.socs[scenario.initial_levels[0]]) / lattice.move
    own = np.isclose(moves, moves.round())
    in_band = [moves[own & ~missed] for missed in lattice.misses[start + 1 :]]
    total = np.tri(len(in_band))
    limits = LinearConstraint(
        np.hstack([total, -total]), list(map(min, in_band)), list(map(max, in_band))
    )
    level = [lattice.allowed[:, action].argmax() for action in (DISCHARGE, IDLE, CHARGE)]
    profits = []
    for prices in scenario.days.prices[:days, start:]:
        cash = [lattice.cash(prices, level[action], action) for action in (CHARGE, DISCHARGE)]
        profits.append(-milp(-np.concatenate(cash), constraints=limits, bounds=Bounds(0, 1)).fun)
    return np.array(profits)


def _afresh(scenario: Scenario) -> Scenario:
    """Return the same days, for which no plan of the oracle is remembered."""
    return scenario.part(np.arange(len(scenario.days)))


def oracle_speed(scenario: Scenario) -> Iterator[Measurement]:
    """Race the oracle against HiGHS, per day."""
    days = min(HIGHS_DAYS, len(scenario.days))
    ours, theirs = medians(
        lambda: oracle(_afresh(scenario), cash=True).profits, lambda: highs_profits(scenario, days)
    )
    ours, theirs = ours / len(scenario.days), theirs / days
    detail = f"{ours * 1e6:.1f} against {theirs * 1e6:,.0f} microseconds a day"
    yield Measurement("oracle over HiGHS", theirs / ours, "x", detail)


def evaluators(scenario: Scenario) -> Iterator[Measurement]:
    """Time each evaluator on the scenario's days, with static k-search unless said."""
    policy, idle = KSearch(scenario), scenario.actions.from_indices(scenario.lattice.full[IDLE])
    mpc, last_day = MPC(scenario), Moment(str(scenario.days.dates[-1]))
    year = scenario.part(np.arange(438) % len(scenario.days))
    jobs: dict[str, Callable[[], object]] = {
        "evaluate": lambda: evaluate(policy, _afresh(scenario)),
        "evaluate, an outside function, 438 days": lambda: evaluate(
            lambda seen: idle, _afresh(year)
        ),
        "reach, exact, independent": lambda: reach(policy, scenario, "independent"),
        "reach, exact, markov": lambda: reach(policy, scenario, "markov"),
        "reach, analog, 438 days": lambda: reach(policy, year, "analog"),
        "reach, analog, one day of mpc": lambda: reach(mpc, scenario, "analog", moment=last_day),
        "reach, replay": lambda: reach(policy, scenario),
        "reach, sampled (schedule)": lambda: reach(Schedule(scenario), scenario, "markov"),
        "stop, replay": lambda: stopping_time(reach(policy, scenario)),
        "certify": lambda: Certifier(policy, scenario).certify(),
    }
    for name, seconds in zip(jobs, medians(*jobs.values(), rounds=5), strict=True):
        yield Measurement(name, 1e3 * seconds, "ms")


def paper(scenario: Scenario) -> Iterator[Measurement]:
    """Time the whole case study, once."""
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        reproduce(scenario, Path(folder))
        yield Measurement("paper", time.perf_counter() - start, "s")
