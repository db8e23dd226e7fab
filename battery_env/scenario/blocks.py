"""The observation as a table of blocks. Each row writes, reads and documents its own values.

To show more, add a row to `BLOCKS`, and the fields that it reads to `Decoded`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from battery_env.arrays import BoolArray, FloatArray, IntArray, Observation
from battery_env.battery.lattice import Lattice
from battery_env.market.scale import USUAL_SCALE, price_scale, squash, unsquash
from battery_env.scenario.clock import minutes_at

if TYPE_CHECKING:
    from battery_env.scenario.scenario import Scenario

BOUND = 32.0  # above asinh of the largest price allowed over the smallest scale
WHOLE_BATTERY = (-1, 1)
"""The band that is shown on a day that is not called."""
USUAL_HOURS, USUAL_ROUND_TRIP = 4, 0.85  # the battery at which the context shows 0
AHEAD = 25
"""The width of a signal, and of tomorrow's prices. The other optional blocks add up to less."""
_SIGNAL_SCALES = 10.0  # brings asinh of a country's load in MW to about one
_EVEN_PACE = 0.1  # the share of the days left that may miss, at which the observation shows 0


@dataclass(frozen=True)
class Decoded:
    """An observation in physical units. A batch adds a leading axis to each field.

    Attributes:
        step: steps since midnight.
        soc: MWh.
        band: (2,) MWh, cut to the battery's limits.
        price: what the next action trades at, per MWh; with `price_lag`, an earlier step's.
        forecast: (24,) hourly prices from the current hour on, wrapping round at the day's end.
        scale: the day's price scale, the mean absolute value of its forecast.
        misses_left, days_left: in a season, as they were this morning; else None. The days left
            are the called ones, from today on.
        hours, round_trip, epsilon, hours_to_band, missed: with `context`; else None. The hours to
            the band are infinite if it is not due again today.
        signals: with `signals`, by name, (24,) in their own units, laid out like `forecast`.
        tomorrow: with a published `forecast`, (24,) tomorrow's hourly prices from midnight on.
            They are NaN until they are `published`.
    """

    step: IntArray
    soc: FloatArray
    band: FloatArray
    price: FloatArray
    forecast: FloatArray
    scale: FloatArray
    misses_left: IntArray | None = None
    days_left: IntArray | None = None
    hours: FloatArray | None = None
    round_trip: FloatArray | None = None
    epsilon: FloatArray | None = None
    hours_to_band: FloatArray | None = None
    missed: BoolArray | None = None
    signals: dict[str, FloatArray] | None = None
    tomorrow: FloatArray | None = None
    published: BoolArray | None = None

    def row(self, index: int) -> "Decoded":
        """Return one observation of a batch."""
        own = {name: each for name, each in vars(self).items() if each is not None}
        signals = {name: each[index] for name, each in own.pop("signals", {}).items()}
        return Decoded(**{name: own[name][index] for name in own}, signals=signals or None)


@dataclass(frozen=True)
class Block:
    """Neighbouring values of the observation.

    Attributes:
        write: returns them for a scenario's days, in any shape that broadcasts to (days, steps + 1,
            width). It is None if they depend on the episode, and `core.showing` writes them.
        read: takes them as (..., width), with the day's price scale and the battery's tables, and
            returns fields of `Decoded`.
        argument: the env's argument that turns the block on; None if it is always there.
        bound: no value lies further from zero.
    """

    name: str
    width: int
    meaning: str
    write: Callable[["Scenario"], ArrayLike] | None = None
    read: Callable[[FloatArray, FloatArray, Lattice], dict[str, Any]] | None = None
    argument: str | None = None
    bound: float = BOUND


def scaled_soc(soc: ArrayLike, lattice: Lattice) -> Observation:
    """Map MWh to the range from -1, at `min_soc`, to 1."""
    middle, half_range = _soc_range(lattice)
    return np.asarray(np.clip((np.asarray(soc) - middle) / half_range, -1, 1), dtype=np.float32)


def budget_columns(misses_left: Any, days_left: Any) -> tuple[Any, Any]:
    """Return what a season's observation ends with, for numbers or arrays.

    The first tells how the misses left compare with the days left, and is -1 if there are none.
    The second tells how near the end is. Neither grows with the length of the season.
    """
    even = _EVEN_PACE * (days_left + 1)
    return (misses_left - even) / (misses_left + even), (days_left + 1) ** -0.5


def read_scale(shown: ArrayLike) -> FloatArray:
    """Return the price scale that this value of the observation stands for."""
    return np.asarray(USUAL_SCALE * np.sinh(np.asarray(shown, dtype=np.float64)))


def _soc_range(lattice: Lattice) -> tuple[float, float]:
    low, high = lattice.battery.min_soc, lattice.battery.max_soc
    return (low + high) / 2, (high - low) / 2


