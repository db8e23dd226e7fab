"""The flags that subcommands share, each defined once.

A flag that is not given stays None, so the library's own default applies.
"""

import runpy
from collections.abc import Iterable
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any, get_origin

import typer

from .terminal import as_flags

PANELS = {
    "case": "A task or your own case",
    "moment": "One moment of one day",
    "outlook": "The prices to look ahead on",
    "scoring": "How days are scored",
    "left": "What is left of the budget",
    "run": "Seed and output",
    "files": "Files to write",
    "policy": "The policy",
    "battery": "More on the battery",
    "band": "More on the promise",
    "prices": "More on the prices",
    "critical": "Critical hours",
    "agent": "Episodes, observations, actions and rewards",
    "season": "Seasons",
    "ksearch": "k-search",
}
"""The headings of --help, in order. Under each, all commands that have it have the same flags."""
_MOST_USED = ("task", "prices", "battery", "round_trip", "band", "band_at", "epsilon")
STOCHASTIC = "Let an agent draw its actions, in place of taking the likeliest."

# Run as a file, since importing its package would load NumPy and pandas before any --help.
_PACKAGE: Any = find_spec("battery_env")
_ARGUMENTS = runpy.run_path(str(Path(_PACKAGE.origin).with_name("arguments.py")))
_ROWS = _ARGUMENTS["ROWS"]
AMOUNTS = [name for name, row in _ROWS.items() if row.unit]
"""The flags that take a number, or text with a unit."""


def _flag(panel: str, text: str, default: str | bool = False, *names: str, **more: Any) -> Any:
    heading = PANELS[panel]
    return typer.Option(
        None, *names, help=text, show_default=default, rich_help_panel=heading, **more
    )


def _panel_of(name: str) -> str:
    """Return the heading for an argument of the env, by the part that it changes."""
    row = _ROWS[name]
    if name in _MOST_USED:
        return "case"
    if row.reloads or row.changes == "split":
        return "prices"
    if row.changes == "size":
        return "battery"
    return str(row.changes) if row.changes in PANELS else "agent"


def _add_flags(group: type, names: Iterable[str]) -> None:
    """Give a group the flags of these arguments of the env, as their rows describe them."""
    for name in names:
        row = _ROWS[name]
        kind = row.flag or (str if row.unit else _ARGUMENTS["Arguments"].__annotations__[name])
        text = as_flags(row.meaning) + " Repeatable." * (get_origin(kind) is list)
        panel = _panel_of(name)
        usual = _ARGUMENTS["default_in_words"](name)
        if row.changes == "scoring":  # a task may turn it on, so it has a --no- form too
            usual = "off, or as --task says" + "; on in decide" * (name == "carry_over")
            option = _flag(panel, text, usual)
        elif name == "continuous":
            option = _flag(panel, text, "off; on in frontier with --battery")
        elif kind is bool:
            option = _flag(panel, text, False, as_flags(f"`{name}`"))
        else:
            shown = name != "split" and usual != "None" and usual  # a command has its own split
            option = _flag(panel, text, shown, metavar=row.metavar or (row.unit and "AMOUNT"))
        group.__annotations__[name] = kind | None
        setattr(group, name, option)


PolicyName = Annotated[
    str,
    typer.Argument(
        metavar="POLICY",
        help="idle, random, schedule, mpc, sdp, value, thresholds, optimal, ksearch-paper, "
        "the tuned ksearch, ksearch-timed, ksearch-feasible, ksearch-predicted and ksearch-band, "
        "a run's folder, an SB3 .zip, or file.py:name.",
    ),
]
Seeds = Annotated[int, typer.Option(min=0, help="How many seeds, counting up from --seed.")]
Steps = Annotated[int | None, typer.Option(help="Env steps in all.", show_default="tuned")]
Jobs = Annotated[int | None, typer.Option(help="Jobs at once.", show_default="all cores")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace outputs that were changed, and keep a copy.")
]
MaxCycles = Annotated[
    float | None, typer.Option(help="Hold the planners to this many cycles in a mean day.")
]
Bounds = Annotated[tuple[float, float], typer.Option(metavar="LO HI", help="Of all prices.")]
Units = Annotated[int, typer.Option("--k", "-k", help="The units to trade.")]
Side = Annotated[str, typer.Option(help="sell or buy.")]
GameSteps = Annotated[
    int | None,
    typer.Option(min=1, help="The length of a game.", show_default="k^2 + k, at least 3"),
]


class EnvFlags:
    """The env's keyword arguments."""


class ScoringFlags:
    """The arguments of `Scenario` that say how its days are scored."""


