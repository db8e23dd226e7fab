"""Writing the case study to a folder: Table 1, and each figure with its CSV."""

from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from baselines.reachability import continuous_optimum
from baselines.reports.facts import price_band, price_band_figure
from baselines.reports.tables import Table
from baselines.scoring.evaluation import evaluate_oracle
from baselines.scoring.subject import battery_words
from baselines.studies.paper import figures, study
from baselines.support.figures import save
from baselines.support.files import write_csv
from baselines.support.formats import money
from baselines.support.outputs import Outputs
from battery_env.errors import BatteryEnvError
from battery_env.scenario import Scenario

_TABLE_1 = ["initial_soc", "band_low", "band_high", "start_hour", "percent", "hourly_percent"]
_FIGURES = ["price_band", "pruning", "in_band_by_soc"]
_FIGURES += [f"in_band_by_start_{low}-{high}" for low, high in study.BANDS]
_FIGURES += ["in_band_average", "profit_by_start", "cqr_predictions", "cqr_coverage"]


def require_no_swept_settings(given: Collection[str]) -> None:
    """Refuse settings that the case study chooses itself."""
    for name in ("initial_soc", "band", "start_step", "target_steps", "band_at", "days"):
        if name in given:
            raise BatteryEnvError(f"The case study sets `{name}` itself. Leave it out.")


def reproduce(
    scenario: Scenario, out: Path, seed: int = 0, overwrite: bool = False
) -> tuple[dict[str, Any], list[Table | str]]:
    """Write the case study to `out`. Return its results for JSON, and as a table and sentences."""
    outputs = Outputs(scenario, overwrite=overwrite)
    outputs.claim(out / "table1.csv", "table")
    for name in _FIGURES:
        outputs.claim(out / f"{name}.csv", "table")
        outputs.claim_plot(out / f"{name}.png")
    prices, cells = scenario.days.origin.name, study.table1()
    intervals, coverage = study.conformal(scenario, seed)
    sensitivity = study.sensitivity(scenario, seed)
    drawn = list(_figures(scenario, sensitivity, intervals, coverage))

    rows = [
        [soc, *band, start, f"{percent:.2f}", f"{hourly:.2f}"]
        for soc, band, start, percent, hourly in cells.itertuples(index=False)
    ]
    write_csv(out / "table1.csv", _TABLE_1, rows)
    for name, (table, figure) in zip(_FIGURES, drawn, strict=True):
        table = table.round(6).assign(prices=prices)
        write_csv(out / f"{name}.csv", list(table.columns), table.itertuples(index=False))
        save(figure, out / f"{name}.png")

    battery, test = battery_words(scenario), scenario.replace(split="test")
    oracle, bound = evaluate_oracle(test).profit, float(continuous_optimum(test).profits.mean())
    blocks: list[Table | str] = [
        _as_printed(cells),
        f"On the test days of {prices}, the oracle earns {money(oracle)} a day with three actions, "
        f"and {money(bound)} with any power. Battery: {battery}.",
        f"Wrote table1.csv and {len(_FIGURES)} figures, each with its CSV, to {out}. "
        "The paper states no k, bounds or price model, so they match it in kind only.",
    ]
    if idle := sensitivity.query("pairs == 0").groupby(["initial_soc", "start_hour"]).ngroups:
        blocks.append(f"In {idle} case(s) no pair of k is profitable: the policy idles.")
    summary = {
        "table1": cells.to_dict("records"),
        "out": str(out),
        "prices": prices,
        "figures": _FIGURES,
        "idle_cases": idle,
        "oracle_profit": oracle,
        "continuous_profit": bound,
    }
    return summary, blocks


def _as_printed(cells: pd.DataFrame) -> Table:
    """Return Table 1 in the paper's layout, with a column for each start hour."""
    rows = []
    for (soc, (low, high)), row in cells.groupby(["initial_soc", "band"], sort=False):
        percents = map("{:.2f} ({:.2f})".format, row["percent"], row["hourly_percent"])
        rows.append([str(soc), f"{low}-{high}", *percents])
    starts = [f"from {hour}:00" for hour in cells["start_hour"].unique()]
    note = "3-hour steps, which give the paper's values; hourly steps in brackets."
    title = "Table 1: percent of feasible trajectories that end in the band"
    return Table(title, ["initial SoC", "band", *starts], rows, [note], labels=2)


def _figures(
    scenario: Scenario, sensitivity: pd.DataFrame, intervals: pd.DataFrame, coverage: pd.DataFrame
) -> Iterator[tuple[pd.DataFrame, Figure]]:
    """Yield each figure with its table, in the order of `_FIGURES`."""
    source = scenario.days.origin.name
    yield price_band(scenario.days), price_band_figure(scenario.days)
    pruning = study.pruning(scenario)
    yield pruning, figures.pruning(f"{source}: probability redistribution", pruning)

    bands = study.bands(scenario)
    by_band = [sensitivity[sensitivity["band_low"] == low] for low, _ in bands]
    narrow, wide = (
        f"{source}: ending in {scenario.lattice.battery.energy(*band)}" for band in bands
    )
    whole_day = by_band[0].query("start_hour == 0")
    yield whole_day, figures.by_model(narrow, whole_day, "initial_soc")
    for title, table in zip((narrow, wide), by_band, strict=True):
        yield table, figures.by_start(title, table, "in_band")
    average = by_band[1].groupby(["model", "start_hour"], as_index=False)["in_band"].mean()
    title = f"{wide}, mean over initial SoCs"
    yield average, figures.by_model(title, average, "start_hour")
    profit = by_band[0].drop(columns=["band_low", "band_high", "in_band"])
    yield profit, figures.by_start(f"{source}: profit", profit, "profit")

    yield intervals, figures.predictions(f"{source}: CQR", intervals)
    epsilon = scenario.settings.epsilon
    yield coverage, figures.coverage(f"{wide}, CQR", coverage, epsilon)