def _time(days: "Scenario") -> FloatArray:
    return np.linspace(-1, 1, days.steps + 1)[:, None]


def _read_time(values: FloatArray, scale: FloatArray, lattice: Lattice) -> dict[str, Any]:
    return {"step": np.rint((values[..., 0] + 1) / 2 * lattice.steps).astype(np.int64)}


def _read_soc(values: FloatArray, scale: FloatArray, lattice: Lattice) -> dict[str, Any]:
    middle, half_range = _soc_range(lattice)
    soc = values[..., 0] * half_range + middle
    nearest, matches = lattice.nearest_level(soc)
    return {"soc": np.where(matches, lattice.socs[nearest], soc)[()]}


def _band(days: "Scenario") -> FloatArray:
    edges = scaled_soc([days.lattice.target.low, days.lattice.target.high], days.lattice)
    return np.where(days.called[:, None, None], edges, WHOLE_BATTERY)


def _read_band(values: FloatArray, scale: FloatArray, lattice: Lattice) -> dict[str, Any]:
    middle, half_range = _soc_range(lattice)
    decimals = 5 + max(0, round(-np.log10(lattice.battery.max_soc / 10)))
    return {"band": np.round(values * half_range + middle, decimals)}


def _scale(days: "Scenario") -> Observation:
    return np.arcsinh(price_scale(days.forecast) / USUAL_SCALE).astype(np.float32)[:, None, None]


def _squashed(prices: FloatArray, days: "Scenario") -> Observation:
    """Prices are divided by the scale as it will be read back, which halves the rounding."""
    return squash(prices, read_scale(_scale(days)[:, 0])).astype(np.float32)


def _price(days: "Scenario") -> Observation:
    return _squashed(days.shown_prices, days)[..., None]


def _read_price(values: FloatArray, scale: FloatArray, lattice: Lattice) -> dict[str, Any]:
    return {"price": unsquash(values[..., 0], scale), "scale": scale[()]}


def _forecast(days: "Scenario") -> Observation:
    hours = np.arange(25)[:, None] + np.arange(24)
    by_hour = _squashed(days.forecast, days).take(hours, axis=1, mode="wrap")
    # Each step's rows lie together, as in `Observer.encode`, which then copies them far faster.
    return by_hour.swapaxes(0, 1)[days.observer.hour_of_step].swapaxes(0, 1)


def _read_forecast(values: FloatArray, scale: FloatArray, lattice: Lattice) -> dict[str, Any]:
    return {"forecast": unsquash(values, scale[..., None])}


def _history(days: "Scenario") -> Observation:
    """An error is the observed price less its forecast.

    The values are the last two errors, four exponential moving averages, and two of its size.
    """
    traded = (np.arange(days.steps + 1) - days.settings.price_lag).clip(0, days.steps - 1)
    expected = _squashed(days.forecast, days)[:, days.observer.hour_of_step[traded]]
    errors, start = _price(days)[..., 0] - expected, days.start_step
    fading = 1 - np.exp(-days.step_hours / np.array([0.3, 1.0, 3.0, 10.0, 1.0, 10.0]))
    means, values = np.zeros((len(errors), 6)), np.zeros((*errors.shape, 8), dtype=np.float32)
    for step in range(start, days.steps + 1):
        error, before = errors[:, step], errors[:, max(step - 1, start)]
        news = np.column_stack([*[error] * 4, *[np.abs(error)] * 2])
        means += np.maximum(fading, 1 / (step - start + 1)) * (news - means)
        values[:, step] = np.column_stack([error, before, means]).clip(-BOUND, BOUND)
    return values


def _context(days: "Scenario") -> Observation:
    battery, values = days.lattice.battery, np.empty((2, days.steps + 1, 4), dtype=np.float32)
    hours = (battery.max_soc - battery.min_soc) / battery.power
    round_trip = 10 * (battery.efficiency**2 - USUAL_ROUND_TRIP)
    values[:] = np.log(hours / USUAL_HOURS), round_trip, days.settings.epsilon, -1
    for due in reversed(days.lattice.target.steps):
        values[1, :due, -1] = np.arange(due, 0, -1) * days.step_hours / 24
    return values[days.called.astype(np.int64)]


def _read_context(values: FloatArray, scale: FloatArray, lattice: Lattice) -> dict[str, Any]:
    hours, round_trip, epsilon, to_band = np.moveaxis(values, -1, 0)
    return {
        "hours": np.round(USUAL_HOURS * np.exp(hours), 5),
        "round_trip": np.round(USUAL_ROUND_TRIP + round_trip / 10, 6),
        "epsilon": np.round(epsilon, 6),
        "hours_to_band": np.where(to_band < 0, np.inf, np.rint(to_band * 1440) / 60)[()],
    }


