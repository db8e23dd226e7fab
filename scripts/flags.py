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

_PRICES, _BATTERY, _GAME, _KSEARCH = "Prices", "Battery and promise", "Scoring", "k-search"
_CRITICAL = "Critical hours"
STOCHASTIC = "Let an agent draw its actions, in place of taking the likeliest."

# Run as a file, since importing its package would load NumPy and pandas before any --help.
_PACKAGE: Any = find_spec("battery_env")
_ARGUMENTS = runpy.run_path(str(Path(_PACKAGE.origin).with_name("arguments.py")))
_ROWS = _ARGUMENTS["ROWS"]
AMOUNTS = [name for name, row in _ROWS.items() if row.unit]
"""The flags that take a number, or text with a unit."""


def _plain(text: str, *names: str, **more: Any) -> Any:
    return typer.Option(None, *names, help=text, **more)


def _flag(panel: str, text: str, default: str | bool = False, *names: str, **more: Any) -> Any:
    return _plain(text, *names, show_default=default, rich_help_panel=panel, **more)


def _add_flags(group: type, names: Iterable[str]) -> None:
    """Give a group the flags of these arguments of the env, as their rows describe them."""
    for name in names:
        row = _ROWS[name]
        kind = row.flag or (str if row.unit else _ARGUMENTS["Arguments"].__annotations__[name])
        text = as_flags(row.meaning) + " Repeatable." * (get_origin(kind) is list)
        panel = _PRICES if row.changes in ("prices", "split") or row.reloads else _BATTERY
        usual = _ARGUMENTS["default_in_words"](name)
        if row.changes == "scoring":  # a task may turn it on, so it has a --no- form too
            usual = "off, or as --task says" + "; on in decide" * (name == "carry_over")
            option = _flag(_GAME, text, usual)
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


class GameFlags:
    """The arguments of `Scenario` that say how its days are scored."""

    season: bool | None = _flag(_GAME, "Agents see the budget, and train on it.", False, "--season")
    season_days: int | None = _flag(_GAME, "The same, with seasons of this length.", min=1)


class BudgetFlags:
    """The rules that `reach`, `stop` and `certify` follow."""


_SCORING = _ARGUMENTS["changing"]("scoring")
_add_flags(EnvFlags, [n for n, row in _ROWS.items() if n not in _SCORING and row.flag is not False])
_add_flags(GameFlags, _SCORING)
_add_flags(BudgetFlags, _SCORING)


class LeftFlags:
    """What is left of the budget."""

    misses_left: int | None = _flag(
        _GAME, "Misses left this morning; implies --budget.", "epsilon's share"
    )
    days_left: int | None = _flag(_GAME, "Days left, with today.", "365")


class BacktestFlags:
    """The files that a backtest writes, and the hours in which the grid needs the battery."""

    trades: Path | None = _plain("Also write a row for each step.", metavar="FILE.csv")
    profit_plot: Path | None = _plain("Plot cumulative profit; benchmark --carry-over does.")
    budget_plot: Path | None = _plain("Plot the misses; benchmark --budget does.")
    critical: list[str] | None = _flag(
        _CRITICAL,
        "A share, a date, an event as '2022-12-23 17:00/2022-12-24 22:00', or a CSV; repeatable.",
        "the dearest 1%",
    )
    critical_by: str | None = _flag(_CRITICAL, "Rank by load, or a series: FILE or FILE:COLUMN.")
    critical_plot: Path | None = _flag(_CRITICAL, "Plot the events, or the tightest days.")


class PolicyFlags:
    """The options of `make_policy`."""

    shield: bool | None = _plain("Overrule actions that would lose the target.", "--shield")
    stochastic: bool | None = _plain(STOCHASTIC, "--stochastic")
    max_cycles: float | None = _plain("Hold a planner to this many cycles in a mean day.")
    k_charge: int | None = _flag(_KSEARCH, "The most purchases.", "tuned")
    k_discharge: int | None = _flag(_KSEARCH, "The most sales.", "tuned")
    bounds: tuple[float, float] | None = _flag(
        _KSEARCH, "Fixed price bounds.", "from the forecast", metavar="LO HI"
    )
    training_bounds: bool | None = _flag(
        _KSEARCH, "Bounds from training quantiles.", False, "--training-bounds"
    )
    spread: float | None = _flag(_KSEARCH, "Bounds around the forecast.", "tuned")
    trust: float | None = _flag(_KSEARCH, "In the forecast, from 0 to 1.", "tuned")
    reduce_k: bool | None = _flag(_KSEARCH, "Reduce k when it no longer fits.", False, "--reduce-k")
    printed_divisor: bool | None = _flag(
        _KSEARCH, "The paper's feasible divisor.", False, "--printed-divisor"
    )
    mixture: bool | None = _flag(_KSEARCH, "Draw k from the profitable pairs.", False, "--mixture")


class OutlookFlags:
    """The prices that `reach` and `stop` look ahead on."""

    model: str = typer.Option(
        "replay", help="The prices: replay, analog, markov, independent, or for reach worst."
    )
    bins: int | None = _plain("Price bins of the markov model.", show_default="up to 40")
    distribution: str | None = _plain("A scipy.stats name for the independent model to fit.")
    samples: int = typer.Option(10_000, help="Days to draw where there is no exact answer.")


class MomentFlags:
    """One moment of one day."""

    day: str | None = _plain("One date, or next for the day after the last whole one.")
    so_far: str | None = _plain(
        "The prices of the steps that have passed since midnight, by commas.",
        metavar="P1,P2",
        show_default="the file's unfinished last day",
    )
    soc: str | None = _plain("The SoC after those steps: MWh, or as 42%.", metavar="AMOUNT")
    price: str | None = _plain("The coming step's: per MWh, or as 0.30/kWh.", metavar="AMOUNT")
    at: str | None = _plain(
        "The time to answer for: now, 14:00, or with its date.",
        metavar="TIME",
        show_default="where the prices end; in decide, now if they reach it",
    )
    meter_error: str | None = _plain(
        "How far --soc may be off: MWh, or as 1%.", metavar="AMOUNT", show_default="0.5%"
    )
    missed: bool | None = _plain(
        "Whether the band was missed earlier today.", show_default="a guess from the SoC"
    )


class RunFlags:
    """What every subcommand takes."""

    seed: int | None = _plain("For every random draw.", min=0, max=2**31, show_default="0")
    json: bool | None = _plain("Print one JSON object, and nothing else.", "--json")
