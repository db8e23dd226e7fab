"""The numbers behind the paper's Table 1 and its figures, as one tidy table for each.

The paper does not state its k, bounds or price model, so the figures match it in kind only. The
policy here is its pre-policy over static k-search, with bounds from the training quantiles.
"""

import warnings
from itertools import product

import numpy as np
import pandas as pd

from baselines.reachability import Certifier, pre_policy, reach, soc_distribution
from baselines.reachability.bounds import count_on
from battery_env.battery.datasheet import read_battery
from battery_env.battery.lattice import Lattice
from battery_env.battery.model import Battery, Target
from battery_env.errors import BatteryEnvWarning
from battery_env.progress import announce
from battery_env.scenario import Scenario
from policies import KSearch, KSearchMixture

BANDS = ((5, 7), (3, 8))
INITIAL_SOCS = range(1, 10)
START_HOURS = range(0, 24, 3)
MODELS = ("independent", "replay")


def table1() -> pd.DataFrame:
    """Return the percent of feasible trajectories that end in the band, for all 24 cells.

    `percent` is on 3-hour steps, as printed, and `hourly_percent` on hourly steps.
    """
    rows = [
        (soc, band, start, _percent(soc, band, start, 3), _percent(soc, band, start, 1))
        for soc, band, start in product((1, 5, 9), BANDS, (0, 6, 12, 18))
    ]
    columns = ["initial_soc", "band", "start_hour", "percent", "hourly_percent"]
    return pd.DataFrame(rows, columns=columns)


def _percent(soc: int, band: tuple[int, int], start_hour: int, step_hours: int) -> float:
    steps = 24 // step_hours
    battery = Battery(0, 10, power=2 / step_hours)  # 2 MWh a step, however long it is
    lattice = Lattice(battery, Target(*band, (steps,)), [soc], steps, step_hours)
    return count_on(lattice, start_hour // step_hours, [int(lattice.level_of(soc))]).percent


def bands(scenario: Scenario) -> list[tuple[float, float]]:
    """Return the paper's two bands, for this battery."""
    return [(_mwh(low, scenario), _mwh(high, scenario)) for low, high in BANDS]


def _mwh(tenths: int, scenario: Scenario) -> float:
    """Scale an amount on the paper's battery of 10 MWh to a real battery's capacity."""
    name = scenario.settings.battery
    return tenths if name is None else round(tenths * (read_battery(name).capacity / 10), 12)


def _policy(scenario: Scenario, seed: int) -> KSearchMixture:
    with warnings.catch_warnings():  # the table's "pairs" column says where the policy idles
        warnings.simplefilter("ignore", BatteryEnvWarning)
        return pre_policy(scenario, "independent", seed=seed, bounds="training")


def pruning(scenario: Scenario) -> pd.DataFrame:
    """Return the SoC distribution of Fig. 4: six steps from 40 MWh, within 30 to 50 or free.

    The action probabilities are those of k-search's first thresholds, on the prices from noon on.
    """
    policy = KSearch(scenario, bounds="training")
    middle = np.array([len(scenario.lattice.socs) // 2])
    quote = policy.quote(0, middle, policy.openings(), scenario.step_forecast[:1])
    prices = scenario.days.prices[:, scenario.steps // 2 :][:, :6]
    charge = prices <= quote.buy_below
    discharge = ~charge & (prices >= quote.sell_above)
    chances = np.stack([discharge, ~charge & ~discharge, charge], axis=2).mean(axis=0)
    rows = []
    for pruned in (False, True):
        socs, mass = soc_distribution(chances, 40, 5, (30, 50) if pruned else None)
        rows += [(pruned, t, socs[level], p) for (t, level), p in np.ndenumerate(mass)]
    return pd.DataFrame(rows, columns=["pruned", "step", "soc", "probability"])


def sensitivity(scenario: Scenario, seed: int) -> pd.DataFrame:
    """Return in-band probability and profit by initial SoC, start hour, band and price model."""
    hours = [hour for hour in START_HOURS if hour < scenario.steps * scenario.step_hours]
    cases, rows = list(product([_mwh(soc, scenario) for soc in INITIAL_SOCS], hours)), []
    for done, (soc, hour) in enumerate(cases):
        announce("Initial SoCs and start times", done, len(cases))
        # The policy never looks at the band, so one run serves both bands.
        start = round(hour / scenario.step_hours)
        case = scenario.replace(
            initial_soc=soc, start_step=start, band=(0, scenario.settings.max_soc)
        )
        policy = _policy(case, seed)
        pairs = sum(pair != (0, 0) for pair in policy.pairs)
        for model in MODELS:
            outlook = reach(policy, case, model, seed=seed)
            for low, high in bands(scenario):
                inside = outlook.distribution[-1, (low <= outlook.socs) & (outlook.socs <= high)]
                rows.append((model, low, high, soc, hour, pairs, inside.sum(), outlook.profit))
    columns = ["model", "band_low", "band_high", "initial_soc", "start_hour", "pairs"]
    return pd.DataFrame(rows, columns=[*columns, "in_band", "profit"])


def conformal(scenario: Scenario, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return each test day's interval, and the coverage: whole-day features, shuffled days."""
    shuffle = seed if scenario.settings.shuffle_seed is None else scenario.settings.shuffle_seed
    intervals, coverage = [], []
    for done, soc in enumerate(_mwh(soc, scenario) for soc in INITIAL_SOCS):
        announce("Conformal intervals", done, len(INITIAL_SOCS))
        case = scenario.replace(initial_soc=soc, band=bands(scenario)[1], shuffle_seed=shuffle)
        days = Certifier(_policy(case, seed), case, "whole-day", seed).certify()
        columns = {"date": days.scenario.days.dates.astype(str), "low": days.low, "high": days.high}
        intervals.append(pd.DataFrame({"initial_soc": soc, **columns, "outcome": days.outcome}))
        shares = ("coverage", "certified", "certified_and_missed", "in_band", "mean_width")
        coverage.append({"initial_soc": soc} | {name: days.summary()[name] for name in shares})
    return pd.concat(intervals, ignore_index=True), pd.DataFrame(coverage)
