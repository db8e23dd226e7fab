"""The flags that subcommands share, each defined once.

A flag that is not given stays None, so the library's own default applies.
"""

from pathlib import Path
from typing import Annotated, Any

import typer

_PRICES, _BATTERY, _GAME, _KSEARCH = "Prices", "Battery and promise", "Scoring", "k-search"
_CRITICAL = "Critical hours"
STOCHASTIC = "Let an agent draw its actions, in place of taking the likeliest."
_TASKS_OWN = "off, or as --task says"


def _plain(text: str, *names: str, **more: Any) -> Any:
    return typer.Option(None, *names, help=text, **more)


def _flag(panel: str, text: str, default: str | bool = False, *names: str, **more: Any) -> Any:
    return _plain(text, *names, show_default=default, rich_help_panel=panel, **more)


def _amount(text: str, default: str, metavar: str = "AMOUNT") -> Any:
    return _flag(_BATTERY, text, default, metavar=metavar)


AMOUNTS = ["charge_power", "min_soc", "max_soc", "round_trip", "initial_soc", "band"]
AMOUNTS += ["cycle_cost", "import_fee"]
"""The flags that take a number, or text with a unit."""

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
BudgetPlot = Annotated[
    Path | None, typer.Option(help="Plot the misses.", show_default="budget.png with --budget")
]
Trades = Annotated[
    Path | None, typer.Option(metavar="FILE.csv", help="Also write a row for each step.")
]
ProfitPlot = Annotated[
    Path | None,
    typer.Option(help="Plot cumulative profit.", show_default="cumulative.png with --carry-over"),
]


class EnvFlags:
    """The env's keyword arguments."""

    task: str | None = _flag(_PRICES, "A named task, which sets the rest: see battery-env tasks.")
    prices: list[str] | None = _flag(
        _PRICES, "pjm, synthetic, nyiso-nyc, a file or a folder; repeatable.", "pjm"
    )
    forecast: list[str] | None = _flag(_PRICES, "trailing, regression, or price files.", "trailing")
    split: str | None = _flag(_PRICES, "train, calibration, test or all.")
    shuffle_seed: int | None = _flag(_PRICES, "Shuffle the days before splitting.")
    split_dates: tuple[str, str] | None = _flag(
        _PRICES, "The first calibration and test dates.", "60/20/20", metavar="DATE DATE"
    )
    node: str | None = _flag(_PRICES, "The node or area, if there are several.")
    step_minutes: int | None = _flag(_PRICES, "5, 15, 30 or 60.", "60")
    timezone: str | None = _flag(_PRICES, "The local clock, as Europe/Berlin.")
    price_column: str | None = _flag(_PRICES, "The column that holds prices.")
    forecast_column: str | None = _flag(_PRICES, "That of the forecast's files.")
    time_column: str | None = _flag(_PRICES, "The column that holds times.")
    date_order: str | None = _flag(_PRICES, "day-first or month-first.")
    decimal: str | None = _flag(_PRICES, "point or comma.")
    stamps: str | None = _flag(_PRICES, "beginning or ending of an interval.")
    unit: str | None = _flag(_PRICES, "As p/kWh, if the file names none.")
    price_lag: int | None = _flag(
        _PRICES, "See each price this many steps late.", "0, or 1 with --bids"
    )
    history: bool | None = _flag(_PRICES, "Show today's earlier errors too.", False, "--history")
    context: bool | None = _flag(_BATTERY, "Show the battery and its promise.", False, "--context")
    battery: str | None = _flag(_BATTERY, "A real one, as 100MW/250MWh.", "the paper's")
    charge_power: str | None = _amount("MW, or as 3.3kW.", "the battery's")
    min_soc: str | None = _amount("MWh, or as 10%.", "0")
    max_soc: str | None = _amount("MWh, or as 90%.", "10, or 100%")
    power: float | None = _flag(_BATTERY, "MW, of the paper's battery.", "2")
    efficiency: float | None = _flag(_BATTERY, "Each way.", "1")
    round_trip: str | None = _amount("Or both ways, as 0.88.", "1")
    cycle_cost: str | None = _amount("Per MWh sold, or as 0.05/kWh.", "0")
    import_fee: str | None = _amount("Per MWh bought, or as 0.12/kWh.", "0")
    initial_soc: list[str] | None = _amount("Repeat it to draw from several.", "5, or 50%")
    band: tuple[str, str] | None = _amount("The SoC to end in.", "5 7, or 50% 70%", "LO HI")
    epsilon: float | None = _flag(_BATTERY, "The miss rate allowed.", "0.1")
    band_at: list[str] | None = _flag(
        _BATTERY,
        "When the band is due, as 18:00 or 17:00-20:00; repeatable.",
        "midnight",
        metavar="TIME",
    )
    called: list[str] | None = _flag(
        _BATTERY,
        "The days when it is due: a date, a file of dates, or weekdays; repeatable.",
        "every day",
        metavar="DAYS",
    )
    target_steps: list[int] | None = _flag(_BATTERY, "Or after which step; repeatable.", "the last")
    penalty: float | None = _flag(_BATTERY, "For a miss.", "200")
    penalty_per_mwh: float | None = _flag(_BATTERY, "By distance missed.", "0")
    penalty_spread: float | None = _flag(
        _BATTERY, "Draw the penalty within this factor, and show it."
    )
    start_step: int | None = _flag(_BATTERY, "When trading starts.", "0")
    days: int | None = _flag(_BATTERY, "Days in a row, keeping the SoC.", "1")
    continuous: bool | None = _flag(_BATTERY, "Trade at any power.", False, "--continuous")
    bids: bool | None = _flag(
        _BATTERY, "Bid two prices, before the step's is known.", False, "--bids"
    )
    reward: str | None = _flag(_BATTERY, "cash (v0) or settled (v1).", "cash")
    signed_actions: bool | None = _flag(
        _BATTERY, "Actions are -1, 0, +1.", False, "--signed-actions"
    )
    reachable_mask: bool | None = _flag(
        _BATTERY, "Mask what loses the target.", False, "--reachable-mask"
    )


