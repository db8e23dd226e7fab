"""The frontier as a table, a CSV and a plot."""

from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

from baselines.reports.scores import clock_notes
from baselines.reports.tables import (
    UNSHIELDED,
    Table,
    band_time,
    caption,
    missed,
    money,
    money_range,
    settled_note,
    share,
)
from baselines.support.figures import legend_below, new_figure, save, style
from baselines.support.files import write_csv
from battery_env.scenario import Scenario
from battery_env.scenario.game import span_of

COLUMNS = ["method", "epsilon", "miss_rate", "profit", "oracle_share", "note", "prices"]
COLUMNS += ["settled_profit", "settled_share", "cash", "cycles"]
COLUMNS += ["misses", "misses_allowed", "score", "yearly_cost"]


def frontier_table(points: Sequence[dict[str, Any]], scenario: Scenario) -> Table:
    """Return a row for each point, with the share of the allowed misses that it used."""
    rows = [
        {
            "method": point["method"],
            "epsilon": "-" if point["epsilon"] is None else f"{point['epsilon']:g}",
            "missed": share(point["miss_rate"]),
            "used": f"{point['miss_rate'] / point['epsilon']:.0%}"
            if 0 < (point["epsilon"] or 0) < 1 and point["miss_rate"] is not None
            else "-",
            "unshielded": point["unshielded"] and missed(point["unshielded"]["miss_rate"]),
            "settled": money(point["settled_profit"]),
            "of oracle": share(point["settled_share"]),
            "cash": money(point["cash"]),
            "cycles": share(point["cycles"]),
            "cost a year": money(point["yearly_cost"] or None, decimals=0),
            "interval": money_range(
                point["yearly_cost_interval"] if point["yearly_cost"] else None
            ),
            "": point["note"],
        }
        for point in points
    ]
    note = (
        f"The band is {scenario.lattice.band_words}{band_time(scenario)}. Shares are of the oracle "
        "who never misses. 'Used' is the miss rate over epsilon."
    )
    cost = (
        "'Cost a year' is what the same method settles with no promise, which is an epsilon of 1, "
        "less what it settles here, in 365 days like these. Its interval is at 95%."
    )
    notes = [settled_note(scenario), note, cost, *clock_notes(scenario, span_of(scenario))]
    if scenario.settings.budget:
        notes.append(UNSHIELDED)
    return Table.of(caption(scenario), rows, notes, spare=["cash", "used", "of oracle", "cycles"])


def save_frontier(points: Sequence[dict[str, Any]], scenario: Scenario, folder: Path) -> None:
    """Write frontier.csv and frontier.png."""
    rows = [point | {"prices": scenario.days.origin.name} for point in points]
    write_csv(folder / "frontier.csv", COLUMNS, [[row[name] for name in COLUMNS] for row in rows])

    figure, axes = new_figure(f"What reliability costs. {caption(scenario)}", size=(8, 5))
    scored = [point for point in points if point["profit"] is not None]
    for series, (method, group) in enumerate(groupby(scored, lambda point: point["method"])):
        misses, profits = zip(
            *((point["miss_rate"], point["settled_profit"]) for point in group), strict=True
        )
        axes.plot(misses, profits, label=method, **style(series) | {"markersize": 6})
    axes.set(
        xlabel=f"share of days that miss the band{band_time(scenario)}",
        ylabel="settled profit per day",
    )
    legend_below(figure, axes, columns=3)
    save(figure, folder / "frontier.png")