def _read_missed(values: FloatArray, scale: FloatArray, lattice: Lattice) -> dict[str, Any]:
    return {"missed": values[..., 0] > 0}


def _signals(days: "Scenario") -> Observation:
    ahead, hours = days.market.ahead, days.observer.hour_of_step[:, None] + np.arange(24)
    scales = (np.arcsinh(ahead.scales[..., None]) / _SIGNAL_SCALES).astype(np.float32)
    values = squash(ahead.values, np.sinh(_SIGNAL_SCALES * scales.astype(np.float64)))
    places = np.column_stack([hours % values.shape[2], np.full(len(hours), -1)])
    shown = np.concatenate([values, scales], axis=2, dtype=np.float32)[..., places]
    return shown.swapaxes(1, 2).reshape(len(shown), len(hours), -1)


def _read_signals(values: FloatArray, scale: FloatArray, lattice: Lattice) -> dict[str, Any]:
    """Return them as (signals, ..., 24). Only the layout knows their names."""
    each = np.stack(np.split(values, values.shape[-1] // AHEAD, axis=-1))
    return {"signals": unsquash(each[..., :-1], np.sinh(_SIGNAL_SCALES * each[..., -1:]))}


def _tomorrow(days: "Scenario") -> Observation:
    prices = days.market.ahead.tomorrow.take(range(24), axis=1, mode="wrap")
    at = np.full(len(prices), minutes_at("published_at", days.settings.published_at))
    if days.days.short is not None:  # until the clock has changed, their steps are an hour early
        at[days.days.short] = max(at[0], min(at[0] + 60, 4 * 60))
    is_out = np.arange(days.steps + 1) * days.days.step_minutes >= at[:, None]
    shown = np.column_stack([_squashed(prices, days), np.ones(len(prices), np.float32)])
    return np.where((is_out & np.isfinite(prices[:, :1]))[..., None], shown[:, None], 0)


def _read_tomorrow(values: FloatArray, scale: FloatArray, lattice: Lattice) -> dict[str, Any]:
    prices = unsquash(values[..., :-1], scale[..., None])
    published = values[..., -1] > 0
    return {"tomorrow": np.where(published[..., None], prices, np.nan), "published": published}


def _read_budget(values: FloatArray, scale: FloatArray, lattice: Lattice) -> dict[str, Any]:
    pace, nearness = np.moveaxis(values, -1, 0)
    days = np.rint(nearness.clip(1e-4) ** -2)
    misses = np.rint(_EVEN_PACE * days * (1 + pace) / (1 - pace).clip(1e-9))
    return {"misses_left": misses.astype(np.int64), "days_left": days.astype(np.int64) - 1}


BLOCKS = (
    Block("time", 1, "time, from -1 at midnight to 1 at the day's end", _time, _read_time, bound=1),
    Block("soc", 1, "SoC, from -1 at `min_soc` to 1 at `max_soc`", None, _read_soc, bound=1),
    Block(
        "band",
        2,
        "the band's edges, on the SoC's scale; -1 and 1 on a day that is not `called`",
        _band,
        _read_band,
        bound=1,
    ),
    Block("price", 1, "the price, as asinh(3 (price / scale - 1))", _price, _read_price),
    Block(
        "forecast",
        24,
        "the hourly forecast from this hour on, likewise; it wraps round at midnight",
        _forecast,
        _read_forecast,
    ),
    Block("scale", 1, "asinh(scale / 40), where scale is the day's mean absolute forecast", _scale),
    Block(
        "history",
        8,
        "today's latest forecast errors, and their fading means",
        _history,
        argument="history",
    ),
    Block(
        "context",
        4,
        "the battery's hours and round trip, epsilon, and the time to the band",
        _context,
        _read_context,
        argument="context",
    ),
    Block("missed", 1, "1 once today's miss is certain", None, _read_missed, argument="context"),
    Block(
        "signals",
        AHEAD,
        "for each signal: its values like the forecast's, and asinh(its scale of four weeks) / 10",
        _signals,
        _read_signals,
        argument="signals",
    ),
    Block(
        "tomorrow",
        AHEAD,
        "if that is published: tomorrow's hourly prices, and 1; zeros until they are out",
        _tomorrow,
        _read_tomorrow,
        argument="forecast",
    ),
    # Stored networks and evaluators find these two at the end, so they stay last.
    Block(
        "penalty",
        1,
        "where this episode's penalty lies in its spread, from -1 to 1",
        argument="penalty_spread",
    ),
    Block(
        "budget",
        2,
        "the misses left against the days left, and the nearness of the end",
        read=_read_budget,
        argument="season",
        bound=1,
    ),
)