class GameFlags:
    """The arguments of `Scenario` that say how its days are scored."""

    carry_over: bool | None = _flag(
        _GAME, "Start each day from the SoC that the last ended on.", _TASKS_OWN
    )
    budget: bool | None = _flag(
        _GAME, "Allow a share epsilon of the days to miss, and shield the rest.", _TASKS_OWN
    )
    season: bool | None = _flag(_GAME, "Agents see the budget, and train on it.", False, "--season")
    season_days: int | None = _flag(_GAME, "The same, with seasons of this length.", min=1)


class BudgetFlags:
    """The one of those that bears on a single day."""

    budget: bool | None = GameFlags.budget


class LeftFlags:
    """What is left of the budget."""

    misses_left: int | None = _flag(
        _GAME, "Misses left this morning; implies --budget.", "epsilon's share"
    )
    days_left: int | None = _flag(_GAME, "Days left, with today.", "365")


class CriticalFlags:
    """The hours in which the grid needs the battery."""

    critical: list[str] | None = _flag(
        _CRITICAL,
        "A share, a date, an event as '2022-12-23 17:00/2022-12-24 22:00', or a CSV; repeatable.",
        "the dearest 1%",
    )
    critical_by: str | None = _flag(_CRITICAL, "Rank by load, or by a CSV of times and values.")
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
        show_default="where the prices end",
    )
    missed: bool | None = _plain(
        "Whether the band was missed earlier today.", show_default="as the SoC suggests"
    )


class RunFlags:
    """What every subcommand takes."""

    seed: int | None = _plain("For every random draw.", min=0, max=2**31, show_default="0")
    json: bool | None = _plain("Print one JSON object, and nothing else.", "--json")
