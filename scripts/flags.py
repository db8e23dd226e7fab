"""The flags that subcommands share, each defined once.

A flag that is not given stays None, so the library's own default applies.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

_PRICES, _BATTERY, _GAME, _KSEARCH = "Prices", "Battery and promise", "Scoring", "k-search"
_TASKS_OWN = "off, or as --task says"


def _flag(panel: str, text: str, default: str | bool = False, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=text, show_default=default, rich_help_panel=panel, **more)


def _amount(text: str, default: str, metavar: str = "AMOUNT") -> Any:
    return _flag(_BATTERY, text, default, metavar=metavar)


AMOUNTS = ["charge_power", "min_soc", "max_soc", "round_trip", "initial_soc", "band"]
AMOUNTS += ["cycle_cost", "import_fee"]
"""The flags that take a number, or text with a unit."""

PolicyName = Annotated[
    str,
    typer.Argument(
        metavar="POLICY",
        help="idle, random, schedule, mpc, sdp, value, ksearch-paper, the tuned ksearch, "
        "ksearch-timed, ksearch-feasible, ksearch-predicted and ksearch-band, "
        "a run's folder, an SB3 .zip, or file.py:name.",
    ),
]
Model = Annotated[str, typer.Option(help="The prices: replay, analog, markov or independent.")]
Bins = Annotated[
    int | None, typer.Option(help="Price bins of the markov model.", show_default="up to 40")
]
Distribution = Annotated[
    str | None, typer.Option(help="A scipy.stats name for the independent model to fit.")
]
Seeds = Annotated[int, typer.Option(min=0, help="How many seeds, counting up from --seed.")]
Steps = Annotated[int | None, typer.Option(help="Env steps in all.", show_default="tuned")]
Jobs = Annotated[int | None, typer.Option(help="Jobs at once.", show_default="all cores")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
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
Day = Annotated[
    str | None, typer.Option(help="For analog: one date, or next for the day after the data ends.")
]
SoFar = Annotated[
    str | None, typer.Option(metavar="P1,P2", help="That day's prices since midnight, by commas.")
]
Soc = Annotated[
    str | None, typer.Option(metavar="AMOUNT", help="The SoC after those steps: MWh, or as 42%.")
]
Samples = Annotated[int, typer.Option(help="Days to draw where there is no exact answer.")]


@dataclass(frozen=True)
class EnvFlags:
    """The env's keyword arguments."""

    task: Annotated[
        str | None, _flag(_PRICES, "A named task, which sets the rest: see battery-env tasks.")
    ] = None
    prices: Annotated[
        list[str] | None,
        _flag(_PRICES, "pjm, synthetic, nyiso-nyc, a file or a folder; repeatable.", "pjm"),
    ] = None
    forecast: Annotated[
        list[str] | None, _flag(_PRICES, "trailing, regression, or price files.", "trailing")
    ] = None
    split: Annotated[str | None, _flag(_PRICES, "train, calibration, test or all.")] = None
    shuffle_seed: Annotated[int | None, _flag(_PRICES, "Shuffle the days before splitting.")] = None
    split_dates: Annotated[
        tuple[str, str] | None,
        _flag(_PRICES, "The first calibration and test dates.", "60/20/20", metavar="DATE DATE"),
    ] = None
    node: Annotated[str | None, _flag(_PRICES, "The node or area, if there are several.")] = None
    step_minutes: Annotated[int | None, _flag(_PRICES, "5, 15, 30 or 60.", "60")] = None
    timezone: Annotated[str | None, _flag(_PRICES, "The local clock, as Europe/Berlin.")] = None
    price_column: Annotated[str | None, _flag(_PRICES, "The column that holds prices.")] = None
    forecast_column: Annotated[str | None, _flag(_PRICES, "That of the forecast's files.")] = None
    time_column: Annotated[str | None, _flag(_PRICES, "The column that holds times.")] = None
    date_order: Annotated[str | None, _flag(_PRICES, "day-first or month-first.")] = None
    decimal: Annotated[str | None, _flag(_PRICES, "point or comma.")] = None
    stamps: Annotated[str | None, _flag(_PRICES, "beginning or ending of an interval.")] = None
    unit: Annotated[str | None, _flag(_PRICES, "As p/kWh, if the file names none.")] = None
    price_lag: Annotated[
        int | None, _flag(_PRICES, "See each price this many steps late.", "0, or 1 with --bids")
    ] = None
    history: Annotated[
        bool | None, _flag(_PRICES, "Show today's earlier errors too.", False, "--history")
    ] = None
    battery: Annotated[
        str | None, _flag(_BATTERY, "A real one, as 100MW/250MWh.", "the paper's")
    ] = None
    charge_power: Annotated[str | None, _amount("MW, or as 3.3kW.", "the battery's")] = None
    min_soc: Annotated[str | None, _amount("MWh, or as 10%.", "0")] = None
    max_soc: Annotated[str | None, _amount("MWh, or as 90%.", "10, or 100%")] = None
    power: Annotated[float | None, _flag(_BATTERY, "MW, of the paper's battery.", "2")] = None
    efficiency: Annotated[float | None, _flag(_BATTERY, "Each way.", "1")] = None
    round_trip: Annotated[str | None, _amount("Or both ways, as 0.88.", "1")] = None
    cycle_cost: Annotated[str | None, _amount("Per MWh sold, or as 0.05/kWh.", "0")] = None
    import_fee: Annotated[str | None, _amount("Per MWh bought, or as 0.12/kWh.", "0")] = None
    initial_soc: Annotated[
        list[str] | None, _amount("Repeat it to draw from several.", "5, or 50%")
    ] = None
    band: Annotated[
        tuple[str, str] | None, _amount("The SoC to end in.", "5 7, or 50% 70%", "LO HI")
    ] = None
    epsilon: Annotated[float | None, _flag(_BATTERY, "The miss rate allowed.", "0.1")] = None
    band_at: Annotated[
        list[str] | None,
        _flag(_BATTERY, "When the band is due; repeatable.", "midnight", metavar="HH:MM"),
    ] = None
    target_steps: Annotated[
        list[int] | None, _flag(_BATTERY, "Or after which step; repeatable.", "the last")
    ] = None
    penalty: Annotated[float | None, _flag(_BATTERY, "For a miss.", "200")] = None
    penalty_per_mwh: Annotated[float | None, _flag(_BATTERY, "By distance missed.", "0")] = None
    penalty_spread: Annotated[
        float | None, _flag(_BATTERY, "Draw the penalty within this factor, and show it.")
    ] = None
    start_step: Annotated[int | None, _flag(_BATTERY, "When trading starts.", "0")] = None
    days: Annotated[int | None, _flag(_BATTERY, "Days in a row, keeping the SoC.", "1")] = None
    continuous: Annotated[
        bool | None, _flag(_BATTERY, "Trade at any power.", False, "--continuous")
    ] = None
    bids: Annotated[
        bool | None, _flag(_BATTERY, "Bid two prices, before the step's is known.", False, "--bids")
    ] = None
    reward: Annotated[str | None, _flag(_BATTERY, "cash (v0) or settled (v1).", "cash")] = None
    signed_actions: Annotated[
        bool | None, _flag(_BATTERY, "Actions are -1, 0, +1.", False, "--signed-actions")
    ] = None
    reachable_mask: Annotated[
        bool | None, _flag(_BATTERY, "Mask what loses the target.", False, "--reachable-mask")
    ] = None


