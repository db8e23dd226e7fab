"""The env's arguments, one row each.

A row gives an argument its default, its flag and its help. What the row says it `changes` settles
the rest: what `Scenario.replace` builds again, whether a task keeps its name, whether the scenarios
of a mixture must agree on it, and whether a stored run can do without it.

A new argument's default must leave the env as it was, since older runs are read with that default.
This file imports only the standard library, so that `--help` can read it without loading NumPy.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    from battery_env.prices.load import PriceSource

Part = Literal[
    "prices",  # what is loaded
    "split",  # which of the loaded days are played
    "timing",  # when an episode starts and ends, and when its prices are seen
    "size",  # the battery's limits and power, which give observations and actions their scale
    "battery",  # its losses, its costs and its first SoC
    "band",  # where the SoC must be, and when
    "risk",  # how often the band may be missed
    "scoring",  # how days add up to a score; a single day is not affected
    "penalty",  # what a miss takes off the reward
    "reward",  # the form of the reward
    "observation",  # what is appended to it
    "pacing",  # what is appended to it so that an agent can ration its misses
    "actions",  # the action space
    "mask",  # which actions are on offer
]
"""The parts of the env that an argument can change."""


@dataclass(frozen=True)
class Row:
    """What is known of one argument, besides its type and its default.

    Attributes:
        changes: the part of the env that it changes.
        meaning: its help. Other arguments are named in backticks.
        usually: its default in words, where the value alone would mislead.
        unit: the unit of a plain number. Text such as "10%" or "3.3kW" is then read too.
        real: its default for a real `battery`, if that differs.
        replaces: the arguments of a task or a stored run that it takes the place of.
        reloads: whether it changes the prices or their forecasts too.
        live: whether it may change while a `BatteryVecEnv` runs.
        training_only: whether a stored run is played without it.
        flag: its type on the command line, if that differs; False if it has no flag.
        metavar: what the flag's help calls its values.
    """

    changes: Part
    meaning: str
    usually: str | None = None
    unit: Literal["MWh", "MW", "share", "per MWh"] | None = None
    real: object = None
    replaces: Sequence[str] = ()
    reloads: bool = False
    live: bool = False
    training_only: bool = False
    flag: Any = None
    metavar: str | None = None


def row(default: object, changes: Part, meaning: str, **more: Any) -> Any:
    """Return a field of `Arguments`. `more` are the other attributes of its `Row`."""
    return field(default=default, metadata={"row": Row(changes, meaning, **more)})


@dataclass(frozen=True, eq=False)
class Arguments:
    """Every argument of the env but `render_mode`."""

    task: str | None = row(None, "prices", "A named task, such as texas, which sets the rest.")
    prices: "PriceSource" = row(
        "pjm", "prices", "pjm, synthetic, nyiso-nyc, a file or a folder.", flag=list[str]
    )
    forecast: "PriceSource | Callable[..., Any]" = row(
        "trailing",
        "prices",
        "trailing, regression, published, a function as file.py:name, or prices, matched by date.",
        flag=list[str],
    )
    signals: Any = row(
        None,
        "prices",
        "Series that are known ahead: own, a column of the prices, or FILE:COLUMN.",
        flag=list[str],
    )
    published_at: str = row("13:00", "prices", "When tomorrow's published prices come out.")
    node: str | None = row(None, "prices", "The node or area, if there are several.")
    timezone: str | None = row(None, "prices", "The local clock, as Europe/Berlin.")
    price_column: str | None = row(None, "prices", "The column that holds prices.")
    forecast_column: str | None = row(None, "prices", "The same, in the `forecast` files.")
    time_column: str | None = row(None, "prices", "The column that holds times.")
    date_order: str | None = row(None, "prices", "day-first or month-first.")
    decimal: str | None = row(None, "prices", "point or comma.")
    stamps: str | None = row(None, "prices", "Whether times mark a step's beginning or ending.")
    unit: str | None = row(None, "prices", "As p/kWh, if the file names none.")
    encoding: str | None = row(None, "prices", "A text file's code page, as cp1251.")
    step_minutes: int = row(60, "timing", "5, 15, 30 or 60.", reloads=True)
    split: str = row("train", "split", "train, calibration, test or all.", training_only=True)
    shuffle_seed: int | None = row(
        None, "split", "Split shuffled days, as the paper does.", replaces=["split_dates"]
    )
    split_dates: Sequence[object] | None = row(
        None,
        "split",
        "The first calibration and test dates.",
        usually="60/20/20",
        replaces=["shuffle_seed"],
        flag=tuple[str, str],
        metavar="DATE DATE",
    )

    battery: str | None = row(
        None, "size", "A real battery, as 100MW/250MWh.", replaces=["power", "charge_power"]
    )
    power: float = row(2.0, "size", "MW, of the paper's battery.")
    charge_power: float | None = row(
        None, "size", "In MW, or as 3.3kW.", usually="the battery's", unit="MW"
    )
    min_soc: float = row(0.0, "size", "The lowest SoC: MWh, or as 10%.", unit="MWh", real="0%")
    max_soc: float = row(10.0, "size", "The highest: MWh, or as 90%.", unit="MWh", real="100%")
    efficiency: float = row(
        1.0, "battery", "One way: of a charge or a discharge.", replaces=["round_trip"]
    )
    round_trip: float | None = row(
        None,
        "battery",
        "The round-trip efficiency, as 0.88.",
        unit="share",
        replaces=["efficiency"],
    )
    cycle_cost: float = row(0.0, "battery", "Per MWh sold, or 0.05/kWh.", unit="per MWh", live=True)
    import_fee: float = row(0.0, "battery", "Per MWh bought, or 0.12/kWh.", unit="per MWh")
    initial_soc: float | Sequence[float] = row(
        5.0, "battery", "One SoC, or several to draw from.", unit="MWh", real="50%", flag=list[str]
    )

    band: Sequence[float] = row(
        (5.0, 7.0),
        "band",
        "The lowest and highest SoC that keep the promise.",
        unit="MWh",
        real=("50%", "70%"),
        live=True,
        flag=tuple[str, str],
        metavar="LO HI",
    )
    band_at: str | Sequence[str] | None = row(
        None,
        "band",
        "When the band is due: times as 18:00, or windows as 17:00-20:00.",
        usually="midnight",
        replaces=["target_steps"],
        flag=list[str],
        metavar="TIME",
    )
    target_steps: int | Sequence[int] | None = row(
        None, "band", "The steps after which the band is due.", replaces=["band_at"], flag=list[int]
    )
    called: Sequence[str] | None = row(
        None,
        "band",
        "The days when the band is due: dates, FILE, FILE:COLUMN, or weekdays.",
        usually="every day",
        flag=list[str],
        metavar="DAYS",
    )
    epsilon: float = row(0.1, "risk", "The share of days that may miss the band.", live=True)
    start_step: int = row(0, "timing", "The step at which trading starts.")
    days: int = row(1, "timing", "Consecutive days in an episode; the SoC carries over.")

    carry_over: bool = row(False, "scoring", "Start each day from the SoC that the last ended on.")
    budget: bool = row(False, "scoring", "Let a share epsilon of the days miss; shield the rest.")
    season: bool | int = row(
        False, "pacing", "Play the scored game: on all days of the split, or this many.", flag=False
    )

    reward: str = row("cash", "reward", "cash (v0) or settled (v1).", flag=False)
    shaped: bool = row(
        False, "reward", "In a `season`: a reward to learn from, and an episode a day.", flag=False
    )
    penalty: float = row(200.0, "penalty", "What a miss takes off the reward.", live=True)
    penalty_per_mwh: float = row(0.0, "penalty", "More for each MWh outside the band.", live=True)
    penalty_spread: float | None = row(
        None, "pacing", "Draw each penalty within this factor, and show it.", training_only=True
    )
    history: bool = row(False, "observation", "Show today's earlier forecast errors too.")
    context: bool = row(False, "observation", "Show the battery and its promise too.")
    continuous: bool = row(False, "actions", "Trade at any power.")
    bids: bool = row(False, "actions", "Bid two prices, before the step's is known.")
    price_lag: int = row(
        0, "timing", "See each price this many steps late.", usually="0; 1 with bids", reloads=True
    )
    signed_actions: bool = row(False, "actions", "Use the paper's -1, 0, +1.", training_only=True)
    reachable_mask: bool = row(
        False, "mask", "Mask the actions that would lose the band.", live=True, training_only=True
    )


ROWS: dict[str, Row] = {each.name: each.metadata["row"] for each in fields(Arguments)}


def changing(*parts: Part) -> tuple[str, ...]:
    """Return the names of the arguments that change any of these parts."""
    return tuple(name for name, each in ROWS.items() if each.changes in parts)


SPACES = (*changing("observation", "pacing", "actions"), "signals")
"""The arguments that the observation space and the action space depend on."""
FREE = ("split", *changing("observation", "pacing", "penalty", "mask"))
"""What a user may choose without leaving a task."""


def default_in_words(name: str) -> str:
    """Return an argument's default as its help shows it."""

    def words(value: object) -> str:
        if isinstance(value, tuple):
            return " to ".join(map(words, value))
        return str(value).removesuffix(".0")

    own = ROWS[name]
    usual = own.usually or words(getattr(Arguments, name))
    return usual if own.real is None else f"{usual}; {words(own.real)} of a real battery"


def argument_table() -> str:
    """Return the Markdown table of all arguments, for the env's docstring and the reference."""
    rows = [f"| `{name}` | {default_in_words(name)} | {ROWS[name].meaning} |" for name in ROWS]
    return "\n".join(["| Argument | Default | Meaning |", "|---|---|---|", *rows])
