"""Writing the case study to a folder: Table 1, and each figure with its CSV."""

from collections.abc import Collection, Iterator
from dataclasses import asdict, dataclass
from itertools import groupby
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
from baselines.studies.paper.table1 import BANDS, START_HOURS, Cell, table1
from baselines.support.figures import save
from baselines.support.files import write_csv
from baselines.support.formats import money
from baselines.support.outputs import Outputs
from battery_env.errors import BatteryEnvError
from battery_env.scenario import Scenario

_TABLE_1 = ["initial_soc", "band_low", "band_high", "start_hour", "percent", "hourly_percent"]
_FIGURES = ["price_band", "pruning", "in_band_by_soc"]
_FIGURES += [f"in_band_by_start_{low}-{high}" for low, high in BANDS]
_FIGURES += ["in_band_average", "profit_by_start", "cqr_predictions", "cqr_coverage"]


@dataclass(frozen=True)
class CaseStudy:
    """What was written. The two profits are a clairvoyant's mean on the test days."""

    out: Path
    prices: str
    battery: str
    cells: list[Cell]
    figures: list[str]
    idle_cases: int
    oracle_profit: float
    continuous_profit: float

    def summary(self) -> dict[str, Any]:
        """Return the results, ready for JSON."""
        fields = asdict(self)
        return {"table1": fields.pop("cells")} | fields | {"out": str(self.out)}

    def blocks(self) -> list[Table | str]:
        """Return the results for people."""
        rows = [
            [
                str(soc),
                "{}-{}".format(*band),
                *(f"{c.percent:.2f} ({c.hourly_percent:.2f})" for c in row),
            ]
            for (soc, band), row in groupby(self.cells, lambda cell: (cell.initial_soc, cell.band))
        ]
        columns = ["initial SoC", "band", *(f"from {hour}:00" for hour in START_HOURS)]
        note = "3-hour steps, which give the paper's values; hourly steps in brackets."
        title = "Table 1: percent of feasible trajectories that end in the band"
        blocks: list[Table | str] = [
            Table(title, columns, rows, [note], labels=2),
            f"On the test days of {self.prices}, a clairvoyant earns {money(self.oracle_profit)} a "
            f"day with three actions, and {money(self.continuous_profit)} with any power. "
            f"Battery: {self.battery}.",
            f"Wrote table1.csv and {len(self.figures)} figures, each with its CSV, to {self.out}. "
            "The paper states no k, bounds or price model, so they match it in kind only.",
        ]
        if self.idle_cases:
            blocks.append(
                f"In {self.idle_cases} case(s) no pair of k is profitable: the policy idles."
            )
        return blocks


def require_no_swept_settings(given: Collection[str]) -> None:
    """Refuse settings that the case study chooses itself."""
    for name in ("initial_soc", "band", "start_step", "target_steps", "band_at", "days"):
        if name in given:
            raise BatteryEnvError(f"The case study sets `{name}` itself. Leave it out.")


def reproduce(scenario: Scenario, out: Path, seed: int = 0, overwrite: bool = False) -> CaseStudy:
    """Run the case study on the scenario's prices, and write it to `out`."""
    outputs = Outputs(scenario, overwrite=overwrite)
    outputs.claim(out / "table1.csv", "table")
    for name in _FIGURES:
        outputs.claim(out / f"{name}.csv", "table")
        outputs.claim_plot(out / f"{name}.png")
    prices, cells = scenario.days.origin.name, table1()
    intervals, coverage = study.conformal(scenario, seed)
    sensitivity = study.sensitivity(scenario, seed)
    drawn = list(_figures(scenario, sensitivity, intervals, coverage))
    rows = [
        [c.initial_soc, *c.band, c.start_hour, f"{c.percent:.2f}", f"{c.hourly_percent:.2f}"]
        for c in cells
    ]
    write_csv(out / "table1.csv", _TABLE_1, rows)
    for name, (table, figure) in zip(_FIGURES, drawn, strict=True):
        table = table.round(6).assign(prices=prices)
        write_csv(out / f"{name}.csv", list(table.columns), table.itertuples(index=False))
        save(figure, out / f"{name}.png")
    idle = sensitivity.query("pairs == 0").groupby(["initial_soc", "start_hour"]).ngroups
    test = scenario.replace(split="test")
    bound = float(continuous_optimum(test).profits.mean())
    oracle = evaluate_oracle(test).profit
    return CaseStudy(out, prices, battery_words(scenario), cells, _FIGURES, idle, oracle, bound)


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