@dataclass(frozen=True)
class GameFlags:
    """The arguments of `Scenario` that say how its days are scored."""

    carry_over: Annotated[
        bool | None, _flag(_GAME, "Start each day from the SoC that the last ended on.", _TASKS_OWN)
    ] = None
    budget: Annotated[
        bool | None,
        _flag(_GAME, "Allow a share epsilon of the days to miss, and shield the rest.", _TASKS_OWN),
    ] = None


@dataclass(frozen=True)
class PolicyFlags:
    """The options of `make_policy`."""

    shield: Annotated[
        bool | None, typer.Option("--shield", help="Overrule actions that would lose the target.")
    ] = None
    k_charge: Annotated[int | None, _flag(_KSEARCH, "The most purchases.", "tuned")] = None
    k_discharge: Annotated[int | None, _flag(_KSEARCH, "The most sales.", "tuned")] = None
    bounds: Annotated[
        tuple[float, float] | None,
        _flag(_KSEARCH, "Fixed price bounds.", "from the forecast", metavar="LO HI"),
    ] = None
    training_bounds: Annotated[
        bool | None, _flag(_KSEARCH, "Bounds from training quantiles.", False, "--training-bounds")
    ] = None
    spread: Annotated[float | None, _flag(_KSEARCH, "Bounds around the forecast.", "tuned")] = None
    trust: Annotated[float | None, _flag(_KSEARCH, "In the forecast, from 0 to 1.", "tuned")] = None
    reduce_k: Annotated[
        bool | None, _flag(_KSEARCH, "Reduce k when it no longer fits.", False, "--reduce-k")
    ] = None
    printed_divisor: Annotated[
        bool | None, _flag(_KSEARCH, "The paper's feasible divisor.", False, "--printed-divisor")
    ] = None
    mixture: Annotated[
        bool | None, _flag(_KSEARCH, "Draw k from the profitable pairs.", False, "--mixture")
    ] = None


@dataclass(frozen=True)
class RunFlags:
    """What every subcommand takes."""

    seed: Annotated[
        int | None, typer.Option(min=0, max=2**31, help="For every random draw.", show_default="0")
    ] = None
    json: Annotated[
        bool | None, typer.Option("--json", help="Print one JSON object, and nothing else.")
    ] = None