_SCORING = _ARGUMENTS["changing"]("scoring")
_add_flags(EnvFlags, [n for n, row in _ROWS.items() if n not in _SCORING and row.flag is not False])
_add_flags(ScoringFlags, _SCORING)


class SeasonFlags:
    """The env's `season`, which is a switch or a length."""

    season: bool | None = _flag(
        "season", "Agents see the budget, and train on it.", False, "--season"
    )
    season_days: int | None = _flag("season", "The same, with seasons of this length.", min=1)


class LeftFlags:
    """What is left of the budget."""

    misses_left: int | None = _flag(
        "left", "Misses left this morning; implies --budget.", "epsilon's share"
    )
    days_left: int | None = _flag("left", "Days left, with today.", "365")


class BacktestFlags:
    """The files that a backtest writes, and the hours in which the grid needs the battery."""

    trades: Path | None = _flag("files", "A row for each step.", metavar="FILE.csv")
    profit_plot: Path | None = _flag("files", "Cumulative profit; benchmark --carry-over plots it.")
    budget_plot: Path | None = _flag("files", "The misses; benchmark --budget plots them.")
    critical: list[str] | None = _flag(
        "critical",
        "A share, a date, an event as '2022-12-23 17:00/2022-12-24 22:00', or a CSV. Repeatable.",
        "the most expensive 1%",
        metavar="HOURS",
    )
    critical_by: str | None = _flag("critical", "Rank by load, or a series: FILE or FILE:COLUMN.")
    critical_plot: Path | None = _flag("critical", "Plot the events, or the tightest days.")


class PolicyFlags:
    """The options of `make_policy`."""

    shield: bool | None = _flag(
        "policy", "A safety filter: overrule actions that would lose the band.", False, "--shield"
    )
    stochastic: bool | None = _flag("policy", STOCHASTIC, False, "--stochastic")
    max_cycles: float | None = _flag("policy", "Hold a planner to this many cycles in a mean day.")
    k_charge: int | None = _flag("ksearch", "The most purchases.", "tuned")
    k_discharge: int | None = _flag("ksearch", "The most sales.", "tuned")
    bounds: tuple[float, float] | None = _flag(
        "ksearch", "Fixed price bounds.", "from the forecast", metavar="LO HI"
    )
    training_bounds: bool | None = _flag(
        "ksearch", "Bounds from training quantiles.", False, "--training-bounds"
    )
    spread: float | None = _flag("ksearch", "Bounds around the forecast.", "tuned")
    trust: float | None = _flag("ksearch", "In the forecast, from 0 to 1.", "tuned")
    reduce_k: bool | None = _flag(
        "ksearch", "Reduce k when it no longer fits.", False, "--reduce-k"
    )
    printed_divisor: bool | None = _flag(
        "ksearch", "The paper's feasible divisor.", False, "--printed-divisor"
    )
    mixture: bool | None = _flag("ksearch", "Draw k from the profitable pairs.", False, "--mixture")


class OutlookFlags:
    """The prices that `reach` and `stop` look ahead on."""

    model: str | None = _flag(
        "outlook", "replay, analog, markov, independent, or for reach worst.", "replay"
    )
    bins: int | None = _flag("outlook", "Price bins of the markov model.", "up to 40")
    distribution: str | None = _flag("outlook", "A scipy.stats name, for the independent model.")
    samples: int | None = _flag("outlook", "Days to draw where there is no exact answer.", "10,000")


class MomentFlags:
    """One moment of one day."""

    soc: str | None = _flag("moment", "The present SoC: MWh, or as 42%.", metavar="AMOUNT")
    at: str | None = _flag(
        "moment",
        "The time to answer for: now, 14:00, or with its date.",
        "where the prices end; in decide, now if they reach it",
        metavar="TIME",
    )
    day: str | None = _flag("moment", "One date, or next for the day after the last whole one.")
    so_far: str | None = _flag(
        "moment",
        "The prices of the steps that have passed since midnight, by commas.",
        "the file's unfinished last day",
        metavar="P1,P2",
    )
    price: str | None = _flag(
        "moment", "The coming step's: per MWh, or as 0.30/kWh.", metavar="AMOUNT"
    )
    meter_error: str | None = _flag(
        "moment", "How far --soc may be off: MWh, or as 1%.", "0.5%", metavar="AMOUNT"
    )
    missed: bool | None = _flag(
        "moment", "Whether the band was missed earlier today.", "a guess from the SoC"
    )


class RunFlags:
    """What every subcommand takes."""

    seed: int | None = _flag("run", "For every random draw.", "0", min=0, max=2**31)
    json: bool | None = _flag("run", "Print one JSON object, and nothing else.", False, "--json")
