"""The benchmark as one HTML page that needs no network. `page.js` draws it from embedded data."""

import html
import json
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from baselines.reachability import reach
from baselines.reachability.checking import Check
from baselines.reachability.flow import played_flow
from baselines.reports.backtest import typical_day
from baselines.reports.critical import critical_table
from baselines.reports.scores import (
    difference_table,
    label_of,
    main_rows,
    month_table,
    score_table,
    short_table,
)
from baselines.reports.tables import MEDIAN_SEED, Table, promise
from baselines.scoring.comparison import Comparison
from baselines.scoring.episodes import Episodes
from baselines.scoring.evaluation import Evaluation
from baselines.support.files import write_text
from baselines.support.formats import money
from battery_env.arrays import FloatArray
from battery_env.envs.drawing import price_unit
from battery_env.market.scale import price_scale
from policies import KSearch, Policy
from policies.adapters.wrapping import abilities_of
from policies.base import View

_CHECKED_STEPS = 12_000  # days x steps; of a longer split, every so many days are checked
_HEAT_ROWS = 21  # the most SoCs that a heat map has rows for


def save_page(
    result: Comparison,
    path: Path,
    day: int | None = None,
    every_row: bool = True,
    seeds: Table | None = None,
) -> None:
    """Write the page. Its explorer opens on `day`, by default a typical one.

    Without `every_row`, the first table has only the main rows, and the others are folded away.
    `seeds` is the table over all seeds of the learners, if they have several.
    """
    scenario, assets = result.scenario, files(__package__)
    table, battery = score_table(result.evaluations, result.policies), scenario.lattice.battery
    target, short = scenario.lattice.target, short_table(result, every_row)
    shown = result.evaluations if every_row else main_rows(result)
    need, socs = shown[0].critical.need, scenario.lattice.socs
    heat_rows = socs if len(socs) <= _HEAT_ROWS else np.linspace(socs[0], socs[-1], _HEAT_ROWS)
    data = {
        "dates": scenario.days.dates.astype(str).tolist(),
        "prices": _rounded(scenario.days.prices),
        "forecast": _rounded(scenario.forecast),
        "unit": price_unit(scenario.days),
        "stepHours": scenario.step_hours,
        "start": scenario.start_step,
        "socUnit": battery.unit,
        "socs": (battery.per_mwh * socs).tolist(),
        "limits": [battery.per_mwh * float(soc) for soc in (battery.min_soc, battery.max_soc)],
        "band": [battery.per_mwh * float(soc) for soc in (target.low, target.high)],
        "heatRows": (battery.per_mwh * heat_rows).tolist(),
        "targets": scenario.lattice.target.steps,
        "epsilon": float(scenario.settings.epsilon),
        "firstDay": typical_day(scenario) if day is None else day,
        "called": scenario.called.astype(int).tolist(),
        "tightDays": need.tight_days.tolist(),
        "critical": {int(n): np.flatnonzero(need.steps[n]).tolist() for n in need.tight_days},
        "policies": [_policy_data(each, result, heat_rows) for each in result.evaluations],
    }
    page = Template((assets / "page.html").read_text("utf-8")).substitute(
        caption=html.escape(table.title),
        promise=html.escape(promise(scenario)),
        short=html_table(short),
        short_notes="".join(f"<p>{html.escape(note)}</p>" for note in short.notes),
        seeds="" if seeds is None else f"<p>{MEDIAN_SEED}</p>{html_with_notes(seeds)}",
        table=html_table(table),
        months=html_table(month_table(shown)),
        need=html.escape(need.words),
        critical=html_table(critical_table(shown)),
        reference=html.escape(result.reference),
        differences=html_table(difference_table(result)),
        notes="".join(f"<li>{html.escape(note)}</li>" for note in table.notes),
        # Escaped, no name from a file can close the script element.
        data=json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
        style=(assets / "page.css").read_text("utf-8"),
        script=(assets / "page.js").read_text("utf-8"),
    )
    write_text(path, page)


def plain_page(title: str, body: str) -> str:
    """Return a page in the report's style that has no script."""
    style = (files(__package__) / "page.css").read_text("utf-8")
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<link rel="icon" href="data:,"><title>battery-env: {title}</title><style>{style}</style>'
        f"</head><body><h1>battery-env: {title}</h1>{body}</body></html>\n"
    )


def html_with_notes(table: Table) -> str:
    """Return the table in a box that scrolls sideways, and its notes below."""
    notes = "".join(f'<p class="notes">{html.escape(note)}</p>' for note in table.notes)
    return f'<div class="scroll" tabindex="0">{html_table(table)}</div>{notes}'


def html_table(table: Table) -> str:
    """Return the columns and rows, without the title and the notes."""

    def row(cells: Any, tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(row(cells, "td") for cells in table.rows)
    return f"<table><thead>{row(table.columns, 'th')}</thead><tbody>{body}</tbody></table>"


def _policy_data(evaluation: Evaluation, result: Comparison, rows: FloatArray) -> dict[str, Any]:
    """Return what the charts show of one policy. `rows` are the SoCs of its heat map."""
    episodes, policy = evaluation.settled_episodes, result.policies.get(evaluation.name)
    row_of_level = np.abs(episodes.scenario.lattice.socs[:, None] - rows).argmin(axis=1)
    bids = None if episodes.bids is None else episodes.bids.swapaxes(1, 2)
    if bids is None and (search := abilities_of(policy).ksearch):
        bids = thresholds_met(search, episodes)
    return {
        "name": label_of(evaluation, policy),
        "profit": evaluation.settled_profit,
        "interval": evaluation.settled_interval,
        "inBand": evaluation.in_band,
        "seesFuture": evaluation.sees_future,
        "levels": episodes.levels.tolist(),
        "profits": [money(profit) for profit in episodes.settled_profits],
        "cumulative": [float(f"{total:.5g}") for total in episodes.settled_profits.cumsum()],
        "kept": episodes.in_band.astype(int).tolist(),
        "check": _check(evaluation, policy),
        "heat": _rounded(played_flow(episodes).mass @ np.eye(len(rows))[row_of_level]),
        "thresholds": None if bids is None else _rounded(bids),
    }


def _check(evaluation: Evaluation, policy: Policy | None) -> dict[str, Any] | None:
    """Check `analog` against what happened, for a policy that missed and plays in batches."""
    scenario, happened = evaluation.episodes.scenario, evaluation.episodes.in_band
    alike = evaluation.episodes.span == 1 and len(scenario.initial_levels) == 1
    alike &= not evaluation.budget  # under a budget, a day's chance depends on the misses left
    if policy is None or happened.all() or not alike or not abilities_of(policy).in_batches:
        return None
    days = np.flatnonzero(scenario.called)
    days = days[:: -(-days.size * scenario.steps // _CHECKED_STEPS)]
    by_day = reach(policy, some := scenario.part(days), "analog").by_day
    return None if by_day is None else Check(some, by_day.in_band, happened[days]).summary()


def thresholds_met(policy: KSearch, episodes: Episodes) -> FloatArray:
    """Return (days, 2, steps traded) the buy and sell thresholds along the paths played."""
    scenario = episodes.scenario
    forecast, scale = scenario.step_forecast, price_scale(scenario.forecast)
    memory, found = np.zeros((len(forecast), policy.memory_size)), []
    for step, level in enumerate(episodes.levels.T[:-1], scenario.start_step):
        view = View(step, level, scenario.shown_prices[:, step], forecast, scale)
        quote = policy.quote_for(view, memory)
        found.append([quote.buy_below, quote.sell_above])
        policy.act(view, memory)
    return np.array(found).transpose(2, 1, 0)


def _rounded(values: FloatArray) -> Any:
    """Return nested lists to three decimals, with None where there is no number."""
    return np.where(np.isfinite(values), values.round(3).astype(object), None).tolist()  # type: ignore[call-overload]
